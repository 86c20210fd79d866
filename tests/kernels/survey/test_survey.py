"""The svy_ twins. Influence values are checked through the standard errors that they lead to."""

from unittest.mock import ANY

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from scipy import stats
from support import close, put, row, rows, value

import duckstrata
from duckstrata._functions import FUNCTIONS, design, survey

# The replicates here are made up to test the arithmetic, and are not on the weights' scale.
pytestmark = pytest.mark.filterwarnings("ignore:.*replicates are not on the weights' scale")

SMOOTH = [
    "mean(y, w)",
    "apk(x, y, w)",
    "ratio(y, x, w)",
    "hoover(y, w)",
    "gini(y, w)",
    "bonferroni(y, w)",
    "zenga(y, w)",
    "theil(y, w)",
    "mld(y, w)",
    "generalized_entropy(y, w, 2)",
    "generalized_entropy(y, w, -0.5)",
    "atkinson(y, w)",
    "atkinson(y, w, 2)",
    "income_share(y, w, 0.213, 0.871)",
    "palma(y, w)",
    "quintile_ratio(y, w)",
    "concentration(y, x, w)",
    "fgt(y, w, z)",
    "fgt(y, w, z, 1.5)",
    "watts(y, w, z)",
    "sst(y, w, z)",
]
BY_QUANTILE = [
    "wolfson(y, w)",
    "weighted_median(y, w)",
    "weighted_quantile(y, w, 0.95)",
    "poverty_line(y, w)",
    "quantile_ratio(y, w)",
    "quintile_ratio(y, w, 'eurostat')",
    "median_poverty_gap(y, w, 15000)",
    "median_poverty_gap(y, w, relative_line := 0.6)",
    "fgt(y, w, relative_line := 0.6)",
    "fgt(y, w, alpha := 0.5, relative_line := 0.6)",
    "fgt(y, w, alpha := 2, relative_line := 0.6)",
    "watts(y, w, relative_line := 0.6)",
    "sst(y, w, relative_line := 0.6)",
]


def twin(call, more="", source="t"):
    name, _, arguments = call[:-1].partition("(")
    return f"FROM svy_{name}({source}, {arguments}{more and ', ' + more})"


def as_lists(matrix):
    return pa.FixedSizeListArray.from_arrays(matrix.ravel(), matrix.shape[1])


@pytest.fixture
def small(con):
    rng = np.random.default_rng(0)
    columns = {name: rng.integers(1, 15, 30) * 1.0 for name in "xyz"}
    columns |= {"w": rng.uniform(1, 4, 30), "s": np.arange(30) % 3, "c": np.arange(30) % 4, "d": rng.integers(0, 2, 30)}
    put(con, i=range(30), **columns)
    return columns


def test_every_index_has_a_twin_and_a_test():
    indices = {name for name, f in FUNCTIONS.items() if f.kind == "aggregate" and f.result.shape == "number"}
    twins = {name[4:] for name, f in FUNCTIONS.items() if f.result is survey.RESULT}
    assert twins == indices - {"weighted_mean"} | {"mean", "apk", "total", "ratio"}
    assert {call.partition("(")[0] for call in SMOOTH + BY_QUANTILE} == twins - {"total"}


def derivatives(con, call):
    """Each row's weight times the numerical derivative of the estimate in that weight."""
    con.execute(
        "CREATE TABLE nudged AS SELECT t.* REPLACE (w * (1 + (i = j)::INT * step) AS w), j, step "
        "FROM t, range(30) r(j), (VALUES (-1e-6), (1e-6)) s(step)"
    )
    found = [r["estimate"] for r in rows(con, twin(call, "by := ['j', 'step']", "nudged"))]
    return np.diff(np.reshape(found, (30, 2)))[:, 0] / 2e-6


