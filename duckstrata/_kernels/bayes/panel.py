"""Chronic poverty from a random-effects panel (Lubrano and Xun 2021, equations 35 to 38).

ln(income / line) = x'beta + u_person + e, with u ~ N(0, omega^2) and e ~ N(0, sigma^2). The priors are flat on beta,
1 / sigma^2 on sigma^2, and uniform on omega^2 / (omega^2 + sigma^2). Given that ratio the rest is conjugate, so its
marginal posterior is computed on a grid and the draws are independent. Each person's likelihood is weighted by their
mean weight, rescaled to Kish's effective number of people.
"""

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, dot, effective_size, shares
from duckstrata._kernels.base.control import InputError, checkpoint
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels, sum_by
from duckstrata._kernels.bayes import normal, regression
from duckstrata._kernels.bayes.summaries import summary_table
from duckstrata._kernels.classes.mixture import MIN_SPREAD


def lognormal_fgt(centre: Floats, spread: Floats, alpha: float) -> Floats:
    """FGT of a normal ln(income / line), by quadrature with its nodes drawn towards the line."""
    edge = -centre / spread
    if alpha == 0:
        return normal.cdf(edge)
    high = np.minimum(edge, 6.5)
    total = np.zeros(edge.shape)
    length = high - np.minimum(edge, 0) + 6.5
    nodes, weights = np.polynomial.legendre.leggauss(40)
    for t, weight in zip((nodes + 1) / 2, weights, strict=True):
        z = high - length * t * t
        total += weight * t * (-np.expm1(spread * (z - edge))) ** alpha * normal.pdf(z)
    return total * length


class _Posterior:
    """The model's sufficient statistics: cross-products within people, and of their means by number of periods."""

    def __init__(self, within: Floats, means: Floats, periods: Floats, mass: Floats) -> None:
        self._within = within
        self._periods = np.unique(periods)
        classes = [periods == count for count in self._periods]
        self._between = np.array([regression.cross_products(means[at], mass[at]) for at in classes])
        self._people = np.array([mass[at].sum() for at in classes])
        self.df = float(dot(periods, mass)) - (means.shape[1] - 1)

    def _factorise(self, ratio: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        shrinkage = self._periods / (1 + self._periods * ratio[:, None])
        return regression.factorise(self._within + np.tensordot(shrinkage, self._between, 1))

    def _log_density(self, log_ratio: Floats) -> Floats:
        """The log marginal posterior of ln(omega^2 / sigma^2), up to a constant."""
        ratio = np.exp(log_ratio)
        _, _, squares, log_root = self._factorise(ratio)
        likelihood = -dot(np.log1p(self._periods * ratio[:, None]), self._people) / 2 - self.df * np.log(squares) / 2
        return likelihood - log_root + log_ratio - 2 * np.log1p(ratio)

    def draw(self, draws: int, rng: "np.random.Generator") -> tuple[Floats, Floats, Floats]:
        """Draws of beta, omega and sigma."""
        points = np.linspace(-20, 20, 401)
        for _ in range(2):  # close in on where the mass is
            density = self._log_density(points)
            held = np.flatnonzero(density > density.max() - 25)
            points = np.linspace(points[max(held[0] - 1, 0)], points[min(held[-1] + 1, 400)], 401)
        log_ratio = points[regression.draw_positions(self._log_density(points), draws, rng)]
        ratio = np.exp(log_ratio + (points[1] - points[0]) * (rng.random(draws) - 0.5))
        betas = []
        sigmas = []
        for block in regression.in_blocks(draws):
            checkpoint()
            root, projected, squares, _ = self._factorise(ratio[block])
            sigmas.append(np.sqrt(squares / rng.chisquare(self.df, len(squares))))
            betas.append(regression.draw_coefficients(root, projected, sigmas[-1], rng))
        return np.concatenate(betas), np.concatenate(sigmas) * np.sqrt(ratio), np.concatenate(sigmas)


def _poverty(x: Floats, weight: Floats, beta: Floats, spread: Floats, alpha: float) -> Floats:
    """FGT in each draw, where ln(income / line) is normal around x'beta with this spread."""
    rows, share = regression.typical_rows(x, weight, x @ beta.mean(axis=0))
    result = np.empty(len(beta))
    for block in regression.in_blocks(len(beta)):
        checkpoint()
        result[block] = dot(lognormal_fgt(beta[block] @ rows.T, spread[block, None], alpha), share)
    return result


def bayes_chronic_poverty(
    income: Floats,
    person: Labels,
    weight: Floats,
    line: Floats,
    alpha: float,
    covariates: Lists,
    draws: int,
    seed: int,
    level: float,
) -> Fields | None:
    """Total poverty is measured on the predictive distribution, and chronic poverty on a person's mean x'beta + u."""
    codes = person.compact().codes
    columns = regression.covariate_columns(covariates)
    weight = shares(weight)
    periods = np.bincount(codes).astype(float)
    totals = sum_by(codes, weight)
    if periods.max() < 2:
        raise InputError("no person has a second period; give a row for each person and period, or use bayes_fit")
    x = regression.design(columns, len(codes))
    y = np.log(income) - np.log(line)
    regression.check_rank(x, list(columns))
    mass = shares(totals / periods) * effective_size(totals / periods)
    data = np.column_stack([x, y - y.mean()])
    means = regression.means_by(codes, data, np.ones(len(codes)))
    posterior = _Posterior(regression.cross_products(data - means[codes], mass[codes]), means, periods, mass)
    if not y.std() > MIN_SPREAD or posterior.df < 1 or mass.sum() < 1.5:
        return None
    beta, omega, sigma = posterior.draw(draws, np.random.default_rng(seed))
    beta[:, 0] += y.mean()
    total = _poverty(x, weight, beta, np.hypot(omega, sigma), alpha)
    chronic = _poverty(means[:, :-1], totals, beta, omega, alpha)
    return summary_table({"total": total, "chronic": chronic, "transient": total - chronic}, level)
