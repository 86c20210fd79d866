"""Inequality indices: one number each."""

from duckstrata._functions import common as c
from duckstrata._functions.model import NUMBER, Function
from duckstrata._kernels import gini

FUNCTIONS = (
    Function(
        "gini",
        "The Gini index: half the mean gap between two incomes, over the mean income.",
        (c.INCOME, c.WEIGHT),
        NUMBER,
        gini.gini,
        "SELECT year, gini(disposable_income, weight) AS gini\nFROM sample_households() GROUP BY year ORDER BY year",
        details="There is no small-sample factor. Negative incomes are kept, and can take the index above 1.",
        stacked=True,
    ),
)
