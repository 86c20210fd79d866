"""Poverty entry and persistence from two cross-sections (after Lubrano and Xun 2021, section 5.3).

In period t, ln(income / line) = x'beta_t + c_cohort,t + e_t. A person's (e_1, e_2) are normal with correlation rho.
A cohort's (c_1, c_2) have a correlation of their own, taken to lie near rho, and that is the only way in which the
data speak of rho. Each person's unobserved period is integrated out exactly, which gives the posterior that drawing it
would, without the slow mixing.

Priors: flat on beta, 1 / sigma on each sigma, half-normal on the cohort effects' spreads with the period's standard
deviation as scale, uniform on (-1, 1) or a normal cut to that range on rho, and a normal around rho, cut likewise, on
the cohorts' correlation.
"""

from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, Ints, dot, shares
from duckstrata._kernels.base.control import InputError, checkpoint
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels, sum_by
from duckstrata._kernels.bayes import normal, regression
from duckstrata._kernels.bayes.summaries import CHAINS, chain_by_chain, draws_table, rounds_for, summary_table
from duckstrata._kernels.classes.mixture import MIN_SPREAD

MAX_COHORTS = 2000
COHORT_LINK = 0.2
"""How far the cohorts' correlation is expected to lie from rho. At 0, lasting gaps between cohorts force rho to 1."""
_WARM_UP = 500
_THINNING = 8
_ABSENT_VARIANCE = 1e12  # that of the mean of a cohort that a period lacks

# The columns of the sampler's state, which has a row for each chain. The first two pairs have a column for each period.
_LOG_SIGMAS = slice(0, 2)
_TAUS = slice(2, 4)
_COHORT_CORRELATION = 4
_RHO = 5


class _Period:
    """One cross-section's cohort means and within-cohort cross-products of [X, y]. Cohorts count by Kish's size."""

    def __init__(self, x: Floats, y: Floats, cohorts: Ints, weight: Floats, k: int) -> None:
        part = weight / sum_by(cohorts, weight, k)[cohorts]
        squares = sum_by(cohorts, part * part, k)
        data = np.column_stack([x, y])
        self.has_cohort = squares > 0
        self.size = 1 / np.where(self.has_cohort, squares, 1)
        self.means = regression.means_by(cohorts, data, part, k)
        self.within = regression.cross_products(data - self.means[cohorts], part * self.size[cohorts])
        self.df = float((self.size - 1).sum())
        self.spread = float(y.std())

    def noise(self, sigma: Floats) -> Floats:
        """The sampling variance of each cohort's mean."""
        return np.where(self.has_cohort, sigma[:, None] ** 2 / self.size, _ABSENT_VARIANCE)


