"""The normal distribution. scipy is imported on first use, to keep start-up quick."""

import numpy as np

from duckstrata._kernels.base.arrays import Floats


def pdf(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def cdf(z: Floats) -> Floats:
    from scipy.special import ndtr

    return ndtr(z)


def quantile(p: Floats) -> Floats:
    from scipy.special import ndtri

    return ndtri(p)


def tilted_cdf(log_factor: Floats, z: Floats) -> Floats:
    """exp(log_factor) cdf(z), where the factor alone may overflow."""
    from scipy.special import log_ndtr

    return np.exp(log_factor + log_ndtr(z))


def joint_cdf(h: Floats, k: Floats, rho: Floats) -> Floats:
    """P(X < h, Y < k) for standard normals of correlation rho, through Owen's (1956) T function."""
    from scipy.special import owens_t

    h = np.where(h == 0, 1e-100, h)
    k = np.where(k == 0, 1e-100, k)
    root = np.sqrt(1 - rho * rho)
    tails = owens_t(h, (k / h - rho) / root) + owens_t(k, (h / k - rho) / root)
    low, high = cdf(np.minimum(h, k)), cdf(np.maximum(h, k))
    return np.clip((low + high) / 2 - tails - (h * k < 0) / 2, 0, low)
