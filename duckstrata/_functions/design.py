"""What the ``svy_`` functions share: the arguments of a design, and an index's declaration as a statistic."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from duckstrata._functions import common
from duckstrata._functions.model import Argument, Check, Column, Field, Function, Option, added, choice, numbers_in
from duckstrata._functions.poverty import SHARE_OF_MEDIAN
from duckstrata._kernels.base.arrays import Bools
from duckstrata._kernels.survey import variance
from duckstrata._kernels.survey.estimates import Statistic
from duckstrata._kernels.survey.replicates import REPLICATE_SCALES
from duckstrata._kernels.survey.sample import weighted_rows


def _scales(text: str) -> float | list[float]:
    is_list = text.startswith("[")
    scales = numbers_in(text)
    if not (all(0 <= scale < math.inf for scale in scales) and any(scales)) or (len(scales) > 1 and not is_list):
        raise ValueError
    return scales if is_list else scales[0]


def _of_design(*arguments: Argument) -> tuple[Argument, ...]:
    return tuple(replace(a, of_design=True) if isinstance(a, Option) else a for a in arguments)


def optional(name: str, doc: str) -> Column:
    return Column(name, doc, default=None, keep_missing=True, optional=True)


CALIBRATION = "calibration takes a list of numbers; give text as post_stratum, or as (region = 'South')::INTEGER"
DESIGN = _of_design(
    common.STRATUM,
    common.PSU,
    Column("domain", "The subpopulation. A row where it is NULL counts only in the design.", "label", "all"),
    Column("fpc", "The number of PSUs in the stratum's population.", default=None, keep_missing=True),
    choice("lonely_psu", "What to do about a stratum with one PSU.", *variance.LONELY_PSU),
    Column(
        "replicates",
        "A list of replicate weights, in place of the three design columns.",
        "numbers",
        default=None,
        keep_missing=True,
        packed=True,
    ),
    choice("replicate_method", "How the replicates were made.", *REPLICATE_SCALES),
    Option(
        "replicate_scale",
        "Overrides the method's multiplier of the sum of squares.",
        None,
        "positive, or a list with one for each replicate",
        _scales,
    ),
    replace(common.LEVEL, default=0.95),
    *added(
        2,
        Column("imputation", "Which implicate a row belongs to. Rubin's rules combine them.", "label", None),
        Column("post_stratum", "The groups whose sizes the weights were made to match.", "label", None),
        Column(
            "calibration",
            "A list of the numbers whose totals the weights were made to match.",
            "numbers",
            default=None,
            keep_missing=True,
        ),
        choice("replicate_center", "What the replicates are measured from.", "estimate", "mean"),
        choice("interval", "'adjusted' allows for bounds, heaps and a heavy top tail, in tests too.", "t", "adjusted"),
    ),
)
RELATIVE_LINE = replace(
    SHARE_OF_MEDIAN,
    name="relative_line",
    doc="In place of `line`: that share of the whole sample's median, with its own sampling error.",
    default=None,
    of_design=True,
)
LINES = added(
    2,
    Column("line_by", "Each of its values, such as a year, has its own relative line.", "label", None),
    optional("line_from", "The income whose median sets the relative line, if it is another."),
)
DOMAIN = Field("domain", "The domain, as text.", "VARCHAR")
MEASURE = Field("measure", "What is estimated.", "VARCHAR")
ERRORS = (
    Field("se", "Its standard error."),
    Field("ci_low", "The lower end of its interval."),
    Field("ci_high", "The upper end."),
    Field("df", "The degrees of freedom.", "BIGINT"),
)
ESTIMATE = (
    Field("estimate", "Its value in the domain."),
    *ERRORS,
    Field("n", "The number of the domain's rows in the estimate, in one implicate.", "BIGINT"),
)


def kept(argument: Argument) -> Argument:
    """An argument as a ``svy_`` function takes it: a row without a value or a weight stays in the design."""
    if isinstance(argument, Option) or argument.type == "label":
        return argument
    if argument.name == "weight":
        return replace(argument, keep_zero=True)
    return optional("line", argument.doc) if argument.name == "line" else replace(argument, keep_missing=True)


def statistic(index: Function, options: Mapping[str, Any]) -> Statistic:
    """An index's functions, each bound to these options."""
    assert index.influence
    estimate = partial(index.kernel, **options)
    influence = partial(index.influence, **options)
    shape = index.shape(**options) if callable(index.shape) else index.shape
    slope = partial(index.slope, **options) if index.slope else None
    second_order = partial(index.second_order, **options) if index.second_order else None
    return Statistic(estimate, influence, slope, index.nature, [shape], second_order=second_order, cuts=shape.cuts)


def on_rows_in_use(check: Check, names: list[str], is_whole_used: bool = False) -> Check:
    """A check that passes over the rows which count only in the design, since those may hold any income.

    A row is in use if it has a weight and the columns in ``names``, and is in a domain unless ``is_whole_used``.
    """

    def faulty(a: Mapping[str, Any]) -> Bools:
        flagged = check.rows(a)
        if not flagged.any():
            return flagged
        known = np.all([~np.isnan(a[name]) for name in names], axis=0)
        if "covariates" in a:
            known &= a["covariates"].complete(len(known))
        if not is_whole_used:
            known &= ~a["domain"].missing()
        return flagged & known & weighted_rows(a["weight"], a["replicates"])

    return replace(check, rows=faulty)
