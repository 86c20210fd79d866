"""Give a posterior the spread that the survey's design implies.

A likelihood of n rows lets the shares of a few income bands vary as in a simple random sample of n. The design says how
they really vary, which is more in some directions and less in others. So n is set to fit the direction in which the
design is most precise, and what the others still lack is added as noise on the bands' weights, afresh for each draw.
Nothing is counted twice, and with equal weights and no clusters nothing changes.
"""

from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, Ints, cumulative, effective_size
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.base.subgroups import Labels, sum_by
from duckstrata._kernels.survey.declared import Declared, design_for
from duckstrata._kernels.survey.variance import Design

_CUTS = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.995]) + 1e-7  # off round shares
_LEAST_EFFECT = 0.2
"""Few PSUs leave directions with no variance at all. A likelihood that sharp would make the chains too slow."""


def bands(mass: Floats) -> Ints:
    """The band of each bin of income, numbered from 0 without gaps. Bands are finer in the tails."""
    return np.unique(np.searchsorted(_CUTS, (cumulative(mass) - mass / 2) / mass.sum()), return_inverse=True)[1]


def blanked(columns: Fields) -> Fields:
    """The columns with 0 for both income and weight where a row lacks either. Such a row's PSU still counts."""
    used = ~np.isnan(columns["income"]) & (columns["weight"] != 0)
    return columns | {name: np.where(used, columns[name], 0.0) for name in ("income", "weight")}


def of_rows(weight: Floats, stratum: Labels, psu: Labels, declared: Declared | None) -> tuple[Design, Ints, int]:
    """The design, the rows that are used as it numbers them, and their degrees of freedom."""
    given = [~label.missing() for label in (stratum, psu) if not label.missing().all()]
    is_in_design = np.all(given, axis=0) if given else declared is not None
    kept = np.flatnonzero((weight > 0) | is_in_design)
    design = design_for(declared, stratum, psu, kept)
    weight = weight[kept]
    rows = np.flatnonzero(weight)
    if np.isnan(design.inflation(rows)):
        raise InputError("every stratum with an income has one PSU, so their variance is unknown")
    if design.hides_variance(rows, weight):
        raise InputError("the rows with an income lie in one PSU, so their variance is unknown")
    used = Labels((weight > 0).astype(int), np.array(["no", "yes"], object))
    return design, rows, max(int(design.degrees_of_freedom(used, rows)[1]), 1)


class Spread(NamedTuple):
    """The sample size of the likelihood, and the noise that adds the rest of the design's variance."""

    scale: float
    """What to multiply Kish's size by."""
    root: Floats
    """A matrix that turns standard normals into the logarithms of factors on the bands' weights."""
    df: int

    @classmethod
    def of(cls, band: Ints, share: Floats, design: Design, rows: Ints, df: int) -> "Spread":
        """The spread that a design implies, from the band and the share of the weight of each of its ``rows``."""
        size = effective_size(share)
        p = np.maximum(sum_by(band, share), 1e-300)
        whiten = (np.eye(len(p)) - p[:, None]) / np.sqrt(p)[:, None]
        # The design effects. Scaling all bands alike is no direction, and is given an effect of 1.
        covariance = design.covariance(rows, band, share) * design.inflation(rows)
        effects = (size - 1) * whiten @ covariance @ whiten.T + np.sqrt(p[:, None] * p)
        values, axes = np.linalg.eigh(effects)
        # Rounding keeps the order of the rows from sending a chain down another path.
        least = round(float(np.clip(values[0], _LEAST_EFFECT, 1)), 3)
        lacking = np.where(values > least + 1e-3, values - least, 0)
        root = (axes * np.sqrt(lacking / size)) @ axes.T / np.sqrt(p)[:, None]
        variance = (root * root).sum(axis=1, keepdims=True) + 1e-100
        return cls(1 / least, np.round(root * np.sqrt(np.log1p(variance) / variance), 5), df)

    def factors(self, shape: tuple[int, ...], rng: "np.random.Generator") -> Floats:
        """Random factors of mean 1, with the bands along a last axis. An estimated variance gives them t tails."""
        size = np.sqrt(self.df / rng.chisquare(self.df, (*shape, 1))).clip(max=4)
        noise = size * rng.standard_normal((*shape, len(self.root))) @ self.root.T
        return np.exp(noise - size**2 * (self.root * self.root).sum(axis=1) / 2)
