"""Comparisons, imputation, calibration, adjusted intervals and resampling, against literal definitions."""

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from scipy import stats
from support import close, normal_grid, put, row, rows, value

# The replicates here are made up to test the arithmetic, and are not on the weights' scale.
pytestmark = pytest.mark.filterwarnings("ignore:.*replicates are not on the weights' scale")

N = 36
WITH_PARTS = [
    "gini_decompose({}, y, g, w",
    "gini_decompose({}, y, g, w, 'two_step'",
    *(f"entropy_decompose({{}}, y, g, w, {alpha}" for alpha in (0, 1, 2, -0.5)),
    "entropy_decompose({}, y - 11 * (g = 1)::INT, g, w, 2",
    "apk_rerank({}, x, y, g, w",
    "lorenz_curve({}, y, w, 7",
    "total({}, y, w",
]
DESIGN = "stratum := s, psu := c"


@pytest.fixture
def data(con):
    rng, i = np.random.default_rng(0), np.arange(N)
    found = {name: rng.integers(1, 15, N) * 1.0 for name in "xy"} | {
        "w": rng.uniform(1, 4, N),
        "g": rng.integers(0, 3, N),
    }
    found |= {"i": i, "s": i % 3, "c": i % 4, "d": rng.integers(0, 2, N)}
    found["r"] = found["w"][:, None] * rng.integers(1, 4, (N, 6))
    put(con, **found | {"r": pa.array(list(found["r"]))})
    return found


def scores(con, call):
    """Each row's weight times the numerical derivative of each estimate in that weight."""
    nudged = (
        f"SELECT t.* REPLACE (w * (1 + (i = j)::INT * step) AS w), j, step FROM t, range({N}) k(j), (VALUES "
        "(-1e-6), (1e-6)) v(step)"
    )
    found = [
        r["estimate"] for r in rows(con, f"WITH u AS ({nudged}) FROM svy_{call.format('u')}, by := ['j', 'step'])")
    ]
    return np.diff(np.reshape(found, (N, 2, -1)), axis=1)[:, 0] / 2e-6


def errors(data, values):
    totals = np.array([np.bincount(data["s"] * 4 + data["c"], column).reshape(3, 4) for column in values.T])
    return list(np.sqrt(4 * totals.var(axis=2, ddof=1).sum(axis=1)))


@pytest.mark.slow  # perturbs each row in turn
@pytest.mark.parametrize(
    "call",
    [
        *WITH_PARTS,
        *(
            f"compare({{}}, y, w, ['gini', 'total', 'fgt(1)'], line := 8, {more}"
            for more in (
                "domain := d",
                "domain := d, versus := 0",
                "baseline := x, domain := d",
                "baseline := x, contrast := 'ratio'",
            )
        ),
    ],
)
def test_scores_match_numerical_derivatives(con, data, call):
    found = [r["se"] for r in rows(con, f"FROM svy_{call.format('t')}, {DESIGN})")]
    assert found == close(errors(data, scores(con, call)), rel=1e-5, abs=1e-8)  # the error of the difference quotient


@pytest.mark.parametrize(
    "call", [*WITH_PARTS, "compare({}, y, w, ['fgt', 'gini'], domain := d, contrast := 'ratio', line_by := g"]
)
def test_each_replicate_is_the_estimate_under_those_weights(con, data, call):
    long = "SELECT t.* REPLACE (r[j] AS w), j FROM t, range(1, 7) k(j)"
    each = np.reshape(
        [r["estimate"] for r in rows(con, f"WITH u AS ({long}) FROM svy_{call.format('u')}, by := ['j'])")], (6, -1)
    )
    scales = [1, 2, 3, 0.5, 1, 1]
    found = rows(
        con, f"FROM svy_{call.format('t')}, replicates := r, replicate_scale := {scales}, replicate_center := 'mean')"
    )
    assert [r["se"] for r in found] == close(list(np.sqrt(scales @ (each - each.mean(axis=0)) ** 2)))


@pytest.mark.parametrize("name", ["gini_decompose", "entropy_decompose", "apk_rerank"])
def test_the_parts_are_those_of_the_function(con, data, name):
    arguments = "t, x, y, g, w" if name == "apk_rerank" else "t, y, g, w"
    whole = {
        k: v for k, v in row(con, f"FROM {name}({arguments})").items() if isinstance(v, float) and k != "incidence"
    }
    assert {r["measure"]: r["estimate"] for r in rows(con, f"FROM svy_{name}({arguments})")} == close(whole)


