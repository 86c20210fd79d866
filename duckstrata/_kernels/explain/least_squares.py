"""Weighted least squares and the weighted logit, on terms that may repeat each other."""

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Floats, dot, shares
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.threads import in_pieces

_REPEATS = 1e-10
"""A term repeats the earlier ones if they leave less than this share of its sum of squares."""
_PIECE = 1 << 17
"""So many numbers are worked on at a time, to stay in the processor's cache."""
_MOST_ROUNDS = 25
"""Newton's method needs under ten. Under separation a coefficient grows by about 1 in each, without end."""


class Regressors:
    """The terms on some rows, each scaled to a mean of 0 and a variance of 1, after a first row of ones.

    Coefficients refer to these scaled terms. ``to_given`` times the coefficients gives those of the terms as given.
    """

    def __init__(self, matrix: Floats, share: Floats) -> None:
        """The matrix is scaled in place."""
        self.x = matrix
        self.to_given = np.eye(len(matrix))
        for place, values in enumerate(matrix[1:], 1):
            counted = values if share.all() else values[share != 0]
            low, high = counted.min(), counted.max()
            unit = max(-low, high)  # so that the squares stay in range
            if high - low <= 1e-14 * unit:  # constant, but for rounding
                values[:] = 0
                continue
            values /= unit
            centre = dot(values, share)
            values -= centre
            spread = np.sqrt(dot(values * values, share)) or 1.0
            values /= spread
            self.to_given[place, place] = 1 / unit / spread
            self.to_given[0, place] = -centre / spread

    def cross_products(self, weight: Floats) -> Floats:
        """The sum of w x x' over the rows."""

        def of_piece(at: slice) -> Floats:
            return np.einsum("ji,ki->jk", self.x[:, at] * weight[at], self.x[:, at])

        return sum(in_pieces(of_piece, len(weight), max(_PIECE // len(self.x), 2000)), np.zeros(1))

    def fitted(self, coefficients: Floats) -> Floats:
        """x'b on each row."""
        return np.einsum("j,ji->i", coefficients, self.x)


def invert(products: Floats, allowed: Bools | None = None) -> tuple[Floats, Bools]:
    """The inverse over the terms that repeat no earlier one, with zeros for the others, and which terms those are."""
    is_kept = np.zeros(len(products), bool)
    unexplained = products.copy()
    candidates = np.arange(len(products)) if allowed is None else np.flatnonzero(allowed)
    for place in candidates:
        if unexplained[place, place] > _REPEATS * abs(products[place, place]):
            is_kept[place] = True
            unexplained -= np.outer(unexplained[place], unexplained[place] / unexplained[place, place])
    inverse = np.zeros(products.shape)
    kept = np.ix_(is_kept, is_kept)
    inverse[kept] = np.linalg.inv(products[kept])
    return inverse, is_kept


class LeastSquares:
    """Regressions on some regressors under one set of weights. ``allowed`` limits the terms that are used."""

    def __init__(self, regressors: Regressors, share: Floats, allowed: Bools | None = None) -> None:
        self.regressors = regressors
        self.share = share
        self._products = regressors.cross_products(share)
        self.inverse, self.is_kept = invert(self._products, allowed)

    def coefficients(self, outcome: Floats) -> Floats:
        """(The sum of p x x')^-1 times the sum of p x y, with 0 for a term that is left out."""
        return dot(self.inverse, dot(self.regressors.x, self.share * outcome))

    def factors(self, combination: Floats) -> Floats:
        """The a_i for which this combination of the coefficients is the sum of a_i times the outcome."""
        return self.share * self.regressors.fitted(dot(self.inverse, combination))

    def entangled_with(self, lost: Bools) -> Bools:
        """The terms whose coefficients, as given, mean something else now that the ``lost`` terms are left out."""
        ties = np.eye(len(lost))[:, lost] - self.inverse @ self._products[:, lost]
        to_given = self.regressors.to_given
        sizes = np.abs(to_given).max(axis=1, keepdims=True)
        return (np.abs(to_given / sizes @ ties) > 1e-7).any(axis=1)


class Logit:
    """The chance that a row is on side 1, by Newton's method. ``index`` is x'c, and None if it does not converge."""

    def __init__(self, regressors: Regressors, side: Bools, weight: Floats, allowed: Bools) -> None:
        from scipy.special import expit

        self._regressors = regressors
        self._side = side
        self._share = shares(weight)
        self.index: Floats | None = None
        index = np.full(len(side), np.log(self._share[side].sum() / self._share[~side].sum()))
        if not np.isfinite(index[0]):  # a side has no weight
            return
        for _ in range(_MOST_ROUNDS):
            checkpoint()
            chance = expit(index)
            self._residual = self._share * (side - chance)
            self._inverse, is_kept = invert(regressors.cross_products(self._share * chance * (1 - chance)), allowed)
            if (is_kept != allowed).any():
                return
            step = regressors.fitted(dot(self._inverse, dot(regressors.x, self._residual)))
            if np.abs(step[weight != 0]).max() < 1e-8:
                self.index = index + step
                return
            index = index + self._shortened(index, step)

    def _log_likelihood(self, index: Floats) -> float:
        return float(-dot(np.logaddexp(0, np.where(self._side, -index, index)), self._share))

    def _shortened(self, index: Floats, step: Floats) -> Floats:
        """A Newton step, halved until the fit is no worse, since a long one can overshoot."""
        while np.abs(step).max() > 1 and not self._log_likelihood(index + step) >= self._log_likelihood(index):
            step = step / 2
        return step

    def scores(self, slopes: Floats) -> Floats:
        """Each row's part in the error of an estimate that has these slopes in the coefficients."""
        return self._residual * self._regressors.fitted(dot(self._inverse, slopes))
