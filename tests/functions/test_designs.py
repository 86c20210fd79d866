"""A declared design on each route, and the calls that must refuse one."""

import duckdb
import pytest
from support import close, rows, run, value

import duckstrata
from duckstrata._engines.rewrite import spark_sql

SOURCE = (
    "SELECT i, 1 + hash(i) % 997 AS y, 1 + i % 4 AS w, i % 3 AS h, i // 6 % 5 AS psu, i % 2 AS m FROM range(120) r(i)"
)
STRATA = "stratum := h, psu := psu"


@pytest.fixture
def declared(con):
    con.execute(f"CREATE TABLE t AS {SOURCE}; CREATE TABLE d AS FROM svy_design(t, w, {STRATA}, line_from := y)")
    return con


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("stratum := i // 119, samples := m", "in sample '1', stratum '1' has only one PSU"),
        ("stratum := h, fpc := 2", "stratum '0' .* an fpc of 2"),
        ("psu := nullif(psu, 1)", "NULL psu"),
        ("samples := nullif(m, 1)", "NULL samples"),
        ("multiplier := -1", "negative multiplier"),
        ("replicates := if(m = 0, [w, w], NULL), samples := m", "in sample '1', replicates is NULL"),
        ("replicates := [1, 1]", "0.4 times the weights.*multiplier"),
        ("imputation := m, samples := m", "implicates are absent"),
    ],
)
def test_a_faulty_design_is_named_when_it_is_read(declared, arguments, message):
    with pytest.raises(duckdb.Error, match=f"svy_design: .*{message}"):
        rows(declared, f"SELECT count(*) FROM svy_design(t, w, {arguments})")


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("FROM svy_design(d, w)", "already has a column design"),
        ("WITH r AS (SELECT design AS old FROM d) FROM svy_design(r, old)", "a design already"),
        ("FROM svy_design(t, w, stratum := COLUMNS('^(h|m)$'))", "matches several columns"),
        (
            "SELECT svy_fgt(y, design, relative_line := 0.6) FROM svy_design(t, samples := m, line_by := 1) GROUP BY m",
            "only a part of the sample",
        ),
        ("SELECT gini(design) FROM d", "place of the weight"),
        ("SELECT svy_mean(y, w, stratum := design) FROM d", "place of the weight"),
        ("SELECT svy_mean(y, {'weight': w}) FROM d", "no design that this release knows"),
        ("SELECT svy_mean(y, struct_update(design, facts := 'x'::BLOB)) FROM d", "no design that this release knows"),
        ("SELECT svy_mean(y, design, replicates := [w, w]) FROM d", "replicates cannot be given too"),
        ("SELECT svy_mean(y, design, lonely_psu := 'adjust') FROM d", "lonely_psu cannot be given too"),
        ("SELECT bayes_fit(y, design, psu := psu) FROM d", "psu cannot be given too"),
        ("SELECT fgt(y, design) FROM svy_design(t, w)", "line_from"),
        ("SELECT svy_fgt(y, design) FROM svy_design(t, w)", "line_from"),
        ("SELECT svy_fgt(y, design, line_by := h) FROM d WHERE m = 0", "line_from.*domain"),
        ("SELECT bayes_fit(y, design) FROM svy_design(t, w, replicates := [w, w])", "replicates"),
        ("WITH e AS (FROM svy_design(t, w, imputation := m)) FROM resample(e, design)", "implicates"),
        (
            "WITH a AS (FROM t WHERE m = 0), b AS (FROM t WHERE m = 1) "
            "SELECT svy_mean(y, design) FROM (FROM svy_design(a) UNION ALL FROM svy_design(b))",
            "several calls of svy_design",
        ),
    ],
)
def test_a_call_that_cannot_be_right_is_refused(declared, sql, message):
    with pytest.raises(duckdb.Error, match=message):
        rows(declared, sql)


def test_two_readings_of_a_view_are_one_declaration_in_any_order(declared):
    parts = [f"FROM svy_design((FROM t ORDER BY {order}), w) WHERE m = {m}" for m, order in enumerate(["i", "-i"])]
    found = duckstrata.sql(declared, f"SELECT svy_gini(y, design) FROM ({' UNION ALL '.join(parts)})").fetchall()
    assert found == close(declared.execute("SELECT svy_gini(y, w) FROM t").fetchall())


