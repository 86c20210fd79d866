"""Read a fit back from SQL data. This is format 1; docs/bayesian.md describes it.

Users keep fits in tables, so whatever is accepted here must stay accepted, and the order of the records is free.
"""

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Fields, Floats
from duckstrata._kernels.base.control import InputError, check_table_size
from duckstrata._kernels.bayes.distribution import Mixtures

MIXTURE_FIELDS = ("draw", "component", "share", "mu", "sigma")
LORENZ_FIELDS = ("draw", "mean", "alpha0", "alpha1", "alpha2", "sigma")


class _Reader:
    """Checks a stored fit. Its errors name the argument, and the function that makes such a fit."""

    def __init__(self, fit: Fields, name: str, maker: str) -> None:
        self._fit = fit
        self._name = name
        self._maker = maker
        if not len(fit["draw"]):
            raise self._error("it is empty")

    def _error(self, fault: str) -> InputError:
        return InputError(f"{self._name} is malformed: {fault}; pass one whole result of {self._maker}")

    def require(self, sound: Bools, fault: str, unit: str = "record") -> None:
        if count := np.count_nonzero(~sound):
            subject = f"1 {unit} has" if count == 1 else f"{count:,} {unit}s have"
            raise self._error(f"{subject} {fault}")

    def numbering(self, field: str) -> Floats:
        values = self._fit[field]
        self.require((values >= 0) & (values % 1 == 0), f"a {field} that is missing, negative or not whole")
        return values

    def unique(self, keys: Floats, what: str) -> None:
        self.require(np.diff(np.sort(keys)) > 0, f"the {what} of another, as when two fits are mixed")


def read_mixtures(fit: Fields, name: str = "fit") -> Mixtures:
    reader = _Reader(fit, name, "bayes_fit")
    draws, row = np.unique(reader.numbering("draw"), return_inverse=True)
    numbers, column = np.unique(np.append(reader.numbering("component"), 0), return_inverse=True)
    column = column[:-1]
    share = fit["share"]
    mu = fit["mu"]
    sigma = fit["sigma"]
    reader.unique(row * float(len(numbers)) + column, "draw and component")
    reader.require((share >= 0) & (share <= 1), "a share that is missing or not from 0 to 1")
    reader.require((column == 0) | np.isfinite(mu), "a missing or infinite mu")
    reader.require((column == 0) | (np.isfinite(sigma) & (sigma > 0)), "a sigma that is missing or not positive")
    reader.require((column > 0) | (np.isnan(mu) & np.isnan(sigma)), "a mu or sigma on component 0, the mass at zero")
    check_table_size(len(draws) * len(numbers), "number the components from 1 in each draw")
    # A row for each draw and a column for each component. One that a draw lacks gets a share of 0.
    shares = np.zeros((len(draws), len(numbers)))
    mus = np.zeros(shares.shape)
    sigmas = np.ones(shares.shape)
    shares[row, column] = share
    mus[row, column] = mu
    sigmas[row, column] = sigma
    totals = shares.sum(axis=1, keepdims=True)
    # The margin lets a fit survive a trip through single precision.
    reader.require(np.abs(totals - 1) < 1e-5, "shares that do not sum to 1", "draw")
    reader.require(shares[:, 1:].sum(axis=1) > 0, "no positive incomes", "draw")
    shares /= totals
    return Mixtures(shares[:, :1], shares[:, 1:], mus[:, 1:], sigmas[:, 1:], draws)


def read_lorenz(fit: Fields, name: str) -> Fields:
    """Each field as a column, in the order of the draws."""
    reader = _Reader(fit, name, "bayes_lorenz_fit")
    reader.unique(reader.numbering("draw"), "draw")
    for field in LORENZ_FIELDS[1:]:
        reader.require(np.isfinite(fit[field]), f"a missing or infinite {field}")
    reader.require((fit["mean"] > 0) & (fit["alpha0"] > 0), "a mean or alpha0 that is not positive")
    order = np.argsort(fit["draw"])
    return {field: fit[field][order, None] for field in LORENZ_FIELDS}
