"""Errors where the design or the data are at an edge: rounding, lonely PSUs, a census and negative replicates."""

import numpy as np
import pyarrow as pa
import pytest
from support import close, put, row, rows

INDICES = ["gini", "quantile_ratio", "fgt", "fgt(1)", "median_poverty_gap", "palma"]
LONELY = "stratum := s, psu := i, lonely_psu := '{}'"


@pytest.mark.parametrize(("contrast", "same"), [("difference", 0), ("ratio", 1)])
@pytest.mark.parametrize("design", ["stratum := state", "replicates := [weight * (1 + head_age % k) FOR k IN [2, 3]]"])
def test_uprating_every_income_alike_changes_no_index(survey, contrast, same, design):
    call = f"disposable_income * 1.02, weight, {INDICES}, baseline := disposable_income, contrast := '{contrast}'"
    found = survey.sql(f"SELECT estimate, se, ci_low, ci_high, p_value FROM svy_compare(y2014, {call}, {design})")
    assert found.fetchall() == [(same, 0, same, same, None)] * len(INDICES)


@pytest.fixture
def lonely(con):
    """Two strata of 100 PSUs, and two of one."""
    i = np.arange(202)
    put(con, i=i, s=np.where(i < 200, i // 100, i), y=10 + i * 37 % 101, d=i < 200)
    return con


@pytest.mark.parametrize(
    ("call", "field", "factor"),
    [
        ("svy_compare(t, y, 1, ['mean', 'fgt'], domain := nullif(d, false), {})", "se", 2**0.5),
        ("svy_compare(t, y, 1, 'mean', domain := s, versus := 1, {}) WHERE domain = '0'", "se", 1),
        ("svy_summary(t, y, 1, ['mean', 'fgt'], {})", "deff", 2),
    ],
)
def test_averaging_scales_the_final_variance(lonely, call, field, factor):
    averaged, certain = (
        np.array([r[field] for r in rows(lonely, "FROM " + call.format(LONELY.format(choice)))])
        for choice in ("average", "certainty")
    )
    assert list(averaged) == close(list(certain * factor))


@pytest.mark.parametrize("chosen", ["true", "i < 20", "i < 20 OR i = 201"])
def test_a_lonely_total_is_measured_from_the_grand_mean(lonely, chosen):
    y, s = lonely.sql(f"SELECT y * ({chosen})::INT, s FROM t").fetchnumpy().values()
    variance = sum(100 * y[s == k].var(ddof=1) for k in (0, 1)) + ((y[s > 1] - y.mean()) ** 2).sum()
    found = row(lonely, f"FROM svy_total(t, y, domain := if({chosen}, 1, NULL), {LONELY.format('adjust')})")
    assert found["se"] == close(variance**0.5)


@pytest.mark.parametrize(("line", "rate"), [(55, 0.25), (5, 0)])
def test_a_census_has_no_interval(con, line, rate):
    put(con, y=np.arange(1, 21) * 10)
    found = row(con, f"FROM svy_fgt(t, y, line := {line}, fpc := 20, interval := 'adjusted')")
    assert [found["ci_low"], found["ci_high"]] == close([rate * 1.0] * 2)


@pytest.mark.parametrize("line", [5, 15])
def test_a_rate_as_a_ratio_has_the_rates_interval(con, line):
    put(con, y=np.arange(1, 21) * 10, size=1 + np.arange(20) % 3)
    ratio = row(con, f"FROM svy_ratio(t, size * (y < {line})::INT, size, interval := 'adjusted')")
    assert ratio == close(row(con, f"FROM svy_fgt(t, y, size, line := {line}, interval := 'adjusted')"))


@pytest.mark.parametrize("seed", range(4))
def test_tied_rows_under_negative_replicates_act_as_one_row(con, seed):
    rng = np.random.default_rng(seed)
    put(con, y=rng.integers(1, 9, 40), a=rng.integers(-6, 10, 40), b=rng.integers(-6, 10, 40))
    con.execute("CREATE TABLE merged AS SELECT y, count(*) AS w, sum(a) AS a, sum(b) AS b FROM t GROUP BY y")
    measures = ["weighted_median", "income_share(0.5)", "palma", "wolfson", "fgt(1)", "median_poverty_gap"]
    for call in (f"svy_summary({{}}, {measures}", "svy_lorenz_curve({}, 10"):
        apart, together = (
            [r["se"] for r in rows(con, f"FROM {call.format(source)}, replicates := [a, b])")]
            for source in ("t, y, 1", "merged, y, w")
        )
        assert apart == close(together)
    shares = [f"income_share(0, {p / 10})" for p in range(1, 11)]
    assert apart == close(
        [0.0, *(r["se"] for r in rows(con, f"FROM svy_summary(t, y, 1, {shares}, replicates := [a, b])"))]
    )


def parts(x, y, g, w):
    """Sums over all pairs, which hold for weights of any sign."""
    p = w / w.sum()
    pre, post = (np.array([v[g == k] @ p[g == k] / p[g == k].sum() for k in g]) for v in (x, y))

    def pairs(v, chosen=1):
        return p @ (np.abs(v[:, None] - v) * chosen) @ p / (2 * p @ y)

    def swapped(a, b):
        return 2 * ((a[:, None] - a) * (b[:, None] - b) < 0)

    own, (total, between) = g[:, None] == g, (p @ (v / (p @ y) - 1) ** 2 / 2 for v in (y, post))
    return {
        "gini_decompose(t, y, g": [pairs(y), pairs(y, own), pairs(post), pairs(y, ~own) - pairs(post)],
        "entropy_decompose(t, y, g, alpha := 2": [total, total - between, between],
        "apk_rerank(t, x, y, g": [
            *(pairs(y, swapped(x, y) * chosen) for chosen in (1, own, ~own)),
            pairs(post, swapped(pre, post)),
        ],
    }


@pytest.mark.parametrize("seed", range(4))
def test_parts_under_negative_replicates_are_sums_over_pairs(con, seed):
    rng, g = np.random.default_rng(seed), np.array([0, 0, 0, 1, 1, 1, 2, 2])
    x, y, r = *rng.uniform(10, 40, (2, 8)), rng.uniform(2, 4, (8, 2))
    r[[1, 6, 7], 0] *= -0.7
    put(con, x=x, y=y, g=g, r=pa.array(list(r)))
    full, *others = (parts(x, y, g, w) for w in (np.ones(8), *r.T))
    for call, values in full.items():
        expected = np.sqrt(2 * ((np.array([other[call] for other in others]) - values) ** 2).sum(axis=0))
        assert [found["se"] for found in rows(con, f"FROM svy_{call}, replicates := r)")][: len(values)] == close(
            list(expected)
        )


def test_resample_draws_alike_at_any_scale_and_beside_another_column(con):
    sql = (
        "WITH u AS (SELECT i AS y, {} FROM range(20) t(i)) "
        "SELECT replicate_weight / w FROM resample(u, w, draws := 5) ORDER BY y, replicate"
    )
    assert con.sql(sql.format("1 AS w")).fetchall() == con.sql(sql.format("8 AS w, [-i] AS other")).fetchall()


def test_a_lonely_psu_under_adjust_has_its_fpc(con):
    put(con, y=[1.0, 3.0, 8.0], h=[0, 0, 1], fpc=[4, 4, 5])
    found = row(con, "FROM svy_total(t, y, stratum := h, fpc := fpc, lonely_psu := 'adjust')")
    assert found["se"] ** 2 == close((1 - 2 / 4) * 2 * (1 + 1) + (1 - 1 / 5) * (8 - 12 / 3) ** 2)
