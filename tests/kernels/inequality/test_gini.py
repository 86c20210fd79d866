import duckdb
import numpy as np
import pairwise
import pytest
from support import KINDS, close, incomes, put, row, rows, value


@pytest.fixture(params=[(kind, seed) for kind in KINDS for seed in range(3)], ids=str)
def sample(request, con):
    kind, seed = request.param
    rng = np.random.default_rng(seed)
    n = [7, 60, 257][seed]
    y, g, w = incomes(rng, kind, n), rng.choice(list("abcd"), n), rng.uniform(0.1, 5, n)
    put(con, y=y, g=g, w=w)
    return y, g, w


def test_dagum_matches_the_pairs(con, sample):
    y, g, w = sample
    total, within = pairwise.gini(y, w), pairwise.terms(y, w)[g[:, None] == g].sum()
    between = pairwise.between(y, g, w)
    expected = {"gini": total, "within_groups": within, "between_groups": between, "overlap": total - within - between}
    expected |= {"n": len(y), "n_groups": len(set(g))}
    assert row(con, "FROM gini_decompose(t, y, g, w)") == close(expected, abs=1e-11 * total)
    assert value(con, "FROM gini(t, y, w)") == close(total, abs=0)


def test_groups_match_the_pairs(con, sample):
    y, g, w = sample
    for found in rows(con, "FROM gini_by_group(t, y, g, w)"):
        own = g == found["subgroup"]
        mean = np.average(y[own], weights=w[own])
        expected = {
            "subgroup": found["subgroup"],
            "n": own.sum(),
            "population_share": w[own].sum() / w.sum(),
            "income_share": w[own] @ y[own] / (w @ y),
            "mean": mean,
            "gini": pairwise.gini(y[own], w[own]) if mean > 0 else None,
            "within_groups": pairwise.terms(y, w)[np.outer(own, own)].sum(),
        }
        assert found == close(expected, abs=0)


def test_pairs_of_subgroups_match_the_pairs(con, sample):
    y, g, w = sample
    found, k, terms = rows(con, "FROM gini_by_pair(t, y, g, w)"), len(set(g)), pairwise.terms(y, w)
    assert len(found) == k * (k + 1) // 2
    for pair in found:
        mask = pairwise.pair_mask(g, pair["subgroup"], pair["other"])
        assert pair["contribution"] == close(terms[mask].sum(), abs=0)
        if pair["subgroup"] != pair["other"]:
            assert pair["between_groups"] + pair["overlap"] == close(pair["contribution"], abs=0)
    assert sum(pair["between_groups"] for pair in found) == close(pairwise.between(y, g, w), abs=0)


def test_many_small_groups_get_their_own_answers(con):
    rng = np.random.default_rng(1)
    key = np.repeat(np.arange(300), rng.integers(1, 40, 300))
    y, g, w = np.round(rng.normal(20, 8, len(key))), rng.integers(0, 3, len(key)), rng.uniform(1, 3, len(key))
    put(con, key=key, y=y, g=g, w=w)
    for found in rows(con, "SELECT key, gini(y, w) AS total, unnest(gini_decompose(y, g, w)) FROM t GROUP BY key"):
        at = key == found["key"]
        assert [found["total"], found["gini"]] == close([pairwise.gini(y[at], w[at])] * 2)
        assert found["between_groups"] == close(pairwise.between(y[at], g[at], w[at]))
        assert (found["n"], found["n_groups"]) == (at.sum(), len(set(g[at])))


def test_a_million_rows_keep_their_precision(con):
    assert value(con, "SELECT gini(i + 1, 0.1) FROM range(1000000) t(i)") == close(999999 / 3e6, rel=1e-12, abs=0)


def test_a_mean_that_is_zero_up_to_rounding_is_undefined(con):
    assert value(con, "SELECT gini(y) FROM (VALUES (-0.1), (-0.2), (0.3)) t(y)") is None


def test_equal_means_are_listed_by_name_with_null_last(con):
    put(con, y=[0.1, 0.5, 0.2, 0.4, 0.3, 0.3, 0.1], g=["b", "b", None, None, "a", "a", "z"])
    assert [found["subgroup"] for found in rows(con, "FROM gini_by_group(t, y, g)")] == ["z", "a", "b", None]


def test_a_huge_pair_table_is_refused(con):
    with pytest.raises(duckdb.Error, match=r"gini_by_pair: 2,001 subgroups.*square"):
        value(con, "SELECT gini_by_pair(i, i) FROM range(2001) t(i)")
