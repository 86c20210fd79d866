"""`ungroup_bands`: a distribution from the number of people in each income band, such as "10,000 to 20,000".

A monotone cubic through the bands' cumulative shares spreads people inside the closed bands, and an open top band gets
a Pareto tail. Each band keeps its weight. If the overall mean is known, the tail is chosen to match it, and where that
is not enough, people are shifted inside their bands. See "Grouped data" in docs/methods.md.

A tail is described by its "excess": its mean over its lower bound, less 1. For an exponent alpha that is
1 / (alpha - 1).
"""

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING, Fields, Floats, cumulative, dot, shares
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._kernels.base.subgroups import sum_by
from duckstrata._kernels.inequality.grouped_slices import area_under_quantiles, equal_slices
from duckstrata._kernels.inequality.quantiles import grid

LEAST_EXPONENT = 1.5
"""The lowest exponent of a Pareto top whose mean is unknown. That mean is then at most three times the lower bound."""
_LEAST_EXCESS = 0.1
"""If a known mean needs a top with less excess than this, the people in the other bands are shifted too."""
_STEPS_IN_A_BAND = 256
_MOST_SHIFT = 30
"""A shift this large, up or down, puts nearly everyone at an end of their band."""


def _band_name(low: float, high: float) -> str:
    if high == np.inf:
        return f"{low:.10g} or more"
    return f"{low:.10g} to {high:.10g}"


def _check_bands_meet(low: Floats, high: Floats) -> None:
    """Refuse sorted bands unless each starts where the one below ends."""
    faults = np.flatnonzero(~np.isclose(high[:-1], low[1:], rtol=ROUNDING, atol=0))
    if not len(faults):
        return
    below, above = faults[0], faults[0] + 1
    names = f"{_band_name(low[below], high[below])} and {_band_name(low[above], high[above])}"
    if high[below] > low[above]:
        raise InputError(f"the bands {names} overlap; each must start where the one below ends")
    raise InputError(
        f"there is a gap between the bands {names}; each must start where the one below ends, so write 10000 "
        "for 9999, and give an empty band a row of weight 0"
    )