@pytest.mark.slow  # perturbs each row in turn
@pytest.mark.parametrize("call", SMOOTH)
def test_influence_values_match_a_numerical_derivative(con, small, call):
    expected = derivatives(con, call)
    # With row j as one PSU and the others as a second, the standard error is twice the size of j's score.
    con.execute("CREATE TABLE split AS FROM t, range(30) r(j)")
    found = [r["se"] / 2 for r in rows(con, twin(call, "psu := i = j, by := ['j']", "split"))]
    assert found == close(list(np.abs(expected)), rel=1e-5, abs=1e-8)  # the error of the difference quotient
    totals = np.bincount(small["s"] * 4 + small["c"], expected).reshape(3, 4)
    variance = (1 - 4 / 10) * 4 * totals.var(axis=1, ddof=1).sum()
    found = row(con, twin(call, "stratum := s, psu := c, fpc := 10, level := 0.8"))
    assert (found["se"], found["df"]) == (close(np.sqrt(variance), rel=1e-5), 9)
    assert found["ci_high"] - found["estimate"] == close(stats.t.ppf(0.9, 9) * found["se"])


@pytest.mark.slow  # resamples the data
@pytest.mark.parametrize("call", BY_QUANTILE)
def test_quantile_based_errors_match_a_bootstrap(con, call):
    """On a smooth sample. 15% covers the noise of 400 replicates (3.5%) and of the density estimate."""
    rng, n = np.random.default_rng(1), 4000
    y, w = np.exp(10 + 0.6 * stats.norm.ppf((np.arange(n) + 0.5) / n)), np.tile([1.0, 2, 2, 1], n // 4)
    put(con, y=y, w=w, d=np.arange(n) // 4 % 2, r=as_lists(w[:, None] * rng.multinomial(n, np.full(n, 1 / n), 400).T))
    linearised = rows(con, twin(call, "domain := d"))
    resampled = rows(con, twin(call, "domain := d, replicates := r, replicate_method := 'bootstrap'"))
    assert [r["se"] for r in linearised] == close([r["se"] for r in resampled], rel=0.15)


@pytest.mark.parametrize("call", SMOOTH + BY_QUANTILE)
def test_each_replicate_is_the_index_under_those_weights(con, small, call):
    call = call.replace("15000", "9")
    reps = small["w"][:, None] * np.random.default_rng(2).integers(0, 3, (30, 5))
    put(con, **small, r=as_lists(reps))
    found = rows(con, twin(call, "domain := d, replicates := r, replicate_scale := 0.3"))
    con.execute("CREATE TABLE long AS SELECT t.* REPLACE (r[j] AS w), j FROM t, range(1, 6) k(j)")
    each = rows(con, twin(call, "domain := d, by := ['j']", "long"))
    for domain in found:
        estimates = np.array([r["estimate"] for r in each if r["domain"] == domain["domain"]], float)
        expected = np.sqrt(0.3 * ((estimates - domain["estimate"]) ** 2).sum())
        assert (domain["se"], domain["df"]) == (None if np.isnan(expected) else close(expected), 4)


@pytest.mark.parametrize(
    ("method", "scale"), [("sdr", 4 / 3), ("brr", 1 / 3), ("fay", 4 / 3), ("jk1", 2 / 3), ("bootstrap", 1 / 2)]
)
def test_multipliers_with_negative_replicates_and_a_zero_weight(con, method, scale):
    put(con, y=[1, 3, 8], w=[1, 1, 0], r=[[2, -1, 1], [0, 3, 1], [0, 0, 2]])
    found = row(con, f"FROM svy_mean(t, y, w, replicates := r, replicate_method := '{method}')")
    assert (found["se"], found["n"]) == (close(np.sqrt(scale * (1 + 4 + 9))), 2)


@pytest.mark.parametrize(("choice", "variance"), [("certainty", 4 / 9), ("adjust", 8 / 9), ("average", 8 / 9)])
def test_a_lonely_psu(con, choice, variance):
    put(con, s=["a", "a", "b"], y=[1, 3, 5])  # the scores are -2/3, 0 and 2/3
    assert row(con, f"FROM svy_mean(t, y, stratum := s, lonely_psu := '{choice}')")["se"] == close(np.sqrt(variance))


def test_a_stratum_taken_whole_is_not_lonely(con):
    put(con, s=["a", "a", "b"], y=[1, 3, 5], fpc=[4, 4, 1])
    assert row(con, "FROM svy_mean(t, y, stratum := s, fpc := fpc)")["se"] == close(np.sqrt(2 / 9))


def test_three_ways_to_stay_in_the_design_agree(con, small):
    given = "stratum := s, psu := i // 2"
    expected = row(con, f"FROM svy_theil(t, y, w, {given}, domain := CASE WHEN i > 9 THEN 'all' END)")
    expected |= {"df": 30 - 3, "ci_low": ANY, "ci_high": ANY}  # only `domain` takes rows out of the domain
    assert row(con, f"FROM svy_theil(t, CASE WHEN i > 9 THEN y END, w, {given})") == close(expected)
    assert row(con, f"FROM svy_theil(t, if(i > 9, y, -9), if(i > 9, w, 0), {given})") == close(expected)
    assert (expected["estimate"], expected["n"]) == (close(value(con, "SELECT theil(y, w) FROM t WHERE i > 9")), 20)


def test_domains_are_in_natural_order_and_an_empty_one_is_null(con):
    put(con, y=[1, 2, 3, None], d=[10, 10, 9, 2])
    found = [(r["domain"], r["estimate"], r["n"]) for r in rows(con, "FROM svy_mean(t, y, domain := d)")]
    assert found == [("2", None, 0), ("9", 3, 1), ("10", 1.5, 2)]


def test_the_design_arguments_keep_their_positions():
    names = "stratum psu domain fpc lonely_psu replicates replicate_method replicate_scale level"
    assert [argument.name for argument in design.DESIGN[:9]] == names.split()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("line := 5, replicates := range(2 + i % 2)", "15 rows have fewer than 3 values in replicates"),
        ("line := 5, replicates := [w, NULL]", "NULL among the replicates"),
        ("line := 5, replicates := [w, w], stratum := s", "either replicates, or stratum"),
        ("line := 5, replicate_method := 'brr'", "need replicates"),
        ("line := 5, stratum := nullif(s, 0)", "10 rows have a NULL stratum"),
        ("line := 5, psu := nullif(i, 0)", "1 row has a NULL psu"),
        ("line := 5, relative_line := 0.6", "line or relative_line, not both"),
        ("alpha := 1", "line or relative_line is required"),
        ("line := 5, stratum := s, fpc := 9", r"stratum '0' \(like 2 more\) has an fpc of 9, below its 10 sampled"),
        ("line := 5, fpc := 100 + i", "more than one fpc"),
        ("line := -1", "30 rows have a line of zero or less"),
    ],
)
def test_errors(con, small, more, message):
    with pytest.raises(duckdb.Error, match="svy_fgt: .*" + message):
        rows(con, f"FROM svy_fgt(t, y, w, {more})")


