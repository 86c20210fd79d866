"""Weighted maximum likelihood for a mixture of normals, from fixed starts, to full precision.

A fit is an array of shape (3, K): log shares, means and log standard deviations. Several starts, of several
samples, are carried at once as (S, 3, K), since numpy's overhead on one small sample exceeds its arithmetic. EM picks a
basin; damped Newton steps finish, because EM alone crawls where components overlap, and a loose fit moves class
boundaries.
"""

import math
from dataclasses import dataclass

import numpy as np

from duckstrata._kernels.base.arrays import Floats, cumulative, dot, shares
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.ordering import run_starts

_LOG_FLOOR = np.log(0.05)  # no component is narrower than 5% of the spread, or a heap of ties becomes a spike
# The widths of the bins for the search among starts, and for the final fit, in standard deviations.
_SEARCH_BIN = 0.03
_FINE_BIN = 0.002
EXACT_UP_TO = 8000
"""Samples with more distinct values than this are fitted on fine bins."""
MIN_SPREAD = 1e-9
"""Logs that spread less than this are equal up to rounding, and no mixture is fitted to them."""
MAX_COMPONENTS = 20
_SPLITS = (0.005, 0.03, 0.12, 0.35, 0.65, 0.9, 0.99)
"""The population fractions between which a start may put its new component."""
# Two ways to split a component: the changes to each half's log share, mean (in sigmas) and log sigma.
_WIDE_AND_NARROW = [[-0.7, -0.7], [0, 0.01], [0.4, -0.6]]
_SIDE_BY_SIDE = [[-0.7, -0.7], [-0.6, 0.6], [-0.3, -0.3]]
_BLOCK = 32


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
        distance = self.mu[right] - self.mu[left]
        s1 = self.sigma[left]
        s2 = self.sigma[right]
        a = 1 / s1**2 - 1 / s2**2
        b = -distance / s2**2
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
    """One sorted sample in standard units, and its latest fit, to which `grow` adds a component."""

    def __init__(self, ordered: Floats, weight: Floats) -> None:
        share = shares(weight)
        self._centre = dot(ordered, share)
        values = ordered - self._centre
        self.spread = float(np.sqrt(dot(values * values, share)))
        values /= self.spread or 1.0
        self.sample = binned(values, share, _FINE_BIN) if len(values) > EXACT_UP_TO else (values, share)
        self.sketch = binned(*self.sample, _SEARCH_BIN)
        self.fit = np.zeros((3, 1))

    def single(self) -> Mixture:
        """The single normal."""
        return Mixture(np.ones(1), np.atleast_1d(self._centre), np.array([self.spread]), 0.0)

    def accept(self, fit: Floats, score: float) -> Mixture:
        """Keep a fit as the latest, and give it in the sample's own units."""
        self.fit = fit[:, np.argsort(fit[1])]
        log_share, mu, log_sigma = self.fit
        return Mixture(
            share=shares(np.exp(log_share)),
            mu=self._centre + self.spread * mu,
            sigma=self.spread * np.exp(log_sigma),
            gain=float(score - _single_score(*self.sample)),
        )


def _single_score(values: Floats, share: Floats) -> Floats:
    """The objective of the standard normal."""
    return -dot(values * values, share) / 2 - 1


def _stacked(samples: list[tuple[Floats, Floats]]) -> Floats:
    """Values and shares as (2, samples, 1, n). Padding by whole blocks keeps each sum as it is without the others."""
    longest = max(len(values) for values, _ in samples)
    stack = np.zeros((2, len(samples), 1, math.ceil(longest / _BLOCK) * _BLOCK))
    for at, sample in enumerate(samples):
        stack[:, at, 0, : len(sample[0])] = sample
    return stack


def _starts(fits: Floats, values: Floats, share: Floats) -> Floats:
    """Each sample's starts with one component more: each component split in two ways, or a new one on a slice."""
    starts = []
    for j in range(fits.shape[2]):
        unit = np.ones((len(fits), 3, 1))
        unit[:, 1, 0] = np.exp(fits[:, 2, j])
        for halves in (_WIDE_AND_NARROW, _SIDE_BY_SIDE):
            starts.append(np.dstack([np.delete(fits, j, axis=2), fits[:, :, j, None] + unit * halves]))
    _, current, _ = _evaluate(fits, values, share)
    top = cumulative(share)
    for low, high in zip((0.0, *_SPLITS), (*_SPLITS, 1.0), strict=True):
        share_inside = np.clip(np.minimum(top, high) - np.maximum(top - share, low), 0, share)
        inside = share_inside / np.where(share > 0, share, 1)
        starts.append(_maximise(np.hstack([current * (1 - inside), inside]), values, share))
    return np.stack(starts, axis=1)


