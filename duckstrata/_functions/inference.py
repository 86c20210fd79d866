"""Several measures at once, comparisons, and errors for any query."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from duckstrata._functions import common as c
from duckstrata._functions import design
from duckstrata._functions.model import Check, Column, Field, Function, Option, choice, record, rows, whole
from duckstrata._kernels.base.arrays import Fields, given
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.survey import resample, tables

KEY_FIGURES = (
    "mean",
    "weighted_median",
    "gini",
    "quantile_ratio",
    "quintile_ratio",
    "income_share(0.9)",
    "fgt",
    "fgt(1)",
    "median_poverty_gap",
)


class _Measure(NamedTuple):
    text: str
    function: Function
    options: dict[str, Any]


def _measure(text: str, indices: Mapping[str, Function]) -> _Measure:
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
    return _Measure(text, index, {option.name: option.default for option in index.options} | parsed)


def _measures(text: str, indices: Mapping[str, Function]) -> list[_Measure]:
    """A list arrives as its text, in which DuckDB puts quotes around some items and Spark around none."""
    items = re.split(r",\s*(?![^()]*\))", text[1:-1]) if text.startswith("[") else [text]
    return [_measure(item[1:-1].replace("\\'", "'") if item.startswith("'") else item, indices) for item in items]


def _checks(measures: list[_Measure], options: Mapping[str, Any]) -> Iterator[Check]:
    """Each measure's own, on the income and on any baseline."""
    is_whole_used = "versus" in options and options["versus"] is None
    for text, index, own in measures:
        for check, name in ((check, name) for check in index.checks for name in ("income", "baseline")):

            def faulty(a: Mapping[str, Any], check: Check = check, name: str = name, own: Fields = own) -> Any:
                if given(a.get(name)) is None:
                    return a["weight"] < 0
                whole = is_whole_used and given(a["baseline"]) is None
                names = [each for each in ("income", "baseline", "line") if each in a]
                return design.on_rows_in_use(check, names, whole).rows({**a, **own, "income": a[name]})

            yield replace(check, fault=f"{check.fault} for {text}", rows=faulty)


def declare(functions: Iterable[Function]) -> tuple[Function, ...]:
    """The functions of this family, over those of the given ones that can be measures."""
    indices = {
        f.name: f for f in functions if f.influence and {c.name for c in f.columns} <= {"income", "weight", "line"}
    }
    key_figures = [_measure(text, indices) for text in KEY_FIGURES]

    def chosen(measures: list[_Measure] | None) -> tuple[list[Any], Fields]:
        measures = measures or key_figures
        return [design.statistic(m.function, m.options) for m in measures], {"measure": [m.text for m in measures]}

    first = (
        *map(design.kept, (c.INCOME, c.WEIGHT)),
        Option(
            "measures",
            "Indices of one income that have a twin, with their options in order in brackets. NULL is the key figures: "
            + ", ".join(f"`{text}`" for text in KEY_FIGURES)
            + ".",
            None,
            "one such as 'fgt(1)', or a list of them",
            lambda text: _measures(text, indices),
        ),
    )
    last = (
        design.optional("line", "A known poverty line, in place of `relative_line`."),
        replace(design.RELATIVE_LINE, default=0.6),
        *design.DESIGN,
        *design.LINES,
    )
    shared: dict[str, Any] = {
        "checks_for": lambda options: _checks(options["measures"] or key_figures, options),
        "takes_design": True,
        "since": 2,
    }
    return (
        Function(
            "svy_summary",
            "The key figures, or any measures, with standard errors and design effects.",
            (*first, *last),
            rows(
                design.DOMAIN,
                design.MEASURE,
                *design.ESTIMATE,
                Field("deff", "The variance over that of a simple random sample of the same size."),
            ),
            lambda measures, **rest: tables.estimate(*chosen(measures), with_deff=True, **rest),
            c.SURVEY
            + "SELECT measure, estimate, se, deff\nFROM svy_summary(survey, disposable_income, weight, stratum "
            ":= state)",
            **shared,
        ),
        Function(
            "svy_compare",
            "Is it different? Each domain against another, against the whole sample, or against another income.",
            (
                *first,
                Option("versus", "The domain to compare with. It gets no row.", None, "a value of `domain`", str),
                design.optional("baseline", "The income to compare with, on the same rows."),
                choice("contrast", "How the two are compared.", "difference", "ratio"),
                *last,
            ),
            rows(
                design.DOMAIN,
                design.MEASURE,
                Field("value", "The measure in the domain."),
                Field("reference", "The measure that it is compared with."),
                Field("estimate", "`value` minus, or over, `reference`."),
                *design.ERRORS,
                Field("p_value", "Two-sided, against no difference."),
            ),
            lambda measures, versus, contrast, **rest: tables.compare(
                *chosen(measures), versus, contrast == "ratio", **rest
            ),
            c.SURVEY + "SELECT domain, measure, value, reference, se, p_value\n"
            "FROM svy_compare(survey, disposable_income, weight, ['gini', 'fgt'], domain := region, versus := 'West')",
            details="With neither `versus` nor `baseline`, the reference is the whole sample. Under `baseline`, a "
            "row must have both incomes, and each has its own relative line unless `line_from` fixes one.",
            **shared,
        ),
        Function(
            "resample",
            "The source's rows once for each bootstrap replicate, to put an error on any query.",
            (
                replace(c.WEIGHT, keep_zero=True),
                c.STRATUM,
                c.PSU,
                whole("draws", "The number of replicates.", 200, 1, 100_000),
                c.SEED,
            ),
            rows(
                Field("replicate", "From 1; 0 is the sample itself.", "BIGINT"),
                Field("replicate_weight", "The weight to use in that replicate."),
            ),
            resample.resample,
            c.SURVEY + "SELECT replicate, count(*) AS rows\n"
            "FROM resample(survey, weight, stratum := state, draws := 2) GROUP BY replicate ORDER BY replicate",
            details="It is Rao and Wu's bootstrap. A stratum with one PSU is an error, and so is a result of over "
            f"{resample.MOST_ROWS:,} rows.",
            kind="replicates",
            takes_design=True,
            smooth=True,
            since=2,
        ),
        Function(
            "resample_error",
            "The standard error and interval of an estimate, from its value in each replicate of `resample`.",
            (
                Column("estimate", "The value, on a row for each replicate.", keep_missing=True),
                Column("replicate", "The replicate's number."),
                replace(c.LEVEL, default=0.95),
            ),
            record(
                Field("estimate", "The value in replicate 0."),
                Field("se", "The others' root mean square distance from it."),
                *design.ERRORS[1:3],
            ),
            resample.resample_error,
            "WITH e(replicate, gini) AS (VALUES (0, 0.40), (1, 0.43), (2, 0.36), (3, 0.40))\nFROM resample_error(e, "
            "gini, replicate)",
            details="The interval is by percentiles. Replicates without an estimate are left out, with a warning.",
            smooth=True,
            since=2,
        ),
    )
