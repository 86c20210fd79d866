import duckdb
import numpy as np
import pairwise
import pytest
from support import close, put, row, rows, value


@pytest.mark.parametrize("seed", range(5))
def test_measures_match_their_definitions_under_a_line_for_each_row(con, seed):
    rng = np.random.default_rng(seed)
    y, z, w = rng.integers(-3, 30, 40) * 1.0, rng.choice([10.0, 16.0], 40), rng.integers(1, 4, 40)
    put(con, y=y, z=z, w=w)
    y, z = np.repeat(y, w), np.repeat(z, w)
    gap = np.where(y < z, 1 - y / z, 0)
    found = con.execute(
        "SELECT fgt(y, w, z), fgt(y, w, z, 0.5), sst(y, w, z), median_poverty_gap(y, w, z), watts(y + 4, w, z), "
        "poverty_line(y, w, 0.5), [point.tip FOR point IN tip_curve(y, w, z, 7)] FROM t"
    )
    tip = np.interp(np.arange(8) / 7 * len(y), np.arange(len(y) + 1), np.append(0, np.cumsum(np.sort(gap)[::-1])))
    assert list(found.fetchall()[0]) == close(
        [
            np.mean(y < z),
            np.sqrt(gap).mean(),
            gap.mean() * (1 + pairwise.gini(gap, np.ones(len(y)))),
            np.median(gap[y < z]),
            np.log(z / (y + 4))[y + 4 < z].sum() / len(y),
            np.median(y) / 2,
            list(tip / len(y)),
        ]
    )


def test_nobody_poor(con):
    found = row(con, "SELECT fgt(9, line := 5) a, sst(9, line := 5) b, median_poverty_gap(9, line := 5) c")
    assert found == {"a": 0, "b": 0, "c": None}


def test_a_null_line_drops_its_row(con):
    put(con, y=[1, 1, 9], z=[None, 5, 5])
    assert value(con, "FROM fgt(t, y, line := z)") == 0.5


def test_growth_is_null_where_a_quantile_is_not_positive(con):
    put(con, y=[0, 0, 2, 2, 1, 1, 4, 4, 99], later=[False] * 4 + [True] * 4 + [None])
    found = rows(con, "FROM growth_incidence(t, y, later, points := 4)")
    assert [point["growth"] for point in found] == close([None, np.log(2.5), np.log(2)])
    assert found[0]["mean_growth"] == close(np.log(2.5))
    assert value(con, "SELECT growth_incidence(y, true) FROM t") is None


def test_chronic_poverty_in_an_unbalanced_weighted_panel(con):
    put(con, person=["a", "a", "a", "b", "b", "c"], y=[1, 11, 18, 2, 14, 50], w=[1, 1, 1, 3, 1, 3])
    expected = {"total": 0.4, "chronic": 0.4, "transient": 0.0, "n": 6, "n_persons": 3}  # a's mean is on the line
    assert row(con, "FROM chronic_poverty(t, y, person, w, 10)") == close(expected)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELECT fgt(i, 20000) FROM t", "fgt: line is required"),
        ("FROM tip_curve(t, i)", "tip_curve: line is required"),
        ("FROM sst(t, i, line := i - 1)", "sst: 2 rows have a line of zero or less"),
        ("FROM watts(t, i, line := 3)", "watts: 1 row has a zero or negative income"),
        ("FROM growth_incidence(t, i, i)", "3 rows have a value for later that is neither true nor false"),
        ("FROM fgt(t, i, 1, 3, -1)", "alpha must be zero or more"),
        ("FROM chronic_poverty(t, i, nullif(i, 1), line := 3)", "1 row has a NULL person"),
    ],
)
def test_errors(con, query, message):
    put(con, i=range(5))
    with pytest.raises(duckdb.Error, match=message):
        rows(con, query)


def test_growth_is_measured_against_each_periods_own_line(con):
    put(con, y=[4, 8, 12, 16, 12, 24, 36, 48], later=[False] * 4 + [True] * 4, z=[10] * 4 + [20] * 4)
    found = con.sql("FROM poverty_change(t, y, later, 1, z, 1)").fetchall()[0]
    assert found == close((-0.1, -0.1, 0.0, -0.1, 0.0, 0.0))