def _finalists(fits: Floats, scores: Floats) -> list[int]:
    """The starts to finish on the sample itself: every distinct optimum that is close to the best.

    Coarse bins can misjudge which of those is the better.
    """
    chosen = list[int]()
    means = np.sort(fits[:, 1])
    for i in np.flatnonzero(scores >= scores.max() - 1e-4):
        if not chosen or np.abs(means[chosen] - means[i]).max(axis=1).min() > 0.01:
            chosen.append(int(i))
    return chosen


def grow(fitters: list[MixtureFitter], sizes: list[float] | None = None) -> list[Mixture]:
    """For each fitter, the best mixture with one component more than its last. All must have equally many so far.

    Given the samples' sizes, a fit that gains under half of what BIC asks is not finished, since on its flat likelihood
    that is the slowest step. The single normal comes back instead.
    """
    sketches = _stacked([fitter.sketch for fitter in fitters])
    starts = _starts(np.array([fitter.fit for fitter in fitters]), *sketches)
    fits = starts.reshape(-1, *starts.shape[2:])
    values, share = np.repeat(sketches, starts.shape[1], axis=1)
    for _ in range(10):  # steps of EM
        membership = _membership(fits, values)[0]
        fits = _maximise(membership, values, share)
    fits, scores = _newton(fits, values, share, tolerance=1e-4)
    fits = fits.reshape(starts.shape)
    scores = scores.reshape(starts.shape[:2])
    gains = scores.max(axis=1) - _single_score(*sketches)[:, 0] + 1e-5
    found = [fitter.single() for fitter in fitters]
    finalists = list[tuple[int, int]]()
    for at, gain in enumerate(gains):
        is_hopeless = sizes is not None and 2 * sizes[at] * gain < _penalty(starts.shape[-1], sizes[at]) / 2
        if not is_hopeless:
            finalists += [(at, start) for start in _finalists(fits[at], scores[at])]
    if finalists:
        owners, chosen = np.array(finalists).T
        values, share = _stacked([fitters[at].sample for at in owners])
        fits, scores = _newton(fits[owners, chosen], values, share, tolerance=1e-10)
        for at in np.unique(owners):
            best = np.flatnonzero((owners == at) & (scores >= scores[owners == at].max() - 1e-12))[0]
            found[at] = fitters[at].accept(fits[best], scores[best])
    return found


