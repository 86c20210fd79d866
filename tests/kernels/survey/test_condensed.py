"""Under replicates, a large domain's rows are condensed. The errors must be those that all of the rows give."""

import numpy as np
import pytest
from support import KINDS, close, incomes, put, rows

from duckstrata._kernels.survey import condensed

MEASURES = [
    *("weighted_median", "weighted_quantile(0)", "weighted_quantile(0.97)", "weighted_quantile(1)", "poverty_line"),
    *("quantile_ratio", "quintile_ratio", "quintile_ratio(eurostat)", "palma", "income_share(0.9)"),
    *("income_share(0.1, 0.5)", "fgt", "fgt(1)", "fgt(2)", "median_poverty_gap", "gini", "mean"),
]
CALLS = {
    "relative line": "svy_summary(t, y, w, {measures}, replicates := r, domain := g)",
    "fixed line": "svy_summary(t, y, w, {measures}, replicates := r, line := 2.5 + low)",
    "line above all": "svy_summary(t, y, w, {measures}, replicates := r, line := 1e12)",
    "line below all": "svy_summary(t, y, w, {measures}, replicates := r, line := 1e-9)",
    "adjusted": "svy_summary(t, y, w, {measures}, replicates := r, interval := 'adjusted')",
    "two samples": "svy_summary(pooled, y, design, {measures}, domain := g)",
}


def survey(con, kind, has_negative):
    rng = np.random.default_rng(KINDS.index(kind))
    n = 2500
    y = incomes(rng, kind, n)
    w = rng.integers(1, 4, n).astype(float)  # whole weights often hit a fraction exactly
    factors = [-1, 0, 1, 2, 3] if has_negative else [0, 1, 2]
    replicates = w[:, None] * rng.choice(factors, (n, 8))
    low = np.full(n, max(np.quantile(y, 0.3), 0))
    put(con, y=y, w=w, r=list(replicates), low=low, g=rng.random(n) < 0.7, half=np.arange(n) % 2)
    con.execute(
        """CREATE TABLE pooled AS FROM svy_design(t, w, replicates := r, samples := half, multiplier := 1 + half,
            line_from := y, line_by := 1)"""
    )


@pytest.mark.slow  # every measure under replicates, twice
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("has_negative", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_condensed_rows_give_the_errors_of_all_rows(con, monkeypatch, kind, has_negative):
    def answers(least_rows):
        monkeypatch.setattr(condensed, "LEAST_ROWS", least_rows)
        con.execute("DROP TABLE IF EXISTS pooled")
        survey(con, kind, has_negative)
        return {name: rows(con, "FROM " + call.format(measures=MEASURES)) for name, call in CALLS.items()}

    monkeypatch.setattr(condensed, "BLOCK", 16)
    from_all_rows = answers(10**9)
    from_blocks = answers(100)
    for name in CALLS:
        for found, expected in zip(from_blocks[name], from_all_rows[name], strict=True):
            assert found["se"] == close(expected["se"]), (name, expected)


def test_few_of_a_large_domains_rows_are_kept(con, monkeypatch):
    sizes = []
    only = condensed.ReplicatedRows.only
    monkeypatch.setattr(
        condensed.ReplicatedRows, "only", lambda self, kept: sizes.append(len(kept)) or only(self, kept)
    )
    rng = np.random.default_rng(0)
    y = rng.lognormal(10, 1, 20_000)
    replicates = rng.integers(0, 3, (20_000, 4))
    put(con, y=y, r=list(replicates))
    [found] = rows(con, "FROM svy_weighted_median(t, y, replicates := r)")
    medians = np.array([np.median(np.repeat(y, counts)) for counts in replicates.T])
    assert found["se"] == close(np.sqrt(((medians - np.median(y)) ** 2).sum()))  # the multiplier is 4 / 4
    assert 0 < max(sizes) < 2000