def test_empty_and_one_row_groups_do_not_stop_a_query(con):
    put(con, g=[1, 2, 3, 3, 4, 4], y=[None, 1, 1, 9, 1, 9], z=[5, 5, None, None, 5, 5])
    found = con.execute("SELECT estimate, se FROM svy_fgt(t, y, line := z, by := ['g'])").fetchall()
    assert found == [(None, None), (1, None), (None, None), close((0.5, 0.5))]


def test_a_quantile_deep_in_a_heap_has_no_error(con):
    assert (
        row(con, "SELECT unnest(svy_weighted_quantile(greatest(i - 400, 0), p := 0.1)[1]) FROM range(999) t(i)")["se"]
        == 0
    )


def test_degrees_of_freedom_follow_their_definition(con):
    rng = np.random.default_rng(3)
    s, c, d = rng.integers(0, 5, 200), rng.integers(0, 3, 200), rng.geometric(0.4, 200)
    put(con, s=s, c=c, d=d, y=np.where(rng.random(200) < 0.2, np.nan, rng.random(200)))
    psus = set(zip(s, c, strict=True))
    for found in rows(con, "FROM svy_mean(t, y, stratum := s, psu := c, domain := d)"):
        held = set(zip(s[d == int(found["domain"])], c[d == int(found["domain"])], strict=True))
        filled = sum(all(psu in held for psu in psus if psu[0] == stratum) for stratum in set(s))
        assert found["df"] == len(held) - max(1, filled)
        assert (found["ci_low"] is None) == (found["df"] == 0 or found["se"] is None)


