"""Numbers as people write them."""

import functools
import re
from typing import NamedTuple

MISSING_MARKS = (
    *("", ".", "..", "NA", "N/A", "na", "n/a", "n.a.", "#N/A", "#NA", "<NA>", "#NULL!"),
    *("NaN", "nan", "NULL", "null", "None", "\\N"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),  # Stata's
)
SPACES = " \t\r\n\xa0\u2007\u2009\u202f\u200b\ufeff"

_CODES = "EUR|USD|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|BRL|MXN|INR|ZAR|RUB|TRY|KRW"
CURRENCY = rf"(?:(?:US|[ACR])?[$¢£¥€₹₽₩₺₪₫₱₦฿]|{_CODES}|S?Fr\.?|kr\.?|zł|Kč|Ft|Rs\.?)"
_GAP = f"[{SPACES}]*"
_MINUS = "[-\u2212\u2013]"
_BODY = rf"([0-9.,](?:[0-9.,'\u2019{SPACES}]*[0-9.,])?(?:[eE][-+]?[0-9]+)?)".replace(r"\u2019", "\u2019")
_AMOUNT = rf"(?:{CURRENCY}{_GAP})?{_BODY}(?:{_GAP}{CURRENCY})?"
FORMS = (
    rf"(?:{CURRENCY}{_GAP})?(?:(?:{_MINUS}|\+){_GAP})?{_AMOUNT}",
    rf"(?:{CURRENCY}{_GAP})?\({_GAP}{_AMOUNT}{_GAP}\)(?:{_GAP}{CURRENCY})?",
    rf"{_AMOUNT}{_MINUS}",
)
"""A signed amount, one in brackets, and one with its minus at the end."""
WRITTEN = "|".join(FORMS)
DIGITS = rf"[.,]?[0-9](?:[0-9.,'{SPACES}]*[0-9])?(?:[eE][-+]?[0-9]+)?".replace("'", "'\u2019")
"""Picks the unsigned number out of a written one whose currency has been removed."""
NEGATIVE = rf"^[^0-9]*(?:{_MINUS}|\()|{_MINUS}$"


def with_decimal(mark: str) -> str:
    """An unsigned number with this decimal mark, and any one kind of thousands separator (Indian groups too)."""
    separators = (r"\." if mark == "," else ",", "['\u2019]", f"[{SPACES}]")
    grouped = "|".join(
        rf"[1-9][0-9]{{0,2}}(?:{s}[0-9]{{3}})+|[1-9][0-9]?(?:{s}[0-9]{{2}})+{s}[0-9]{{3}}" for s in separators
    )
    return rf"(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


def looks_numeric(cell: str) -> bool:
    cell = cell.strip(SPACES)
    return bool(re.fullmatch(WRITTEN, cell) and re.search("[0-9]", cell))


class Spelling(NamedTuple):
    """How a number is written. ``decimals`` has their count under each decimal mark that can be meant."""

    decimals: dict[str, int]
    negative: bool = False
    is_whole: bool = False
    """Digits alone, with perhaps a minus before them."""
    is_plain: bool = False
    """As a program writes it, with a point."""
    has_exponent: bool = False


def is_plain(text: str) -> bool:
    return bool(re.fullmatch(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text))


@functools.lru_cache(4096)
def spelling(text: str) -> Spelling | None:
    """None if it is no number. Only the places of the digits matter, so any digits may stand for them."""
    text = text.strip(SPACES)
    if len(text) > 400 or not re.search("[0-9]", text):
        return None
    # 1200,- has a dash for its cents.
    bare = re.sub(rf"(?<=[0-9])([.,]){_MINUS}{{1,2}}(?={_GAP}{CURRENCY}?$)", r"\1", text)
    found = re.search(rf"{DIGITS}[.,]?", re.sub(CURRENCY, "", bare)) if re.fullmatch(WRITTEN, bare) else None
    if not found:
        return None
    mantissa = re.split("[eE]", found[0])[0]
    marks = [mark for mark in ".," if re.fullmatch(with_decimal(mark), found[0])]
    decimals = {mark: len(mantissa.partition(mark)[2]) for mark in marks}
    details = text.removeprefix("-").isdigit(), is_plain(text), mantissa != found[0]
    return Spelling(decimals, bool(re.search(NEGATIVE, bare)), *details) if decimals else None


def value(text: str, mark: str) -> float | None:
    """One number, read the slow way."""
    found = spelling(text)
    if not found or mark not in found.decimals:
        return None
    digits = re.findall(DIGITS, re.sub(CURRENCY, "", text))[0]
    number = float(re.sub(f"[^-+0-9eE{mark}]", "", digits).replace(",", "."))
    return -number if found.negative else number
