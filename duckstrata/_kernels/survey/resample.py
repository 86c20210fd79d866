"""Rao and Wu's (1988) bootstrap, which puts an error on any query."""

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats
from duckstrata._kernels.base.control import InputError, checkpoint, warn
from duckstrata._kernels.base.subgroups import Labels
from duckstrata._kernels.survey.declared import Declared, design_for

MOST_ROWS = 100_000_000


def resample(
    weight: Floats,
    stratum: Labels,
    psu: Labels,
    draws: int,
    seed: int,
    number: Floats,
    declared: Declared | None = None,
) -> Fields:
    """Each row's weight in the sample and in each replicate. ``number`` orders rows that are their own PSUs."""
    if len(weight) * (draws + 1) > MOST_ROWS:
        raise InputError(
            f"{len(weight):,} rows in {draws:,} replicates are more than the limit of {MOST_ROWS:,} rows in all; "
            "ask for fewer draws, or use a svy_ function"
        )
    order = np.argsort(number)
    design = design_for(declared, stratum, psu, order)
    if design.lonely_psu == "average" and design.lonely.any():
        raise InputError("it cannot use lonely_psu := 'average'; declare 'adjust' or 'certainty', or merge strata")
    rng = np.random.default_rng(seed)
    weights = np.empty((draws + 1, len(weight)))
    weights[0] = weight
    for replicate in weights[1:]:
        checkpoint()
        replicate[order] = weight[order] * design.draw(rng)
    return {"replicate_weight": weights.T}


def resample_error(estimate: Floats, replicate: Floats, level: float) -> Fields | None:
    """The root mean squared deviation of the replicates from replicate 0, and their percentile interval."""
    if len(np.unique(replicate)) < len(replicate):
        raise InputError("a replicate has several estimates; group by whatever else tells them apart")
    own = estimate[replicate == 0]
    others = estimate[(replicate != 0) & ~np.isnan(estimate)]
    if not len(own):
        warn.get()("resample_error: a group has no replicate 0, which is the sample itself, so its result is NULL")
    if not len(own) or np.isnan(own[0]):
        return None
    if len(others) < replicate.max():
        warn.get()("resample_error: some replicates have no estimate, and are left out; the error may be too small")
    if not len(others):
        return {"estimate": own[0], "se": np.nan, "ci_low": np.nan, "ci_high": np.nan}
    low, high = np.quantile(others, [(1 - level) / 2, (1 + level) / 2])
    return {
        "estimate": own[0],
        "se": np.hypot.reduce(np.abs(others - own[0])) / np.sqrt(len(others)),
        "ci_low": low,
        "ci_high": high,
    }
