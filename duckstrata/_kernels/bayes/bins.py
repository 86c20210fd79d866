"""Rows gathered into narrow bins, so that a sampler's cost does not grow with the sample."""

from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Floats
from duckstrata._kernels.base.ordering import run_starts

EDGE_OFFSET = 0.318
"""Add this before rounding down to a bin's number, so that no edge is at a round value."""


class Bins(NamedTuple):
    mass: Floats
    mean: Floats
    size: Floats
    """Kish's effective number of rows, which sets how much the bin's mass varies between samples."""

    @classmethod
    def of(cls, keys: Floats, values: Floats, weight: Floats) -> "Bins":
        """A bin for each run of equal keys."""
        starts = run_starts(keys)
        mass = np.add.reduceat(weight, starts)
        part = weight / np.repeat(mass, np.diff(starts, append=len(keys)))
        kept = mass > 0
        mean = np.add.reduceat(part * values, starts)[kept]
        squares = np.add.reduceat(part * part, starts)[kept]
        return cls(mass[kept], mean, 1 / squares)
