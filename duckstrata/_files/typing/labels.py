"""Whether a labelled column is a set of categories, or a quantity that has some labels."""

import re
from collections import Counter
from typing import Any

from duckstrata._files.typing.suspects import CENSORED, NO_ANSWER, shown

_CATEGORY = 0.75
"""At least this share of the distinct answers in a column of categories have a label."""
_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_BOUND = r"\s+(or|and|oder|und|ou|et|o|y) (more|over|above|older|less|fewer|under|mehr|plus|más)\b"
_NUMBER = r"[$€£]?(-?\d[\d,]*(?:\.\d+)?)"


def _plain(label: str) -> str:
    """In lower case, with a leading "three" as 3."""
    return re.sub(rf"^({'|'.join(_WORDS)})\b", lambda found: str(_WORDS.index(found[0])), label.strip().lower())


def _unit(code: Any, label: str) -> str | None:
    """The words after the number in a label that states its own code, such as "3 people"; None in any other."""
    found = re.fullmatch(rf"{_NUMBER}(?:$|[ +]\s*(.*))", _plain(label), re.S)
    return re.sub(_BOUND, "", found[2] or "") if found and float(found[1].replace(",", "")) == code else None


def _contradicts(code: Any, label: str) -> bool:
    """Whether a label states an amount, a range or a bound that its own code lies outside."""
    text = _plain(label)
    stated = [float(number.replace(",", "")) for number in re.findall(rf"(?<!\d){_NUMBER}", text)]
    if not stated or isinstance(code, str):
        return False
    if re.match(rf"(between |from )?{_NUMBER}[^\d(]*(-|\u2013| to | and | or )[^\d(]*\d", text):
        return not min(stated[:2]) <= code <= max(stated[:2])
    if re.match(rf"(less than|fewer than|under|below|up to|<=?) ?{_NUMBER}|{_NUMBER}.* (less|fewer|under)\b", text):
        return code > stated[0]
    if re.match(rf"(more than|over|above|at least|>=?) ?{_NUMBER}|{_NUMBER}.*(\+|{_BOUND})", text):
        return code < stated[0]
    return bool(re.match(_NUMBER, text)) and code != stated[0]


def _is_singular(one: str, several: str) -> bool:
    """As "child present" is of "children present", "family" of "families", and "mese" of "mesi"."""
    words = [re.sub("[aeiouy]$", "(?:\\g<0>|[aeiy]$|ies)", re.escape(word)) + r"\S{0,3}" for word in one.split()]
    plurals = several.replace("people", "persons").split()
    return len(words) == len(plurals) and all(map(re.fullmatch, words, plurals))


def _is_quantity(answers: dict[Any, str]) -> bool:
    """Most labels state their own codes, in one unit: "1 person, 2 people", but not "1 Private, 2 Provincial"."""
    units = {code: unit for code, label in answers.items() if (unit := _unit(code, label)) is not None}
    if not units or 2 * len(units) < len(answers) or any(map(_contradicts, answers, answers.values())):
        return False
    if 1 in units:
        units[1] = next((unit for code, unit in units.items() if code != 1 and _is_singular(units[1], unit)), units[1])
    counts = Counter(units.values())
    return 2 * max(counts.values()) > len(units) or len(counts) <= 2 < len(units)


def is_category(seen: list[Any], labels: dict[Any, str]) -> bool:
    """``seen`` has the codes that occur. If none does, only labels on neighbouring codes show categories."""
    answers = {code: label for code, label in labels.items() if not NO_ANSWER.search(label)}
    if _is_quantity(answers) or not (seen or any(code + 1 in answers for code in answers if not isinstance(code, str))):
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
    shared = {code: f"{label} ({shown(code)})" for code, label in labels.items() if repeats[label] > 1}
    return [shared.get(code, labels.get(code, shown(code))) for code in seen]
