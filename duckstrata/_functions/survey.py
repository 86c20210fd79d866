"""The ``svy_`` twins: each function with a standard error added, made from that function's own declaration."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from duckstrata._functions import common, design
from duckstrata._functions.model import Column, Function, rows
from duckstrata._functions.redistribution import POST, PRE
from duckstrata._kernels.base.arrays import Fields, Floats, dot, given, nonzero, shares
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.inequality import reranking
from duckstrata._kernels.inequality.quantiles import grid
from duckstrata._kernels.survey import influence, parts, shapes, tables
from duckstrata._kernels.survey.estimates import MEAN, Statistic

RESULT = rows(design.DOMAIN, *design.ESTIMATE)
BY_MEASURE = rows(design.DOMAIN, design.MEASURE, *design.ESTIMATE)


def _ratio(income: Floats, denominator: Floats, weight: Floats) -> Floats:
    return MEAN.estimate(income, weight) / nonzero(MEAN.estimate(denominator, weight))


def _ratio_influence(income: Floats, denominator: Floats, weight: Floats) -> Floats:
    """(y_i - R x_i) / the mean of x, where R is the ratio and x the denominator."""
    return (income - _ratio(income, denominator, weight) * denominator) / dot(denominator, shares(weight))


# Indices that exist only as twins, such as svy_mean.
TWIN_ONLY = (
    common.index(
        "mean",
        "The weighted mean",
        MEAN.estimate,
        influence.mean,
        smooth=True,
        in_money=True,
        nature="mean",
        shape=shapes.MEAN,
    ),
    common.index(
        "apk",
        "The re-ranking index of `apk_rerank`",
        reranking.apk,
        influence.apk,
        columns=(PRE, POST),
        shown="market_income, disposable_income, weight",
        shape=shapes.POSITIVE,
        smooth=True,
    ),
    common.index(
        "total",
        "The weighted total",
        lambda income, weight: dot(income, weight),
        influence.mean,
        smooth=True,
        in_money=True,
        nature="total",
        since=2,
    ),
    common.index(
        "ratio",
        "The ratio of two totals",
        _ratio,
        _ratio_influence,
        columns=(common.INCOME, Column("denominator", "The amount whose total divides that of `income`.")),
        shown="income_tax, market_income, weight",
        smooth=True,
        since=2,
    ),
)


def _relative_line(arguments: Fields) -> float | None:
    """The share of the median: as given, or the usual one if a design has a median and the call has no line."""
    share = arguments["relative_line"]
    declared = arguments.get("declared")
    has_line = given(arguments["line"]) is not None
    if has_line != (share is not None):
        return share
    remedy = "write line := 12000 for a known line, or relative_line := 0.6 for 60% of the median"
    if has_line:
        raise InputError(f"give line or relative_line, not both: {remedy}")
    if declared is None:
        raise InputError(f"line or relative_line is required: {remedy}")
    if not declared.has_median and given(arguments["line_from"]) is None:
        raise InputError(common.NO_MEDIAN)
    return common.USUAL_SHARE


def _declare(
    function: Function, summary: str, shown: str, plan: Callable[[Fields], tuple[Statistic, Fields]], **rest: Any
) -> Function:
    """A function's twin. ``plan`` gives the statistic under its options, and the columns that name its parts."""
    names = [column.name for column in function.columns if column.name != "weight" and column.type == "number"]

    def kernel(**arguments: Any) -> Fields:
        if "line" in names:
            arguments["relative_line"] = _relative_line(arguments)
        statistic, labels = plan({option.name: arguments.pop(option.name) for option in function.options})
        return tables.estimate([statistic], labels, **arguments)

    lines = (design.RELATIVE_LINE, *design.LINES) if "line" in names else ()
    return Function(
        f"svy_{function.name}",
        summary,
        (*map(design.kept, function.arguments), *design.DESIGN, *lines),
        kernel=kernel,
        example=common.SURVEY + f"FROM svy_{function.name}(survey, {shown}, stratum := state)",
        checks=tuple(design.on_rows_in_use(check, names) for check in function.checks),
        smooth=function.smooth,
        in_money=function.in_money,
        takes_design=True,
        **rest,
    )


def _twin(index: Function) -> Function:
    subject = index.summary if index in TWIN_ONLY else f"`{index.name}`"
    summary = f"{subject} with its standard error and interval."
    return _declare(
        index,
        summary,
        index.example_arguments,
        lambda options: (design.statistic(index, options), {}),
        result=RESULT,
        since=index.since,
    )


def _under_each(estimate: Callable[..., Any]) -> Callable[..., Floats]:
    """An estimate that takes one set of weights, extended to take a stack of them too."""
    return lambda weight, **data: np.apply_along_axis(lambda own: estimate(weight=own, **data), -1, weight)


def _record_twin(
    function: Function,
    influences: Callable[..., Any],
    shown: str,
    shapes_of: Callable[..., list[shapes.Shape]] = lambda: [],
) -> Function:
    names = [field.name for field in function.result.fields if field.type == "DOUBLE" and field.name != "incidence"]

    def plan(options: Fields) -> tuple[Statistic, Fields]:
        def estimate(**data: Any) -> Floats:
            kept = data["weight"] != 0
            found = None
            if kept.any():
                rows = (None, kept) if function.stacked else kept  # a stacked kernel gets a stack of one group
                found = function.kernel(**{name: column[rows] for name, column in data.items()}, **options)
            return np.ravel([found[name] if found else np.nan for name in names])

        influence_values = partial(influences, **options)
        statistic = Statistic(_under_each(estimate), influence_values, shapes=shapes_of(**options), parts=len(names))
        return statistic, {"measure": names}

    return _declare(
        function,
        f"The parts of `{function.name}`, each with its standard error.",
        shown,
        plan,
        result=BY_MEASURE,
        since=2,
    )


def _lorenz_twin(function: Function) -> Function:
    def plan(options: Fields) -> tuple[Statistic, Fields]:
        estimate = _under_each(lambda **data: parts.lorenz_ordinates(**data, **options))
        p = grid(options["points"])
        return Statistic(estimate, lambda **data: parts.lorenz_curve(**data, **options), parts=len(p)), {"p": p}

    result = rows(design.DOMAIN, common.P, *design.ESTIMATE)
    return _declare(
        function,
        "The Lorenz curve, with a standard error at each point.",
        "disposable_income, weight, points := 4",
        plan,
        result=result,
        since=2,
    )


def twins(functions: Iterable[Function]) -> tuple[Function, ...]:
    return tuple(_twin(function) for function in functions if function.influence)


def twins_with_parts(functions: Iterable[Function]) -> tuple[Function, ...]:
    named = {function.name: function for function in functions}
    return (
        _record_twin(
            named["gini_decompose"], parts.gini_decompose, "disposable_income, region, weight", shapes.gini_parts
        ),
        _record_twin(
            named["entropy_decompose"],
            parts.entropy_decompose,
            "disposable_income, region, weight, alpha := 2",
            shapes.entropy_parts,
        ),
        _record_twin(named["apk_rerank"], parts.apk_rerank, "market_income, disposable_income, region, weight"),
        _lorenz_twin(replace(named["lorenz_curve"], arguments=(common.INCOME, common.WEIGHT, common.POINTS))),
    )
