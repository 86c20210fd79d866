"""The other indices and curves, against their definitions on rows repeated by their weights."""

import duckdb
import numpy as np
import pairwise
import pytest
from support import close, put, row, rows, value


def quantile(y, p):
    return np.quantile(y, p, method="averaged_inverted_cdf")


def total_below(y, p):
    return np.interp(p * len(y), np.arange(len(y) + 1), np.append(0, np.cumsum(np.sort(y))))


def entropy(y, alpha):
    r = y / y.mean()
    return {0: -np.log(r), 1: r * np.log(r)}.get(alpha, (r**alpha - 1) / (alpha * (alpha - 1) or 1)).mean()


DEFINITIONS = {
    "theil(y, w)": lambda y: entropy(y, 1),
    "mld(y, w)": lambda y: entropy(y, 0),
    **{f"generalized_entropy(y, w, {a})": lambda y, a=a: entropy(y, a) for a in (-1, 0.3, 0.7, 2, 4)},
    "generalized_entropy(y, w, 1 + 1e-13)": lambda y: entropy(y, 1),
    "atkinson(y, w)": lambda y: 1 - np.exp(np.log(y).mean()) / y.mean(),
    **{
        f"atkinson(y, w, {e})": lambda y, e=e: 1 - np.mean(y ** (1 - e)) ** (1 / (1 - e)) / y.mean()
        for e in (0, 0.5, 2, 150)
    },
    "weighted_median(y, w)": np.median,
    **{f"weighted_quantile(y, w, {p})": lambda y, p=p: quantile(y, p) for p in (0, 0.25, 0.875, 1)},
    "income_share(y, w, 0.13, 0.8)": lambda y: (total_below(y, 0.8) - total_below(y, 0.13)) / y.sum(),
    "palma(y, w)": lambda y: (y.sum() - total_below(y, 0.9)) / total_below(y, 0.4),
    "quintile_ratio(y, w)": lambda y: (y.sum() - total_below(y, 0.8)) / total_below(y, 0.2),
    "quintile_ratio(y, w, 'eurostat')": lambda y: y[y > quantile(y, 0.8)].sum() / y[y <= quantile(y, 0.2)].sum(),
    "bonferroni(y, w)": lambda y: np.mean([1 - y[y <= v].mean() / y.mean() for v in y]),
    "zenga(y, w)": lambda y: np.mean([1 - y[y <= v].mean() / (y[y > v].mean() if v < y.max() else v) for v in y]),
}


@pytest.fixture
def groups(con):
    rng = np.random.default_rng(0)
    key = np.repeat(np.arange(60), rng.integers(1, 30, 60))
    y, w, g = rng.integers(1, 30, len(key)) * 1.0, rng.integers(1, 4, len(key)), rng.integers(0, 3, len(key))
    put(con, key=key, y=y, w=w * 0.1, g=g)
    return [(np.repeat(y[key == k], w[key == k]), np.repeat(g[key == k], w[key == k])) for k in range(60)]


@pytest.mark.parametrize("call", DEFINITIONS)
def test_an_index_matches_its_definition(con, groups, call):
    found = con.execute(f"SELECT {call} FROM t GROUP BY key ORDER BY key").fetchall()
    assert [result for (result,) in found] == close([float(DEFINITIONS[call](y)) for y, _ in groups])


def test_concentration_matches_the_pairs(con, groups):
    found = [r["concentration"] for r in rows(con, "FROM concentration(t, y, g, w, by := ['key'])")]
    assert found == close([pairwise.midrank_concentration(y, g, np.ones(len(y))) for y, g in groups])


@pytest.mark.parametrize("alpha", [0, 1, 2])
def test_within_entropy_is_a_weighted_sum_of_the_subgroups_own(con, groups, alpha):
    for found, (y, g) in zip(
        rows(con, f"FROM entropy_decompose(t, y, g, w, {alpha}, by := ['key'])"), groups, strict=True
    ):
        own = [y[g == label] for label in set(g)]
        within = sum(len(x) / len(y) * (x.mean() / y.mean()) ** alpha * entropy(x, alpha) for x in own)
        assert [found["within_groups"], found["between_groups"]] == close([within, entropy(y, alpha) - within])


