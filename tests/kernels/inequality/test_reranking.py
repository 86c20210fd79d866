import numpy as np
import pairwise
import pytest
from support import KINDS, close, incomes, put, row, rows, value


@pytest.fixture(params=[(kind, n) for kind in KINDS for n in (5, 64, 201)], ids=str)
def sample(request, con):
    kind, n = request.param
    rng = np.random.default_rng(n)
    x, y, g, w = incomes(rng, kind, n), incomes(rng, kind, n), rng.choice(list("abc"), n), rng.uniform(0.1, 5, n)
    put(con, x=x, y=y, g=g, w=w)
    return x, y, g, w


def test_totals_match_the_pairs(con, sample):
    x, y, g, w = sample
    swaps, terms, n = pairwise.swapped(x, y), 2 * pairwise.terms(y, w), len(y)
    apk, pre, post = terms[swaps].sum(), pairwise.gini(x, w), pairwise.gini(y, w)
    midrank = pairwise.midrank_concentration(y, x, w)
    expected = {
        "apk": apk,
        "within_groups": terms[swaps & (g[:, None] == g)].sum(),
        "across_groups": terms[swaps & (g[:, None] != g)].sum(),
        "gini_pre": pre,
        "gini_post": post,
        "concentration": post - apk,
        "redistribution": pre - post,
        "vertical": pre - midrank,
        "horizontal": post - apk - midrank,
        "reranked_pairs": swaps.sum() // 2,
        "incidence": swaps.sum() / (n * (n - 1)),
    }
    found = row(con, "FROM apk_rerank(t, x, y, g, w)")
    assert {name: found[name] for name in expected} == close(expected, abs=1e-11 * post)
    if post > 1e-9:  # otherwise the subgroup means and the net tax are zero up to rounding
        x_means, y_means = pairwise.means_by_row(x, g, w), pairwise.means_by_row(y, g, w)
        assert found["between_means"] == close(2 * pairwise.terms(y_means, w)[pairwise.swapped(x_means, y_means)].sum())
        assert found["kakwani"] == close(pairwise.midrank_concentration(x - y, x, w) - pre)


def test_pairs_of_subgroups_match_the_pairs(con, sample):
    x, y, g, w = sample
    swaps, terms = pairwise.swapped(x, y), 2 * pairwise.terms(y, w)
    for found in rows(con, "FROM apk_by_pair(t, x, y, g, w)"):
        poorer, richer = found["subgroup"], found["other"]
        mask = pairwise.pair_mask(g, poorer, richer)
        possible = (mask & ~np.eye(len(y), dtype=bool)).sum() // 2
        expected = {
            "subgroup": poorer,
            "other": richer,
            "gini_pre": pairwise.terms(x, w)[mask].sum(),
            "gini_post": pairwise.terms(y, w)[mask].sum(),
            "apk": terms[mask & swaps].sum(),
            "reranked_pairs": (mask & swaps).sum() // 2,
            "possible_pairs": possible,
            "incidence": (mask & swaps).sum() / 2 / possible if possible else None,
        }
        for kind, ends_richer in (("introduced", y[:, None] > y), ("eliminated", y[:, None] < y)):
            chosen = np.outer(g == poorer, g == richer) & swaps & ends_richer
            expected[f"pairs_{kind}"] = None if poorer == richer else chosen.sum()
            expected[f"apk_{kind}"] = None if poorer == richer else 2 * terms[chosen].sum()
        assert found == close(expected, abs=1e-11 * terms.sum())


def test_a_million_reversed_rows_count_every_pair(con):
    found = value(con, "SELECT apk_rerank(i, 1000000 - i, i % 7) FROM range(1000000) t(i)")
    assert found["reranked_pairs"] == 1000000 * 999999 // 2
    assert found["apk"] == close(2 * found["gini_post"])


def test_negative_zero_ties_with_zero(con):
    put(con, x=[0.0, -0.0, 0.0, 1.0], y=[1.0, 3.0, 2.0, 4.0])
    assert value(con, "SELECT apk_rerank(x, y).reranked_pairs FROM t") == 0


def test_means_that_tie_up_to_rounding_do_not_rerank(con):
    put(con, x=[0.1, 0.2, 0.15, 0.15], y=[1, 2, 3, 4], g=[1, 1, 2, 2])
    assert value(con, "SELECT apk_rerank(x, y, g).between_means FROM t") == 0


def test_no_market_income_leaves_only_the_pre_tax_fields_undefined(con):
    found = value(con, "SELECT apk_rerank(0, y) FROM (VALUES (1), (3)) t(y)")
    assert (found["gini_pre"], found["redistribution"], found["apk"], found["gini_post"]) == (None, None, 0, 0.25)
