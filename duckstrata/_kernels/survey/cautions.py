"""Warnings about a design that is valid, but probably not what was meant."""

from collections.abc import Sequence

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Ints
from duckstrata._kernels.base.control import warn
from duckstrata._kernels.survey.replicates import SAME_SCALE, Replicates

_QUICK_ROWS = 20_000
_CHANCE = 5
"""A difference of more than so many standard errors is no chance."""


def check_scale(replicates: Replicates) -> None:
    """Warn if the replicates' mean total is far from the weights' total.

    In a few rows the two may differ by chance, so the replicates' spread is allowed for.
    """
    quick_step = len(replicates.full) // _QUICK_ROWS + 1
    steps = [quick_step, 1] if quick_step > 1 else [1]  # some of the rows nearly always settle it
    for step in steps:
        totals = replicates.weights[::step].sum(axis=0, dtype=float) / replicates.full[::step].sum()
        if SAME_SCALE[0] <= totals.mean() <= SAME_SCALE[1]:
            return
    if abs(totals.mean() - 1) > _CHANCE * totals.std() / np.sqrt(len(totals)):
        warn.get()(
            "the replicates are not on the weights' scale, so the errors may be far off. Give whole replicate weights, "
            "not factors; and if the weight is multiplied, as by household size, use svy_design with multiplier"
        )


def check_implicates(implicates: Sequence[Ints], is_missing: Bools) -> None:
    """Warn of an implicate with far more missing values than any other: it is the unimputed copy, Stata's number 0."""
    if len(implicates) > 1:
        *_, second, most = sorted(np.count_nonzero(is_missing[rows]) for rows in implicates)
        if most - second > 3 * np.sqrt(second):
            warn.get()(
                "one implicate has missing values that the others have filled in. If it is the unimputed data, as "
                "_mi_m = 0 is in Stata, leave its rows out"
            )
