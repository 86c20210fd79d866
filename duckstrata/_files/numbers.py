"""Numbers as people write them. The patterns serve both Python and DuckDB."""

import re

EXACT = "\ue000"
"""Put before a value that its file stored as a number, so that it is not read by the rules for text."""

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
    return cell.startswith(EXACT) or bool(re.fullmatch(WRITTEN, cell) and re.search("[0-9]", cell))
