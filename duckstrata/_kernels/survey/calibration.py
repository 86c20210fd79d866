"""The effect of calibrated weights on a variance.

Such weights reproduce some totals exactly, so the part of an error that those totals explain is gone. The influence
values are replaced by their residuals from a weighted regression on the calibration variables (Deville and Särndal
1992).
"""

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints, dot
from duckstrata._kernels.base.subgroups import sum_by


class Calibration:
    """A weighted regression on the post-strata and the columns of ``x``, set up once for any number of scores."""

    def __init__(self, rows: Ints, weight: Floats, post_strata: Ints, x: Floats) -> None:
        self._rows = rows
        self._codes = post_strata
        self._weight = weight / weight.max()
        self._share = self._weight / np.maximum(sum_by(post_strata, self._weight), 1e-300)[post_strata]
        self._basis: list[Floats] = []
        """The columns of ``x`` made orthonormal under the weights, and to the post-strata, by Gram and Schmidt."""
        for column in x.T / np.maximum(np.abs(x).max(axis=0, initial=0), 1e-300)[:, None]:
            rest = column - sum_by(post_strata, self._share * column)[post_strata]
            for known in [*self._basis, *self._basis]:  # twice, to stay orthogonal under rounding
                rest -= dot(rest * self._weight, known) * known
            size = np.sqrt(dot(rest * rest, self._weight))
            if size > 1e-9 * np.sqrt(dot(column * column, self._weight)):  # or else it is collinear
                self._basis.append(rest / size)

    def take_residuals(self, scores: Floats) -> None:
        """Replace the scores of the calibrated rows, in place, by weight times the influence values' residuals."""
        own = scores[self._rows]
        if not own.any():
            return
        own -= self._share * sum_by(self._codes, own)[self._codes]
        for known in self._basis:
            own -= dot(own, known) * known * self._weight
        scores[self._rows] = own
