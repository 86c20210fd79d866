"""Clustered samples from known populations, for the benchmarks of intervals and tests.

A population is a quantile function. The members of a PSU resemble each other through a shared normal term, and the
weights vary at random. Choices in the method were tried on `TUNING`, and the docs report `HELD_OUT`.
"""

import functools

import numpy as np
import pyarrow as pa
from scipy.special import ndtr, ndtri

import duckstrata

PSU_SIZE, CORRELATION = 10, 0.1
# Slices of the population, ever finer towards the top.
_ABOVE = np.concatenate([np.linspace(1, 0.01, 200_000, endpoint=False), np.geomspace(0.01, 1e-40, 100_000), [0]])


def connect():
    return duckstrata.connect().execute("SET enable_progress_bar = false")


def log_normal(sigma):
    return lambda above: 40_000 * np.exp(-sigma * ndtri(above))


def singh_maddala(exponent, shape):
    """With a Pareto tail of this exponent."""
    return lambda above: 40_000 * (above ** (-shape / exponent) - 1) ** (1 / shape)


def real(income):
    """The bundled sample's positive incomes, with their weights."""

    @functools.cache
    def parade():
        sql = f"SELECT ({income})::DOUBLE y, weight::DOUBLE w FROM sample_households() WHERE y > 0 ORDER BY y DESC"
        y, w = connect().sql(sql).fetchnumpy().values()
        return y, np.cumsum(w) / w.sum()

    return lambda above: parade()[0][np.searchsorted(parade()[1][:-1], above)]


def _family(sigma, income, shape):
    tails = {f"Exponent {exponent}": singh_maddala(exponent, shape) for exponent in (3, 2, 1.5)}
    return {"Log-normal": log_normal(sigma), "Real": real(income), **tails}


TUNING = _family(0.7, "market_income", 2.0)
HELD_OUT = _family(0.9, "disposable_income", 2.8)


def whole(population):
    """The population as weighted slices."""
    return pa.table({"y": population((_ABOVE[:-1] + _ABOVE[1:]) / 2), "w": -np.diff(_ABOVE)})


def samples(population, count, rows, rng, members=1):
    """So many samples, numbered by ``draw``, with about ``rows`` each. A household has 1 to ``members`` rows."""
    psus = round(rows / PSU_SIZE / ((1 + members) / 2))
    psu = np.repeat(np.arange(count * psus), PSU_SIZE)
    z = CORRELATION**0.5 * rng.normal(size=count * psus)[psu] + (1 - CORRELATION) ** 0.5 * rng.normal(size=len(psu))
    columns = {
        "draw": psu // psus,
        "psu": psu % psus,
        "z": z,
        "y": population(ndtr(-z)),
        "w": rng.lognormal(0, 0.3, len(z)),
    }
    sizes = rng.integers(1, members + 1, len(z))
    return pa.table({name: np.repeat(values, sizes) for name, values in columns.items()})
