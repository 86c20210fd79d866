"""Measures that a call names in text, such as 'fgt(1)', with their options and their checks."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from duckstrata._functions import design
from duckstrata._functions.model import Check, Function
from duckstrata._kernels.base.arrays import Bools, Fields, given
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.survey.estimates import Statistic


class Measure(NamedTuple):
    text: str
    function: Function
    options: dict[str, Any]

    @property
    def statistic(self) -> Statistic:
        return design.statistic(self.function, self.options)


def indices_among(functions: Iterable[Function]) -> dict[str, Function]:
    """The functions that can be measures: the indices of one income that have influence values."""
    return {f.name: f for f in functions if f.influence and {c.name for c in f.columns} <= {"income", "weight", "line"}}


def parse_measure(text: str, indices: Mapping[str, Function]) -> Measure:
    """A measure from its name and any options in brackets. The options that are left out take their defaults."""
    found = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", text, re.S)
    if not found or found[1].lower() not in indices:
        raise InputError(
            f"{text!r} is no measure; they are {', '.join(indices)}, with any options in brackets, as in 'fgt(1)'"
        )
    index = indices[found[1].lower()]
    values = [part.strip(" '\\") for part in found[2].split(",")] if (found[2] or "").strip() else []
    if len(values) > len(index.options):
        raise InputError(
            f"{text!r} has too many options; those of {index.name} are: "
            f"{', '.join(o.name for o in index.options) or 'none'}"
        )
    try:
        parsed = {option.name: option.parse(value) for option, value in zip(index.options, values, strict=False)}
    except InputError as error:
        raise InputError(f"in {text!r}, {error}") from None
    return Measure(text, index, {option.name: option.default for option in index.options} | parsed)


def parse_measures(text: str, indices: Mapping[str, Function]) -> list[Measure]:
    """One measure or a list. A list arrives as its text, in which DuckDB quotes some items and Spark none."""
    items = [text]
    if text.startswith("["):
        items = re.split(r",\s*(?![^()]*\))", text[1:-1])  # at the commas outside brackets
    unquoted = (item[1:-1].replace("\\'", "'") if item.startswith("'") else item for item in items)
    return [parse_measure(item, indices) for item in unquoted]


def _faulty_rows(
    check: Check, column: str, options: Fields, is_whole_used: bool, arguments: Mapping[str, Any]
) -> Bools:
    """The rows that fail a measure's check, with ``column`` taken as the income."""
    if given(arguments.get(column)) is None:
        return np.zeros(len(arguments["weight"]), bool)
    is_whole_used = is_whole_used and given(arguments["baseline"]) is None
    names = [name for name in ("income", "baseline", "line") if name in arguments]
    in_use = design.on_rows_in_use(check, names, is_whole_used)
    return in_use.rows({**arguments, **options, "income": arguments[column]})


def checks_of(measures: list[Measure], is_whole_used: bool) -> Iterator[Check]:
    """Each measure's checks, on the income and on any baseline. With ``is_whole_used``, on rows in no domain too."""
    for text, index, options in measures:
        for check in index.checks:
            for column in ("income", "baseline"):
                rows = partial(_faulty_rows, check, column, options, is_whole_used)
                yield replace(check, fault=f"{check.fault} for {text}", rows=rows)
