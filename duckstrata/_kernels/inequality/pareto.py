"""A Pareto distribution fitted to the top incomes, which may be top-coded or hold wild values."""

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, dot, just_below, shares
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._kernels.base.ordering import sort_by
from duckstrata._kernels.inequality.quantiles import quantile


def _looks_top_coded(tail: Floats) -> bool:
    """Whether many of the sorted incomes equal the highest. A few ties are no sign: they may be one household."""
    tied = int(np.count_nonzero(tail == tail[-1]))
    return tied > max(20, len(tail) / 10) or tied > max(10, len(tail) / 3)


def _default_threshold(income: Floats, share: Floats, top_code: float | None) -> float:
    """Where the tail of the sorted incomes starts, if the user does not say.

    With a top code it is the 90th percentile. Without one it follows Van Kerm (2007): 2.5 times the mean, kept between
    the 97th and 98th percentiles.
    """
    if top_code is not None:
        return float(quantile(income, share, 0.9))
    return float(np.clip(2.5 * dot(income, share), quantile(income, share, 0.97), quantile(income, share, 0.98)))


def _robust_alpha(logs: Floats, share: Floats, hill_alpha: float) -> float:
    """The partial density component estimator of Vandewalle and others (2007), from each ln(y / threshold).

    It maximises (2 alpha + 1) times the squared mean of (y / threshold)^(-1 - alpha), up to three times Hill's alpha.
    """
    from scipy.optimize import brentq

    def objective(alpha: float) -> float:
        return float((2 * alpha + 1) * dot(np.exp(-(1 + alpha) * logs), share) ** 2)

    def slope(alpha: float) -> float:
        """Half the derivative of the logarithm of the objective."""
        terms = np.exp(-(1 + alpha) * (logs - logs[0])) * share
        return float(1 / (2 * alpha + 1) - dot(terms, logs) / terms.sum())

    # A grid finds the highest peak, and the root of the slope then gives its exact place.
    candidates = np.linspace(0, 3 * hill_alpha, 61)
    best = int(np.argmax([objective(alpha) for alpha in candidates]))
    low, high = candidates[max(best - 1, 0)], candidates[min(best + 1, 60)]
    alpha = candidates[best]
    if slope(low) > 0 > slope(high):
        alpha = brentq(slope, low, high, xtol=1e-14)
    return np.nan if alpha == 0 else float(alpha)


def pareto_tail(income: Floats, weight: Floats, top_code: float | None, threshold: float | None, method: str) -> Fields:
    """The Pareto exponent alpha of the incomes y above a threshold u, and what it implies.

    With a top code T, Hill's (1975) alpha is the weight of the tail's rows below T, over the tail's sum of
    w ln(min(y, T) / u). ``mean_above`` is T alpha / (alpha - 1), with u for T if there is no top code. ``cutoff`` is
    u 100^(1 / alpha), which a hundredth of the tail should exceed.
    """
    if top_code is not None and method == "robust":
        raise InputError("method := 'robust' takes no top_code, since top-coded incomes hold no wild ones; use 'hill'")
    if top_code is not None and threshold is not None and threshold >= top_code:
        raise InputError("threshold must be below top_code, so that some incomes in the tail are known")
    income, share = sort_by(income, shares(weight))
    if threshold is None:
        threshold = _default_threshold(income, share, top_code)
    is_in_tail = income > threshold
    tail = income[is_in_tail]
    share = share[is_in_tail]
    ceiling = top_code or np.inf
    is_uncensored = np.ones(len(tail), bool) if top_code is None else tail < just_below(top_code)
    alpha = np.nan
    if threshold > 0 and share[is_uncensored].any():
        logs = np.log(np.minimum(tail, ceiling)) - np.log(threshold)
        alpha = float(share[is_uncensored].sum() / dot(logs, share))
        if method == "robust":
            alpha = _robust_alpha(logs, shares(share), alpha)
    if np.isnan(alpha):
        warn.get()("pareto_tail: a group has no usable incomes above a positive threshold, so its alpha is NULL")
    elif top_code is None and _looks_top_coded(tail):
        warn.get()("pareto_tail: many rows share the highest income, which looks like a top code; give it as top_code")
    mean_above = np.nan
    if alpha > 1:
        mean_above = (top_code or threshold) * (alpha / (alpha - 1))
    cutoff = threshold * np.power(100.0, 1 / alpha)
    return {
        "threshold": threshold,
        "alpha": alpha,
        "mean_above": mean_above,
        "cutoff": cutoff if np.isfinite(cutoff) else np.nan,
        "n": len(income),
        "n_tail": len(tail),
    }
