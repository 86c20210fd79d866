"""Questions to a fit."""

import duckdb
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import close, put, row, rows, value

from duckstrata._kernels.bayes.summaries import diagnose


def constant_fit(*components, draws=2):
    return [
        {"draw": d, "component": k, "share": s, "mu": m, "sigma": g} for d in range(draws) for k, s, m, g in components
    ]


def test_a_fit_stored_as_rows_with_other_columns(survey):
    survey.execute("CREATE TABLE f AS FROM bayes_fit(survey, wages, weight, 1, 50, by := ['year']) ORDER BY hash(mu)")
    direct = value(survey, "SELECT bayes_indices(bayes_fit(wages, weight, 1, 50)) FROM y2014")
    assert value(survey, "SELECT bayes_indices(list(f)) FROM f WHERE year = 2014") == close(direct)


def test_indices_with_a_mass_at_zero_match_numerical_integration(con):
    fit = constant_fit((0, 0.1, None, None), (1, 0.3, 0.0, 0.05), (2, 0.6, 1.0, 0.7))

    def cdf(y):
        return 0.1 + 0.3 * stats.lognorm.cdf(y, 0.05) + 0.6 * stats.lognorm.cdf(y, 0.7, scale=np.e)

    def area(f, top):
        return integrate.quad(f, 0, top, points=[0.8, 1, 1.2], limit=200)[0]

    mean = area(lambda y: 1 - cdf(y), 900)
    expected = {
        "draw": 0,
        "mean": mean,
        "median": optimize.brentq(lambda y: cdf(y) - 0.5, 0.1, 9),
        "gini": area(lambda y: cdf(y) * (1 - cdf(y)), 900) / mean,
        "headcount": cdf(2),
        "gap": area(cdf, 2) / 2,
        "severity": area(lambda y: (1 - y / 2) * cdf(y), 2),
        "watts": None,
        "sst": area(lambda y: 1 - (1 - cdf(y)) ** 2, 2) / 2,
    }
    assert value(con, "SELECT bayes_draws(?, 2)[1]", [fit]) == close(expected, rel=1e-8)
    tip = value(con, "SELECT [r.estimate FOR r IN bayes_tip(?, 2, 10)]", [fit])
    assert [*tip[:2], tip[-1]] == close([0.0, 0.1, expected["gap"]], rel=1e-8)


def test_growth_between_known_fits_with_different_numbers_of_draws(con):
    a, b = constant_fit((1, 1.0, 0.0, 0.7), draws=3), constant_fit((1, 1.0, 0.1, 0.5), draws=8)
    found = value(con, "SELECT bayes_gic(?, ?, 4)", [a, b])
    assert [r["estimate"] for r in found] == close(list(0.1 - 0.2 * stats.norm.ppf([0.25, 0.5, 0.75])))
    assert [(r["prob_growth"], r["prob_above_mean"]) for r in found] == [(1, 1), (1, 1), (0, 0)]
    sql = "SELECT bayes_gic_dominance(?, ?, ?)"
    assert value(con, sql, [a, b, 0.5]) == {"first_order": 0, "restricted": 1, "pro_poor": 1}
    assert value(con, sql, [a, b, None]) == {"first_order": 0, "restricted": None, "pro_poor": None}


def test_tip_dominance_needs_every_point_and_allows_a_shared_mass_at_zero(con):
    def dominance(a, b):
        fits = [constant_fit((0, 0.05, None, None), (1, 0.95, *parameters)) for parameters in (a, b)]
        return list(value(con, "SELECT bayes_tip_dominance(?, ?, 1)", fits).values())

    assert dominance((0.5, 0.5), (0.0, 0.5)) == [1, 0, 1, True]
    assert dominance((0.8, 1.0), (-0.3, 0.1)) == [0, 0, 1, True]  # few but deep against many but shallow
    assert dominance((0.0, 0.5), (0.0, 0.5)) == [0, 0, 0, False]


def test_a_null_fit_is_null_and_a_missing_line_leaves_poverty_null(con):
    put(con, fit=[None, constant_fit((1, 1.0, 0.0, 1.0))])
    empty, found = (r["i"] for r in rows(con, "SELECT bayes_indices(fit) i FROM t"))
    assert empty is None
    assert [r["estimate"] is None for r in found] == [False] * 3 + [True] * 5


def test_diagnostics_against_an_autoregression():
    noise, chain = np.random.default_rng(0).normal(size=40_000), [0.0]
    for step in noise:
        chain.append(0.8 * chain[-1] + step)
    assert diagnose(np.array(chain[1:])) == (close(1.0, abs=0.01), close(40_000 / 9, rel=0.15))
    assert diagnose(noise + 2 * (np.arange(40_000) < 10_000))[0] > 1.2


GOOD = constant_fit((1, 0.5, 0.0, 1.0), (2, 0.5, 1.0, 1.0))


@pytest.mark.parametrize(
    ("call", "fit", "message"),
    [
        ("bayes_indices($f)", GOOD[1:], "1 draw has shares that do not sum to 1"),
        ("bayes_indices($f)", GOOD + GOOD, "as when two fits are mixed"),
        ("bayes_indices($f)", [], "it is empty"),
        ("bayes_indices($f)", [*GOOD, None], "1 record has a draw that is missing"),
        ("bayes_draws($f)", constant_fit((1, 1.0, 0.0, -1.0)), "2 records have a sigma"),
        ("bayes_draws($f)", constant_fit((0, 1.0, 0.0, 1.0)), "component 0"),
        ("bayes_lorenz_gic($f, $f)", GOOD, "fit_a is malformed.*bayes_lorenz_fit"),
        ("bayes_indices(bayes_lorenz_fit($f + i)) FROM range(99) t(i)", 5, "component that is missing.*bayes_fit"),
        ("bayes_tip($f, NULL)", GOOD, "line is required"),
        ("bayes_indices($f, level := 90)", GOOD, "level must be between 0 and 1"),
    ],
)
def test_errors(con, call, fit, message):
    with pytest.raises(duckdb.Error, match=message):
        value(con, f"SELECT {call}", {"f": fit})


@pytest.mark.parametrize("arguments", ["if(chosen, y, NULL), if(chosen, 1, -9)", "y, chosen::INT"])
def test_psus_without_incomes_stay_in_a_fits_design(con, arguments):
    con.execute(
        """CREATE TABLE d AS SELECT i // 100 AS s, i // 25 AS c, c % 4 < 2 AS chosen, exp(9 + s / 5 + sin(i) / 2) AS y
        FROM range(1000) r(i)"""
    )
    twin = row(con, "FROM svy_mean(d, if(chosen, y, NULL), stratum := s, psu := c)")
    con.execute("INSERT INTO d VALUES (NULL, NULL, false, NULL)")
    call = f"bayes_check(d, {arguments}, components := 1, draws := 400, stratum := s, psu := c)"
    fitted = row(con, f"FROM {call} WHERE measure = 'mean'")
    assert fitted["direct_se"] == close(twin["se"])
    assert 0.7 < (fitted["ci_high"] - fitted["ci_low"]) / (2 * 1.73 * twin["se"]) < 1.3
    with pytest.raises(duckdb.Error, match="lie in one PSU"):
        con.sql("FROM bayes_fit(d, if(c = 0, y, NULL), psu := c)").fetchall()
