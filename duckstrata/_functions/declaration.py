"""``svy_design``, which states a survey's design once."""

from dataclasses import replace

from duckstrata._functions import design
from duckstrata._functions.model import DESIGN_TYPE, Check, Column, Field, Function, rows
from duckstrata._kernels.survey.declaration import declare

_SHARED = {argument.name: replace(argument, since=1) for argument in (*design.DESIGN, *design.LINES)}
_SAMPLING = ("stratum", "psu", "fpc", "lonely_psu", "replicates", "replicate_method", "replicate_scale")
_ADJUSTMENTS = ("replicate_center", "imputation", "post_stratum", "calibration")

SVY_DESIGN = Function(
    "svy_design",
    "Every row of the source, with the survey's design in a column that goes in the weight's place.",
    (
        Column("weight", "The survey weight. A row without one is outside the design.", default=1, keep_zero=True),
        *(_SHARED[name] for name in (*_SAMPLING, *_ADJUSTMENTS)),
        Column(
            "multiplier",
            "Scales the weight and every replicate alike: a household's size, or 1/3 for three pooled years.",
            default=1,
        ),
        replace(
            _SHARED["line_from"], doc="The income whose median sets relative lines. Every row that has one counts."
        ),
        replace(
            _SHARED["line_by"],
            doc="Which rows share a median, in place of `samples`: `year` in a panel, or 1 for an anchored line.",
        ),
        Column(
            "samples", "Labels independent samples, such as years. Each has its own design and median.", "label", None
        ),
    ),
    rows(Field("design", "A record. Its fields `weight` and `median` are public.", DESIGN_TYPE)),
    declare,
    "WITH households AS (FROM sample_households()),\n"
    "     people AS (FROM svy_design(households, weight, stratum := state, line_from := disposable_income,\n"
    "                                samples := year))\n"
    "SELECT region, fgt(disposable_income, design) AS rate, svy_fgt(disposable_income, design)[1].se AS se\n"
    "FROM people WHERE year = 2014 AND head_age >= 75 GROUP BY region ORDER BY region",
    details="Filters, groups and joins of its rows then give the estimate and error of that domain, under the whole "
    "sample's poverty line.",
    kind="design",
    in_money=True,
    checks=(Check("a negative multiplier", "it must be zero or more", lambda a: a["multiplier"] < 0),),
    since=3,
)
