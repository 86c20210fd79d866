"""A joint test that all subgroups have the same mean."""

import numpy as np

from duckstrata._kernels.base.arrays import Floats, dot, shares
from duckstrata._kernels.base.subgroups import MAX_PAIRED_SUBGROUPS, sum_by
from duckstrata._kernels.survey.estimates import Cell
from duckstrata._kernels.survey.replicates import Replicates


def p_value(cell: Cell, df: int) -> float:
    """Rao and Scott's (1984) second-order test, of the sum over subgroups of p (subgroup's mean - mean)^2.

    Deviations are taken from the common mean, so that a small subgroup which is low by chance has no low variance too.
    It is 1 where there are too many subgroups to test.
    """
    from scipy.special import fdtrc

    codes = cell.data["subgroup"].compact().codes
    income = cell.data["income"] / (np.abs(cell.data["income"]).max() or 1.0)
    sizes = sum_by(codes, cell.share)
    if len(sizes) > MAX_PAIRED_SUBGROUPS:
        return 1.0

    def excess(weight: Floats) -> Floats:
        return shares(weight) * (income - dot(income, shares(weight)))

    totals = sum_by(codes, excess(cell.weight))
    sampling = cell.sample.sampling
    if isinstance(sampling, Replicates):
        each = sampling.estimates(cell.rows, lambda stack, _: np.array([sum_by(codes, excess(w)) for w in stack]))
        deviations = np.array([sampling.deviations(own, total) for own, total in zip(each.T, totals, strict=True)])
        covariance = deviations @ deviations.T
    else:
        centring = np.eye(len(sizes)) - sizes[:, None]
        covariance = centring @ sampling.covariance(cell.rows, codes, excess(cell.weight)) @ centring.T
        covariance *= sampling.inflation(cell.rows)
    scale = np.where(sizes > 0, sizes, np.inf) ** -0.5
    covariance *= np.outer(scale, scale)
    expected = np.trace(covariance)
    if not expected > 0:
        return 0.0 if totals.any() else 1.0
    # The statistic over its expectation is taken as F, with Satterthwaite's degrees of freedom.
    freedom = expected**2 / (covariance**2).sum()
    return float(fdtrc(freedom, df * freedom, ((totals * scale) ** 2).sum() / expected))
