"""Whether a labelled column is a set of categories, or a quantity that has some labels."""

import re
from collections import Counter
from typing import Any

from duckstrata._files.typing.suspects import CENSORED, NO_ANSWER, shown

_CATEGORY = 0.75
"""At least this share of the distinct answers in a column of categories have a label."""
_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


def _unit(code: Any, label: str) -> str | None:
    """What follows the number in a label that states its own code, such as "3 people"; None in any other."""
    label = re.sub(rf"^({'|'.join(_WORDS)})\b", lambda found: str(_WORDS.index(found[0])), label.strip().lower())
    found = re.fullmatch(r"[$€£]?(-?\d[\d,]*(?:\.\d+)?)(?:$|[ +]\s*(.*))", label, re.S)
    return (found[2] or "")[:2] if found and float(found[1].replace(",", "")) == code else None


def is_category(seen: list[Any], labels: dict[Any, str]) -> bool:
    answers = {code: label for code, label in labels.items() if not NO_ANSWER.search(label)}
    units = Counter(_unit(code, label) for code, label in answers.items())
    units.pop(None, None)
    # In "1 Male, 2 Female" the words differ, and in "1 person, 2 people" they hardly do.
    if (
        units
        and 2 * units.total() >= len(answers)
        and (2 * max(units.values()) > units.total() or len(units) <= 2 < units.total())
    ):
        return False
    names = [code for code, label in answers.items() if not CENSORED.search(label) or len(answers) > 3]
    if len(names) < 2 and any(not isinstance(code, str) and abs(code) > 990 for code in labels):
        return False
    given = [code for code in seen if code in answers or code not in labels]
    return bool(answers) and sum(code in answers for code in given) >= _CATEGORY * len(given)


def amounts(seen: list[Any], labels: dict[Any, str]) -> list[str]:
    """If every value is labelled with a plain number, those labels that are not their own codes."""
    if not all(re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", labels.get(code, "")) for code in seen):
        return []
    return [labels[code] for code in seen if float(labels[code]) != code]


def special(seen: list[Any], labels: dict[Any, str]) -> dict[Any, str]:
    """The labelled values of a quantity whose labels do not just state them."""
    return {code: labels[code] for code in seen if code in labels and _unit(code, labels[code]) is None}


def texts(seen: list[Any], labels: dict[Any, str]) -> list[str]:
    """A name for each code. Codes that share a label stay apart."""
    repeats = Counter(labels[code] for code in seen if code in labels)
    return [
        shown(code)
        if code not in labels
        else labels[code]
        if repeats[labels[code]] == 1
        else f"{labels[code]} ({shown(code)})"
        for code in seen
    ]
