"""From class means or income bands to equal slices of a smooth distribution, each at its own mean."""

from collections.abc import Callable

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING, Fields, Floats, cumulative, dot, shares
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._kernels.base.ordering import sort_by
from duckstrata._kernels.base.subgroups import sum_by
from duckstrata._kernels.inequality.quantiles import grid

LEAST_CLASSES = 4
LEAST_EXPONENT = 1.5
"""Of a Pareto top whose mean is unknown: its mean is then at most three times its lower bound."""
_LEAST_EXCESS = 0.1  # of the top's mean over its lower bound, before the other bands give way too
_CELLS = 256

_Curve = Callable[[Floats], Floats]


def _slices(totals: Floats, weight: Floats) -> Fields:
    """From the generalised Lorenz curve on a grid."""
    points = len(totals) - 1
    return {"income": np.maximum.accumulate(np.diff(totals) * points), "weight": np.full(points, weight.sum() / points)}


def _integral(at: Floats, quantile: Floats, p: Floats) -> Floats:
    """The area up to each p under a quantile function that is straight between some points."""
    areas = np.append(0, cumulative(np.diff(at) * (quantile[:-1] + quantile[1:]) / 2))
    cell = np.clip(np.searchsorted(at, p, side="right") - 1, 0, len(at) - 2)
    run = np.clip(p, at[0], at[-1]) - at[cell]
    rise = np.diff(quantile)[cell] * np.where(run > 0, run / np.diff(at)[cell], 0)
    return areas[cell] + run * (quantile[cell] + rise / 2)


def _quadratic(p: Floats, lorenz: Floats) -> _Curve | None:
    """Villaseñor and Arnold's form, if it is a Lorenz curve by the conditions in Datt (1998)."""
    x = np.column_stack([p * p - lorenz, lorenz * (p - 1), p - lorenz])
    a, b, c = np.linalg.lstsq(x, lorenz * (1 - lorenz))[0]
    e = -(a + b + c + 1)
    m = b * b - 4 * a
    n = 2 * b * e - 4 * c
    is_convex = m < 0 or (4 * e * e * m < n * n and (n >= 0 or m < -n / 2))
    if not (e < 0 and c >= 0 and a + c >= 1 and is_convex):
        return None
    return lambda q: -(b * q + e + np.sqrt(np.maximum(m * q * q + n * q + e * e, 0))) / 2


def _beta(p: Floats, lorenz: Floats) -> _Curve | None:
    """Kakwani's form, if it rises and is convex from p = 0.001."""
    if not ((lorenz < p) & (p > 0) & (p < 1)).all():
        return None
    x = np.column_stack([np.ones(len(p)), np.log(p), np.log1p(-p)])
    log_theta, gamma, delta = np.linalg.lstsq(x, np.log(p - lorenz))[0]
    checked = grid(1000)[1:]

    def form(q: Floats) -> Floats:
        return q - np.exp(log_theta) * q**gamma * (1 - q) ** delta

    values = form(checked)
    if not (min(gamma, delta) > 0 and values[1] >= values[0] and (np.diff(values, 2) >= -ROUNDING).all()):
        return None
    # The form dips below zero at its very start, so a straight line from the origin takes its place there.
    start = min(2 * checked[(values > 0).argmax()], 0.999)
    return lambda q: np.where(q < start, q / start * form(np.array(start)), form(q))


def _top_slope(means: Floats, share: Floats) -> float:
    """1 / the exponent of the Pareto tail that gives the last two classes the ratio of their means."""
    top = share[-1] / share[-2:].sum()
    money = share[-2:] * means[-2:]
    return float(1 - np.log(money[1] / money.sum()) / np.log(top))


def _interpolated(means: Floats, share: Floats) -> _Curve:
    """A rising quantile function that keeps every class's mean: two straight pieces in each, and a Pareto top.

    The top is straight too if the class below it has no positive mean.
    """
    edges = np.append(0, cumulative(share))
    inner = np.interp(edges[1:-1], edges[1:] - share / 2, means)
    slope = _top_slope(means, share) if means[-2] > 0 else 0
    if slope:
        inner[-1] = means[-1] * (1 - slope)
    bottom = max(2 * means[0] - inner[0], 0 if means[0] >= 0 else -np.inf)
    bounds = np.array([bottom, *inner, 2 * means[-1] - inner[-1]])
    bends = edges[:-1] + share * np.nan_to_num((bounds[1:] - means) / np.diff(bounds))
    at, quantile = (np.insert(ends, np.arange(1, len(ends)), mid) for ends, mid in ((edges, bends), (bounds, means)))

    def curve(q: Floats) -> Floats:
        if not slope:
            return _integral(at, quantile, q)
        above = np.minimum((1 - q) / share[-1], 1) ** (1 - slope)
        return _integral(at, quantile, np.minimum(q, edges[-2])) + share[-1] * means[-1] * (1 - above)

    return curve


def ungroup_shares(mean: Floats, weight: Floats, points: int) -> Fields | None:
    mean, share = sort_by(mean, shares(weight))
    if len(mean) < LEAST_CLASSES:
        raise InputError(f"a curve needs at least {LEAST_CLASSES} classes, and there are {len(mean)}")
    if (tied := mean[1:] == mean[:-1]).any():
        raise InputError(
            f"the means do not rise: several classes have the mean {mean[1:][tied][0]:g}; give a row for each class "
            "of one population, and merge classes whose means are equal"
        )
    if not (overall := dot(mean, share)) > 0:
        return None
    means = mean / overall
    p = cumulative(share)[:-1]
    lorenz = cumulative(means * share)[:-1]
    fitted = means[0] > 0 and (_quadratic(p, lorenz) or _beta(p, lorenz))
    curve = (fitted or _interpolated(means, share))(grid(points))
    curve[0], curve[-1] = 0, 1
    return _slices(curve * overall, weight)


