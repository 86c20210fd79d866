"""Recognise and parse one number as people write it, such as 1.234,50 €, (1,200) or 12 000-.

The decimal mark is a point or a comma. A single number often does not show which, so it is given from outside.
"""

import functools
import re
from typing import NamedTuple

MISSING_MARKS = (
    *("", ".", "..", "NA", "N/A", "na", "n/a", "n.a.", "#N/A", "#NA", "<NA>", "#NULL!"),
    *("NaN", "nan", "NULL", "null", "None", "\\N"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),  # Stata's
)
"""What programs write for a missing number."""
SPACES = " \t\r\n\xa0\u2007\u2009\u202f\u200b\ufeff"

_CURRENCY_CODES = "EUR|USD|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|BRL|MXN|INR|ZAR|RUB|TRY|KRW"
_CURRENCY = rf"(?:(?:US|[ACR])?[$¢£¥€₹₽₩₺₪₫₱₦฿]|{_CURRENCY_CODES}|S?Fr\.?|kr\.?|zł|Kč|Ft|Rs\.?)"
_GAP = f"[{SPACES}]*"
_MINUS = "[-\u2212\u2013]"
_APOSTROPHES = "'\u2019"
_EXPONENT = "(?:[eE][-+]?[0-9]+)?"
_DIGIT_OR_SEPARATOR = f"[0-9.,{_APOSTROPHES}{SPACES}]"
_CURRENCY_BEFORE = f"(?:{_CURRENCY}{_GAP})?"
_CURRENCY_AFTER = f"(?:{_GAP}{_CURRENCY})?"
_AMOUNT = f"{_CURRENCY_BEFORE}([0-9.,](?:{_DIGIT_OR_SEPARATOR}*[0-9.,])?{_EXPONENT}){_CURRENCY_AFTER}"
_SIGNED = rf"{_CURRENCY_BEFORE}(?:(?:{_MINUS}|\+){_GAP})?{_AMOUNT}"
_IN_BRACKETS = rf"{_CURRENCY_BEFORE}\({_GAP}{_AMOUNT}{_GAP}\){_CURRENCY_AFTER}"
_MINUS_LAST = f"{_AMOUNT}{_MINUS}"
_ANY_NUMBER = f"{_SIGNED}|{_IN_BRACKETS}|{_MINUS_LAST}"
_UNSIGNED_PART = f"[.,]?[0-9](?:{_DIGIT_OR_SEPARATOR}*[0-9])?{_EXPONENT}"
"""Picks the unsigned number out of one whose currency has been removed."""
_NEGATIVE = rf"^[^0-9]*(?:{_MINUS}|\()|{_MINUS}$"
_DASH_FOR_CENTS = f"(?<=[0-9])([.,]){_MINUS}{{1,2}}(?={_GAP}{_CURRENCY}?$)"
"""The dash in 1200,- means no cents, and is no minus."""
_LONGEST_NUMBER = 400


def _unsigned_pattern(mark: str) -> str:
    """The pattern of an unsigned number with this decimal mark, and any one kind of thousands separator."""
    other_mark = r"\." if mark == "," else ","
    whole_parts = ["[0-9]+"]
    for separator in (other_mark, f"[{_APOSTROPHES}]", f"[{SPACES}]"):
        whole_parts.append(f"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+")  # 1,234,567
        whole_parts.append(f"[1-9][0-9]?(?:{separator}[0-9]{{2}})+{separator}[0-9]{{3}}")  # 12,34,567, as in India
    whole_part = "|".join(whole_parts)
    return f"(?:(?:{whole_part})(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"


def looks_numeric(cell: str) -> bool:
    """A quick and lenient test, which does not check where the separators stand."""
    cell = cell.strip(SPACES)
    return bool(re.fullmatch(_ANY_NUMBER, cell) and re.search("[0-9]", cell))


class Notation(NamedTuple):
    """How a number is written."""

    decimals_by_mark: dict[str, int]
    """The count of decimals under each decimal mark that can be meant. For 1.200 it is {".": 3, ",": 0}."""
    is_negative: bool
    is_whole: bool
    """Digits alone, with perhaps a minus before them."""
    is_plain: bool
    """As a program writes it: with a point, and no separators or currency."""
    has_exponent: bool


def is_plain(text: str) -> bool:
    """Whether a number is written as a program writes it, so that Arrow can parse it."""
    return bool(re.fullmatch(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text))


@functools.lru_cache(4096)
def notation(text: str) -> Notation | None:
    """How a text writes its number, or None if it is no number. Any digits may stand in for the true ones."""
    text = text.strip(SPACES)
    if len(text) > _LONGEST_NUMBER or not re.search("[0-9]", text):
        return None
    amount = re.sub(_DASH_FOR_CENTS, r"\1", text)
    if not re.fullmatch(_ANY_NUMBER, amount):
        return None
    match = re.search(f"{_UNSIGNED_PART}[.,]?", re.sub(_CURRENCY, "", amount))
    if not match:
        return None
    unsigned = match[0]
    mantissa = re.split("[eE]", unsigned)[0]
    decimals_by_mark = {}
    for mark in ".,":
        if re.fullmatch(_unsigned_pattern(mark), unsigned):
            decimals_by_mark[mark] = len(mantissa.partition(mark)[2])
    if not decimals_by_mark:
        return None
    return Notation(
        decimals_by_mark,
        is_negative=bool(re.search(_NEGATIVE, amount)),
        is_whole=text.removeprefix("-").isdigit(),
        is_plain=is_plain(text),
        has_exponent=mantissa != unsigned,
    )


def parse(text: str, mark: str) -> float | None:
    """The value of one text, or None if it is no number under this decimal mark. Too slow for a whole column."""
    written_as = notation(text)
    if not written_as or mark not in written_as.decimals_by_mark:
        return None
    unsigned = re.findall(_UNSIGNED_PART, re.sub(_CURRENCY, "", text))[0]
    without_separators = re.sub(f"[^-+0-9eE{mark}]", "", unsigned)
    number = float(without_separators.replace(",", "."))
    return -number if written_as.is_negative else number
