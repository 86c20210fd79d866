"""The distribution as a curve or a table, its top tail, and equivalised income."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from duckstrata._functions import common
from duckstrata._functions.model import NUMBER, Check, Column, Field, Function, added, choice, record, rows
from duckstrata._kernels.base.arrays import Bools
from duckstrata._kernels.inequality import equivalence, pareto, point_measures, quantiles

_RANKED_BY = added(2, common.RANKED_BY)
_CUTS = added(3, common.CUTS)
_AMOUNT = Column("", "", default=None, keep_missing=True, constant=True)


def _is_not_positive(name: str, arguments: Mapping[str, Any]) -> Bools:
    return arguments[name] <= 0


FUNCTIONS = (
    Function(
        "lorenz_curve",
        "The quantile function and the Lorenz curves, from p = 0 to 1.",
        (common.INCOME, common.WEIGHT, common.POINTS, *_RANKED_BY),
        rows(
            common.P,
            Field("quantile", "The income at p, or the value of `ranked_by`."),
            Field("lorenz", "The share of income that goes to the poorest p; NULL if the mean is zero or less."),
            Field("generalized_lorenz", "That share times the mean."),
        ),
        quantiles.lorenz_curve,
        common.SURVEY + "FROM lorenz_curve(survey, disposable_income, weight, points := 4)",
        details="With `ranked_by` it is the concentration curve.",
    ),
    Function(
        "inequality_curve",
        "The Gini, Bonferroni and Zenga point measures, from p = 1/points to 1.",
        (common.INCOME, common.WEIGHT, common.POINTS),
        rows(
            common.P,
            Field("gini", "Twice the gap between p and the Lorenz curve."),
            Field("bonferroni", "1 minus the mean of the poorest p over the overall mean."),
            Field("zenga", "1 minus the mean of the poorest p over the mean of the rest."),
        ),
        point_measures.inequality_curve,
        common.SURVEY + "FROM inequality_curve(survey, disposable_income, weight, points := 4)",
        details="Each curve has a step for each distinct income, and the area under it is the index of the same name; "
        "for the Gini index under unequal weights, nearly so.",
    ),
    Function(
        "quantile_groups",
        "A decile table, or one of any number of groups of equal population.",
        (common.INCOME, common.WEIGHT, common.GROUPS, *_RANKED_BY, *_CUTS),
        rows(
            common.RANK,
            Field("lower_bound", "The quantile at which the group starts."),
            Field("upper_bound", "The quantile at which it ends."),
            common.POPULATION_SHARE,
            common.INCOME_SHARE,
            common.MEAN,
        ),
        quantiles.quantile_groups,
        common.SURVEY + "FROM quantile_groups(survey, disposable_income, weight, groups := 5)",
        details="Rows on a boundary are split, so there are always as many rows as groups. With `ranked_by`, the "
        "groups and their bounds follow that, and `income` may be a tax, a change or a 0/1. `income_share` is NULL "
        "unless the total is positive.",
    ),
    Function(
        "assign_quantiles",
        "Every row of the source, with its decile or other quantile group.",
        (common.INCOME, common.ANY_WEIGHT, common.GROUPS, *_CUTS),
        rows(Field("quantile_group", "From 1, the poorest; NULL for a NULL income.", "BIGINT")),
        quantiles.assign_quantiles,
        common.SURVEY + "SELECT quantile_group, weighted_mean(income_tax, weight) AS tax\n"
        "FROM assign_quantiles(survey, disposable_income, weight, groups := 4) GROUP BY ALL ORDER BY ALL",
        details="An income on a quantile is in the group below it. Ties stay together, so groups may differ in size, "
        "or be empty.",
        kind="rows",
        since=2,
    ),
    Function(
        "pareto_tail",
        "A Pareto distribution fitted to the top incomes, to repair top-coded or wild ones.",
        (
            common.INCOME,
            common.WEIGHT,
            replace(_AMOUNT, name="top_code", doc="The amount at and above which incomes are censored."),
            replace(
                _AMOUNT,
                name="threshold",
                doc="Where the tail starts. NULL is 2.5 times the mean, kept between the 97th and 98th percentiles; "
                "or the 90th percentile, if there is a `top_code`.",
            ),
            choice(
                "method", "'robust' gives little weight to wild incomes, and takes no `top_code`.", "hill", "robust"
            ),
        ),
        record(
            Field("threshold", "The tail is the rows above this income."),
            Field("alpha", "The exponent. A smaller one is a heavier tail."),
            Field("mean_above", "The fitted mean above `top_code`, or else above `threshold`; NULL if `alpha` <= 1."),
            Field("cutoff", "The income above which the fit leaves 1% of the tail."),
            common.N,
            Field("n_tail", "The number of rows in the tail.", "BIGINT"),
        ),
        pareto.pareto_tail,
        common.SURVEY + "FROM pareto_tail(survey, least(disposable_income, 250000), weight, top_code := 250000)",
        details="Put top-coded incomes at `mean_above`, or cap wild ones with `least(income, cutoff)`. Neither "
        "restores rich people whom the survey missed.",
        checks=tuple(
            Check(f"a {name} of zero or less", "a Pareto tail is of positive incomes", partial(_is_not_positive, name))
            for name in ("top_code", "threshold")
        ),
        since=3,
    ),
    Function(
        "equivalise",
        "A household's income for each equivalent adult.",
        (
            Column("income", "The household's income."),
            Column("adults", "The number of adults. Eurostat counts everyone aged 14 or over."),
            Column("children", "The number of children.", default=0),
            choice("scale", "The equivalence scale.", *equivalence.SCALES),
        ),
        NUMBER,
        equivalence.equivalise,
        "SELECT equivalise(42000, 2, 2) AS oecd_modified, equivalise(42000, 2, 2, scale := 'sqrt') AS sqrt",
        details="The first adult, each further adult and each child count as 1, 0.5 and 0.3 under 'oecd_modified', "
        "and as 1, 0.7 and 0.5 under 'oecd'. The other two scales divide by the number of people, or by its root.",
        kind="scalar",
        in_money=True,
        checks=(
            Check(
                "a negative number of adults or children",
                "turn missing-value codes into NULL",
                lambda a: (a["adults"] < 0) | (a["children"] < 0),
            ),
            Check("no people", "filter out empty households", lambda a: a["adults"] + a["children"] == 0),
            Check(
                "no adult",
                "the OECD scales need one: count the oldest child as an adult",
                lambda a: (a["adults"] < 1) & a["scale"].startswith("oecd"),
            ),
        ),
    ),
)
