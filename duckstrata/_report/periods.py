"""Whether the values of a column are times, and in which order. A trend in the wrong order would read backwards."""

import re

_YEAR = r"(?<!\d)(?:19|20)\d\d(?!\d)"
_WORDS = "period|date|quarter|month|round|yr|jahr|ann[eé]e|anno|año|(?<!full )(?<!part )time"
_LIKE_TIME = rf"(?i)(?<![a-z])({_WORDS})s?(?![a-z])|year|wave"


def is_named_like_time(column: str) -> bool:
    return bool(re.search(_LIKE_TIME, re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", column)))


def hold_years(labels: list[str]) -> bool:
    return all(re.match(rf"([QHSqhs]\d\W*)?{_YEAR}", label) for label in labels)


def _are_distinct(keys: list[list[int]]) -> bool:
    return len(set(map(tuple, keys))) == len(keys)


def in_order(labels: list[str]) -> list[str] | None:
    """Text such as 'W10' or 'Q3 2019' from first to last, or None if it does not show its order."""
    years = [re.search(_YEAR, label) for label in labels]
    keys = [[int(year[0])] if year else [] for year in years]
    if not all(keys) or not _are_distinct(keys):  # the years do not settle it, so the other numbers follow them
        for key, year, label in zip(keys, years, labels, strict=True):
            others = re.findall(r"\d+", re.sub(_YEAR, " ", label, count=1))
            if len(others) > 1 and not (year and year.start() == 0):  # a day and a month, in either order
                return None
            key += map(int, others)
        wordings = {re.sub(r"\d+", "", label).lower() for label in labels}
        if len(wordings) > 1 or not _are_distinct(keys):
            return None
    return [label for _, label in sorted(zip(keys, labels, strict=True))]
