"""Equivalence scales: how many single adults a household counts as."""

from collections.abc import Callable

import numpy as np

from duckstrata._kernels.base.arrays import Floats

SCALES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "oecd_modified": lambda adults, children: 1 + 0.5 * (adults - 1) + 0.3 * children,
    "oecd": lambda adults, children: 1 + 0.7 * (adults - 1) + 0.5 * children,
    "sqrt": lambda adults, children: np.sqrt(adults + children),
    "per_capita": lambda adults, children: adults + children,
}


def equivalise(income: Floats, adults: Floats, children: Floats, scale: str) -> Floats:
    return income / SCALES[scale](adults, children)
