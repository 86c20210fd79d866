"""Equivalence scales: how many single adults a household counts as."""

from collections.abc import Callable

import numpy as np

from duckstrata._kernels.base.arrays import Floats

# In tenths, which are exact. Households whose equivalised incomes are equal on paper then tie, as ranks need them to.
SCALES: dict[str, Callable[[Floats, Floats], tuple[Floats, int]]] = {
    "oecd_modified": lambda adults, children: (10 + 5 * (adults - 1) + 3 * children, 10),
    "oecd": lambda adults, children: (10 + 7 * (adults - 1) + 5 * children, 10),
    "sqrt": lambda adults, children: (np.sqrt(adults + children), 1),
    "per_capita": lambda adults, children: (adults + children, 1),
}


def equivalise(income: Floats, adults: Floats, children: Floats, scale: str) -> Floats:
    size, unit = SCALES[scale](adults, children)
    return income / 16 * unit / size * 16  # a power of two is exact, and keeps the product in range