def _distinct_bands(lower: Floats, upper: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Each band's bounds and share, in order, up to the last band that has any weight. An open top ends at infinity."""
    upper = np.nan_to_num(upper, nan=np.inf)
    lows = np.unique(lower)
    highs = np.unique(upper)
    # One whole number for each pair of bounds sorts much faster than the pairs would.
    row_keys = np.searchsorted(lows, lower) * len(highs) + np.searchsorted(highs, upper)
    band_keys, band_of_row = np.unique(row_keys, return_inverse=True)
    low = lows[band_keys // len(highs)]
    high = highs[band_keys % len(highs)]
    share = sum_by(band_of_row, shares(weight))
    _check_bands_meet(low, high)
    end = np.flatnonzero(share)[-1] + 1
    return low[:end], high[:end], share[:end]


def _cumulative_shares(low: Floats, high: Floats, share: Floats) -> Floats:
    """The share of everyone below each even step through each closed band, from a monotone cubic."""
    from scipy.interpolate import PchipInterpolator

    steps = grid(_STEPS_IN_A_BAND)
    within_band = share[:, None] * steps  # this stays for a band of no width, whose people all have one income
    is_wide = high > low
    if is_wide.any():
        edges = np.append(low[is_wide], high[is_wide][-1])
        below_edge = np.append(0, cumulative(share[is_wide]))
        incomes = low[is_wide, None] + (high - low)[is_wide, None] * steps
        below_income = PchipInterpolator(edges, below_edge)(incomes)
        within_band[is_wide] = np.clip(below_income - below_edge[:-1, None], 0, share[is_wide, None])
    below_band = cumulative(share) - share
    return np.maximum.accumulate((below_band[:, None] + within_band).ravel())


def _excess_from_last_bands(low: Floats, share: Floats) -> float:
    """The excess of the Pareto tail that gives the last two bands the ratio of their shares."""
    exponent = 0
    if 0 < low[-2] < low[-1]:
        exponent = np.log1p(share[-2] / share[-1]) / np.log(low[-1] / low[-2])
    if not exponent >= LEAST_EXPONENT:
        warn.get()(
            f"ungroup_bands: the last two bands say little about the open top, so its exponent is taken as "
            f"{LEAST_EXPONENT}; give the mean if you know it"
        )
    return float(1 / (max(exponent, LEAST_EXPONENT) - 1))


class _SmoothBands:
    """The distribution through some bands, given a shift and the top's excess. Incomes are in multiples of ``unit``."""

    def __init__(self, low: Floats, high: Floats, share: Floats, unit: float) -> None:
        is_closed = np.isfinite(high)
        self._top_share = share[~is_closed].sum()
        self._top_bound = low[-1] / unit
        low = low[is_closed] / unit
        high = high[is_closed] / unit
        self._start = low[:, None]
        self._width = (high - low)[:, None]
        self._knots = _cumulative_shares(low, high, share[is_closed])

    def generalized_lorenz(self, shift: float, excess: float, p: Floats) -> Floats:
        """The income per head of the poorest p. A positive shift moves people towards the upper end of their band."""
        quantile = self._start + self._width * grid(_STEPS_IN_A_BAND) ** np.exp(-shift)
        in_closed_bands = area_under_quantiles(self._knots, quantile.ravel(), p)
        if not self._top_share:
            return in_closed_bands
        top_money = self._top_share * self._top_bound * (1 + excess)
        fraction_above = np.minimum((1 - p) / self._top_share, 1) ** (1 / (1 + excess))
        return in_closed_bands + top_money * (1 - fraction_above)

    def match_mean(self, mean: float) -> tuple[float, float] | None:
        """The shift and the excess that give this overall mean, or None if none do."""
        from scipy.optimize import brentq

        def overshoot(shift: float) -> float:
            """The error in the mean when the top's excess shrinks or grows along with the shift."""
            return float(self.generalized_lorenz(shift, _LEAST_EXCESS * np.exp(shift), np.ones(1))[0] - mean)

        if self._top_share and overshoot(0) <= 0:  # a longer tail is enough
            return 0.0, _LEAST_EXCESS - overshoot(0) / self._top_share / self._top_bound
        if overshoot(-_MOST_SHIFT) * overshoot(_MOST_SHIFT) <= 0:
            shift = brentq(overshoot, -_MOST_SHIFT, _MOST_SHIFT, xtol=1e-14)
            return shift, _LEAST_EXCESS * np.exp(shift)
        return None


def _impossible_mean(mean: float, low: Floats, high: Floats, share: Floats) -> InputError:
    possible = f"above {dot(low, share):.6g}"
    if np.isfinite(high).all():
        possible += f" and below {dot(high, share):.6g}"
    return InputError(
        f"the bands cannot hold a mean of {mean:.6g}: it must be clearly {possible}; check that both are in "
        "the same units, and of the same population"
    )


def ungroup_bands(lower: Floats, upper: Floats, weight: Floats, mean: Floats, points: int) -> Fields | None:
    """``points`` rows of equal weight, from rows that each name a band. ``mean`` is the overall mean, or NaN."""
    has_band = ~np.isnan(lower)
    if not weight[has_band].any():
        return None
    means = np.unique(mean[has_band & ~np.isnan(mean)])
    if len(means) > 1:
        raise InputError(f"mean has {len(means):,} values in a group; give the overall mean, the same on every row")
    low, high, share = _distinct_bands(lower[has_band], upper[has_band], weight[has_band])
    is_closed = np.isfinite(high)
    has_open_top = share[~is_closed].any()
    unit = np.abs([*low, *high[is_closed]]).max() or 1.0  # keeps the cubic's arithmetic in range
    if has_open_top and not low[-1] / unit > 0:
        raise InputError("an open top needs a positive lower bound")
    if not share[is_closed].any():
        warn.get()("ungroup_bands: a group lies wholly in the open top, which says too little, so its result is NULL")
        return None

    bands = _SmoothBands(low, high, share, unit)
    shift = 0.0
    excess = _LEAST_EXCESS
    if len(means):
        matched = bands.match_mean(means[0] / unit)
        if matched is None:
            raise _impossible_mean(means[0], low, high, share)
        shift, excess = matched
    elif has_open_top:
        excess = _excess_from_last_bands(low, share)
    return equal_slices(bands.generalized_lorenz(shift, excess, grid(points)) * unit, weight[has_band])
