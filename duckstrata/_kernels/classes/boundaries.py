"""Class boundaries from mixtures of log-normals."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, shares
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.base.ordering import run_starts
from duckstrata._kernels.classes.mixture import MAX_COMPONENTS, MIN_SPREAD, Mixture, MixtureFitter, best_by_bic, grow

MIN_DISTINCT = 20
"""A sample with fewer distinct incomes is not split."""
LEAST_BELOW = 0.01
"""The lower of two crossings counts only if this share of the remaining weight lies below it."""


@dataclass
class Boundaries:
    """Rising thresholds, the chance of misclassification at each, and why there are no more."""

    thresholds: list[float] = field(default_factory=list)
    misclassification: list[float] = field(default_factory=list)
    stop_reason: str = "max_classes"
    models: list[list[Fields]] = field(default_factory=list)
    """For each step, the parameters of each component."""
    is_fitted: bool = True

    @classmethod
    def unfitted(cls, thresholds: list[float], reason: str) -> "Boundaries":
        return cls(thresholds, [np.nan] * len(thresholds), reason, is_fitted=False)

    @property
    def floor(self) -> float:
        """Where the top class starts."""
        return self.thresholds[-1] if self.thresholds else 0.0

    def stop(self, reason: str) -> "Boundaries":
        self.stop_reason = reason
        return self


@dataclass(frozen=True)
class Distinct:
    """Distinct positive incomes in rising order, with the total of the shares and squared shares at each."""

    income: Floats
    share: Floats
    squares: Floats

    @classmethod
    def of(cls, ordered: Floats, weight: Floats) -> "Distinct":
        share = shares(weight)
        starts = run_starts(ordered)
        if len(starts) == len(ordered):
            return cls(ordered, share, share * share)
        return cls(ordered[starts], np.add.reduceat(share, starts), np.add.reduceat(share * share, starts))

    def __len__(self) -> int:
        return len(self.income)

    def above(self, threshold: float) -> "Distinct":
        start = np.searchsorted(self.income, threshold, side="right")
        return Distinct(self.income[start:], self.share[start:], self.squares[start:])

    @property
    def effective_size(self) -> float:
        """Kish's effective number of rows."""
        return float(self.share.sum() ** 2 / self.squares.sum())


def _normal_cdf(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


def _settled(threshold: float, unit: float) -> float:
    """The threshold to 32 bits, as a multiple of an observed income so that the currency plays no part.

    Each step magnifies an error in the last threshold up to a thousandfold. Left in, the rounding that comes with
    another row order would reach the third digit of the top threshold.
    """
    fraction, exponent = np.frexp(threshold / unit)
    return float(np.ldexp(np.round(np.ldexp(fraction, 32)), exponent - 32) * unit)


def _crossing(fit: Mixture, sample: Distinct, floor: float) -> tuple[float, float]:
    """Where the lowest class ends, and the mass that the component above it has below that point.

    A narrow component inside a wide one crosses it twice. Which of the two has the lower mean is then a matter of
    chance, so the lower crossing counts either way, unless it is far out in the tail.
    """
    if fit.sigma[0] < fit.sigma[1]:
        lower = fit.handover(1, 0)
        below = 0 if np.isnan(lower) else np.searchsorted(sample.income, floor + np.exp(lower))
        if sample.share[:below].sum() >= LEAST_BELOW * sample.share.sum():
            return lower, _normal_cdf((lower - fit.mu[0]) / fit.sigma[0])
    crossing = fit.handover(0, 1)
    return crossing, _normal_cdf((crossing - fit.mu[1]) / fit.sigma[1])


def _components(fit: Mixture, **shared: float) -> list[Fields]:
    each = zip(fit.share, fit.mu, fit.sigma, strict=True)
    return [{"share": share, "mu": mu, "sigma": sigma, **shared} for share, mu, sigma in each]


def iterative(samples: list[Distinct], max_classes: int, seed: int) -> list[Boundaries]:
    """Mariani et al. (2022): fit two normals to ln(y - a), move a up to their crossing, and repeat.

    Classes peel off from the bottom, so the cap never moves a lower threshold. Nothing is random. The samples take
    each step together.
    """
    results = [Boundaries() for _ in samples]
    unfinished = list(zip(results, samples, strict=True))
    for _ in range(max_classes - 1):
        ready = []
        fitters = []
        for found, sample in unfinished:
            if len(sample) < MIN_DISTINCT:
                found.stop("too_few")
                continue
            fitter = MixtureFitter(np.log(sample.income - found.floor), sample.share)
            if fitter.spread > MIN_SPREAD:
                ready.append((found, sample))
                fitters.append(fitter)
            else:
                found.stop("no_support")
        if not ready:
            break
        sizes = [sample.effective_size for _, sample in ready]
        unfinished = []
        for (found, sample), fit, n in zip(ready, grow(fitters, sizes), sizes, strict=True):
            if _add_class(found, sample, fit, n):
                unfinished.append((found, sample.above(found.floor)))
    return results


def _add_class(found: Boundaries, sample: Distinct, fit: Mixture, n: float) -> bool:
    """Add the threshold that a fit gives and return True, or else note why the search stops."""
    if not fit.bic(n) < 0:
        found.stop("no_support")
        return False
    crossing, misclassified = _crossing(fit, sample, found.floor)
    threshold = _settled(found.floor + np.exp(crossing), sample.income[len(sample) // 2])
    if not sample.income[0] <= threshold < sample.income[-1]:
        found.stop("no_crossing")
        return False
    found.models.append(_components(fit, shift=found.floor))
    found.thresholds.append(threshold)
    found.misclassification.append(misclassified)
    return True


def mixture(sample: Distinct, max_classes: int, seed: int) -> Boundaries:
    """One log-normal mixture, with a boundary wherever the likeliest component hands over to one of higher median."""
    found = Boundaries()
    if max_classes > MAX_COMPONENTS:
        raise InputError(f"max_classes must be at most {MAX_COMPONENTS} for 'mixture', not {max_classes}")
    if len(sample) < MIN_DISTINCT and max_classes > 1:
        return found.stop("too_few")
    fit = best_by_bic(np.log(sample.income), sample.share, sample.effective_size, max_classes)
    found.models.append(_components(fit))
    crossings = []
    for lower, upper in itertools.combinations(range(len(fit.mu)), 2):
        crossing = fit.handover(lower, upper)
        if np.isfinite(crossing) and fit.likeliest(crossing) in (lower, upper):
            crossings.append((crossing, upper))
    for crossing, upper in sorted(crossings):
        threshold = float(np.exp(crossing))
        if sample.income[0] <= threshold < sample.income[-1] and len(found.thresholds) + 1 < max_classes:
            found.thresholds.append(threshold)
            found.misclassification.append(_normal_cdf((crossing - fit.mu[upper]) / fit.sigma[upper]))
            sample = sample.above(threshold)
    if len(fit.mu) > 1 and not found.thresholds:
        return found.stop("no_crossing")
    return found.stop("max_classes" if len(fit.mu) == max_classes else "no_support")
