"""The rows that stand for a distribution known only from grouped data.

Class means (`grouped_shares.py`) and income bands (`grouped_bands.py`) are each turned into a smooth distribution,
which is then cut into slices of equal weight. Each slice is a row at its own mean income, so any measure can be run on
the rows, and the overall mean is kept.
"""

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, cumulative


def equal_slices(generalized_lorenz: Floats, weight: Floats) -> Fields:
    """A row for each step of a generalised Lorenz curve on an even grid. The rows share the total of ``weight``."""
    points = len(generalized_lorenz) - 1
    means = np.diff(generalized_lorenz) * points
    return {
        "income": np.maximum.accumulate(means),  # rounding must not make a mean fall
        "weight": np.full(points, weight.sum() / points),
    }


def area_under_quantiles(knots: Floats, quantile: Floats, p: Floats) -> Floats:
    """The generalised Lorenz curve at each p, for a quantile function that is straight between some knots.

    ``knots`` are rising shares of the population, and ``quantile`` has the income at each.
    """
    trapezoids = np.diff(knots) * (quantile[:-1] + quantile[1:]) / 2
    area_to_knot = np.append(0, cumulative(trapezoids))
    knot = np.clip(np.searchsorted(knots, p, side="right") - 1, 0, len(knots) - 2)
    run = np.clip(p, knots[0], knots[-1]) - knots[knot]
    rise = np.diff(quantile)[knot] * np.where(run > 0, run / np.diff(knots)[knot], 0)
    return area_to_knot[knot] + run * (quantile[knot] + rise / 2)
