"""A fit beside the sample's own figures. Chains can agree with each other on a model that misses the data."""

from functools import partial
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, shares
from duckstrata._kernels.base.ordering import sort_by
from duckstrata._kernels.base.subgroups import Labels
from duckstrata._kernels.bayes.design import of_rows
from duckstrata._kernels.bayes.mixture_sampler import bayes_fit
from duckstrata._kernels.bayes.questions import bayes_indices
from duckstrata._kernels.inequality.gini import gini
from duckstrata._kernels.inequality.quantiles import weighted_quantile
from duckstrata._kernels.poverty.measures import fgt
from duckstrata._kernels.survey import influence
from duckstrata._kernels.survey.estimates import MEAN, Statistic
from duckstrata._kernels.survey.sample import centred

_LEVEL = 0.9


def _statistics(line: float | None) -> dict[str, Statistic]:
    found = {
        "mean": MEAN,
        "median": Statistic(weighted_quantile, influence.weighted_quantile),
        "gini": Statistic(gini, influence.gini),
    }
    if line:
        for name, alpha in (("headcount", 0), ("gap", 1)):
            estimate = partial(fgt, line=np.asarray(line), alpha=alpha)
            found[name] = Statistic(estimate, partial(influence.fgt, line=np.asarray(line), alpha=alpha))
    return found


def bayes_check(
    income: Floats, weight: Floats, stratum: Labels, psu: Labels, line: float | None, **sampling: Any
) -> Fields | None:
    """A fitted figure agrees with the direct one if it is within two of that one's standard errors."""
    fit = bayes_fit(income, weight, stratum=stratum, psu=psu, **sampling)
    if fit is None:
        return None
    statistics = _statistics(line)
    fitted = bayes_indices(fit, line, _LEVEL)
    table = {name: fitted[name][: len(statistics)] for name in ("measure", "estimate", "ci_low", "ci_high", "rhat")}
    design, rows, _ = of_rows(weight, stratum, psu, sampling.get("declared"))
    income, share, rows = sort_by(income[weight > 0], shares(weight[weight > 0]), rows)
    direct = np.array([s.estimate(income=income, weight=share) for s in statistics.values()])
    scores = (centred(s.influence(income=income, weight=share), share) for s in statistics.values())
    errors = np.array([design.standard_error(rows, own) for own in scores])
    errors *= np.sqrt(design.inflation(rows))
    errors[np.isnan(direct) | np.isinf(errors)] = np.nan
    margin = 2 * errors - np.abs(table["estimate"] - direct)
    return table | {"direct": direct, "direct_se": errors, "agrees": np.where(np.isnan(margin), None, margin >= 0)}
