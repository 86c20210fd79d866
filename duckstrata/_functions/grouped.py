"""Rows from grouped data."""

import numpy as np

from duckstrata._functions.model import Check, Column, Field, Function, rows, whole
from duckstrata._kernels.inequality import grouped_bands, grouped_shares

_POINTS = whole("points", "The number of slices.", 1000, 1, 1_000_000)
_SLICES = rows(Field("income", "The slice's mean income."), Field("weight", "The total weight over `points`."))
_NO_SAMPLE = "The slices are no sample: standard errors or Bayesian fits from them mean nothing."

FUNCTIONS = (
    Function(
        "ungroup_shares",
        "Equal slices of a smooth distribution, from the mean income of each decile or class.",
        (
            Column(
                "mean",
                "The class's mean income. From shares: its share of income over its share of people, times the "
                "overall mean.",
            ),
            Column("weight", "Its population, or its share of it.", default=1),
            _POINTS,
        ),
        _SLICES,
        grouped_shares.ungroup_shares,
        "WITH fifths(mean) AS (VALUES (90), (170), (250), (370), (780)), slices AS (FROM ungroup_shares(fifths, "
        "mean))\n"
        "SELECT gini(income, weight) AS gini, fgt(income, weight, line := 150) AS poor FROM slices",
        details=f"It needs at least {grouped_shares.LEAST_CLASSES} classes, and is NULL unless the overall mean is "
        f"positive. {_NO_SAMPLE}",
        since=2,
    ),
    Function(
        "ungroup_bands",
        "Equal slices of a smooth distribution, from the population of each income band.",
        (
            Column("lower", "Where the band starts. A row with neither bound is a missing answer.", keep_missing=True),
            Column("upper", "Where it ends, and the next one starts. NULL is an open top.", keep_missing=True),
            Column("weight", "Its population. The rows of one band are added up.", default=1, keep_zero=True),
            Column("mean", "The overall mean income, if it is known.", default=None, keep_missing=True),
            _POINTS,
        ),
        _SLICES,
        grouped_bands.ungroup_bands,
        "WITH bands(lo, hi, people) AS (VALUES (0, 100, 15), (100, 200, 30), (200, 400, 35), (400, NULL, 20)),\n"
        "     slices AS (FROM ungroup_bands(bands, lo, hi, people, mean := 310))\n"
        "SELECT gini(income, weight) AS gini, fgt(income, weight, line := 150) AS poor FROM slices",
        details="An open top is a Pareto tail. Without `mean`, its exponent comes from the last two bands, and is at "
        f"least {grouped_bands.LEAST_EXPONENT}. {_NO_SAMPLE}",
        checks=(
            Check(
                "an upper bound but no lower one",
                "give the bottom band a lower bound, such as 0",
                lambda a: np.isnan(a["lower"]) & ~np.isnan(a["upper"]),
            ),
            Check(
                "a lower bound above the upper one",
                "the order is lower, upper, weight",
                lambda a: a["lower"] > a["upper"],
            ),
        ),
        since=2,
    ),
)
