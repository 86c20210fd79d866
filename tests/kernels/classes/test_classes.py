import duckdb
import numpy as np
import pairwise
import pytest
from scipy import optimize, stats
from support import close, normal_grid, put, row, rows, value

from duckstrata._kernels.classes import mixture


def test_the_first_threshold_matches_a_general_optimiser(con):
    rng = np.random.default_rng(0)
    t, w = np.append(rng.normal(8, 1.2, 150), rng.normal(10.5, 0.6, 850)), rng.uniform(1, 3, 1000)
    put(con, y=np.exp(t), w=w)

    def densities(p, at):
        return p[0] * stats.norm.pdf(at, p[1], p[2]), (1 - p[0]) * stats.norm.pdf(at, p[3], p[4])

    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 10_000}
    loss = lambda p: -w @ np.log(sum(densities(p, t)))  # noqa: E731
    best = optimize.minimize(loss, [0.15, 8, 1.2, 10.5, 0.6], method="Nelder-Mead", options=options).x
    crossing = optimize.brentq(lambda at: np.subtract(*densities(best, at)), best[1], best[3])
    found = rows(con, "FROM stratify(t, y, w)")[0]
    expected = [np.exp(crossing), stats.norm.cdf(crossing, best[3], best[4])]
    assert [found["upper_bound"], found["misclassification"]] == close(expected, rel=1e-5)  # the optimiser's precision


def test_equal_spreads_cross_at_the_midpoint(con):
    put(con, y=np.exp(np.append(8 + 0.4 * normal_grid(500), 11 + 0.4 * normal_grid(500))))
    assert value(con, "SELECT stratification(y).thresholds[1] FROM t") == close(np.exp(9.5))


def test_row_order_and_scale_do_not_move_any_threshold(survey):
    first = rows(survey, "FROM stratification(survey, disposable_income, weight, by := ['region'])")
    survey.execute("CREATE TABLE shuffled AS FROM survey ORDER BY hash(wages, weight)")
    again = rows(survey, "FROM stratification(shuffled, disposable_income, weight / 7, by := ['region'])")
    assert again == close(first)


def test_the_cap_never_moves_a_lower_threshold(survey):
    few = row(survey, "FROM stratification(y2014, disposable_income, weight, max_classes := 3)")
    many = row(survey, "FROM stratification(y2014, disposable_income, weight)")
    assert (few["thresholds"], few["stop_reason"]) == (many["thresholds"][:2], "max_classes")


def test_binning_moves_a_threshold_by_under_a_hundredth_of_a_percent(survey, monkeypatch):
    sql = "SELECT stratification(disposable_income, weight, max_classes := 2).thresholds[1] FROM survey"
    binned = value(survey, sql)
    monkeypatch.setattr(mixture, "EXACT_UP_TO", 10**9)
    exact = value(survey, sql)
    assert binned != exact
    assert binned == close(exact, rel=1e-4)


def test_a_heap_of_ties_gives_usable_classes(con):
    put(con, y=np.append(np.exp(10 + 0.7 * normal_grid(1000)), np.full(400, 9000.0)))
    found = rows(con, "FROM stratify(t, y)")
    assert sum(c["n"] for c in found) == 1400
    assert all(c["n"] > 0 for c in found)


def test_each_class_describes_its_own_rows(survey):
    data = survey.execute("SELECT disposable_income::DOUBLE y, weight::DOUBLE w FROM y2014 WHERE region = 'West'")
    y, w = data.fetchnumpy().values()
    put(survey, y=y, w=w)
    for found in rows(survey, "FROM stratify(t, y, w)")[1:]:
        own = (y > found["lower_bound"]) & (y <= (found["upper_bound"] or np.inf))
        expected = [own.sum(), w[own].sum() / w.sum(), w[own] @ y[own] / (w @ y), pairwise.gini(y[own], w[own])]
        assert [found[name] for name in ("n", "population_share", "income_share", "gini")] == close(expected)


def test_with_a_line_the_indices_describe_the_poor(survey):
    found = row(survey, "FROM stratification(y2014, disposable_income, weight, line := 25000)")
    poor = value(
        survey,
        "SELECT gini_decompose(disposable_income, class_of(disposable_income, ?), weight) FROM y2014 "
        "WHERE disposable_income > 0 AND disposable_income < 25000",
        [found["thresholds"]],
    )
    expected = [poor["n_groups"], poor["gini"], poor["between_groups"] / poor["gini"]]
    assert [found["n_classes"], found["gini"], found["liao"]] == close(expected)