@pytest.mark.parametrize("call", SMOOTH + BY_QUANTILE)
def test_rows_in_one_psu_have_no_standard_error(con, small, call):
    call, domain = call.replace("15000", "9"), "domain := CASE WHEN c = 1 THEN 'one' END"
    for given in ("psu := c", "replicates := [w * (1 + c % 2), w / (1 + c)]"):
        found = row(con, twin(call, f"{given}, {domain}"))
        assert (found["se"], found["ci_low"]) == (None, None)


def test_one_psu_that_was_certain_to_be_taken_has_no_error(con):
    put(con, s=["a", "a", "b", "b"], c=[1, 2, 1, 1], y=[1, 3, 5, 9], fpc=[4, 4, 1, 1])
    with pytest.warns(UserWarning, match="Only the first stage"):
        assert rows(con, "FROM svy_mean(t, y, stratum := s, psu := c, fpc := fpc, domain := s)")[1]["se"] == 0


def test_averaging_leaves_a_domain_without_a_lonely_psu_alone(con, small):
    sql = "FROM svy_gini(t, y, w, stratum := if(i = 0, 9, s), domain := s, lonely_psu := '{}')"
    averaged, certain = ([r["se"] for r in rows(con, sql.format(choice))] for choice in ("average", "certainty"))
    assert averaged == close([certain[0] * np.sqrt(2), *certain[1:]])


@pytest.mark.parametrize("count", [3, 6, 8])
def test_replicates_of_every_width_keep_their_values(con, count):
    """Batches of rows are packed apart: small whole numbers, large ones, and fractions."""
    rng, n = np.random.default_rng(0), 9000
    y, reps = rng.random(n), rng.integers(-5, 99, (n, count)) * 1.0
    reps[3000:3100] *= 1000
    reps[7000, 0] += 0.5
    for at in (slice(2000), slice(5000), slice(n)):
        put(con, y=y[at], reps=list(reps[at]))
        expected = np.sqrt(4 / count * ((y[at] @ reps[at] - y[at].sum()) ** 2).sum())
        assert value(con, "SELECT svy_total(y, replicates := reps)[1].se FROM t") == close(expected)


def test_long_samples_with_negative_replicates_match_a_literal_definition():
    """Long enough for pieces, blocks and two threads."""
    rng, n = np.random.default_rng(1), 450_000
    y, reps = np.sort(rng.lognormal(0, 1, n)), rng.integers(-30, 60, (2, n))
    order, con = rng.permutation(n), duckstrata.connect(config={"threads": 2})
    put(con, y=y[order], a=reps[0, order], b=reps[1, order])

    def literal(w):
        share = w / w.sum()
        top, mean = np.cumsum(share), share @ y
        bottom = (np.minimum(top, 0.9) - np.minimum(top - share, 0.9)) @ y
        return [(share * y) @ (2 * top - share - 1) / mean, y[(top >= 0.500001).argmax()], 1 - bottom / mean]

    full, *others = np.array([literal(w) for w in (np.ones(n), *reps)])
    measures = ["gini", "weighted_quantile(0.500001)", "income_share(0.9)"]
    found = con.sql(f"SELECT estimate, se FROM svy_summary(t, y, 1, {measures}, replicates := [a, b])").fetchall()
    errors = np.sqrt(2 * ((others - full) ** 2).sum(axis=0))
    assert found == close(list(zip(full, errors, strict=True)), abs=1e-10)


def test_groups_may_have_different_numbers_of_replicates(con):
    """A row that counts only in the design may hold any income, and that check sees all of a batch's groups."""
    con.execute(
        """CREATE TABLE t AS FROM (VALUES (1, 1, 1, [1, 2]), (1, 3, 1, [2, 1]), (1, -1, 0, [0, 0]),
        (2, 1, 1, [1, 2, 1]), (2, 3, 1, [2, 1, 1])) v(k, y, w, reps)"""
    )
    found = con.sql("SELECT k, df FROM svy_theil(t, y, w, replicates := reps, by := ['k'])").fetchall()
    assert found == [(1, 1), (2, 2)]