def _bands(lower: Floats, upper: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """The distinct bands in order, up to the last that has any weight, with infinity for an open top."""
    upper = np.nan_to_num(upper, nan=np.inf)
    lows = np.unique(lower)
    highs = np.unique(upper)
    bands, band = np.unique(
        np.searchsorted(lows, lower) * len(highs) + np.searchsorted(highs, upper), return_inverse=True
    )
    low = lows[bands // len(highs)]
    high = highs[bands % len(highs)]
    share = sum_by(band, shares(weight))
    for at in np.flatnonzero(~np.isclose(high[:-1], low[1:], ROUNDING, 0))[:1]:
        names = " and ".join(f"{low[i]:.10g} to {high[i]:.10g}".replace("to inf", "or more") for i in (at, at + 1))
        if high[at] > low[at + 1]:
            raise InputError(f"the bands {names} overlap; each must start where the one below ends")
        raise InputError(
            f"there is a gap between the bands {names}; each must start where the one below ends, so write 10000 "
            "for 9999, and give an empty band a row of weight 0"
        )
    end = np.flatnonzero(share)[-1] + 1
    return low[:end], high[:end], share[:end]


def _inside(low: Floats, high: Floats, share: Floats) -> Floats:
    """The share of everyone below each of some even steps through each closed band, from a monotone cubic."""
    from scipy.interpolate import PchipInterpolator

    wide = high > low
    steps = grid(_CELLS)
    own = share[:, None] * steps
    if wide.any():
        edges = np.append(low[wide], high[wide][-1])
        below = np.append(0, cumulative(share[wide]))
        own[wide] = PchipInterpolator(edges, below)(low[wide, None] + (high - low)[wide, None] * steps)
        own[wide] = np.clip(own[wide] - below[:-1, None], 0, share[wide, None])
    return np.maximum.accumulate(((cumulative(share) - share)[:, None] + own).ravel())


def _top_excess(low: Floats, share: Floats) -> float:
    """How far a Pareto top's mean is above its lower bound, with the exponent that the last two bands imply."""
    exponent = np.log1p(share[-2] / share[-1]) / np.log(low[-1] / low[-2]) if 0 < low[-2] < low[-1] else 0
    if not exponent >= LEAST_EXPONENT:
        warn.get()(
            f"ungroup_bands: the last two bands say little about the open top, so its exponent is taken as "
            f"{LEAST_EXPONENT}; give the mean if you know it"
        )
    return float(1 / (max(exponent, LEAST_EXPONENT) - 1))


def ungroup_bands(lower: Floats, upper: Floats, weight: Floats, mean: Floats, points: int) -> Fields | None:
    from scipy.optimize import brentq

    answered = ~np.isnan(lower)
    if not weight[answered].any():
        return None
    if len(known := np.unique(mean[answered & ~np.isnan(mean)])) > 1:
        raise InputError(f"mean has {len(known):,} values in a group; give the overall mean, the same on every row")
    low, high, share = _bands(lower[answered], upper[answered], weight[answered])
    closed = np.isfinite(high)
    unit = np.abs([*low, *high[np.isfinite(high)]]).max() or 1.0
    top = share[~closed].sum()
    floor = low[-1] / unit
    if top and not floor > 0:
        raise InputError("an open top needs a positive lower bound")
    if not share[closed].any():
        warn.get()("ungroup_bands: a group lies wholly in the open top, which says too little, so its result is NULL")
        return None
    start = low[closed, None] / unit
    width = (high / unit - low / unit)[closed, None]
    at = _inside(low[closed] / unit, high[closed] / unit, share[closed])

    def totals(lean: float, excess: float, p: Floats) -> Floats:
        """A positive ``lean`` moves people towards the upper end of their band."""
        body = _integral(at, (start + width * grid(_CELLS) ** np.exp(-lean)).ravel(), p)
        if not top:
            return body
        return body + top * floor * (1 + excess) * (1 - np.minimum((1 - p) / top, 1) ** (1 / (1 + excess)))

    lean = 0.0
    excess = _top_excess(low, share) if top and not len(known) else _LEAST_EXCESS
    whole = np.ones(1)
    if len(known):

        def missed(lean: float) -> float:
            return float(totals(lean, _LEAST_EXCESS * np.exp(lean), whole)[0] - known[0] / unit)

        if top and missed(0) <= 0:
            excess -= missed(0) / top / floor
        elif missed(-30) * missed(30) <= 0:
            lean = brentq(missed, -30, 30, xtol=1e-14)
            excess *= np.exp(lean)
        else:
            reach = f"above {dot(low, share):.6g}" + ("" if top else f" and below {dot(high, share):.6g}")
            raise InputError(
                f"the bands cannot hold a mean of {known[0]:.6g}: it must be clearly {reach}; check that both are in "
                "the same units, and of the same population"
            )
    return _slices(totals(lean, excess, grid(points)) * unit, weight[answered])
