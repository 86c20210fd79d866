"""The Gini index of one large group, which needs no sort where bins bound its error."""

import numpy as np
import pytest
from support import close, put, value

from duckstrata._kernels.inequality import gini, income_bins

N = income_bins.LEAST_ROWS
# Each gives incomes from log-normal ones, and says whether bins will do.
KINDS = {
    "spread": (lambda y: y, True),
    "zeros": (lambda y: np.where(y < 9000, np.where(y < 5000, -0.0, 0.0), y), True),
    "whole numbers": (np.round, True),
    "tiny and huge": (lambda y: np.where(y < 3000, y * 1e-300, y), True),
    "a negative": (lambda y: np.append(y[1:], -5e6), False),
    "a heap": (lambda y: np.where(abs(y - 20000) < 3000, 20000.1, y), False),
    "nearly equal": (lambda y: 1e9 + y / 1e4, False),
    "one far above": (lambda y: np.append(y[1:], 1e15), False),
    "near 1e300": (lambda y: y * 1e295, False),
}


@pytest.mark.slow  # each case has over a million rows
@pytest.mark.parametrize("kind", KINDS)
def test_bins_give_what_a_sort_does_in_any_order(con, kind):
    rng, (change, is_binned) = np.random.default_rng(0), KINDS[kind]
    y, w = change(rng.lognormal(10, 1, N)), rng.uniform(1, 3, N)
    order = np.argsort(y)
    expected = float(gini.gini(y[order], w[order]))
    with np.errstate(all="ignore"):
        assert (gini._without_sorting(y, w) is not None) == is_binned
    for rows in (slice(None), order[::-1]):
        put(con, y=y[rows], w=w[rows])
        found = value(con, "SELECT gini(y, w) FROM t")
        assert found == close(expected, rel=0, abs=1e-11) and found == close(expected, abs=0)