def test_a_sample_without_a_median_is_warned_of(declared):
    with pytest.warns(UserWarning, match="no row of '1' has a line_from"):
        sql = "SELECT fgt(y, design) r FROM svy_design(t, line_from := if(m = 0, y, NULL), samples := m) WHERE m = 1"
        assert value(declared, sql) is None


@pytest.mark.parametrize("design", [STRATA, "stratum := h"])
def test_resample_and_bayes_fit_follow_it_as_they_do_its_arguments(declared, design):
    declared.execute(f"CREATE TABLE e AS FROM svy_design(t, w, {design})")
    for sql in (
        "SELECT replicate_weight FROM resample({}, draws := 3) ORDER BY i, replicate",
        "FROM bayes_check({}, income := y, components := 1, draws := 20)",
    ):
        expected = rows(declared, sql.format(f"t, weight := w, {design}"))
        assert rows(declared, sql.format("e, weight := design")) == close(expected)


def test_resample_gives_a_part_and_an_fpc_their_errors(declared):
    declared.execute(f"CREATE TABLE e AS FROM svy_design(t, w, {STRATA}, fpc := 8) WHERE psu < 2")
    totals = "SELECT replicate, sum(y * replicate_weight) x FROM resample(e, design, draws := 2000) GROUP BY 1"
    found = value(declared, f"WITH r AS ({totals}) SELECT se FROM resample_error(r, x, replicate)")
    assert found == close(
        value(declared, "SELECT se FROM svy_total(e, y, design)"), rel=0.05
    )  # 3 errors of 2,000 draws


def test_filter_windows_and_aliases(declared):
    sql = "SELECT svy_fgt(y, design) FILTER (m = 0) AS a, a[1].se, fgt(y, design) FILTER (m = 0) FROM d"
    (expected,) = declared.execute("SELECT svy_fgt(y, design) FROM d WHERE m = 0").fetchall()[0]
    assert duckstrata.sql(declared, sql).fetchall() == close([(expected, expected[0]["se"], expected[0]["estimate"])])
    over = "SELECT DISTINCT fgt(y, design) OVER (PARTITION BY m) FROM d WHERE m = 0"
    assert duckstrata.sql(declared, over).fetchall() == close([(expected[0]["estimate"],)])


def test_it_survives_pandas(declared):
    declared.register("frame", declared.sql("FROM d WHERE m = 0").df())
    expected = value(declared, "SELECT svy_fgt(y, design) FROM d WHERE m = 0")
    assert value(declared, "SELECT svy_fgt(y, design) FROM frame") == close(expected)


def test_other_engines_refuse_it_by_name_and_take_its_weight(declared):
    for translate in (lambda sql: duckstrata.compile(sql, "postgres"), spark_sql.rewrite):
        with pytest.raises(ValueError, match="svy_design"):
            translate("FROM svy_design(t, w)")
        with pytest.warns(UserWarning, match="design.weight"):
            translate("SELECT gini(y, design) FROM d")
    compiled = duckstrata.compile("SELECT fgt(y, design.weight, 0.6 * design.median) FROM d", "duckdb")
    assert value(declared, compiled) == close(value(declared, "SELECT fgt(y, design) FROM d"))


def test_the_commands_store_it_and_show_only_its_public_fields(declared, tmp_path):
    run("query", f"FROM svy_design(({SOURCE}), w, {STRATA}, line_from := y)", "-o", "d.parquet", cwd=tmp_path)
    shown = run("query", "FROM 'd.parquet' LIMIT 1", cwd=tmp_path).stdout
    assert shown.splitlines()[0].split()[-2:] == ["design.weight", "design.median"]
    sql = "SELECT svy_fgt(y, design)[1].se FROM d WHERE m = 0"
    found = run("query", sql, "--table", "d=d.parquet", "--format", "csv", cwd=tmp_path).stdout
    assert float(found.split()[-1]) == close(value(declared, sql))


def test_one_implicate_by_itself_is_warned_of(declared):
    with pytest.warns(UserWarning, match="one of the 2 implicates"):
        rows(declared, "SELECT svy_total(y, design) FROM svy_design(t, w, imputation := m) WHERE m = 1")


@pytest.mark.duckdb_2
def test_a_weight_may_come_from_an_outer_query(declared):
    found = value(declared, "SELECT (SELECT svy_total(y, o.k)[1].estimate FROM t) FROM range(2, 3) o(k)")
    assert found == close(2.0 * value(declared, "SELECT sum(y) FROM t"))
