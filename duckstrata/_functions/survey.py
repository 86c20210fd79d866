"""The ``svy_`` twins, each made from its index's declaration."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from duckstrata._functions import common as c
from duckstrata._functions.model import Check, Column, Field, Function, Option, choice, real, rows
from duckstrata._functions.poverty import SHARE_OF_MEDIAN
from duckstrata._functions.redistribution import POST, PRE
from duckstrata._kernels.base import arrays
from duckstrata._kernels.inequality import reranking
from duckstrata._kernels.survey import estimates, influence, variance

DESIGN: tuple[Column | Option, ...] = (
    c.STRATUM,
    c.PSU,
    Column("domain", "The subpopulation. A row where it is NULL counts only in the design.", "label", "all"),
    Column("fpc", "The number of PSUs in the stratum's population.", default=None, keep_missing=True),
    choice("lonely_psu", "What to do about a stratum with one PSU.", *variance.LONELY_PSU),
    Column("replicates", "A list of replicate weights, in place of the three design columns.", "numbers", None, True),
    choice("replicate_method", "How the replicates were made.", *variance.REPLICATE_SCALES),
    real(
        "replicate_scale", "Overrides the method's multiplier of the sum of squares.", None, "positive", lambda s: s > 0
    ),
    replace(c.LEVEL, default=0.95),
)
RELATIVE_LINE = replace(
    SHARE_OF_MEDIAN,
    name="relative_line",
    doc="In place of `line`: that share of the whole sample's median, with its own sampling error.",
    default=None,
)
RESULT = rows(
    Field("domain", "The domain, as text.", "VARCHAR"),
    Field("estimate", "The index in the domain."),
    Field("se", "Its standard error."),
    Field("ci_low", "The lower end of its t interval."),
    Field("ci_high", "The upper end."),
    Field(
        "df",
        "The degrees of freedom: the domain's PSUs minus the strata that it fills, or replicates minus 1.",
        "BIGINT",
    ),
    Field("n", "The number of the domain's rows in the estimate.", "BIGINT"),
)

_TWIN_ONLY = (
    c.index("mean", "", lambda income, weight: arrays.mean(income, arrays.shares(weight)), influence.mean, smooth=True),
    c.index(
        "apk",
        "",
        reranking.apk,
        influence.apk,
        columns=(PRE, POST),
        shown="market_income, disposable_income, weight",
        smooth=True,
    ),
)
_SUBJECTS = {"mean": "The weighted mean", "apk": "The re-ranking index of `apk_rerank`"}


def _on_rows_in_use(check: Check, names: list[str]) -> Check:
    """A row that counts only in the design may hold any income."""

    def faulty(a: Mapping[str, Any]) -> arrays.Bools:
        flagged = check.rows(a)
        if not flagged.any():
            return flagged
        known = [~np.isnan(a[name]) for name in names]
        return (
            flagged
            & np.all(known, axis=0)
            & ~a["domain"].missing()
            & estimates.weighted_rows(a["weight"], a["replicates"])
        )

    return replace(check, rows=faulty)


def _of_design(*arguments: Column | Option) -> Iterable[Column | Option]:
    return (replace(a, of_design=True) if isinstance(a, Option) else a for a in arguments)


def _twin(index: Function) -> Function:
    names = [column.name for column in index.columns if column.name != "weight"]

    def kernel(**arguments: Any) -> arrays.Fields:
        assert index.influence
        options = {option.name: arguments.pop(option.name) for option in index.options}
        slope = index.slope and partial(index.slope, **options)
        statistic = estimates.Statistic(partial(index.kernel, **options), partial(index.influence, **options), slope)
        return estimates.estimate(statistic, {name: arguments.pop(name) for name in names}, **arguments)

    def kept(argument: Column | Option) -> Column | Option:
        if isinstance(argument, Option):
            return argument
        if argument.name == "weight":
            return replace(argument, keep_zero=True)
        left_out: dict[str, Any] = {"default": None, "optional": True} if argument.name == "line" else {}
        return replace(argument, keep_missing=True, **left_out)

    return Function(
        f"svy_{index.name}",
        f"{_SUBJECTS.get(index.name, f'`{index.name}`')} with its standard error and interval.",
        (*map(kept, index.arguments), *_of_design(*DESIGN, *[RELATIVE_LINE] * ("line" in names))),
        RESULT,
        kernel,
        c.SURVEY + f"FROM svy_{index.name}(survey, {index.example_arguments}, stratum := state)",
        checks=tuple(_on_rows_in_use(check, names) for check in index.checks),
        smooth=index.smooth,
        since=index.since,
    )


def twins(functions: Iterable[Function]) -> tuple[Function, ...]:
    return tuple(_twin(function) for function in (*_TWIN_ONLY, *functions) if function.influence)
