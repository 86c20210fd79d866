import change_point_recovery
import numpy as np
import pytest
from scipy import optimize, special, stats
from support import close, put, row, rows, value

from duckstrata._kernels.classes import change_points


def literal(x, tau, method):
    """The paper's log-likelihood of a split after tau incomes, maximised by a general optimiser."""
    low, high, cut = x[:tau], x[tau:], x[tau - 1]

    def pareto(p):
        return stats.truncpareto.logpdf(
            np.minimum(low / x[0], cut / x[0]), np.exp(p[0]), cut / x[0]
        ).sum() - tau * np.log(x[0])

    def lognormal(p):
        model = stats.lognorm(np.exp(p[1]), scale=np.exp(p[0]))
        return (model.logpdf(low) - model.logcdf(cut)).sum()

    lower, start, bounds = (pareto, [0], [(-15, 5)]) if method == "pareto" else (lognormal, [0, 0], [(-9, 9), (-4, 3)])
    below = optimize.minimize(lambda p: -lower(p), start, bounds=bounds, tol=1e-12)
    above = optimize.minimize_scalar(lambda b: -stats.pareto.logpdf(high, b, scale=cut).sum(), bounds=(0.01, 50))
    return special.gammaln([tau + 1, len(high) + 1]).sum() - below.fun - above.fun


@pytest.mark.parametrize(("method", "tail"), [("pareto", True), ("pareto", False), ("lognormal", False)])
def test_the_profile_is_the_papers_likelihood(method, tail):
    x = np.sort(
        1 + np.random.default_rng(0).pareto(2, 120) if tail else np.exp(stats.norm.ppf(np.arange(1, 121) / 121))
    )
    with np.errstate(all="ignore"):  # as when an engine calls it
        scores = change_points.profile(np.log(x), getattr(change_points, f"_lower_{method}"))
    for tau in (40, 70, 100):
        # 1e-4 is the precision of the optimiser.
        assert scores[tau - 1] - np.log(x).sum() == close(literal(x, tau, method), abs=1e-4)


@pytest.mark.parametrize("method", ["pareto", "lognormal_pareto"])
def test_the_papers_simulations_recover_the_share(method):
    assert np.median(change_point_recovery.errors(method, 5)) < 0.005


def test_weights_set_the_share(con):
    p = (np.arange(2000) + 0.5) / 2000
    put(con, y=np.append(3000 * 3**p, 9000 * (1 - p) ** -0.4), w=np.repeat([1, 9], 2000))
    assert row(con, "FROM change_points(t, y, w, max_classes := 2)")["population_share"] == close(0.1, abs=0.004)


def test_intervals_shares_and_seeds(survey):
    sql = "FROM change_points({}, disposable_income, weight / {}, seed := {})"
    found = rows(survey, sql.format("y2014", 1, 0))
    for point in found:
        assert point["threshold_low"] <= point["threshold"] <= point["threshold_high"]
        assert point["share_low"] <= point["population_share"] <= point["share_high"]
        below = "SELECT weighted_avg((disposable_income <= ?)::INT, weight) FROM y2014 WHERE disposable_income > 0"
        assert point["population_share"] == close(value(survey, below, [point["threshold"]]))
    survey.execute("CREATE TABLE shuffled AS FROM y2014 ORDER BY hash(wages, weight)")
    assert rows(survey, sql.format("shuffled", 7, 0)) == close(found)
    assert rows(survey, sql.format("y2014", 1, 1)) != found


def test_a_small_sample_is_not_split(con):
    found = row(
        con, "SELECT change_points(i) a, stratification(i, method := 'pareto').stop_reason b FROM range(30) t(i)"
    )
    assert found == {"a": [], "b": "too_few"}
