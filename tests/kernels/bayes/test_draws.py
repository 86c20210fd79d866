import numpy as np
from support import close, put, rows

from duckstrata._kernels.bayes.summaries import whole_band


def draws(con, call):
    return {
        name: np.array(v)
        for name, v in con.sql(f"SELECT measure, list(value ORDER BY draw) FROM {call} GROUP BY 1").fetchall()
    }


def test_the_lines_coefficients_are_those_of_least_squares_on_each_side(con):
    rng, c = np.random.default_rng(0), np.linspace(20, 300, 90)
    x = rng.normal(50, 9, 90)
    z = np.where(c < 120, 5 + 3 * np.log(c) + 0.2 * x, 20 * np.log(c)) + rng.normal(0, 0.5, 90)
    put(con, c=c, x=x, z=z)
    found, low = draws(con, "bayes_poverty_line_draws(t, z, c, [x], draws := 4000)"), c < 120
    summary = rows(con, "FROM bayes_poverty_line(t, z, c, [x], draws := 4000)")
    assert [found[r["measure"]].mean() for r in summary] == close([r["estimate"] for r in summary])
    for side, at, names in (("below", low, 3), ("above", ~low, 2)):
        design = np.column_stack([np.ones(90), np.log(c), x])[at, :names]
        beta, squares = np.linalg.lstsq(design, z[at])[:2]
        sd = np.sqrt(squares / (at.sum() - names - 2) * np.diag(np.linalg.inv(design.T @ design)))
        own = np.array([found[f"{name}_{side}"] for name in ("intercept", "consumption", "covariate_1")[:names]])
        assert (np.abs(own.mean(axis=1) - beta) < 0.07 * sd).all()  # four times the noise of 4,000 draws
        assert list(own.std(axis=1)) == close(list(sd), rel=0.06)
        assert side == "above" or list(design.mean(axis=0) @ own) == close(list(found["line"]))


def test_the_dynamics_coefficients_are_recovered(con):
    rng, n = np.random.default_rng(1), 4000
    later, age, exposed = np.arange(n) % 2 == 1, rng.normal(40, 10, n), rng.random(n) < 0.5
    logs = np.where(later, -0.6 + 0.03 * age - 0.3 * exposed, 0.1 + 0.01 * age) + rng.normal(0, 0.4, n)
    put(con, y=50 * np.exp(logs), later=later, age=age, exposed=exposed, cohort=rng.integers(0, 9, n))
    found = draws(con, "bayes_poverty_dynamics_draws(t, y, later, cohort, 1, 50, [age], exposed, draws := 100)")
    truth = {
        "intercept_first": 0.1,
        "covariate_1_first": 0.01,
        "covariate_1_later": 0.03,
        "exposed": -0.3,
        "sigma_later": 0.4,
    }
    assert [name for name, true in truth.items() if abs(found[name].mean() - true) > 3.5 * found[name].std()] == []
    assert len(found["entry_effect"]) == 100


def test_the_band_holds_whole_curves():
    curves = np.cumsum(np.random.default_rng(2).normal(size=(2000, 30)) * (np.arange(30) > 0), axis=1)
    band = whole_band(curves, 0.9)
    assert 0.9 <= ((curves >= band["ci_low"]) & (curves <= band["ci_high"])).all(axis=1).mean() < 0.91


def test_the_tip_difference_is_that_of_the_two_curves(survey):
    survey.execute(
        "CREATE OR REPLACE TEMP TABLE f AS SELECT bayes_fit(wages, 1, 1, 200) a, bayes_fit(2 * wages, 1, 1, 200) b "
        "FROM y2014"
    )
    a, b, gap, same = (
        survey.sql(f"SELECT unnest(bayes_{call}, 30000, 10), recursive := true) FROM f").fetchnumpy()
        for call in ("tip(a", "tip(b", "tip_difference(a, b", "tip_difference(a, a")
    )
    assert list(gap["estimate"]) == close(list(a["estimate"] - b["estimate"]))
    assert gap["ci_low"][-1] > 0
    assert (same["ci_low"] <= 0).all() & (same["ci_high"] >= 0).all()