def _membership(fits: Floats, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Membership probabilities (S, K, n), standardised values, and the density as total times exp(peak)."""
    log_share, mu, log_sigma = (fits[:, i, :, None] for i in range(3))
    z = values - mu
    z *= np.exp(-log_sigma)
    density = z * z
    density *= -0.5
    density += log_share - log_sigma
    peak = density.max(axis=1, keepdims=True)
    density -= peak
    np.exp(np.maximum(density, -100, out=density), out=density)  # numbers near underflow are slow
    total = density.sum(axis=1, keepdims=True)
    density /= total
    return density, z, total, peak


def _evaluate(fits: Floats, values: Floats, share: Floats) -> tuple[Floats, Floats, Floats]:
    """Each start's objective, membership probabilities and standardised values.

    Subtracting the sum of the shares makes it 1 at the optimum, which frees the shares from their constraint.
    """
    membership, z, total, peak = _membership(fits, values)
    peak += np.log(total, out=total)
    return dot(peak, share)[:, 0] - np.exp(fits[:, 0]).sum(axis=1), membership, z


def _maximise(membership: Floats, values: Floats, share: Floats) -> Floats:
    """EM's M-step."""
    mass = np.maximum(dot(membership, share), 1e-300)
    money = share * values
    mu = dot(membership, money) / mass
    variance = dot(membership, money * values) / mass - mu * mu
    return np.stack([np.log(mass), mu, 0.5 * np.log(np.maximum(variance, np.exp(2 * _LOG_FLOOR)))], axis=1)


def _slopes(fits: Floats, membership: Floats, z: Floats, share: Floats) -> Floats:
    """What a Newton step needs, as rows: the gradient and the curvature along the information's axes, and those axes.

    With w a value's share times its membership, and z the value in standard units, m_r is the sum of w z^r. In a
    component's log share, mean and log sigma the gradient is (m_0 - its share, m_1, m_2 - m_0). The information is the
    sum of the outer products of each value's scores, less each component's own second derivatives.
    """
    starts, k, n = z.shape
    scores = np.empty((starts, 3, k, n))
    scores[:, 0] = membership
    first = np.multiply(membership, z, out=scores[:, 1])
    np.multiply(first, z, out=scores[:, 2])
    scores[:, 2] -= membership
    weighted = scores * share[:, None]
    m0, m1, excess = weighted.sum(axis=-1).swapaxes(0, 1)
    third = weighted[:, 2] * z
    m2 = excess + m0
    total = np.exp(fits[:, 0])
    m3 = third.sum(axis=-1) + m1
    m4 = dot(third, z) + m2
    information = weighted.reshape(starts, -1, n) @ scores.reshape(starts, -1, n).transpose(0, 2, 1)
    own = np.array([[m0 - total, m1, excess], [m1, excess, m3 - 3 * m1], [excess, m3 - 3 * m1, m4 - 4 * m2 + m0]])
    each = np.arange(k)
    information.reshape(starts, 3, k, 3, k)[:, :, each, :, each] -= own.transpose(3, 2, 0, 1)
    unit = 1 / np.sqrt(np.hstack([total, total, 2 * total]) + 1e-100)
    unit[:, 2 * k :][(fits[:, 2] <= _LOG_FLOOR + 1e-12) & (excess < 0)] = 0  # a sigma that presses on its floor stays
    curvature, axes = np.linalg.eigh(information * unit[:, :, None] * unit[:, None, :])
    along = np.einsum("sij,si->sj", axes, np.hstack([m0 - total, m1, excess]) * unit)
    return np.hstack([along[:, None], np.abs(curvature)[:, None], axes * unit[:, :, None]])


def _step(fits: Floats, slopes: Floats, damping: Floats) -> Floats:
    """An uphill step: Newton's, with curvatures made positive and damped towards EM's direction."""
    step = np.einsum("sij,sj->si", slopes[:, 2:], slopes[:, 0] / (slopes[:, 1] + damping[:, None])).reshape(fits.shape)
    step /= np.maximum(np.abs(step).max(axis=(1, 2), keepdims=True), 1)
    step[:, 1] *= np.exp(fits[:, 2])
    return step


def _newton(fits: Floats, values: Floats, share: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Climb from each start until its step is below the tolerance; returns the fits and their objectives."""
    fits = fits.copy()
    scores, membership, z = _evaluate(fits, values, share)
    slopes = _slopes(fits, membership, z, share)
    live = np.arange(len(fits))
    damping = np.full(len(fits), tolerance**0.5)
    for _ in range(200):
        checkpoint()
        step = _step(fits[live], slopes[live], damping)
        trial = fits[live] + step
        trial[:, 2] = np.maximum(trial[:, 2], _LOG_FLOOR)
        trial_scores, membership, z = _evaluate(trial, values, share)
        gain = trial_scores - scores[live]
        better = gain > -1e-14
        fits[live[better]] = trial[better]
        scores[live[better]] = trial_scores[better]
        damping = np.where(better, np.maximum(damping / 5, 1e-12), np.maximum(damping * 8, 1e-4))
        going = (np.abs(step).max(axis=(1, 2)) > tolerance) & (np.abs(gain) >= tolerance**2 / 10)
        moved = going & better
        if moved.any():
            at = slice(None) if moved.all() else moved
            slopes[live[at]] = _slopes(trial[at], membership[at], z[at], share[at])
        if not going.any():
            break
        if not going.all():
            live = live[going]
            damping = damping[going]
            values = values[going]
            share = share[going]
    return fits, scores


def best_by_bic(ordered: Floats, weight: Floats, n: float, most: int) -> Mixture:
    """The best of 1 to ``most`` components for a sample size n. The search ends after two that do no better."""
    fitter = MixtureFitter(ordered, weight)
    best = fitter.single()
    if not fitter.spread > MIN_SPREAD:
        return best
    for k in range(2, most + 1):
        (fit,) = grow([fitter])
        if fit.bic(n) < best.bic(n):
            best = fit
        elif k - len(best.mu) == 2:
            break
    return best
