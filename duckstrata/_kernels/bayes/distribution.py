"""A log-normal mixture for each posterior draw, and its indices in closed form (Lubrano and Xun 2021, section 3)."""

from dataclasses import dataclass

import numpy as np

from duckstrata._kernels.base.arrays import Floats, dot
from duckstrata._kernels.base.control import check_table_size, checkpoint
from duckstrata._kernels.bayes import normal

_SOLVED_TOGETHER = 1 << 15


@dataclass(frozen=True)
class Mixtures:
    """A draw in each row. ``zero`` is a column; the next three have a column for each component."""

    zero: Floats
    share: Floats
    mu: Floats
    sigma: Floats
    draw: Floats

    def __len__(self) -> int:
        return len(self.draw)

    def mean(self) -> Floats:
        """The sum over components of share times exp(mu + sigma^2 / 2)."""
        return dot(self.share, np.exp(self.mu + self.sigma**2 / 2))

    def gini(self) -> Floats:
        """The mass at zero, plus the sum over components j and k of m_j share_k (2 Phi(d_jk) - 1).

        m_j is component j's share of all income, and d_jk = (mu_j - mu_k + sigma_j^2) / hypot(sigma_j, sigma_k).
        """
        log_means = np.log(self.share) + self.mu + self.sigma**2 / 2
        money = np.exp(log_means - log_means.max(axis=1, keepdims=True))
        total = self.zero[:, 0].copy()
        money /= money.sum(axis=1, keepdims=True)
        for share, mu, sigma in self._components():
            richer = normal.cdf((self.mu - mu + self.sigma**2) / np.hypot(self.sigma, sigma))
            total += dot(money, share * (2 * richer - 1))
        return total

    def _components(self) -> list[tuple[Floats, Floats, Floats]]:
        return [(self.share[:, [k]], self.mu[:, [k]], self.sigma[:, [k]]) for k in range(self.share.shape[1])]

    def _moment(self, line: float, power: int, log_top: Floats | None = None) -> Floats:
        """The mean of (income / line)^power over incomes below the line, or below each exp(log_top)."""
        top = np.log(line) if log_top is None else log_top
        total = self.zero if power == 0 else np.zeros(self.zero.shape)
        for share, mu, sigma in self._components():
            factor = power * (mu - np.log(line)) + (power * sigma) ** 2 / 2
            total = total + share * normal.tilted_cdf(factor, (top - mu) / sigma - power * sigma)
        return total

    def headcount(self, line: float) -> Floats:
        """The share below the line in each draw, as a column."""
        return self._moment(line, 0)

    def poverty(self, line: float) -> dict[str, Floats]:
        """The poverty measures of each draw. With r = income / line, FGT is the mean of (1 - r)^alpha over the poor."""
        count, first, second = (self._moment(line, power)[:, 0] for power in range(3))
        z = (np.log(line) - self.mu) / self.sigma
        watts = dot(self.share, self.sigma * (z * normal.cdf(z) + normal.pdf(z)))
        return {
            "headcount": count,
            "gap": count - first,
            "severity": np.maximum(count - 2 * first + second, 0),
            "watts": np.where(self.zero[:, 0] > 0, np.nan, watts),
            "sst": self._sst(line, z),
        }

    def _sst(self, line: float, z: Floats) -> Floats:
        """Equation 20 is the mean gap of the poorer of two people, which bivariate normal probabilities give."""
        total = 1 - (1 - self.zero[:, 0]) ** 2
        means = np.exp(self.mu + self.sigma**2 / 2 - np.log(line))
        for share, mu, sigma in self._components():
            checkpoint()
            spread = np.hypot(self.sigma, sigma)
            lead = (mu - self.mu) / spread
            rho = self.sigma / spread
            poorer = normal.joint_cdf(z, lead, rho)
            income = means * normal.joint_cdf(z - self.sigma, lead - rho * self.sigma, rho)
            total += 2 * dot(self.share * share, poorer - np.fmin(income, poorer))
        return total

    def log_quantiles(self, p: Floats) -> Floats:
        """The log of each draw's quantiles, with a column for each p below 1. It is -inf within the mass at zero."""
        check_table_size(len(self) * len(p), "use fewer points or draws")
        target = (p - self.zero) / (1 - self.zero)
        result = np.full(target.shape, -np.inf)
        rows, columns = np.nonzero(target > 0)
        for start in range(0, len(rows), _SOLVED_TOGETHER):
            draw = rows[start : start + _SOLVED_TOGETHER]
            point = columns[start : start + _SOLVED_TOGETHER]
            share = self.share[draw] / (1 - self.zero[draw])
            result[draw, point] = _solve(share, self.mu[draw], self.sigma[draw], target[draw, point])
        return result

    def tip(self, line: float, p: Floats) -> Floats:
        """The TIP curve of each draw: equation 21 up to the headcount, and flat beyond it."""
        count = self.headcount(line)
        top = np.full((len(self), len(p)), np.log(line))
        inside = p < count.max()
        top[:, inside] = np.minimum(self.log_quantiles(p[inside]), np.log(line))
        top[:, p == 0] = -np.inf
        return np.minimum(p, count) - self._moment(line, 1, top)


def _solve(share: Floats, mu: Floats, sigma: Floats, target: Floats) -> Floats:
    """Each row's quantile, by Newton's method kept inside a bracket that starts at its components' own quantiles."""
    own = mu + sigma * normal.quantile(target)[:, None]
    low = own.min(axis=1)
    high = own.max(axis=1)
    result = dot(share, own)
    live = np.arange(len(target))
    moved = np.full(len(target), np.inf)
    while len(live):
        checkpoint()
        t = result[live]
        z = (t[:, None] - mu[live]) / sigma[live]
        excess = dot(share[live], normal.cdf(z)) - target[live]
        low = np.where(excess <= 0, t, low)
        high = np.where(excess >= 0, t, high)
        guess = t - excess / dot(share[live] / sigma[live], normal.pdf(z))
        # Bisect unless Newton's step is at most half the last one, so that the loop ends.
        useful = (guess >= low) & (guess <= high) & (np.abs(guess - t) <= moved / 2)
        result[live] = np.where(useful, guess, (low + high) / 2)
        moved = np.abs(result[live] - t)
        going = moved > 1e-11 * (1 + np.abs(t))
        live = live[going]
        low = low[going]
        high = high[going]
        moved = moved[going]
    return result