def test_a_summary_is_its_twins_and_names_measures_as_written(con, data):
    twins = {
        "fgt(1)": "fgt(t, y, w, alpha := 1, relative_line := 0.6",
        "Income_Share( 0.5, 0.9)": "income_share(t, y, w, 0.5, 0.9",
        "quintile_ratio(eurostat)": "quintile_ratio(t, y, w, 'eurostat'",
    }
    found = rows(con, f"FROM svy_summary(t, y, w, {list(twins)}, {DESIGN})")
    assert [r.pop("measure") for r in found] == list(twins)
    assert [r | {"deff": 0} for r in found] == close(
        [row(con, f"FROM svy_{call}, {DESIGN})") | {"deff": 0} for call in twins.values()]
    )


def test_a_simple_sample_has_a_design_effect_of_one(con, data):
    assert [r["deff"] for r in rows(con, "FROM svy_summary(t, y, 7.5)")] == close([1.0] * 9)


def test_calibration_takes_the_residuals_of_a_domain(con, data):
    call = "gini({}, y, w, domain := d"
    x, root = np.column_stack([data["g"][:, None] == np.arange(3), data["x"]]), np.sqrt(data["w"])[:, None]
    values = scores(con, call)
    residuals = values - root**2 * (x @ np.linalg.lstsq(x * root, values / root)[0])
    found = rows(con, f"FROM svy_{call.format('t')}, {DESIGN}, post_stratum := g, calibration := [x, 2 * x + g, 1])")
    assert [r["se"] for r in found] == close(errors(data, residuals), rel=1e-5)


@pytest.mark.parametrize("design", [DESIGN, "stratum := s", "replicates := r", "calibration := [x]"])
@pytest.mark.parametrize(
    "call", ["fgt(u, v, w, alpha := 1, relative_line := 0.9", "compare(u, v, w, 'gini', baseline := x"]
)
def test_rubins_rules(con, data, design, call):
    con.execute("CREATE TABLE u AS SELECT *, y + m * (i % 5) AS v FROM t, range(3) k(m) ORDER BY hash(i, m)")
    each = rows(con, f"FROM svy_{call}, {design}, by := ['m'])")
    estimates, within, v = [r["estimate"] for r in each], np.mean([r["se"] ** 2 for r in each]), each[0]["df"]
    total = within + 4 / 3 * np.var(estimates, ddof=1)
    df = int(1 / (1 / (2 * (total / (total - within)) ** 2) + 1 / (v * (v + 1) / (v + 3) * within / total)))
    found = row(con, f"FROM svy_{call}, {design}, imputation := m)")
    assert [found["estimate"], found["se"], found["df"], found.get("n", N)] == close(
        [np.mean(estimates), np.sqrt(total), max(df, 1), N]
    )


@pytest.mark.slow  # resamples the data
@pytest.mark.parametrize("measure", ["fgt", "fgt(1)", "watts", "sst", "median_poverty_gap"])
@pytest.mark.parametrize("lines", ["line_by := year", "line_from := x"])
def test_the_errors_of_other_lines_match_a_bootstrap(con, measure, lines):
    """15% covers the noise of 300 replicates (4%) and of the density estimate."""
    rng, n = np.random.default_rng(1), 4000
    y = np.exp(0.6 * normal_grid(n) + np.arange(n) % 2)
    put(
        con,
        y=y,
        x=y * rng.lognormal(0.2, 0.3, n),
        year=np.arange(n) % 2,
        r=pa.array(list(rng.multinomial(n, np.full(n, 1 / n), 300).T)),
    )
    sql = f"FROM svy_summary(t, y, measures := '{measure}', {lines}"
    assert row(con, sql + ")")["se"] == close(
        row(con, sql + ", replicates := r, replicate_method := 'bootstrap')")["se"], rel=0.15
    )


def test_each_year_has_its_own_line(con, data):
    apart = rows(con, "SELECT estimate FROM svy_fgt(t, y, w, relative_line := 0.8, by := ['d'])")
    assert rows(con, "SELECT estimate FROM svy_fgt(t, y, w, relative_line := 0.8, domain := d, line_by := d)") == close(
        apart
    )


@pytest.mark.parametrize("design", [DESIGN, "replicates := r"])
def test_adjusting_changes_only_the_interval(con, data, design):
    plain, wide = (
        rows(con, f"FROM svy_summary(t, y, w, {design}, interval := '{kind}')") for kind in ("t", "adjusted")
    )
    ends = dict.fromkeys(("ci_low", "ci_high"))
    assert [r | ends for r in wide] == [r | ends for r in plain]
    assert all(r["ci_low"] <= r["estimate"] <= r["ci_high"] for r in wide)


