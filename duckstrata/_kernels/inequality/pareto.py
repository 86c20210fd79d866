"""A Pareto distribution fitted to the top incomes, which may be top-coded or hold wild values."""

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, dot, just_below, shares
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._kernels.base.ordering import sort_by
from duckstrata._kernels.inequality.quantiles import quantile


def _looks_top_coded(tail: Floats) -> bool:
    """A household's members share an income too, so a few ties are no sign."""
    tied = int(np.count_nonzero(tail == tail[-1]))
    return tied > max(20, len(tail) / 10) or tied > max(10, len(tail) / 3)


def _usual_threshold(income: Floats, share: Floats, top_code: float | None) -> float:
    """Without a top code, Van Kerm's (2007): 2.5 times the mean, kept between the 97th and 98th percentiles."""
    if top_code is not None:
        return float(quantile(income, share, 0.9))
    return float(np.clip(2.5 * dot(income, share), quantile(income, share, 0.97), quantile(income, share, 0.98)))


def _robust(logs: Floats, share: Floats, hill: float) -> float:
    """The partial density component estimator of Vandewalle and others (2007), from each ln(y / threshold).

    It maximises (2 alpha + 1) times the squared mean of (y / threshold)^(-1 - alpha), up to three times Hill's alpha.
    """
    from scipy.optimize import brentq

    def fit(alpha: float) -> float:
        return float((2 * alpha + 1) * dot(np.exp(-(1 + alpha) * logs), share) ** 2)

    def slope(alpha: float) -> float:
        """Half the derivative of the logarithm of `fit`."""
        terms = np.exp(-(1 + alpha) * (logs - logs[0])) * share
        return float(1 / (2 * alpha + 1) - dot(terms, logs) / terms.sum())

    tried = np.linspace(0, 3 * hill, 61)
    best = int(np.argmax([fit(alpha) for alpha in tried]))
    low, high = tried[max(best - 1, 0)], tried[min(best + 1, 60)]
    alpha = brentq(slope, low, high, xtol=1e-14) if slope(low) > 0 > slope(high) else tried[best]
    return float(alpha) or np.nan


def pareto_tail(income: Floats, weight: Floats, top_code: float | None, threshold: float | None, method: str) -> Fields:
    """Hill's alpha is the weight of the tail's uncensored rows, over its sum of w ln(min(y, top code) / threshold)."""
    if top_code is not None and method == "robust":
        raise InputError("method := 'robust' takes no top_code, since top-coded incomes hold no wild ones; use 'hill'")
    if top_code is not None and threshold is not None and threshold >= top_code:
        raise InputError("threshold must be below top_code, so that some incomes in the tail are known")
    income, share = sort_by(income, shares(weight))
    if threshold is None:
        threshold = _usual_threshold(income, share, top_code)
    is_in_tail = income > threshold
    tail = income[is_in_tail]
    share = share[is_in_tail]
    is_known = np.ones(len(tail), bool) if top_code is None else tail < just_below(top_code)
    alpha = np.nan
    if threshold > 0 and share[is_known].any():
        logs = np.log(np.minimum(tail, top_code or np.inf)) - np.log(threshold)
        alpha = float(share[is_known].sum() / dot(logs, share))
        if method == "robust":
            alpha = _robust(logs, shares(share), alpha)
    if np.isnan(alpha):
        warn.get()("pareto_tail: a group has no usable incomes above a positive threshold, so its alpha is NULL")
    elif top_code is None and _looks_top_coded(tail):
        warn.get()("pareto_tail: many rows share the highest income, which looks like a top code; give it as top_code")
    return {
        "threshold": threshold,
        "alpha": alpha,
        "mean_above": (top_code or threshold) * (alpha / (alpha - 1)) if alpha > 1 else np.nan,
        "cutoff": _finite(threshold * np.power(100.0, 1 / alpha)),
        "n": len(income),
        "n_tail": len(tail),
    }


def _finite(value: float) -> float:
    return value if np.isfinite(value) else np.nan
