"""What mixture fits say: indices, TIP and growth incidence curves, and the probability of dominance."""

from collections.abc import Callable

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Fields, Floats
from duckstrata._kernels.base.control import check_table_size
from duckstrata._kernels.bayes.distribution import Mixtures
from duckstrata._kernels.bayes.stored import read_mixtures
from duckstrata._kernels.bayes.summaries import paired, summarise, summary_table, whole_band
from duckstrata._kernels.inequality.quantiles import grid

_POVERTY = ("headcount", "gap", "severity", "watts", "sst")
_PERCENTILES = grid(100)[1:-1]


def _indices(mixtures: Mixtures, line: float | None) -> dict[str, Floats]:
    median = np.exp(mixtures.log_quantiles(np.array([0.5]))[:, 0])
    poverty = dict.fromkeys(_POVERTY, np.full(len(mixtures), np.nan)) if line is None else mixtures.poverty(line)
    return {"mean": mixtures.mean(), "median": median, "gini": mixtures.gini(), **poverty}


def bayes_draws(fit: Fields, line: float | None) -> Fields:
    mixtures = read_mixtures(fit)
    return {"draw": mixtures.draw, **_indices(mixtures, line)}


def bayes_indices(fit: Fields, line: float | None, level: float) -> Fields:
    return summary_table(_indices(read_mixtures(fit), line), level)


def bayes_tip(fit: Fields, line: float, points: int, level: float) -> Fields:
    mixtures = read_mixtures(fit)
    check_table_size(len(mixtures) * points, "use fewer points or draws")
    return {"p": grid(points), **summarise(mixtures.tip(line, grid(points)), level)}


class _Pair:
    """Two fits, with their draws paired independently."""

    def __init__(self, fit_a: Fields, fit_b: Fields) -> None:
        self.a = read_mixtures(fit_a, "fit_a")
        self.b = read_mixtures(fit_b, "fit_b")
        self._i, self._j = paired(len(self.a), len(self.b))

    def both(self, figure: Callable[[Mixtures], Floats]) -> tuple[Floats, Floats]:
        """A figure of each fit, with a row for each pair of draws."""
        return figure(self.a)[self._i], figure(self.b)[self._j]

    def headcounts(self, line: float) -> tuple[Floats, Floats]:
        return self.both(lambda fit: fit.headcount(line))

    def tip_difference(self, line: float, p: Floats) -> Floats:
        """A's TIP curve less B's."""
        tip_a, tip_b = self.both(lambda fit: fit.tip(line, p))
        return tip_a - tip_b

    def growth(self, p: Floats) -> tuple[Floats, Floats]:
        """The change in each log quantile (NaN where both are zero), and in the log mean."""
        quantiles_a, quantiles_b = self.both(lambda fit: fit.log_quantiles(p))
        mean_a, mean_b = self.both(Mixtures.mean)
        return quantiles_b - quantiles_a, (np.log(mean_b) - np.log(mean_a))[:, None]


def bayes_tip_dominance(fit_a: Fields, fit_b: Fields, line: float, level: float) -> Fields:
    """A dominates when its curve is nowhere above B's on [0.01, the larger headcount], and somewhere below."""
    pair = _Pair(fit_a, fit_b)
    count_a, count_b = pair.headcounts(line)
    # Both curves are flat beyond a draw's larger headcount, so one grid up to the largest serves every draw.
    gap = pair.tip_difference(line, np.linspace(0.01, max(count_a.max(), count_b.max(), 0.01), 100))
    below = (gap < 0).any(axis=1)
    above = (gap > 0).any(axis=1)
    summary = summarise(gap, level)
    return {
        "a_dominates": np.mean(below & ~above),
        "b_dominates": np.mean(above & ~below),
        "a_lower_headcount": np.mean(count_a < count_b),
        "curves_differ": bool(((summary["ci_low"] > 0) | (summary["ci_high"] < 0)).any()),
    }


def bayes_tip_difference(fit_a: Fields, fit_b: Fields, line: float, points: int, level: float) -> Fields:
    pair = _Pair(fit_a, fit_b)
    check_table_size(max(len(pair.a), len(pair.b)) * points, "use fewer points or draws")
    gap = pair.tip_difference(line, grid(points))
    return {"p": grid(points), **summarise(gap, level), **whole_band(gap, level)}


def growth_table(p: Floats, growth: Floats, mean_growth: Floats, level: float) -> Fields:
    """The growth incidence curve, with the chances of growth and of growth above the mean's (equations 27 and 29).

    A point is undefined where some draw has no positive quantile.
    """
    defined = np.where(np.isfinite(growth).all(axis=0), 1, np.nan)
    return {
        "p": p,
        **summarise(growth, level),
        "prob_growth": defined * (growth > 0).mean(axis=0),
        "prob_above_mean": defined * (growth > mean_growth).mean(axis=0),
    }


def bayes_gic(fit_a: Fields, fit_b: Fields, points: int, level: float) -> Fields:
    p = grid(points)[1:-1]
    return growth_table(p, *_Pair(fit_a, fit_b).growth(p), level)


def bayes_gic_dominance(fit_a: Fields, fit_b: Fields, line: float | None) -> Fields:
    """The chance of growth at every percentile (equation 28), passing over those with no income in either period."""
    pair = _Pair(fit_a, fit_b)
    growth, mean_growth = pair.growth(_PERCENTILES)

    def throughout(holds: Bools, tested: Bools) -> float:
        return float(np.mean((holds | ~tested).all(axis=1) & tested.any(axis=1)))

    tested = ~np.isnan(growth)
    result = {"first_order": throughout(growth > 0, tested), "restricted": np.nan, "pro_poor": np.nan}
    if line is not None:
        tested &= np.maximum(np.maximum(*pair.headcounts(line)), _PERCENTILES[0]) >= _PERCENTILES
        result |= {"restricted": throughout(growth > 0, tested), "pro_poor": throughout(growth > mean_growth, tested)}
    return result
