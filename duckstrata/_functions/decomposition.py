"""Inequality by subgroup."""

from duckstrata._functions import common as c
from duckstrata._functions.model import Field, Function, choice, record, rows
from duckstrata._kernels import gini

_ARGUMENTS = (c.INCOME, c.SUBGROUP, c.WEIGHT)
_SURVEY = "WITH survey AS (FROM sample_households() WHERE year = 2014)\n"

FUNCTIONS = (
    Function(
        "gini_decompose",
        "The Gini index split into inequality within subgroups, between them, and their overlap.",
        (*_ARGUMENTS, choice("method", "Whose decomposition to use.", "dagum")),
        record(
            Field("gini", "The Gini index: the sum of the next three fields."),
            Field("within_groups", "The part from comparisons inside a subgroup."),
            Field("between_groups", "The part from comparisons between subgroups."),
            Field("overlap", "The part that arises because the subgroups' incomes overlap."),
            c.N,
            c.N_GROUPS,
        ),
        lambda method, **columns: gini.dagum(**columns),
        "SELECT year, unnest(gini_decompose(disposable_income, region, weight))\n"
        "FROM sample_households() GROUP BY year ORDER BY year",
        stacked=True,
    ),
    Function(
        "gini_by_group",
        "Each subgroup's size, mean, own Gini index and part of Dagum's within term.",
        _ARGUMENTS,
        rows(
            c.SUBGROUP_NAME,
            c.N,
            c.POPULATION_SHARE,
            c.INCOME_SHARE,
            c.MEAN,
            c.OWN_GINI,
            Field("within_groups", "Its part of the `within_groups` of `gini_decompose`."),
        ),
        gini.gini_by_group,
        _SURVEY + "FROM gini_by_group(survey, disposable_income, region, weight)",
    ),
    Function(
        "gini_by_pair",
        "What each pair of subgroups adds to the Gini index, in Dagum's decomposition.",
        _ARGUMENTS,
        rows(
            *c.PAIR,
            Field("contribution", "The pair's part of the Gini index. For a subgroup with itself, its within term."),
            Field("between_groups", "The part due to the gap between the two means."),
            Field(
                "overlap", "The part due to members of the poorer subgroup who are richer than members of the other."
            ),
        ),
        gini.gini_by_pair,
        _SURVEY + "FROM gini_by_pair(survey, disposable_income, children > 0, weight)",
    ),
)