def test_curves_and_quantile_groups(con, groups):
    curves = con.execute("SELECT lorenz_curve(y, w, 8), quantile_groups(y, w, 8) FROM t GROUP BY key ORDER BY key")
    p = np.arange(9) / 8
    for (curve, table), (y, _) in zip(curves.fetchall(), groups, strict=True):
        totals, bounds = total_below(y, p), quantile(y, p)
        expected = np.column_stack([p, bounds, totals / y.sum(), totals / len(y)])
        assert [list(point.values()) for point in curve] == close(expected.tolist())
        steps = np.diff(totals)
        expected = np.column_stack(
            [p[1:] * 8, bounds[:-1], bounds[1:], np.diff(p), steps / y.sum(), steps / len(y) * 8]
        )
        assert [list(group.values()) for group in table] == close(expected.tolist())


def test_zeros_and_negatives_where_they_are_allowed(con):
    put(con, y=[0, 0, 4, 4], x=[-2, 0, 4, 6])
    found = row(con, "SELECT theil(y) a, atkinson(y, epsilon := 0.5) b, generalized_entropy(x, alpha := 2) c FROM t")
    assert list(found.values()) == close([np.log(2), 0.5, 1.25])


def test_a_ratio_over_no_income_is_null_at_any_scale_of_weights(con):
    for weight in (1, 0.1, 1 / 3, 7):
        assert value(con, "SELECT palma(greatest(i - 11, 0), ?) FROM range(30) t(i)", [weight]) is None


def test_equivalise_by_row(con):
    put(con, scale=["oecd", "per_capita", "oecd", "SQRT"], y=[27, 8, None, 8])
    assert value(con, "SELECT list(equivalise(y, 2, 2, scale)) FROM t") == close([10.0, 2.0, None, 4.0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("theil(i - 2)", "theil: 2 rows have a negative income"),
        ("atkinson(i)", "atkinson: 1 row has a zero or negative income"),
        ("generalized_entropy(i, alpha := -1)", "zero or negative"),
        ("entropy_decompose(i - 1, i, alpha := 0.5)", "negative income"),
        ("weighted_quantile(i, p := 90)", "p must be a fraction from 0 to 1, not '90'"),
        ("income_share(i, low := 0.9, high := 0.1)", "low .* is above high"),
        ("quantile_groups(i, groups := 0)", "groups must be a whole number from 1"),
        ("sum(equivalise(1, i, 1))", "equivalise: 1 row has no adult"),
        ("sum(equivalise(1, 1, -9))", "negative number of adults or children"),
    ],
)
def test_errors(con, call, message):
    with pytest.raises(duckdb.Error, match=message):
        value(con, f"SELECT {call} FROM range(5) t(i)")


def test_the_gini_curve_is_never_negative_under_weights(con):
    rng = np.random.default_rng(5)
    put(con, g=np.arange(600) // 6, y=rng.integers(1, 9, 600) ** 3, w=rng.lognormal(0, 2, 600))
    assert value(con, "SELECT min(gini) FROM inequality_curve(t, y, w, by := ['g'])") >= -1e-12


@pytest.mark.parametrize("seed", range(5))
def test_ranked_groups_match_repeated_rows(con, seed):
    rng = np.random.default_rng(seed)
    rank, amount, w = rng.integers(0, 6, 20), rng.integers(-9, 5, 20), rng.integers(1, 4, 20)
    put(con, r=rank, a=amount, w=w)
    shared = np.array([np.average(amount[rank == r], weights=w[rank == r]) for r in rank])
    expected = np.repeat(shared[np.argsort(rank)], 4 * w[np.argsort(rank)]).reshape(4, -1).mean(axis=1)
    found = con.sql("SELECT mean, income_share FROM quantile_groups(t, a, w, 4, ranked_by := r)").fetchall()
    assert found == close([(mean, None) for mean in expected])


def test_assigned_quantiles_keep_every_row_and_column_in_order(con):
    put(con, y=[3.0, 1.0, None, 2.0, 2.0, 9.0], w=[1, 1, 1, 1, 1, None], tags=[[n] for n in "abcdef"])
    found = con.sql("FROM assign_quantiles(t, y, w, 2)")
    assert found.columns == ["y", "w", "tags", "quantile_group"]
    assert found.fetchall() == [(*r, k) for r, k in zip(con.table("t").fetchall(), [2, 1, None, 1, 1, 2], strict=True)]
    assert con.sql("SELECT DISTINCT quantile_group FROM assign_quantiles(t, y, 0 * w)").fetchall() == [(None,)]
