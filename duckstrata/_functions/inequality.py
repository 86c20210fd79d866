"""Inequality indices: one number each."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from duckstrata._functions import common
from duckstrata._functions.model import Check, Column, choice, fraction, real
from duckstrata._kernels.inequality import entropy, gini, point_measures, quantiles
from duckstrata._kernels.survey import influence, second_order, shapes
from duckstrata._kernels.survey.estimates import MEAN

ALPHA = real(
    "alpha",
    "Low values stress the bottom of the distribution, high ones the top.",
    1,
    "a finite number",
    lambda _: True,
)


def _income_checks(
    zero: Callable[[Mapping[str, Any]], bool], negative: Callable[[Mapping[str, Any]], bool]
) -> tuple[Check, ...]:
    """Refuse zero and negative incomes under the options for which the index has no value there."""
    remedy = "filter them out, or use gini"
    return (
        Check("a zero or negative income", remedy, lambda a: (a["income"] <= 0) & zero(a)),
        Check("a negative income", remedy, lambda a: (a["income"] < 0) & negative(a)),
    )


ENTROPY_CHECKS = _income_checks(lambda a: a["alpha"] <= 0, lambda a: a["alpha"] % 2 != 0)
_POSITIVE = "nullif(greatest(disposable_income, 0), 0), weight"

FUNCTIONS = (
    common.index(
        "gini",
        "The Gini index: half the mean gap between two incomes, over the mean income.",
        gini.gini,
        influence.gini,
        shape=shapes.GINI,
        smooth=True,
        details="There is no small-sample factor. Negative incomes are kept, and can take the index above 1.",
    ),
    common.index(
        "bonferroni",
        "Bonferroni's index: how far, on average, the mean of those at or below an income falls short of the mean.",
        point_measures.bonferroni,
        influence.bonferroni,
        shape=shapes.FRACTION,
        smooth=True,
    ),
    common.index(
        "zenga",
        "Zenga's 2007 index: how far, on average, the mean of the poorer falls short of the mean of the richer.",
        point_measures.zenga,
        influence.zenga,
        shape=shapes.FRACTION,
        smooth=True,
    ),
    common.index(
        "theil",
        "Theil's index: generalised entropy with alpha 1.",
        partial(entropy.generalized_entropy, alpha=1),
        partial(influence.generalized_entropy, alpha=1),
        shape=shapes.entropy(1),
        smooth=True,
        shown=_POSITIVE,
        details="Zero incomes are kept. Negative ones are an error.",
        checks=_income_checks(lambda _: False, lambda _: True),
    ),
    common.index(
        "mld",
        "The mean log deviation: generalised entropy with alpha 0.",
        partial(entropy.generalized_entropy, alpha=0),
        partial(influence.generalized_entropy, alpha=0),
        shape=shapes.entropy(0),
        smooth=True,
        shown=_POSITIVE,
        details="Zero and negative incomes are an error.",
        checks=_income_checks(lambda _: True, lambda _: True),
    ),
    common.index(
        "generalized_entropy",
        "The generalised entropy index of any order.",
        entropy.generalized_entropy,
        influence.generalized_entropy,
        ALPHA,
        shape=shapes.entropy,
        shown="disposable_income, weight, alpha := 2",
        details="Zero incomes need an `alpha` above 0. Negative incomes need an even one, such as 2, which gives half "
        "the squared coefficient of variation.",
        checks=ENTROPY_CHECKS,
        smooth=True,
    ),
    common.index(
        "atkinson",
        "Atkinson's index: the share of income that society would give up for equality.",
        entropy.atkinson,
        influence.atkinson,
        real("epsilon", "The aversion to inequality.", 1, "zero or more", lambda value: value >= 0),
        shape=shapes.FRACTION,
        shown=_POSITIVE + ", epsilon := 0.5",
        smooth=True,
        details="Zero incomes need an `epsilon` below 1. Negative ones are an error.",
        checks=_income_checks(lambda a: a["epsilon"] >= 1, lambda a: a["epsilon"] > 0),
    ),
    common.index(
        "hoover",
        "Hoover's index: the share of all income that would have to move for equality.",
        gini.hoover,
        influence.hoover,
        shape=shapes.FRACTION,
        smooth=True,
        since=2,
    ),
    common.index(
        "wolfson",
        "Wolfson's index of polarisation: how far incomes have moved away from the middle.",
        gini.wolfson,
        influence.wolfson,
        second_order=second_order.wolfson,
        shape=shapes.WOLFSON,
        details="It is 2 (2 (0.5 - L(0.5)) - G) mean / median, and NULL unless both of those are positive.",
        since=2,
    ),
    common.index(
        "weighted_mean",
        "The weighted mean. Its twin is `svy_mean`.",
        MEAN.estimate,
        None,
        smooth=True,
        in_money=True,
        since=2,
    ),
    common.index(
        "weighted_quantile",
        "The income below which a given fraction of the population lies.",
        quantiles.weighted_quantile,
        influence.weighted_quantile,
        fraction("p", "The fraction of the population.", 0.5),
        shown="disposable_income, weight, p := 0.9",
        in_money=True,
        second_order=second_order.weighted_quantile,
        shape=lambda p: shapes.Shape(quantiles=(p,), cuts=(p,)),
        details="It is the first income whose cumulative weight passes `p`. Where the weight hits `p` exactly, it is "
        "the midpoint of that income and the next.",
    ),
    common.index(
        "weighted_median",
        "The weighted median.",
        quantiles.weighted_quantile,
        influence.weighted_quantile,
        details="With equal weights it is SQL's `median`.",
        in_money=True,
        second_order=second_order.weighted_quantile,
        shape=shapes.MEDIAN,
    ),
    common.index(
        "quantile_ratio",
        "One quantile over another: P90/P10 unless you choose others.",
        quantiles.quantile_ratio,
        influence.quantile_ratio,
        fraction("high", "The fraction of the population below the upper quantile.", 0.9),
        fraction("low", "The same for the lower one.", 0.1),
        second_order=second_order.quantile_ratio,
        shape=lambda high, low: shapes.Shape(quantiles=(high, low), cuts=(high, low)),
        details="NULL unless the lower quantile is positive.",
        since=2,
    ),
    common.index(
        "income_share",
        "The share of total income that goes to a slice of the population.",
        quantiles.income_share,
        influence.income_share,
        fraction("low", "Where the slice starts, counting from the poorest.", 0),
        fraction("high", "Where it ends.", 1),
        shape=shapes.income_share,
        shown="disposable_income, weight, low := 0.9",
        details="A row on the slice's edge is split.",
    ),
    common.index(
        "quintile_ratio",
        "The income of the richest fifth over that of the poorest fifth (S80/S20).",
        quantiles.quintile_ratio,
        influence.quintile_ratio,
        choice("method", "'lorenz' splits the boundary rows; 'eurostat' cuts at the quantiles.", "lorenz", "eurostat"),
        shape=shapes.quintile_ratio,
        details="NULL if the poorest fifth has no positive income in total.",
    ),
    common.index(
        "palma",
        "The income of the richest tenth over that of the poorest 40%.",
        quantiles.palma,
        influence.palma,
        shape=shapes.PALMA,
        details="NULL if the poorest 40% have no positive income in total.",
    ),
    common.index(
        "concentration",
        "The concentration index: how far one amount goes to those who rank high on another.",
        gini.concentration,
        influence.concentration,
        smooth=True,
        columns=(common.INCOME, Column("ranked_by", "What the rows are ranked by. Ties share their mid-rank.")),
        shown="other_benefits, market_income, weight",
    ),
)
