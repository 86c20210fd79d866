"""PostgreSQL's ways to name a time zone, as names that DuckDB reads alike."""

import functools
import re
import zoneinfo

# In an expression these are fixed offsets, though some are also zones with summer time. Hours east of Greenwich.
_ABBREVIATIONS = {"WET": 0, "BST": 1, "CET": 1, "MET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ABBREVIATIONS |= {"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_OFFSET = r"([-+]?) ?(\d\d?)(?::(\d\d))?(?::00)?"


@functools.cache
def _places() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()} | dict.fromkeys(("utc", "gmt", "z"), "UTC")


def _fixed(minutes_east: float) -> str | None:
    hours, minutes = divmod(round(abs(minutes_east)), 60)
    if not -12 * 60 <= minutes_east <= 14 * 60:
        return None
    if minutes:
        return f"GMT{'+' if minutes_east > 0 else '-'}{hours:02}:{minutes:02}"
    return f"Etc/GMT{'-' if minutes_east > 0 else '+'}{hours}" if hours else "UTC"


def _minutes(found: re.Match[str]) -> int:
    return (-1 if found[1] == "-" else 1) * (60 * int(found[2]) + int(found[3] or 0))


def _named(name: str) -> str | None:
    """An offset in a name follows POSIX, and counts westwards."""
    if found := re.fullmatch(rf"(?:[A-Za-z]{{3,5}}|<[^>]*>)?{_OFFSET}", name):
        return _fixed(-_minutes(found))
    return _places().get(name.lower())


def in_expression(name: str) -> str | None:
    return _fixed(60 * _ABBREVIATIONS[name.upper()]) if name.upper() in _ABBREVIATIONS else _named(name)


def as_setting(value: str) -> str | None:
    """A plain number of hours, or an interval, counts eastwards."""
    if re.fullmatch(r"[-+]? ?\d\d?(\.\d+)?", value):
        return _fixed(60 * float(value.replace(" ", "")))
    if found := re.fullmatch(rf"interval '?{_OFFSET}'?(?: hours?(?: to minute)?)?", value, re.I):
        return _fixed(_minutes(found))
    return "UTC" if value.lower() == "local" else _named(value)