def test_an_adjusted_rate_is_near_clopper_and_pearsons_and_the_top_tail_stretches_the_gini(con):
    put(con, y=np.append(np.arange(1.0, 200), 5000))
    rate, exact = (
        row(con, "FROM svy_fgt(t, y, line := 3, interval := 'adjusted')"),
        stats.binomtest(2, 200).proportion_ci(),
    )
    assert [rate["ci_low"], rate["ci_high"]] == close(list(map(float, exact)), rel=0.02)  # the variance has n - 1
    gini = row(con, "FROM svy_gini(t, y, interval := 'adjusted')")
    assert gini["ci_high"] - gini["estimate"] > 1.9 * (gini["estimate"] - gini["ci_low"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("summary(t, y, w, 'ginni'", "'ginni' is no measure; they are mean, total, gini"),
        ("summary(t, y, w, ['gini', 'concentration']", "'concentration' is no measure"),
        ("summary(t, y, w, 'gini(2)'", "too many options"),
        ("summary(t, y, w, 'fgt(-1)'", "alpha must be zero or more"),
        ("summary(t, y - 2, w, 'mld'", "zero or negative income for mld"),
        ("compare(t, y, w, 'theil', baseline := -x", "negative income for theil"),
        ("compare(t, y, domain := d, versus := 2", "'2', which is no domain; the domains are '0', '1'"),
        ("compare(t, y, domain := d, versus := 1, baseline := x", "versus or baseline, not both"),
        ("gini(t, y, imputation := i < 5", "implicate 'true' has 5 rows"),
        ("gini(t, y, psu := i, imputation := i % 2", "implicates have different rows"),
        ("gini(t, y, replicates := r, replicate_scale := [1, 2]", "2 values for 6 replicates"),
        ("gini(t, y, replicates := r, post_stratum := g", "calibrated by their maker"),
        ("gini(t, y, calibration := [nullif(i, 0)]", "1 row has a NULL in calibration"),
        ("fgt(t, y, line := 5, line_by := d", "are for a relative_line"),
    ],
)
def test_errors(con, data, call, message):
    with pytest.raises(duckdb.Error, match=message):
        rows(con, f"FROM svy_{call})")


def test_resample_draws_all_but_one_of_each_stratums_psus(con, data):
    con.execute(f"CREATE TABLE u AS FROM resample(t, w, {DESIGN}, draws := 50)")
    assert con.table("u").columns == [*con.table("t").columns, "replicate", "replicate_weight"]
    assert value(con, "SELECT count(*) FROM u WHERE replicate = 0 AND replicate_weight = w") == N
    draws = "SELECT DISTINCT replicate, s, c, round(replicate_weight / w * 3 / 4, 9) AS k FROM u WHERE replicate > 0"
    assert con.execute(
        f"SELECT DISTINCT count(*), sum(k), max(k % 1) FROM ({draws}) GROUP BY replicate, s"
    ).fetchall() == [(4, 3, 0)]


def test_resample_repeats_in_any_row_order_and_keeps_rows_without_a_weight(con, data):
    sql = (
        "WITH u AS (FROM t ORDER BY {}) SELECT i, replicate_weight FROM resample(u, nullif(i, 3), draws := 5, seed "
        ":= {}) ORDER BY i, replicate"
    )
    first = rows(con, sql.format("i", 0))
    assert rows(con, sql.format("-i", 0)) == first != rows(con, sql.format("i", 1))
    assert [r["replicate_weight"] for r in first if r["i"] == 3] == [None] * 6


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("FROM resample(t, stratum := i = 0)", "only one PSU"),
        ("WITH u AS (SELECT 1 AS Replicate FROM t) FROM resample(u)", "already has a column replicate"),
        ("WITH u AS (FROM range(2000)) FROM resample(u, draws := 99999)", "limit of 100,000,000"),
        ("FROM resample_error(t, y, d)", "several estimates"),
    ],
)
def test_resampling_errors(con, data, sql, message):
    with pytest.raises(duckdb.Error, match=message):
        rows(con, sql)


def test_resample_error_says_when_replicates_are_missing(con):
    with pytest.warns(UserWarning, match="some replicates have no estimate"):
        found = row(con, "WITH e(r, v) AS (VALUES (0, 5), (1, 8), (2, NULL), (3, 1)) FROM resample_error(e, v, r, 0.5)")
    assert found == close({"estimate": 5, "se": np.sqrt(12.5), "ci_low": 2.75, "ci_high": 6.25})
