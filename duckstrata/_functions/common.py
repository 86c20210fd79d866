"""Arguments and result fields that mean the same thing in every family."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from duckstrata._functions.model import NUMBER, Check, Column, Field, Function, Option, numbers_in, real, whole
from duckstrata._kernels.base.arrays import OMITTED, Bools

INCOME = Column("income", "The income, or any other amount whose distribution is wanted.")
WEIGHT = Column(
    "weight", "The survey weight, or a design from `svy_design`. Its scale matters only to totals.", default=1
)
ANY_WEIGHT = Column(
    "weight", "The survey weight. A row without one gets an answer too.", default=1, keep_missing=True, keep_zero=True
)
SUBGROUP = Column("subgroup", "The subgroup of each row, of any type. NULL is a subgroup of its own.", "label")
SEED = whole("seed", "Seeds the random draws, so that the result repeats.", 0, 0, 2**63 - 1)
POINTS = whole("points", "The number of steps from p = 0 to 1.", 100, 1, 100_000)
GROUPS = whole("groups", "The number of groups.", 10, 1, 100_000)
RANKED_BY = Column(
    "ranked_by",
    "What orders the rows, if not `income`. Rows that tie in it are shared in proportion.",
    default=None,
    optional=True,
)


def _cuts(text: str) -> list[float]:
    cuts = numbers_in(text)
    if not all(low < high for low, high in pairwise([0, *cuts, 1])):
        raise ValueError
    return cuts


CUTS = Option(
    "cuts",
    "The population fractions between the groups, in place of `groups`.",
    None,
    "a list of rising fractions above 0 and below 1, such as [0.5, 0.9, 0.99]",
    _cuts,
)
LINE = Column(
    "line",
    "The poverty line, which may differ by row. Poor means `income < line`. "
    "Beside a design, the default is 60% of its median.",
)
USUAL_SHARE = 0.6
"""The share of a design's median that stands for a required line."""
HOW_TO_GET_A_LINE = (
    "write line := 12000 for a known line, or line := poverty_line(income, weight) for 60% of the group's median "
    "(through duckstrata.sql); for a national line, declare line_from in svy_design"
)
NO_MEDIAN = "line is required, since the design has no median; give line := ..., or declare line_from in svy_design"
GROUP_LINE = Column("line", "", default=None, constant=True, optional=True)
STRATUM = Column("stratum", "The stratum, of any type. NULL on every row means one stratum.", "label", None)
PSU = Column(
    "psu", "The primary sampling unit, nested in its stratum. NULL on every row makes each row one.", "label", None
)
LEVEL = real("level", "The probability that the interval covers.", 0.9, "between 0 and 1", lambda p: 0 < p < 1)

POSITIVE_INCOME = Check("a zero or negative income", "filter them out", lambda a: a["income"] <= 0)


def _line_is_a_share(arguments: Mapping[str, Any]) -> Bools:
    """The rows with a line below 1, if most of them have incomes over a thousand times their line."""
    line = arguments["line"]
    is_small = (line < 1) & (line > OMITTED)
    if is_small.any() and (arguments["income"][is_small] > 1000 * line[is_small]).mean() > 0.5:
        return is_small
    return np.zeros(len(line), bool)


LINE_CHECKS = (
    Check("a line of zero or less", "a poverty line must be positive", lambda a: a["line"] <= 0),
    Check(
        "the line is below 1, and most incomes are over a thousand times as large",
        "line is an amount of income. For a share of the median, use poverty_line, or a twin's relative_line",
        _line_is_a_share,
        warns=True,
    ),
)

N = Field("n", "The number of rows used.", "BIGINT")
P = Field("p", "The fraction of the population, counting from the poorest.")
RANK = Field("rank", "1 is the poorest group.", "BIGINT")
N_GROUPS = Field("n_groups", "The number of subgroups.", "BIGINT")
SUBGROUP_NAME = Field("subgroup", "The subgroup, as text.", "VARCHAR")
POPULATION_SHARE = Field("population_share", "Its share of the total weight.")
INCOME_SHARE = Field("income_share", "Its share of the total income.")
MEAN = Field("mean", "Its weighted mean income.")
OWN_GINI = Field("gini", "Its own Gini index; NULL if its mean is zero or less.")
PAIR = (
    Field("subgroup", "The subgroup with the lower mean.", "VARCHAR"),
    Field("other", "The subgroup with the higher mean, or the same one.", "VARCHAR"),
)

SURVEY = "WITH survey AS (FROM sample_households() WHERE year = 2014)\n"
"""How an example of the table form starts."""


def index(
    name: str,
    summary: str,
    kernel: Callable[..., Any],
    influence: Callable[..., Any] | None,
    *more: Column | Option,
    columns: tuple[Column, ...] = (INCOME,),
    shown: str = "disposable_income, weight",
    **rest: Any,
) -> Function:
    """An aggregate that returns one number. ``more`` follows the weight, and ``shown`` is the example's arguments."""
    example = f"SELECT year, {name}({shown}) AS {name}\nFROM sample_households() GROUP BY year ORDER BY year"
    return Function(
        name,
        summary,
        (*columns, WEIGHT, *more),
        NUMBER,
        kernel,
        example,
        stacked=True,
        influence=influence,
        example_arguments=shown,
        **rest,
    )


def true_or_false(name: str) -> Check:
    """The check on a condition. It travels as 0 or 1, since a cast to BOOLEAN would take any year for true."""
    remedy = "give a condition, such as year = 2014"
    return Check(
        f"a value for {name} that is neither true nor false", remedy, lambda a: abs(a[name] * (1 - a[name])) > 0
    )
