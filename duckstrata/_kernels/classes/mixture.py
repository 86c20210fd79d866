"""Weighted maximum likelihood for a mixture of normals, from fixed starts, to full precision.

A fit is an array of shape (3, K): log shares, means and log standard deviations. Several starts are carried at once
as (S, 3, K). EM picks a basin; damped Newton steps finish, because EM alone crawls where components overlap, and a
loose fit moves class boundaries.
"""

from dataclasses import dataclass

import numpy as np

from duckstrata._kernels.base.arrays import Floats, cumulative, dot, shares
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.ordering import run_starts

_LOG_FLOOR = np.log(0.05)  # no component is narrower than 5% of the spread, or a heap of ties becomes a spike
_SEARCH_BIN, _FINE_BIN = 0.03, 0.002  # in standard deviations
EXACT_UP_TO = 8000
"""Samples with more distinct values than this are fitted on fine bins."""
MIN_SPREAD = 1e-9
"""Logs that spread less than this are equal up to rounding, and no mixture is fitted to them."""
MAX_COMPONENTS = 20
_SPLITS = (0.005, 0.03, 0.12, 0.35, 0.65, 0.9, 0.99)


def _penalty(components: int, n: float) -> float:
    """What BIC charges for the components beyond the first."""
    return float(3 * (components - 1) * np.log(n))


@dataclass(frozen=True)
class Mixture:
    """Components in order of their means, and the mean log-likelihood gained over a single normal."""

    share: Floats
    mu: Floats
    sigma: Floats
    gain: float

    def bic(self, n: float) -> float:
        """The Bayesian information criterion, relative to a single normal's; lower is better."""
        return float(_penalty(len(self.mu), n) - 2 * n * self.gain)

    def likeliest(self, t: float) -> int:
        return int(np.argmax(np.log(self.share / self.sigma) - ((t - self.mu) / self.sigma) ** 2 / 2))

    def handover(self, left: int, right: int) -> float:
        """Where, going up, one component stops being more probable than the other; NaN if that never happens.

        This is the root (B + sqrt D) / A of equation 15 in Mariani et al. (2022). With the origin at the first mean
        and B negative, the equal form C / (B - sqrt D) never cancels, even when the two sigmas agree.
        """
        distance, s1, s2 = self.mu[right] - self.mu[left], self.sigma[left], self.sigma[right]
        a, b = 1 / s1**2 - 1 / s2**2, -distance / s2**2
        c = -((distance / s2) ** 2) - 2 * np.log(s2 * self.share[left] / (s1 * self.share[right]))
        root = np.sqrt(b * b - a * c)
        return float(self.mu[left] + (c / (b - root) if b <= 0 else (b + root) / a))


def binned(ordered: Floats, share: Floats, width: float) -> tuple[Floats, Floats]:
    """Sorted values gathered into bins of this width, each at its own mean."""
    starts = run_starts(np.floor(ordered / width))
    mass = np.add.reduceat(share, starts)
    kept = mass > 0
    return np.add.reduceat(ordered * share, starts)[kept] / mass[kept], mass[kept]


class MixtureFitter:
    """Fits mixtures to one sorted sample, with one more component at each call of `grow`."""

    def __init__(self, ordered: Floats, weight: Floats) -> None:
        share = shares(weight)
        self._centre = dot(ordered, share)
        values = ordered - self._centre
        self.spread = float(np.sqrt(dot(values * values, share)))
        values /= self.spread or 1.0
        self._sample = binned(values, share, _FINE_BIN) if len(values) > EXACT_UP_TO else (values, share)
        self._sketch = binned(*self._sample, _SEARCH_BIN)
        self._fit = np.zeros((3, 1))
        self._baseline = _evaluate(self._fit[None], *self._sample)[0][0]

    def single(self) -> Mixture:
        """The single normal."""
        return Mixture(np.ones(1), np.atleast_1d(self._centre), np.array([self.spread]), 0.0)

    def grow(self, n: float | None = None) -> Mixture:
        """The best mixture found with one component more than the last.

        Given a sample size, one that gains under half of what BIC asks is not finished, which on its flat likelihood is
        the slowest step; the single normal comes back instead.
        """
        fits = self._starts()
        for _ in range(10):
            fits = _maximise(_evaluate(fits, *self._sketch)[1], *self._sketch)
        fits, scores = _newton(fits, *self._sketch, tolerance=1e-4)
        if n is not None:
            gain = scores.max() - _evaluate(np.zeros((1, 3, 1)), *self._sketch)[0][0] + 1e-5
            if 2 * n * gain < _penalty(fits.shape[2], n) / 2:
                return self.single()
        # Coarse bins can misjudge two optima that are close, so each of those is finished on the sample itself.
        finalists: list[int] = []
        for i in np.flatnonzero(scores >= scores.max() - 1e-4):
            if all(np.abs(np.sort(fits[i, 1]) - np.sort(fits[j, 1])).max() > 0.01 for j in finalists):
                finalists.append(int(i))
        fits, scores = _newton(fits[finalists], *self._sample, tolerance=1e-10)
        best = np.flatnonzero(scores >= scores.max() - 1e-12)[0]
        self._fit = fits[best][:, np.argsort(fits[best, 1])]
        log_share, mu, log_sigma = self._fit
        return Mixture(
            shares(np.exp(log_share)),
            self._centre + self.spread * mu,
            self.spread * np.exp(log_sigma),
            float(scores[best] - self._baseline),
        )

    def _starts(self) -> Floats:
        """Each component split in two by width, and a new component on each of several slices of the sample."""
        values, share = self._sketch
        k = self._fit.shape[1]
        starts = []
        for j in range(k):
            for left, right in (([-0.7, 0, 0.4], [-0.7, 0.01, -0.6]), ([-0.7, -0.6, -0.3], [-0.7, 0.6, -0.3])):
                unit = np.array([1, np.exp(self._fit[2, j]), 1])
                halves = self._fit[:, j, None] + (np.array([left, right]) * unit).T
                starts.append(np.hstack([np.delete(self._fit, j, axis=1), halves]))
        current = _evaluate(self._fit[None], values, share)[1][0]
        top = cumulative(share)
        for low, high in zip((0.0, *_SPLITS), (*_SPLITS, 1.0), strict=True):
            inside = np.clip(np.minimum(top, high) - np.maximum(top - share, low), 0, share) / share
            starts.append(_maximise(np.vstack([current * (1 - inside), inside])[None], values, share)[0])
        return np.array(starts)


