"""Calibrated weights reproduce some totals exactly, so the part of an error that those totals explain is gone."""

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
        for column in x.T / np.maximum(np.abs(x).max(axis=0, initial=0), 1e-300)[:, None]:
            rest = column - sum_by(post_strata, self._share * column)[post_strata]
            for known in self._basis * 2:  # twice, to stay orthogonal under rounding
                rest -= dot(rest * self._weight, known) * known
            size = np.sqrt(dot(rest * rest, self._weight))
            if size > 1e-9 * np.sqrt(dot(column * column, self._weight)):  # or else it is collinear
                self._basis.append(rest / size)

    def take_residuals(self, scores: Floats) -> None:
        """In place: weight times the influence values becomes weight times their residuals, on this one's rows."""
        own = scores[self._rows]
        if not own.any():
            return
        own -= self._share * sum_by(self._codes, own)[self._codes]
        for known in self._basis:
            own -= dot(own, known) * known * self._weight
        scores[self._rows] = own
