"""How influence values themselves move when the weights do. A regression on them needs this for its errors.

Each function takes what its namesake in `influence` does, and a ``direction``: a change d in the weights that sums to
0. It gives the derivative of each row's influence value along d, up to a constant.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import Floats, dot
from duckstrata._kernels.inequality import gini
from duckstrata._kernels.inequality.quantiles import quantile
from duckstrata._kernels.survey import influence


def by_difference(values: Callable[..., Floats], weight: Floats, direction: Floats, **data: Any) -> Floats:
    """A central difference, over the longest step that changes no weight by more than half.

    It serves any measure whose influence values hold no density. For a quantile it is up to 2.5 times too large.
    """
    step = 0.5 / np.abs(direction / weight).max()
    ahead = values(**data, weight=weight + step * direction)
    behind = values(**data, weight=weight - step * direction)
    return (ahead - behind) / (2 * step)


def _centred(values: Floats, weight: Floats) -> Floats:
    return values - dot(values, weight)


def weighted_quantile(income: Floats, weight: Floats, direction: Floats, p: float = 0.5) -> Floats:
    """For a quantile with influence values IF: -(IF_i sum d_j K_j + (K_i - f + f' IF_i) sum d_j IF_j) / f.

    K is the kernel's height at each income's distance from the quantile, f the density there, and f' its slope.
    """
    values = _centred(influence.weighted_quantile(income, weight, p), weight)
    if not values.any():
        return values
    width = max(influence.bandwidth(income, weight), influence.least_width(income, weight, p))
    distance = ((income - quantile(income, weight, p)) / width).clip(-40, 40)
    heights = np.exp(-(distance**2) / 2)
    heights /= dot(heights, weight)  # K / f
    relative_slope = dot(heights * distance, weight) / width  # f' / f
    return -(values * dot(direction, heights) + (heights - 1 + relative_slope * values) * dot(direction, values))


def poverty_line(income: Floats, weight: Floats, direction: Floats, share: float) -> Floats:
    return share * weighted_quantile(income, weight, direction)


def _over_quantile(
    income: Floats, weight: Floats, direction: Floats, p: float, ratio: Floats, values: Floats, numerator: Floats
) -> Floats:
    """The chain rule for a ``ratio`` A / q with these influence ``values``. ``numerator`` is A's own derivative."""
    below = influence.weighted_quantile(income, weight, p)
    cross = dot(direction, values) * below + dot(direction, below) * values
    return (numerator - ratio * weighted_quantile(income, weight, direction, p) - cross) / quantile(income, weight, p)


def quantile_ratio(income: Floats, weight: Floats, direction: Floats, high: float, low: float) -> Floats:
    ratio = quantile(income, weight, high) / quantile(income, weight, low)
    values = influence.quantile_ratio(income, weight, high, low)
    numerator = weighted_quantile(income, weight, direction, high)
    return _over_quantile(income, weight, direction, low, ratio, values, numerator)


def wolfson(income: Floats, weight: Floats, direction: Floats) -> Floats:
    numerator = by_difference(influence.wolfson_numerator, weight, direction, income=income)
    values = influence.wolfson(income, weight)
    return _over_quantile(income, weight, direction, 0.5, gini.wolfson(income, weight), values, numerator)


def unknown(weight: Floats, **_: Any) -> Floats:
    """For a measure with a density whose derivative has not been confirmed against a bootstrap."""
    return np.full(len(weight), np.nan)