class _Sampler:
    """Gibbs steps for beta and Metropolis steps for (ln sigma_1, ln sigma_2, tau_1, tau_2, r, rho).

    tau is the spread of the cohort effects and r their correlation. Both kinds of step leave those effects
    integrated out; they are drawn only for the states that are kept.
    """

    def __init__(self, periods: list[_Period], prior: tuple[float, float], rng: "np.random.Generator") -> None:
        self._periods = periods
        self._prior = prior
        self._rng = rng
        self._spreads = np.array([period.spread for period in periods])
        first = periods[0].means[:, :-1]
        second = periods[1].means[:, :-1]
        self._split = first.shape[1]
        # Both periods' equations over one vector of coefficients, with y last.
        width = first.shape[1] + second.shape[1] + 1
        self._means = np.zeros((2, len(first), width))
        self._within = np.zeros((2, width, width))
        first_columns = [*range(self._split), -1]
        second_columns = list(range(self._split, width))
        for t, columns in enumerate((first_columns, second_columns)):
            self._means[t][:, columns] = periods[t].means
            self._within[t][np.ix_(columns, columns)] = periods[t].within
        rho = np.clip(prior[0] + min(prior[1], 0.5) * rng.standard_normal(CHAINS), -0.99, 0.99)
        taus = self._spreads * rng.uniform(0.1, 1, (CHAINS, 2))
        self._state = np.column_stack([np.tile(np.log(self._spreads), (CHAINS, 1)), taus, rho, rho])

    def _noise(self, state: Floats) -> Floats:
        """The sampling variance of each cohort's mean, by period, chain and cohort."""
        log_sigmas = state[:, _LOG_SIGMAS]
        return np.array([period.noise(np.exp(log_sigmas[:, t])) for t, period in enumerate(self._periods)])

    def _covariance(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """The two variances and the covariance of each cohort's pair of mean residuals."""
        taus = state[:, _TAUS].T[..., None]
        first, second = self._noise(state) + taus**2
        return first, second, taus[0] * taus[1] * state[:, _COHORT_CORRELATION, None]

    def _draw_beta(self) -> Floats:
        """Both periods' coefficients, by generalised least squares given the state."""
        first, second, cross = self._covariance(self._state)
        # The cohorts' means, transformed so that their errors are independent and of variance 1.
        a = self._means[0] / np.sqrt(first)[..., None]
        b = self._means[1] - (cross / first)[..., None] * self._means[0]
        b /= np.sqrt(second - cross * cross / first)[..., None]
        within = np.tensordot(np.exp(-2 * self._state[:, _LOG_SIGMAS]), self._within, 1)
        root, projected, _, _ = regression.factorise(a.swapaxes(1, 2) @ a + b.swapaxes(1, 2) @ b + within)
        return regression.draw_coefficients(root, projected, 1.0, self._rng)

    def _log_density(self, state: Floats, residuals: Floats, squares: Floats) -> Floats:
        """The log posterior of a state given beta, up to a constant.

        ``residuals`` are those of the cohorts' means, and ``squares`` the sums of squares within cohorts, by period.
        """
        log_sigmas = state[:, _LOG_SIGMAS]
        taus = state[:, _TAUS]
        r = state[:, _COHORT_CORRELATION]
        rho = state[:, _RHO]
        first, second, cross = self._covariance(state)
        a, b = residuals
        determinant = first * second - cross * cross
        distance = (second * a * a - 2 * cross * a * b + first * b * b) / determinant
        deviance = (np.log(determinant) + distance).sum(axis=1)
        for t, period in enumerate(self._periods):
            within_cohorts = 2 * period.df * log_sigmas[:, t] + squares[t] * np.exp(-2 * log_sigmas[:, t])
            deviance += within_cohorts + (taus[:, t] / period.spread) ** 2
        prior_mean, prior_sd = self._prior
        in_range = normal.cdf((1 - rho) / COHORT_LINK) - normal.cdf((-1 - rho) / COHORT_LINK)
        deviance += ((rho - prior_mean) / prior_sd) ** 2 + ((r - rho) / COHORT_LINK) ** 2 + 2 * np.log(in_range)
        is_possible = (np.abs(r) < 1) & (np.abs(rho) < 1) & (taus > 0).all(axis=1)
        return np.where(is_possible, -deviance / 2, -np.inf)

    def _draw_effects(self, residuals: Floats) -> Floats:
        """The cohort effects: draw effects and noise from the prior, and move the effects by what the means add."""
        state = self._state
        z = self._rng.standard_normal((4, *residuals.shape[1:]))
        tau_1, tau_2 = state[:, _TAUS].T[..., None]
        r = state[:, _COHORT_CORRELATION, None]
        effects = np.array([tau_1 * z[0], tau_2 * (r * z[0] + np.sqrt(1 - r * r) * z[1])])
        first, second, cross = self._covariance(state)
        a, b = residuals - effects - np.sqrt(self._noise(state)) * z[2:]
        a, b = np.array([second * a - cross * b, first * b - cross * a]) / (first * second - cross * cross)
        return effects + np.array([tau_1**2 * a + cross * b, cross * a + tau_2**2 * b])

    def run(self, draws: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Draws of the state, of each period's beta, and of the cohort effects (draw, period, cohort)."""
        steps = np.full(self._state.shape, 0.1)
        kept = []
        for sweep in range(-_WARM_UP, rounds_for(draws) * _THINNING):
            checkpoint()
            beta = self._draw_beta()
            contrast = np.column_stack([-beta, np.ones(CHAINS)])
            residuals = contrast @ self._means.swapaxes(1, 2)
            squares = dot(contrast @ self._within, contrast)
            current = self._log_density(self._state, residuals, squares)
            moves = steps * self._rng.standard_normal(steps.shape)
            log_uniforms = -self._rng.standard_exponential(steps.shape)
            for j in range(self._state.shape[1]):
                trial = self._state.copy()
                trial[:, j] += moves[:, j]
                density = self._log_density(trial, residuals, squares)
                accepted = density - current > log_uniforms[:, j]
                self._state[accepted] = trial[accepted]
                current[accepted] = density[accepted]
                if sweep < 0:  # tune each step towards 44% acceptance
                    steps[:, j] *= np.exp(0.15 * (accepted - 0.44))
            if sweep >= 0 and sweep % _THINNING == 0:
                kept.append((self._state.copy(), beta, self._draw_effects(residuals).swapaxes(0, 1)))
        state, beta, effects = (chain_by_chain(np.array(part), draws) for part in zip(*kept, strict=True))
        return state, beta[:, : self._split], beta[:, self._split :], effects


def _transitions(before: Floats, after: Floats, rho: Floats, share: Floats) -> Floats:
    """Entry and persistence, from how far below the line each row's two means are in standard deviations."""
    entering = normal.joint_cdf(-before, after, -rho)
    staying = np.maximum(normal.cdf(after) - entering, 0)
    poor = dot(normal.cdf(before), share)
    other = dot(normal.cdf(-before), share)
    # Below this share the ratio would be rounding over rounding.
    return np.where(np.array([other, poor]) > 1e-10, [dot(entering, share) / other, dot(staying, share) / poor], np.nan)


def _prior(rho_mean: float | None, rho_sd: float | None) -> tuple[float, float]:
    if rho_mean is None and rho_sd is None:
        return 0.0, np.inf
    if rho_mean is None or rho_sd is None:
        raise InputError("rho_mean and rho_sd go together; give both, or neither for a uniform prior")
    return rho_mean, rho_sd


def _sample(
    income: Floats,
    later: Floats,
    cohort: Labels,
    weight: Floats,
    line: Floats,
    covariates: Lists,
    exposed: Floats,
    rho_mean: float | None,
    rho_sd: float | None,
    draws: int,
    seed: int,
) -> tuple[dict[str, Floats], dict[str, Floats]] | None:
    """Draws of the rates and of the coefficients.

    Rates refer to both samples together, or with ``exposed`` to the later one, in which exposure is known.
    """
    prior = _prior(rho_mean, rho_sd)
    has_exposure = not np.isnan(exposed).all()
    samples = [later == 0, (later == 1) & ~(np.isnan(exposed) & has_exposure)]
    for sample, name in zip(samples, ("first", "second"), strict=True):
        if not sample.any():
            raise InputError(f"the {name} period is missing; later must be false on some rows and true on others")
    cohort = cohort.compact()
    columns = regression.covariate_columns(covariates)
    if len(cohort.names) > MAX_COHORTS:
        raise InputError(f"{len(cohort.names):,} cohorts are more than the {MAX_COHORTS:,} allowed; use broader ones")
    x = regression.design(columns, len(income))
    y = np.log(income) - np.log(line)
    designs = [x, np.column_stack([x, exposed]) if has_exposure else x]
    periods = []
    population = np.zeros(len(income))
    for t, (at, name) in enumerate(zip(samples, ("first", "second"), strict=True)):
        names = [*columns, "exposed"] if has_exposure and name == "second" else list(columns)
        regression.check_rank(designs[t][at], names, f" in the {name} period")
        population[at] = shares(weight[at])
        periods.append(_Period(designs[t][at], y[at], cohort.codes[at], population[at], len(cohort.names)))
        if not periods[t].spread > MIN_SPREAD:
            return None
        if periods[t].df < designs[t].shape[1] + 1 or not periods[t].within[-1, -1] > 1e-12 * periods[t].spread ** 2:
            raise InputError(f"incomes hardly vary within the cohorts of the {name} period; use broader cohorts")
    state, beta_1, beta_2, effects = _Sampler(periods, prior, np.random.default_rng(seed)).run(draws)

    at = samples[1] if has_exposure else np.ones(len(income), bool)
    key = x[at] @ beta_1.mean(axis=0) + effects[:, 0].mean(axis=0)[cohort.codes[at]]
    rows, share = regression.typical_rows(np.column_stack([designs[1][at], cohort.codes[at]]), population[at], key)
    codes = rows[:, -1].astype(int)
    rows = rows[:, :-1]
    rates = []
    for block in regression.in_blocks(draws):
        checkpoint()
        sigma = np.exp(state[block, _LOG_SIGMAS])
        rho = state[block, _RHO, None]
        shift = beta_2[block, -1:]
        before = -(beta_1[block] @ rows[:, : x.shape[1]].T + effects[block, 0][:, codes]) / sigma[:, :1]
        after = beta_2[block] @ rows.T + effects[block, 1][:, codes]
        cases = [after]
        if has_exposure:  # also with everyone exposed, and with nobody
            cases += [after + shift * (1 - rows[:, -1]), after - shift * rows[:, -1]]
        rates.append([_transitions(before, -case / sigma[:, 1:], rho, share) for case in cases])
    observed, *others = np.concatenate(rates, axis=-1)
    measures = {"rho": state[:, _RHO], "entry": observed[0], "persistence": observed[1]}
    if others:
        measures["entry_effect"], measures["persistence_effect"] = others[0] - others[1]
    coefficients = dict[str, Floats]()
    for t, (name, beta) in enumerate((("first", beta_1), ("later", beta_2))):
        coefficients |= regression.in_own_units(beta, columns, name) | {f"sigma_{name}": np.exp(state[:, t])}
    if has_exposure:
        coefficients["exposed"] = beta_2[:, -1]
    return measures, coefficients


def bayes_poverty_dynamics(level: float, **model: Any) -> Fields | None:
    found = _sample(**model)
    return summary_table(found[0], level) if found else None


def bayes_poverty_dynamics_draws(level: float, **model: Any) -> Fields | None:
    found = _sample(**model)
    return draws_table(found[0] | found[1]) if found else None
