"""Slow, literal definitions over every pair of rows."""

import numpy as np


def terms(y, w):
    """Entry (i, j) is what the ordered pair adds to the Gini index."""
    return np.outer(w, w) * np.abs(y[:, None] - y) / (2 * w.sum() * (w @ y))


def gini(y, w):
    return terms(y, w).sum()


def midrank_concentration(y, x, w):
    return (np.outer(w, w) * (y[:, None] - y) * np.sign(x[:, None] - x)).sum() / (2 * w.sum() * (w @ y))


def swapped(x, y):
    return (x[:, None] - x) * (y[:, None] - y) < 0


def means_by_row(y, g, w):
    return np.array([np.average(y[g == label], weights=w[g == label]) for label in g])


def between(y, g, w):
    means = means_by_row(y - y.min(), g, w)
    return (np.outer(w, w) * np.abs(means[:, None] - means)).sum() / (2 * w.sum() * (w @ y))


def pair_mask(g, a, b):
    one_way = np.outer(g == a, g == b)
    return one_way | one_way.T
