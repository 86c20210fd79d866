"""Gibbs sampling of a log-normal mixture with a mass at zero (Lubrano and Xun 2021, section 3.1).

Weights are rescaled to sum to Kish's effective size, and `design` adjusts for what that leaves out. With the logs of
the positive incomes standardised, the priors are Dirichlet(1) for the K shares, N(0, 2^2) for each mean, and
inverse-gamma(3, 2 / K^2) for each variance. The mass at zero has Jeffreys's Beta(1/2, 1/2).

With several components the prior has one more factor, exp(-n E[(y - top)+] / top), where top is the highest income.
Real data have a few tiny incomes, which a very wide component fits. Its upper tail holds almost nobody, so the
likelihood does not see it, yet it can hold most of the money: without the factor, one year of the bundled sample gets
a Gini index of 0.53 for an observed 0.44. Each conjugate draw is accepted or not by that factor alone.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, dot, effective_size, shares
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.ordering import run_starts, sort_by
from duckstrata._kernels.base.subgroups import Labels, sum_by
from duckstrata._kernels.bayes import design, normal
from duckstrata._kernels.bayes.bins import EDGE_OFFSET, Bins
from duckstrata._kernels.bayes.summaries import CHAINS, chain_by_chain, rounds_for
from duckstrata._kernels.classes.mixture import MIN_SPREAD, Mixture, MixtureFitter, best_by_bic, grow
from duckstrata._kernels.survey.declared import Declared

BIN_WIDTH = 0.02
"""In standard deviations of log income."""
MOST_BY_BIC = 6
_WARM_UP = 500
_THINNING = 20
_MEAN_PRECISION = 1 / 4
_VARIANCE_SHAPE = 3


def _start(values: Floats, weight: Floats, components: int | None) -> Mixture:
    """The maximum-likelihood fit near which the chains start. BIC chooses the number of components if none is given."""
    if components is None:
        most = min(MOST_BY_BIC, len(run_starts(values)) // 3)  # a component has three parameters
        return best_by_bic(values, weight, weight.sum(), most)
    fitter = MixtureFitter(values, weight)
    fit = fitter.single()
    for _ in range(components - 1):
        (fit,) = grow([fitter])
    return fit


def _beyond(mu: Floats, sigma: Floats, top: float, spread: float) -> Floats:
    """E[(y - top)+] / top for each component, from standardised logs."""
    z = (mu - top) / sigma
    width = sigma * spread
    return np.minimum(normal.tilted_cdf(width * (z + width / 2), z + width) - normal.cdf(z), 1e100)


def _gibbs(
    bins: Bins,
    masses: Callable[[int], Floats],
    start: Mixture,
    beyond: Callable[[Floats, Floats], Floats],
    draws: int,
    rng: "np.random.Generator",
) -> Floats:
    """Draws of (share, mu, sigma) for each component, from `CHAINS` chains run side by side.

    ``masses`` gives the bins' masses in each chain, for the sweeps that lead to the draws of one round.
    """
    k = len(start.mu)
    n = bins.mass.sum()
    # Rounding the start keeps the last digits of the search from sending a chain down another path.
    share, mu, sigma = (np.tile(np.round(x, 3), (CHAINS, 1)) for x in (start.share, start.mu, start.sigma))
    share += 1e-3
    mu += 3 * sigma / np.sqrt(1 + share * n) * rng.standard_normal(mu.shape)
    powers = bins.mean ** np.arange(3)[:, None]
    thinning = _THINNING if k > 1 else 1
    kept = np.empty((rounds_for(draws), CHAINS, 3, k))
    for step in range(-_WARM_UP, len(kept) * thinning):
        checkpoint()
        if step == -_WARM_UP or (step > 0 and step % thinning == 0):
            # A bin's mass is dealt out in as many equal parts as it counts for rows.
            mass = masses(max(step, 0) // thinning)
            parts = np.maximum(np.floor(mass + 0.5 + 1e-6), 1).astype(np.int64)
            moments = (mass / parts)[:, None] * powers

        # Deal the parts out to the components, and total their powers of log income.
        log_density = np.log(share / sigma)[..., None] - ((bins.mean - mu[..., None]) / sigma[..., None]) ** 2 / 2
        density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
        dealt = rng.multinomial(parts, (density / density.sum(axis=1, keepdims=True)).swapaxes(1, 2))
        size, first, second = (moments @ dealt).swapaxes(0, 1)

        # Draw the shares, means and sigmas in turn. A draw is kept if it adds less than an allowance above the top.
        allowance = rng.standard_exponential((3, CHAINS, k)) / n if k > 1 else np.full((3, CHAINS, k), np.inf)
        trial = shares(rng.standard_gamma(1 + size))
        cost = beyond(mu, sigma)
        share = np.where(dot(trial - share, cost)[:, None] < allowance[0, :, :1], trial, share)
        precision = size / sigma**2 + _MEAN_PRECISION
        trial = first / sigma**2 / precision + rng.standard_normal(mu.shape) / np.sqrt(precision)
        mu = np.where(share * (beyond(trial, sigma) - cost) < allowance[1], trial, mu)
        squares = second - 2 * mu * first + size * mu * mu
        trial = np.sqrt((2 / k**2 + squares / 2) / rng.standard_gamma(_VARIANCE_SHAPE + size / 2))
        sigma = np.where(share * (beyond(mu, trial) - beyond(mu, sigma)) < allowance[2], trial, sigma)
        if step >= 0:
            kept[step // thinning] = np.stack([share, mu, sigma], axis=1)
    return chain_by_chain(kept, draws)


def bayes_fit(
    income: Floats,
    weight: Floats,
    components: int | None,
    draws: int,
    seed: int,
    stratum: Labels,
    psu: Labels,
    declared: Declared | None = None,
) -> Fields | None:
    """The draws in the stored format, with components ordered by median. None unless positive incomes differ."""
    given = weight
    income = income[weight > 0]
    weight = weight[weight > 0]
    weight = shares(weight) * effective_size(weight)
    positive = (income > 0) & (weight > 0)
    if not positive.any():
        return None
    logs, mass, rows = sort_by(np.log(income[positive]), weight[positive], np.flatnonzero(positive))
    centre = dot(logs, shares(mass))
    spread = float(np.sqrt(dot((logs - centre) ** 2, shares(mass))))
    if not spread > MIN_SPREAD:
        return None
    values = (logs - centre) / spread
    rng = np.random.default_rng(seed)
    keys = np.floor(values / BIN_WIDTH + EDGE_OFFSET)
    bins = Bins.of(keys, values, mass)
    bin_band = design.bands(bins.mass)
    has_zeros = bool(weight[~positive].any())
    band = np.full(len(income), bin_band[-1] + 1 if has_zeros else bin_band[-1])  # the mass at zero is the last
    band[rows] = np.repeat(bin_band, np.diff(run_starts(keys), append=len(keys)))
    effect = design.Spread.of(band, shares(weight), *design.of_rows(given, stratum, psu, declared))
    factors = effect.scale * effect.factors((rounds_for(draws), CHAINS), np.random.default_rng([seed, 1]))
    fit = _gibbs(
        bins._replace(mass=bins.mass * effect.scale),
        lambda number: factors[number][:, bin_band] * bins.mass,
        _start(values, mass, components),
        partial(_beyond, top=values[-1], spread=spread),
        draws,
        rng,
    )
    by_median = np.argsort(fit[:, 1:2], axis=2)
    share, mu, sigma = np.take_along_axis(fit, by_median, axis=2).swapaxes(0, 1)
    mu = centre + spread * mu
    sigma = spread * sigma
    numbers = np.arange(1, share.shape[1] + 1)
    if has_zeros:
        totals = chain_by_chain(factors, draws) * sum_by(band, weight)
        zero = rng.beta(0.5 + totals[:, -1:], 0.5 + totals[:, :-1].sum(axis=1, keepdims=True))
        blank = np.full((draws, 1), np.nan)
        share = np.hstack([zero, (1 - zero) * share])
        mu = np.hstack([blank, mu])
        sigma = np.hstack([blank, sigma])
        numbers = np.append(0, numbers)
    return {
        "draw": np.repeat(np.arange(1, draws + 1), len(numbers)),
        "component": np.tile(numbers, draws),
        "share": share.ravel(),
        "mu": mu.ravel(),
        "sigma": sigma.ravel(),
    }
