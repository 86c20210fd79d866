"""PostgreSQL's ways to name a time zone, as names that DuckDB reads alike."""

import functools
import re
import zoneinfo

# In an expression these are fixed offsets, though some are also zones with summer time. Hours east of Greenwich.
_ABBREVIATIONS = {"WET": 0, "BST": 1, "CET": 1, "MET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ABBREVIATIONS |= {"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
# A sign, hours and minutes, such as +05:30 or -8.
_OFFSET = r"([-+]?) ?(\d\d?)(?::(\d\d))?(?::00)?"
# An offset that may follow a name, such as UTC+2 or <+02>-2.
_POSIX_ZONE = rf"(?:[A-Za-z]{{3,5}}|<[^>]*>)?{_OFFSET}"
# An offset such as INTERVAL '+05:30' HOUR TO MINUTE.
_INTERVAL = rf"interval '?{_OFFSET}'?(?: hours?(?: to minute)?)?"
# A number of hours, such as -7 or 5.5.
_HOURS = r"[-+]? ?\d\d?(\.\d+)?"


@functools.cache
def _places() -> dict[str, str]:
    """The name of each zone, such as Europe/Paris, by that name in lower case."""
    return {name.lower(): name for name in zoneinfo.available_timezones()} | dict.fromkeys(("utc", "gmt", "z"), "UTC")


def _fixed_offset(minutes_east: float) -> str | None:
    """DuckDB's name for the zone at a fixed offset, or None if no place on earth has such an offset."""
    if not -12 * 60 <= minutes_east <= 14 * 60:
        return None
    hours, minutes = divmod(round(abs(minutes_east)), 60)
    if minutes:
        sign = "+" if minutes_east > 0 else "-"
        return f"GMT{sign}{hours:02}:{minutes:02}"
    if hours:
        sign = "-" if minutes_east > 0 else "+"  # the Etc zones count westwards
        return f"Etc/GMT{sign}{hours}"
    return "UTC"


def _minutes(offset: re.Match[str]) -> int:
    sign, hours, minutes = offset.groups()
    total = 60 * int(hours) + int(minutes or 0)
    return -total if sign == "-" else total


def _named(name: str) -> str | None:
    """The zone that a name stands for. An offset in a name follows POSIX, and counts westwards."""
    if offset := re.fullmatch(_POSIX_ZONE, name):
        return _fixed_offset(-_minutes(offset))
    return _places().get(name.lower())


def in_expression(name: str) -> str | None:
    """The zone that a name means in AT TIME ZONE or in a timestamp, or None if it is unknown."""
    if name.upper() in _ABBREVIATIONS:
        return _fixed_offset(60 * _ABBREVIATIONS[name.upper()])
    return _named(name)


def as_setting(value: str) -> str | None:
    """The zone that SET TIME ZONE means, or None if it is unknown. A number or an interval counts eastwards."""
    if re.fullmatch(_HOURS, value):
        return _fixed_offset(60 * float(value.replace(" ", "")))
    if offset := re.fullmatch(_INTERVAL, value, re.I):
        return _fixed_offset(_minutes(offset))
    return "UTC" if value.lower() == "local" else _named(value)
