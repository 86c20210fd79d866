"""Decide from a column's value labels whether it is a set of categories, or a quantity that has some labels.

Region, with "1 North, 2 South", is read as its labels. Household size, with "1 person, 2 people", and income, with
"9999999 N/A", are read as their numbers. Throughout, ``labels`` maps codes to labels, and ``occurring`` lists the
distinct codes in the data.
"""

import re
from collections import Counter
from typing import Any

from duckstrata._files.typing.suspect_codes import CENSORED, LARGE_CODE, NO_ANSWER, code_text

_LABELLED_SHARE = 0.75
"""At least this share of the distinct answers in a column of categories have a label."""
_NUMBER_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_LEADING_NUMBER_WORD = rf"^({'|'.join(_NUMBER_WORDS)})\b"
_OPEN_END = r"\s+(or|and|oder|und|ou|et|o|y) (more|over|above|older|less|fewer|under|mehr|plus|más)\b"
_NUMBER = r"[$€£]?(-?\d[\d,]*(?:\.\d+)?)"
_RANGE = rf"(between |from )?{_NUMBER}[^\d(]*(-|\u2013| to | and | or )[^\d(]*\d"
_UPPER_BOUND = rf"(less than|fewer than|under|below|up to|<=?) ?{_NUMBER}|{_NUMBER}.* (less|fewer|under)\b"
_LOWER_BOUND = rf"(more than|over|above|at least|>=?) ?{_NUMBER}|{_NUMBER}.*(\+|{_OPEN_END})"


def _normalised(label: str) -> str:
    """A label in lower case, with a leading word such as "three" turned into 3."""
    return re.sub(_LEADING_NUMBER_WORD, lambda match: str(_NUMBER_WORDS.index(match[0])), label.strip().lower())


def _value(number: str) -> float:
    return float(number.replace(",", ""))


def _unit(code: Any, label: str) -> str | None:
    """The unit in a label that states its own code: "people" if 3 is "3 people". None for any other label."""
    match = re.fullmatch(rf"{_NUMBER}(?:$|[ +]\s*(.*))", _normalised(label), re.S)
    if not match or _value(match[1]) != code:
        return None
    return re.sub(_OPEN_END, "", match[2] or "")


def _contradicts_its_code(code: Any, label: str) -> bool:
    """Whether a label states an amount, a range or a bound that its own code lies outside, as "10 to 19" for 2."""
    text = _normalised(label)
    stated = [_value(number) for number in re.findall(rf"(?<!\d){_NUMBER}", text)]
    if not stated or isinstance(code, str):
        return False
    if re.match(_RANGE, text):
        return not min(stated[:2]) <= code <= max(stated[:2])
    if re.match(_UPPER_BOUND, text):
        return code > stated[0]
    if re.match(_LOWER_BOUND, text):
        return code < stated[0]
    return bool(re.match(_NUMBER, text)) and code != stated[0]


def _is_singular_of(singular: str, plural: str) -> bool:
    """Whether two units differ only in number, as "child present" and "children present", or "mese" and "mesi" do."""
    singular_words = singular.split()
    plural_words = plural.replace("people", "persons").split()
    if len(singular_words) != len(plural_words):
        return False
    for singular_word, plural_word in zip(singular_words, plural_words, strict=True):
        # A final vowel may change, and up to three letters may follow.
        stem = re.sub("[aeiouy]$", r"(?:\g<0>|[aeiy]$|ies)", re.escape(singular_word))
        if not re.fullmatch(stem + r"\S{0,3}", plural_word):
            return False
    return True


def _is_quantity(answers: dict[Any, str]) -> bool:
    """Whether most labels state their own codes in one unit: "1 person, 2 people", not "1 Private, 2 Provincial"."""
    units = {}
    for code, label in answers.items():
        unit = _unit(code, label)
        if unit is not None:
            units[code] = unit
    if not units or len(units) < len(answers) / 2:
        return False
    if any(_contradicts_its_code(code, label) for code, label in answers.items()):
        return False

    if 1 in units:  # "1 person" counts with "2 people"
        plurals = [unit for code, unit in units.items() if code != 1 and _is_singular_of(units[1], unit)]
        if plurals:
            units[1] = plurals[0]
    unit_counts = Counter(units.values())
    most_share_a_unit = max(unit_counts.values()) > len(units) / 2
    many_share_two_units = len(unit_counts) <= 2 and len(units) > 2
    return most_share_a_unit or many_share_two_units


def is_category(occurring: list[Any], labels: dict[Any, str]) -> bool:
    """Whether a labelled column is a set of categories."""
    answers = {code: label for code, label in labels.items() if not NO_ANSWER.search(label)}
    if not answers or _is_quantity(answers):
        return False

    # In an empty column, only labels on neighbouring codes show categories.
    has_neighbours = any(code + 1 in answers for code in answers if not isinstance(code, str))
    if not occurring and not has_neighbours:
        return False

    # An amount may have a few labels for its top and bottom codes, beside a large code such as 9999999.
    category_count = len(answers)
    if len(answers) <= 3:
        category_count = sum(not CENSORED.search(label) for label in answers.values())
    has_large_code = any(not isinstance(code, str) and abs(code) > LARGE_CODE for code in labels)
    if category_count < 2 and has_large_code:
        return False

    labelled_count = sum(code in answers for code in occurring)
    unlabelled_count = sum(code not in labels for code in occurring)
    return labelled_count >= _LABELLED_SHARE * (labelled_count + unlabelled_count)


def other_numbers(occurring: list[Any], labels: dict[Any, str]) -> list[str]:
    """The labels that are numbers other than their codes, as in R's factor(c(10, 20)). Empty unless all are numbers."""
    if not all(re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", labels.get(code, "")) for code in occurring):
        return []
    return [labels[code] for code in occurring if float(labels[code]) != code]


def informative(occurring: list[Any], labels: dict[Any, str]) -> dict[Any, str]:
    """The labels in use that say more than their own code: "Refused" for 99, but not "3 people" for 3."""
    return {code: labels[code] for code in occurring if code in labels and _unit(code, labels[code]) is None}


def category_names(codes: list[Any], labels: dict[Any, str]) -> list[str]:
    """A name for each code: its label, or else the code itself. Codes that share a label stay apart, as "Other (8)"."""
    label_counts = Counter(labels[code] for code in codes if code in labels)
    names = []
    for code in codes:
        if code not in labels:
            names.append(code_text(code))
        elif label_counts[labels[code]] > 1:
            names.append(f"{labels[code]} ({code_text(code)})")
        else:
            names.append(labels[code])
    return names
