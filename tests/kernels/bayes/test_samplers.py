import bayes_recovery
import duckdb
import numpy as np
import pytest
from scipy import integrate, stats
from support import close, normal_grid, put, rows, value

from duckstrata._kernels.bayes import lorenz, mixture_sampler
from duckstrata._kernels.bayes.panel import lognormal_fgt

CALLS = [
    "bayes_fit(t, y, w / {k}, draws := 40, seed := {seed})",
    "bayes_lorenz_fit(t, y, w / {k}, draws := 40, seed := {seed})",
    "bayes_chronic_poverty(t, y, i // 4, w / {k}, 9000, 1, [x], draws := 40, seed := {seed})",
    "bayes_poverty_dynamics(t, y, i % 2 = 1, i // 100, w / {k}, 9000, [x], i % 3 = 0, draws := 40, seed := {seed})",
    "bayes_poverty_line(t, x, y, [w], draws := 40, seed := {seed})",
]


@pytest.fixture
def data(con):
    rng = np.random.default_rng(0)
    y = np.round(rng.lognormal(rng.choice([9, 10.5], 1500), 0.5), -1)
    put(con, i=range(1500), y=y, w=rng.integers(1, 4, 1500), x=rng.normal(size=1500))


@pytest.mark.slow  # runs the samplers many times
@pytest.mark.parametrize("sampler", bayes_recovery.MODELS)
@pytest.mark.parametrize("unequal", [0, 1])
def test_planted_parameters_are_recovered(con, sampler, unequal):
    found = bayes_recovery.MODELS[sampler](con, np.random.default_rng(7), unequal)
    errors = {name: (summary["estimate"] - truth) / summary["sd"] for name, (truth, summary) in found.items()}
    assert max(map(abs, errors.values())) < 3.5, errors
    assert all((summary.get("rhat") or 1) < 1.1 for _, summary in found.values())


@pytest.mark.slow  # runs the samplers many times
@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.partition("(")[0])
def test_only_the_seed_changes_the_draws(con, data, call):
    first = rows(con, "FROM " + call.format(k=1, seed=0))
    con.execute("CREATE OR REPLACE TABLE t AS FROM t ORDER BY hash(i)")
    assert rows(con, "FROM " + call.format(k=7, seed=0)) == close(first, rel=1e-7, abs=1e-9)
    assert rows(con, "FROM " + call.format(k=1, seed=1)) != close(first, rel=1e-7, abs=1e-9)


@pytest.mark.slow  # runs the samplers many times
def test_binning_does_not_move_the_mixture_posterior(con, monkeypatch):
    """Against bins a fifth as wide, on a million rows. Monte Carlo error alone is about 0.1 of a posterior sd."""
    rng = np.random.default_rng(0)
    put(con, y=np.append(rng.lognormal(9, 0.8, 300_000), rng.lognormal(10.3, 0.5, 700_000)))
    sql = "SELECT unnest(bayes_indices(bayes_fit(y, 1, 2, 300), 12000), recursive := true) FROM t"
    usual = rows(con, sql)
    monkeypatch.setattr(mixture_sampler, "BIN_WIDTH", mixture_sampler.BIN_WIDTH / 5)
    for a, b in zip(usual, rows(con, sql), strict=True):
        assert abs(a["estimate"] - b["estimate"]) < 0.35 * b["sd"]
        assert a["sd"] == close(b["sd"], rel=0.2)


@pytest.mark.slow  # runs the samplers many times
def test_binning_does_not_move_the_lorenz_posterior(con, monkeypatch):
    put(con, y=np.exp(normal_grid(20_000)))
    sql = "SELECT avg(alpha2) a, stddev(alpha2) a_sd, avg(mean) m, stddev(mean) m_sd FROM bayes_lorenz_fit(t, y)"
    [usual] = rows(con, sql)
    monkeypatch.setattr(lorenz, "BIN_WIDTH", 1e-9)
    [exact] = rows(con, sql)
    for name in "am":  # Monte Carlo error alone is 0.045 sd on the mean and 3% on the sd
        assert abs(usual[name] - exact[name]) < 0.15 * exact[f"{name}_sd"]
        assert usual[f"{name}_sd"] == close(exact[f"{name}_sd"], rel=0.1)


@pytest.mark.slow  # runs a sampler at full length
def test_a_few_tiny_incomes_do_not_inflate_the_mean_or_the_gini(survey):
    found = value(survey, "SELECT bayes_indices(bayes_fit(disposable_income, weight, draws := 400)) FROM y2014")
    for summary, twin in ((found[0], "svy_mean"), (found[2], "svy_gini")):
        [design] = rows(survey, f"FROM {twin}(y2014, greatest(disposable_income, 0), weight)")
        assert abs(summary["estimate"] - design["estimate"]) < 1.5 * design["se"]
        assert summary["sd"] < 2 * design["se"]


@pytest.mark.slow  # runs a sampler at full length
def test_more_components_than_the_data_hold_are_harmless(con):
    put(con, y=np.exp(0.6 * normal_grid(500)))
    gini = value(con, "SELECT bayes_indices(bayes_fit(y, components := 6, draws := 200))[3] FROM t")
    assert gini["estimate"] == close(2 * stats.norm.cdf(0.6 / np.sqrt(2)) - 1, abs=0.01)  # one posterior sd


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
@pytest.mark.parametrize("centre", [-9, -0.3, 1])
def test_the_predictive_fgt_matches_integration(alpha, centre):
    expected = integrate.quad(lambda t: (1 - np.exp(t)) ** alpha * stats.norm.pdf(t, centre, 0.6), centre - 6, 0)[0]
    assert lognormal_fgt(np.array([centre]), np.array([0.6]), alpha)[0] == close(expected, abs=1e-6)  # the quadrature