def test_an_income_on_the_line_is_not_poor(con):
    put(con, y=[-1, 5, 10, 20])
    found = con.execute("SELECT class, upper_bound, n, population_share FROM stratify(t, y, line := 10)").fetchall()
    assert found == [(0, 0, 1, 0.25), (1, 10, 1, 0.25)]


def test_a_line_may_be_a_column_but_may_not_vary_in_a_group(survey):
    found = rows(survey, "FROM stratify(survey, disposable_income, line := year * 2, by := ['year']) WHERE class = 1")
    assert [c["upper_bound"] for c in found] == [4024, 4026, 4028]
    with pytest.raises(duckdb.Error, match=r"stratify: .* line that differs"):
        rows(survey, "FROM stratify(survey, disposable_income, line := year * 2)")


def test_no_positive_income_is_class_zero_alone(con):
    put(con, y=[0, -4])
    assert [(c["class"], c["n"]) for c in rows(con, "FROM stratify(t, y)")] == [(0, 2)]
    assert row(con, "SELECT n_classes, gini, n_nonpositive FROM stratification(t, y)") == {
        "n_classes": 0,
        "gini": None,
        "n_nonpositive": 2,
    }


def test_class_of(con):
    put(con, y=[-1.0, 0, 5, 10, 11, 99, None, np.nan])
    assert value(con, "SELECT list(class_of(y, [20, 10])) FROM t") == [0, 0, 1, 1, 2, 3, None, None]
    assert value(con, "SELECT [class_of(5, []), class_of(5, NULL)]") == [1, None]
    with pytest.raises(duckdb.Error, match=r"class_of: 1 row has a threshold that is NULL"):
        value(con, "SELECT class_of(5, [1, NULL])")


def test_a_mixture_finds_three_populations_at_their_crossings(con):
    put(con, y=np.exp(np.concatenate([mu + 0.25 * normal_grid(800) for mu in (8, 9.5, 11)])))
    found = row(con, "FROM stratification(t, y, method := 'mixture')")
    # A grid of 800 has slightly thin tails, so the fit is not exactly the planted one.
    assert (found["thresholds"], found["stop_reason"]) == (close(list(np.exp([8.75, 10.25])), rel=1e-3), "no_support")
    assert row(con, "FROM stratification(t, y, method := 'mixture', max_classes := 2)")["n_classes"] == 2


def test_a_mixture_leaves_one_population_whole(con):
    put(con, y=np.random.default_rng(0).lognormal(10, 0.6, 3000))
    assert value(con, "SELECT stratification(y, method := 'mixture').n_classes FROM t") == 1


def test_a_null_line_drops_its_rows_and_is_not_a_missing_line(con):
    put(con, y=[1, 2, 30, 4], g=[1, 1, 1, 2], z=[5, None, 5, None])
    assert con.execute("SELECT g, n, population_share FROM stratify(t, y, line := z, by := ['g'])").fetchall() == [
        (1, 1, 0.5)
    ]


def test_a_narrow_component_inside_a_wide_one_ends_the_class_at_its_lower_crossing(con):
    """The narrow one has the lower mean, so it hands over only at its upper crossing."""
    put(con, y=np.exp(np.append(9.95 + 0.3 * normal_grid(3000), 10 + normal_grid(3000))))
    crossing = optimize.brentq(lambda t: stats.norm.pdf(t, 9.95, 0.3) - stats.norm.pdf(t, 10, 1), 8, 9.95)
    first = rows(con, "FROM stratify(t, y, max_classes := 2)")[0]
    expected = [np.exp(crossing), stats.norm.cdf(crossing, 9.95, 0.3)]
    assert [first["upper_bound"], first["misclassification"]] == close(expected, rel=0.01)  # the grid is finite


def test_groups_that_are_fitted_together_get_the_classes_that_they_get_alone(survey):
    call = "stratification(disposable_income, weight, max_classes := 4).thresholds"
    together = survey.sql(f"SELECT state, {call} FROM survey GROUP BY state ORDER BY state").fetchall()
    for state, thresholds in together[::7]:
        assert value(survey, f"SELECT {call} FROM survey WHERE state = ?", [state]) == close(thresholds)
