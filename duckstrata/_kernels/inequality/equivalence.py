"""Equivalence scales: how many single adults a household counts as."""

from collections.abc import Callable

import numpy as np

from duckstrata._kernels.base.arrays import Floats


def _oecd_modified(adults: Floats, children: Floats) -> tuple[Floats, int]:
    """1 for the first adult, 0.5 for each other adult, and 0.3 for each child."""
    return 10 + 5 * (adults - 1) + 3 * children, 10


def _oecd(adults: Floats, children: Floats) -> tuple[Floats, int]:
    """1 for the first adult, 0.7 for each other adult, and 0.5 for each child."""
    return 10 + 7 * (adults - 1) + 5 * children, 10


def _square_root(adults: Floats, children: Floats) -> tuple[Floats, int]:
    return np.sqrt(adults + children), 1


def _per_capita(adults: Floats, children: Floats) -> tuple[Floats, int]:
    return adults + children, 1


SCALES: dict[str, Callable[[Floats, Floats], tuple[Floats, int]]] = {
    "oecd_modified": _oecd_modified,
    "oecd": _oecd,
    "sqrt": _square_root,
    "per_capita": _per_capita,
}
"""Each scale gives a household's size as a numerator and a denominator.

Whole tenths are exact, where 0.3 is not. Equivalised incomes that are equal on paper then tie, as ranks need them to.
"""


def equivalise(income: Floats, adults: Floats, children: Floats, scale: str) -> Floats:
    """A household's income over its size on one of the `SCALES`."""
    numerator, denominator = SCALES[scale](adults, children)
    # Dividing by 16 is exact, and keeps the product with the denominator from overflowing.
    return income / 16 * denominator / numerator * 16