@pytest.mark.slow  # runs the samplers many times
def test_without_cohorts_rho_is_its_prior(con, data):
    sql = "FROM bayes_poverty_dynamics(t, y, i % 2 = 1, 'all', line := 9000, rho_mean := 0.4, rho_sd := 0.1)"
    rho = rows(con, sql)[0]
    assert [rho["estimate"], rho["sd"]] == close([0.4, 0.1], abs=0.015)  # Monte Carlo error


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            "chronic_poverty(t, y, i // 4, line := 9, covariates := [x, 2 * x + 1])",
            "covariate 2 is constant, or collinear",
        ),
        ("chronic_poverty(t, y, i, line := 9)", "no person has a second period"),
        ("chronic_poverty(t, if(i = 0, 0, y), i // 4, line := 9)", "1 row has a zero or negative income"),
        ("poverty_dynamics(t, y, false, i % 5, line := 9)", "the second period is missing"),
        (
            "poverty_dynamics(t, y, i > 700, i % 5, line := 9, covariates := [i > 700])",
            "covariate 1 is constant in the first",
        ),
        ("poverty_dynamics(t, y, i > 700, i % 5, line := 9, exposed := i > 700)", "exposed is constant in the second"),
        ("poverty_dynamics(t, y, i > 700, i % 5, line := 9, rho_mean := 0.5)", "rho_mean and rho_sd go together"),
        ("poverty_dynamics(t, y, i > 700, i, line := 9)", "use broader cohorts"),
        ("poverty_line(t, x, y, [ln(y)])", "covariate 1 is constant, or collinear"),
        ("fit(t, y, stratum := i = 0)", "stratum 'true' has only one PSU.*merge strata"),
        ("fit(t, y, components := 21)", "components must be a whole number from 1 to 20"),
    ],
)
def test_errors(con, data, call, message):
    with pytest.raises(duckdb.Error, match=message):
        rows(con, f"FROM bayes_{call}")


def test_incomes_in_a_few_bands_still_get_a_mixture(survey):
    survey.execute(
        "CREATE TABLE t AS SELECT weight w, least(ceil(wages / 15000), 12) * 15000 - 14500 y FROM y2014 WHERE wages > 0"
    )
    gini = value(survey, "SELECT bayes_indices(bayes_fit(y, w, draws := 100))[3].estimate FROM t")
    assert gini == close(value(survey, "FROM gini(t, y, w)"), abs=0.02)  # one log-normal is off by over 0.2


@pytest.mark.slow  # runs a sampler at full length
def test_lasting_gaps_between_cohorts_do_not_overrule_a_prior(con):
    i = np.arange(8000)
    put(con, i=i, y=np.exp(0.5 + 0.4 * np.sin(i // 2 % 40) + np.random.default_rng(0).normal(0, 0.6, 8000)))
    sql = (
        "FROM bayes_poverty_dynamics(t, y, i % 2, i // 2 % 40, line := 1, rho_mean := 0.5, rho_sd := 0.1, draws := 200)"
    )
    assert 0.5 < rows(con, sql)[0]["estimate"] < 0.65


SAMPLED = {
    "the poor undersampled": ("if(y < 12000, 6, 1)", "y >= 12000 OR hash(i) % 6 = 0", "i"),
    "the poor oversampled": ("if(y < 12000, 1, 6)", "y < 12000 OR hash(i) % 6 = 0", "i"),
    "clusters": ("1", "true", "(i + hash(i) % 9000) // 150"),
    "clusters of five equals": ("1", "true", "i // 5"),
}


@pytest.mark.slow  # runs the samplers many times
@pytest.mark.parametrize("design", SAMPLED)
def test_the_posterior_has_the_designs_spread(con, design):
    """Within 30%: 200 draws leave 6% of Monte Carlo error, and a model is more precise than a count."""
    weight, kept, psu = SAMPLED[design]
    put(con, i=range(6000), y=np.exp(10 + 0.7 * normal_grid()))
    con.execute(f"CREATE TABLE s AS SELECT y, {weight} AS w, {psu} AS c FROM t WHERE {kept}")
    found = rows(con, "FROM bayes_check(s, y, w, 2, 200, psu := c, line := 12000)")
    assert [r["measure"] for r in found] == ["mean", "median", "gini", "headcount", "gap"]
    assert all(r["agrees"] for r in found)
    assert [(r["ci_high"] - r["ci_low"]) / 3.29 / r["direct_se"] for r in found] == close([1.0] * 5, rel=0.3)


def test_bayes_check_shows_the_fit_and_the_twins(con, data):
    design = "stratum := i % 3, psu := i // 30"
    found = rows(con, f"FROM bayes_check(t, y, w, 1, 40, 5, {design}, line := 9000)")
    fitted = value(con, f"SELECT bayes_indices(bayes_fit(y, w, 1, 40, 5, {design}), 9000) FROM t")
    assert [(r["estimate"], r["ci_low"]) for r in found] == close([(r["estimate"], r["ci_low"]) for r in fitted[:5]])
    calls = ("mean(t, y, w", "weighted_median(t, y, w", "gini(t, y, w", "fgt(t, y, w, 9000", "fgt(t, y, w, 9000, 1")
    twins = [rows(con, f"FROM svy_{call}, {design})")[0] for call in calls]
    assert [(r["direct"], r["direct_se"]) for r in found] == close([(r["estimate"], r["se"]) for r in twins])
    assert len(rows(con, "FROM bayes_check(t, y, w, 1, 40)")) == 3
