"""The methods that cover the whole distribution, each row's class, and the models behind the thresholds."""

import itertools

import duckdb
import numpy as np
import pytest
from scipy import optimize, stats
from support import close, normal_grid, put, row, rows, value

from duckstrata._kernels.classes import optimal


def liao(y, w, classes):
    means = np.array([np.average(y[classes == k], weights=w[classes == k]) for k in classes])
    return (w @ np.abs(means[:, None] - means) @ w) / (w @ np.abs(y[:, None] - y) @ w)


@pytest.mark.parametrize("seed", range(25))
def test_gini_optimal_matches_an_exhaustive_search(con, seed):
    rng, k = np.random.default_rng(seed), 2 + seed % 4
    y, w = rng.integers(1, 12, 16) ** (1.0 + seed % 2), rng.integers(1, 2 + seed % 5, 16) * 1.0
    put(con, y=y, w=w)
    best = max(liao(y, w, np.searchsorted(cuts, y)) for cuts in itertools.combinations(np.unique(y)[:-1], k - 1))
    found = row(con, f"FROM stratification(t, y, w, 'gini_optimal', max_classes := {k})")
    assert (found["n_classes"], found["liao"]) == (k, close(best))
    classes = np.searchsorted(np.array(found["thresholds"]) * (1 + 1e-13), y)
    pooled = [np.average(y[near], weights=w[near]) for near in (np.isin(classes, [j, j + 1]) for j in range(k - 1))]
    assert found["thresholds"] == close(pooled)
    again = f"SELECT stratification(y, w * 0.37, 'gini_optimal', NULL, {k}).thresholds FROM (FROM t ORDER BY hash(y))"
    assert value(con, again) == close(pooled)


def test_a_search_among_fewer_cuts_reaches_the_optimum(con, monkeypatch):
    put(con, y=np.random.default_rng(0).pareto(1.5, 20_000))
    sql = "SELECT stratification(y, 1, 'gini_optimal', max_classes := 5).liao FROM t"
    found = value(con, sql)
    monkeypatch.setattr(optimal, "EXACT_UP_TO", 10**6)
    assert found == close(value(con, sql), rel=1e-7)  # neighbouring cuts give almost the same area


def test_too_few_incomes_give_a_class_each(con):
    put(con, y=[0, 5, 5, 9])
    found = row(con, "SELECT n_classes, liao, stop_reason FROM stratification(t, y, 1, 'gini_optimal')")
    assert found == close({"n_classes": 2, "liao": 1.0, "stop_reason": "too_few"})


def test_relative_classes_use_everyones_median_and_list_empty_ones(con):
    put(con, y=[-1, 0, 5, 10, 10, 20, 30])
    found = con.sql("SELECT upper_bound, n FROM stratify(t, y, method := 'relative', cuts := [0.5, 0.6, 2])")
    assert found.fetchall() == [(0, 2), (5, 1), (6, 0), (20, 3), (None, 1)]
    assert value(con, "SELECT stratification(y, 1, 'relative', line := 7.5).thresholds FROM t") == [5]
    assert value(con, "SELECT stratify(y - 10, 1, 'relative') FROM t") is None


@pytest.mark.parametrize(
    ("given", "message"),
    [("cuts := [1]", "cuts are for"), ("'relative', cuts := [2, 1]", "that rise"), ("'relative', cuts := [0]", "rise")],
)
def test_bad_cuts_are_refused(con, given, message):
    with pytest.raises(duckdb.Error, match=message):
        con.sql(f"SELECT stratify(i, 1, {given}) FROM range(9) t(i)").fetchall()


def test_every_row_gets_its_class(con):
    put(con, y=[30, 0, 4, None, 10, 10, 6, 99], w=[1, 1, 1, 1, 1, 1, None, 0])
    classes = "SELECT list(class) FROM assign_classes(t, y, w, 'relative'{})"
    assert value(con, classes.format("")) == [4, 0, 1, None, 3, 3, 2, 4]
    assert value(con, classes.format(", line := 10")) == [None, 0, 1, None, None, None, 2, None]
    with pytest.raises(duckdb.Error, match="already has a column class"):
        con.sql("WITH s AS (SELECT y, 1 AS Class FROM t) FROM assign_classes(s, y)").fetchall()


def models(con, arguments):
    found = rows(con, f"FROM class_models(t, y, 1, {arguments})")
    return {(r["step"], r["component"], r["parameter"]): r["value"] for r in found}


def test_each_iterative_threshold_is_where_its_components_cross(con):
    put(con, y=np.exp(np.concatenate([8 + 0.3 * normal_grid(400), 10 + 0.5 * normal_grid(1500)])))
    fit = models(con, "max_classes := 3")
    thresholds = value(con, "SELECT stratification(y, max_classes := 3).thresholds FROM t")
    assert [fit[step, 1, "shift"] for step in (1, 2)] == [0, thresholds[0]]
    for step, threshold in enumerate(thresholds, 1):
        at = np.log(threshold - fit[step, 1, "shift"])
        a, b = (fit[step, k, "share"] * stats.norm.pdf(at, fit[step, k, "mu"], fit[step, k, "sigma"]) for k in (1, 2))
        assert a == close(b, rel=1e-6)  # thresholds are kept to 32 bits


@pytest.mark.parametrize("method", ["pareto", "lognormal_pareto"])
def test_change_point_models_maximise_the_likelihood(con, method):
    rng = np.random.default_rng(1)
    poor = 1 + rng.pareto(3, 600) if method == "pareto" else rng.lognormal(0, 0.5, 600)
    y = np.append(poor, poor.max() * (1 + rng.pareto(2, 2400)))
    put(con, y=y)
    fit = models(con, f"'{method}', max_classes := 2")
    cut = value(con, f"SELECT stratification(y, 1, '{method}', NULL, 2).thresholds[1] FROM t")
    low = np.log(y[y <= cut])

    def loss(p):
        if method == "pareto":
            return -stats.truncexpon.logpdf(low - low.min(), p[0] * np.log(cut / y.min()) + 1e-12, scale=1 / p[0]).sum()
        return -(stats.norm.logpdf(low, *p) - stats.norm.logcdf(np.log(cut), *p)).sum()

    names = ["alpha"] if method == "pareto" else ["mu", "sigma"]
    best = optimize.minimize(loss, [1.0] * len(names), method="Nelder-Mead", options={"xatol": 1e-7}).x
    assert [fit[1, 1, name] for name in names] == close(list(best), abs=1e-4)
    assert [fit[1, 2, "share"], fit[1, 2, "alpha"]] == close([(y > cut).mean(), 1 / np.log(y[y > cut] / cut).mean()])