def _evaluate(fits: Floats, values: Floats, share: Floats) -> tuple[Floats, Floats, Floats]:
    """Each start's objective, membership probabilities (S, K, n) and standardised values.

    Subtracting the sum of the shares makes it 1 at the optimum, which frees the shares from their constraint.
    """
    log_share, mu, log_sigma = (fits[:, i, :, None] for i in range(3))
    z = (values - mu) * np.exp(-log_sigma)
    density = z * z
    density *= -0.5
    density += log_share - log_sigma
    peak = density.max(axis=1, keepdims=True)
    density -= peak
    np.exp(density, out=density)
    total = density.sum(axis=1, keepdims=True)
    density /= total
    return dot((np.log(total) + peak)[:, 0], share) - np.exp(fits[:, 0]).sum(axis=1), density, z


def _maximise(membership: Floats, values: Floats, share: Floats) -> Floats:
    """EM's M-step."""
    mass = np.maximum(dot(membership, share), 1e-300)
    mu = dot(membership, share * values) / mass
    variance = dot(membership, share * values * values) / mass - mu * mu
    return np.stack([np.log(mass), mu, 0.5 * np.log(np.maximum(variance, np.exp(2 * _LOG_FLOOR)))], axis=1)


def _newton_step(fits: Floats, membership: Floats, z: Floats, share: Floats, damping: Floats) -> Floats:
    """An uphill step: Newton's, with curvatures made positive and damped towards EM's direction."""
    starts, k, _ = z.shape
    first = membership * z
    second = first * z
    third = second * z
    m0, m1, m2, m3, m4 = (dot(term, share) for term in (membership, first, second, third, third * z))
    total = np.exp(fits[:, 0])
    gradient = np.concatenate([m0 - total, m1, m2 - m0], axis=1)
    scores = np.concatenate([membership, first, second - membership], axis=1)
    information = (scores * share) @ scores.transpose(0, 2, 1)
    own = np.array([[m0 - total, m1, m2 - m0], [m1, m2 - m0, m3 - 3 * m1], [m2 - m0, m3 - 3 * m1, m4 - 4 * m2 + m0]])
    each = np.arange(k)
    information.reshape(starts, 3, k, 3, k)[:, :, each, :, each] -= own.transpose(3, 2, 0, 1)
    unit = 1 / np.sqrt(np.concatenate([total, total, 2 * total], axis=1) + 1e-100)
    unit[:, 2 * k :][(fits[:, 2] <= _LOG_FLOOR + 1e-12) & (m2 < m0)] = 0  # a sigma that presses on its floor stays
    curvature, axes = np.linalg.eigh(information * unit[:, :, None] * unit[:, None, :])
    along = np.einsum("sij,si->sj", axes, gradient * unit) / (np.abs(curvature) + damping[:, None])
    step = (np.einsum("sij,sj->si", axes, along) * unit).reshape(starts, 3, k)
    step /= np.maximum(np.abs(step).max(axis=(1, 2), keepdims=True), 1)
    step[:, 1] *= np.exp(fits[:, 2])
    return step


def _newton(fits: Floats, values: Floats, share: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Climb from each start until its step is below the tolerance; returns the fits and their objectives."""
    fits = fits.copy()
    scores, membership, z = _evaluate(fits, values, share)
    live, damping = np.arange(len(fits)), np.full(len(fits), tolerance**0.5)
    for _ in range(200):
        checkpoint()
        step = _newton_step(fits[live], membership, z, share, damping)
        trial = fits[live] + step
        trial[:, 2] = np.maximum(trial[:, 2], _LOG_FLOOR)
        trial_scores, trial_membership, trial_z = _evaluate(trial, values, share)
        gain = trial_scores - scores[live]
        better = gain > -1e-14
        fits[live[better]], scores[live[better]] = trial[better], trial_scores[better]
        trial_membership[~better], trial_z[~better] = membership[~better], z[~better]
        damping = np.where(better, np.maximum(damping / 5, 1e-12), np.maximum(damping * 8, 1e-4))
        going = (np.abs(step).max(axis=(1, 2)) > tolerance) & (np.abs(gain) >= tolerance**2 / 10)
        if not going.any():
            break
        live, damping, membership, z = live[going], damping[going], trial_membership[going], trial_z[going]
    return fits, scores


def best_by_bic(ordered: Floats, weight: Floats, n: float, most: int) -> Mixture:
    """The best of 1 to ``most`` components for a sample size n. The search ends after two that do no better."""
    fitter = MixtureFitter(ordered, weight)
    best = fitter.single()
    for k in range(2, most + 1 if fitter.spread > MIN_SPREAD else 0):
        fit = fitter.grow()
        if fit.bic(n) < best.bic(n):
            best = fit
        elif k - len(best.mu) == 2:
            break
    return best
