"""Income classes."""

import itertools
import math
from dataclasses import replace

import numpy as np

from duckstrata._functions import common
from duckstrata._functions.model import (
    Check,
    Column,
    Field,
    Function,
    Option,
    Result,
    added,
    choice,
    numbers_in,
    record,
    rows,
    whole,
)
from duckstrata._kernels.classes import change_points, strata

_DEFAULT_CAPS = ", ".join(f"{method.max_classes} for '{name}'" for name, method in strata.METHODS.items())
_MAX_CLASSES = whole("max_classes", f"The most classes to find. NULL means {_DEFAULT_CAPS}.", None, 1, 100)


def _cuts(text: str) -> list[float]:
    cuts = numbers_in(text)
    if not all(0 <= low < high < math.inf for low, high in itertools.pairwise([0, *cuts])):
        raise ValueError
    return cuts


_ARGUMENTS = (
    common.INCOME,
    common.WEIGHT,
    choice("method", "How the boundaries are found.", *strata.METHODS, strata.RELATIVE),
    replace(common.GROUP_LINE, doc="A poverty line, the same on every row of a group: report only the poor."),
    _MAX_CLASSES,
    common.SEED,
    *added(
        2,
        Option(
            "cuts",
            "For 'relative': the thresholds as multiples of everyone's median. NULL means "
            f"{list(strata.DEFAULT_CUTS)}.",
            None,
            "a list of positive numbers that rise",
            _cuts,
        ),
    ),
)

FUNCTIONS = (
    Function(
        "stratify",
        "Income classes found in the data, with a row for each.",
        _ARGUMENTS,
        rows(
            Field("class", "1 is the poorest class. Class 0, if present, holds incomes of zero or less.", "BIGINT"),
            Field("lower_bound", "The class holds incomes above this. NULL for class 0."),
            Field("upper_bound", "The class holds incomes up to and including this. NULL for the top class."),
            common.N,
            common.POPULATION_SHARE,
            common.INCOME_SHARE,
            common.MEAN,
            common.OWN_GINI,
            Field(
                "misclassification",
                "The chance that a member of the next component falls below the upper bound; "
                "only for 'iterative' and 'mixture', and NULL for the last class.",
            ),
        ),
        strata.stratify,
        common.SURVEY + "SELECT class, upper_bound, n, population_share, mean\n"
        "FROM stratify(survey, disposable_income, weight, max_classes := 4)",
        details="With `line`, only the classes of the poor are returned. The last one ends just below the line, and "
        "is listed even if it is empty. Shares still refer to everyone.",
        bundled=True,
        checks=common.LINE_CHECKS,
    ),
    Function(
        "stratification",
        "The class thresholds, and how sharply the classes divide the population (Liao's index).",
        _ARGUMENTS,
        record(
            Field("n_classes", "The number of classes, leaving out class 0.", "BIGINT"),
            Field("thresholds", "The boundaries between classes 1 and up.", "DOUBLE[]"),
            Field("gini", "The Gini index of those in classes 1 and up."),
            Field("liao", "The share of that index which lies between the classes."),
            common.N,
            Field("n_nonpositive", "How many of the rows have an income of zero or less.", "BIGINT"),
            Field("stop_reason", "`too_few`, `no_support`, `no_crossing` or `max_classes`.", "VARCHAR"),
        ),
        strata.stratification,
        "WITH survey AS (FROM sample_households())\n"
        "SELECT year, n_classes, gini, liao\n"
        "FROM stratification(survey, disposable_income, weight, line := 20000, by := ['year'])",
        details="With `line`, the first four fields describe the poor. The other three still describe the whole fit.",
        bundled=True,
        checks=common.LINE_CHECKS,
    ),
    Function(
        "assign_classes",
        "Every row of the source, with its class from `stratify`.",
        (common.INCOME, common.ANY_WEIGHT, *_ARGUMENTS[2:]),
        rows(Field("class", "NULL for a NULL income and, given a `line`, for those who are not poor.", "BIGINT")),
        strata.assign_classes,
        common.SURVEY + "SELECT class, weighted_mean(children, weight) AS children\n"
        "FROM assign_classes(survey, disposable_income, weight, 'gini_optimal') GROUP BY ALL ORDER BY ALL",
        kind="rows",
        bundled=True,
        checks=common.LINE_CHECKS,
        since=2,
    ),
    Function(
        "class_models",
        "The distributions that a method fitted to find its thresholds.",
        _ARGUMENTS,
        rows(
            Field("step", "The rank of the threshold, for the methods that find one at a time; otherwise 1.", "BIGINT"),
            Field("component", "From 1, the poorest first.", "BIGINT"),
            Field(
                "parameter",
                "`share` of the incomes in that step; `mu` and `sigma` of ln(income - `shift`); or a Pareto's `alpha`.",
                "VARCHAR",
            ),
            Field("value", "Its estimate."),
        ),
        strata.class_models,
        common.SURVEY + "FROM class_models(survey, disposable_income, weight, max_classes := 2)",
        details="The lower component of a change point is cut off at its threshold, and an `alpha` of 0 is a "
        "log-uniform. `mu` and `sigma` are NULL where the best cut log-normal is their limit, a power law. "
        "'gini_optimal' and 'relative' fit nothing, and give each class's share. With `line`, steps "
        "whose threshold is not below it are left out.",
        bundled=True,
        checks=common.LINE_CHECKS,
        since=2,
    ),
    Function(
        "change_points",
        "The incomes at which the distribution changes its form, with bootstrap intervals.",
        (
            common.INCOME,
            common.WEIGHT,
            choice("method", "The model below the first threshold.", *change_points.MAX_CLASSES),
            whole("max_classes", "One more than the number of thresholds. NULL is as in `stratify`.", None, 1, 100),
            whole("draws", "The number of bootstrap samples.", change_points.DEFAULT_DRAWS, 1, 100_000),
            common.SEED,
            common.LEVEL,
        ),
        rows(
            Field("rank", "1 is the lowest threshold.", "BIGINT"),
            Field("threshold", "The highest income of the class below."),
            Field("population_share", "The share of the positive incomes at or below it."),
            Field("threshold_low", "The lower end of the threshold's interval."),
            Field("threshold_high", "Its upper end."),
            Field("share_low", "The lower end of the share's interval."),
            Field("share_high", "Its upper end."),
        ),
        change_points.change_points,
        common.SURVEY + "FROM change_points(survey, disposable_income / sqrt(household_size), weight)",
        details="A sample too small to split gives an empty list. Each interval takes lower thresholds as known.",
    ),
    Function(
        "class_of",
        "The class number of one income, given the thresholds.",
        (common.INCOME, Column("thresholds", "The boundaries between classes 1 and up, in any order.", "numbers")),
        Result("number", (Field("class", "", "BIGINT"),)),
        strata.class_of,
        "SELECT income, class_of(income, [10000, 50000]) AS class\n"
        "FROM (VALUES (0), (10000), (10001), (90000)) t(income)",
        details="An income on a threshold is in the class below it. An income of zero or less is in class 0.",
        kind="scalar",
        checks=(
            Check(
                "a threshold that is NULL, zero or negative",
                "pass the thresholds that stratification returns",
                lambda a: a["thresholds"].count(np.logical_not(a["thresholds"].values > 0)) > 0,
            ),
        ),
    ),
)
