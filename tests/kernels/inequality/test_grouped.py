import duckdb
import numpy as np
import pytest
from support import close, put, row, value

SUMMARY = "SELECT gini({0}) AS gini, fgt({0}, 20000) AS poor FROM {1}"


def slices(con, call):
    return con.sql(f"FROM {call}").fetchnumpy()


@pytest.mark.parametrize("groups", [5, 10])
def test_quantile_means_give_the_figures_of_their_microdata(survey, groups):
    made = (
        f"(WITH g AS (FROM quantile_groups(y2014, disposable_income, weight, {groups})) "
        "FROM ungroup_shares(g, mean, population_share))"
    )
    truth = row(survey, SUMMARY.format("disposable_income, weight", "y2014"))
    assert row(survey, SUMMARY.format("income, weight", made)) == close(truth, abs=0.015)  # what grouping loses


@pytest.mark.parametrize("seed", range(20))
def test_any_rising_means_give_rising_slices_with_the_same_mean(con, seed):
    rng = np.random.default_rng(seed)
    means, w = np.cumsum(rng.exponential(1, 8) ** (1 + seed % 3)), rng.integers(1, 5, 8)
    put(con, m=means, w=w)
    found = slices(con, "ungroup_shares(t, m, w)")
    assert found["income"][0] >= 0
    assert (np.diff(found["income"]) >= 0).all()
    assert [found["income"].mean(), found["weight"].sum()] == close([np.average(means, weights=w), 1.0 * w.sum()])


def test_the_interpolation_keeps_every_class_mean(con):
    put(con, m=[-2, 1, 2, 9, 10])
    assert list(slices(con, "ungroup_shares(t, m)")["income"].reshape(5, -1).mean(axis=1)) == close(
        [-2.0, 1.0, 2.0, 9.0, 10.0]
    )


@pytest.mark.parametrize(("top", "mean"), [(None, None), (None, 19), (None, 40), (80, None), (80, 19), (80, 26)])
def test_bands_keep_their_weight_and_the_mean(con, top, mean):
    put(con, lo=[0, 0, 10, 20, 30, 40, 10, None], hi=[0, 10, 20, 30, 40, top, 20, None], w=[1, 2, 2, 0, 3, 1, 1, 7])
    found = slices(con, f"ungroup_bands(t, lo, hi, w, mean := {mean or 'NULL'})")
    counts = np.histogram(found["income"], [0, 1e-300, 10, 20, 30, 40, top or np.inf])[0]
    assert (list(counts), found["weight"].sum()) == ([100, 200, 300, 0, 300, 100], close(10.0))
    assert mean is None or found["income"].mean() == close(1.0 * mean)


def test_a_pareto_top_is_recovered_from_the_last_two_bands(con):
    put(con, lo=[1, 2, 4], hi=[2, 4, None], w=[12, 3, 1])
    assert slices(con, "ungroup_bands(t, lo, hi, w, points := 16)")["income"][-1] == close(8.0)
    with pytest.warns(UserWarning, match="exponent is taken as 1.5"):
        assert slices(con, "ungroup_bands(t, lo, hi, points := 3)")["income"][-1] == close(12.0)


@pytest.mark.parametrize(
    ("values", "call", "message"),
    [
        ("(0, 9), (10, 20)", "bands(a, b)", "gap between the bands 0 to 9 and 10 to 20"),
        ("(0, NULL), (10, 20)", "bands(a, b)", "0 or more and 10 to 20 overlap"),
        ("(NULL, 10), (10, 20)", "bands(a, b)", "no lower one"),
        ("(10, 0), (20, 10)", "bands(a, b)", "lower bound above"),
        ("(0, 10), (10, 20)", "bands(a, b, mean := 16)", "cannot hold a mean of 16: .* above 5 and below 15"),
        ("(0, 10), (10, NULL)", "bands(a, b, mean := 4)", "cannot hold"),
        ("(0, 10), (10, 20)", "bands(a, b, mean := b)", "mean has 2 values"),
        ("(1, 1), (2, 1), (2, 1), (3, 1)", "shares(a, b)", "do not rise"),
        ("(1, 1), (2, 1), (3, 1)", "shares(a, b)", "at least 4 classes"),
    ],
)
def test_impossible_groups_are_refused(con, values, call, message):
    with pytest.raises(duckdb.Error, match=message):
        value(con, f"SELECT ungroup_{call} FROM (VALUES {values}) t(a, b)")
