"""The list of expressions that mean the same on each engine. Every entry is run there, on awkward values."""

import warnings
from decimal import Decimal

import pytest
import sqlglot
from support import close

import duckstrata
from duckstrata._engines.rewrite import expressions

ROWS = """SELECT 1 AS id, -7 AS i, 2.5::DOUBLE AS x, ' Ab c ' AS s, DATE '2019-12-31' AS a, DATE '2020-01-01' AS b
    UNION ALL SELECT 2, 4, 100, 'b', DATE '2020-03-31', DATE '2018-04-01' UNION ALL SELECT 3, 4, 0.125, '', DATE
    '2020-02-29', DATE '2021-02-28'
    UNION ALL SELECT 4, NULL, NULL, NULL, NULL, NULL"""
ON_ROWS = [
    "i / 2, x / i, i % 3, abs(i), ceil(-x), floor(-x), round(x), round(-x), round(x, 2), sign(i), sqrt(x), exp(x), "
    "power(x, i)",
    "ln(x), log(x), log10(x), log2(x), log(3, x), coalesce(i, 0), nullif(i, 4), greatest(i, 0), least(x, i, 3)",
    "s || 'x', s LIKE 'b%', s ILIKE '%aB%', lower(s), upper(s), length(s), trim(s), replace(s, 'b', 'q'), "
    "substring(s, 2, 2)",
    "regexp_matches(s, 'AB', 'i'), 1.0 / 3 * i, (i + 46) * 1.1 <= 55, floor((i + 46) * 0.58)::DOUBLE",
    "sum(i) OVER (ORDER BY i), avg(x) OVER (ORDER BY x DESC, id ROWS 1 PRECEDING), count(*) OVER (ORDER BY i DESC "
    "NULLS FIRST)",
    r"s LIKE '\b', s NOT LIKE '\b', 'a\b' LIKE 'a\' || s, 'a\b' ILIKE 'A\_'",
    "regexp_matches(s, 'b'), regexp_matches(s, '^[A-Z]'), i::DOUBLE, (i > 0)::INT, year(a::DATE), month(a), day(a), "
    "extract(year FROM a) / 8",
    ", ".join(f"date_diff('{unit}', a, b)" for unit in ("year", "quarter", "month", "day")),
    "row_number() OVER (ORDER BY i, id), rank() OVER (ORDER BY i DESC), dense_rank() OVER (ORDER BY i), ntile(3) "
    "OVER (ORDER BY id), lag(i) OVER (ORDER BY id), lead(x) OVER (ORDER BY id)",
]
ON_GROUPS = (
    "count(*), count(DISTINCT i), sum(x), avg(i), min(s), max(i), any_value(CASE WHEN id = 2 THEN i END), "
    "stddev_samp(x), grouping(i)"
)
QUERIES = [
    *(f"SELECT {items} FROM ({ROWS}) t ORDER BY id" for items in ON_ROWS),
    f"SELECT count(), sum(i > 0), avg(CASE WHEN id < 4 THEN (id = 1)::INT * 1.0 END), avg(DISTINCT i) FROM ({ROWS}) t",
    f"SELECT floor(x / 50) AS x, count(*) FROM ({ROWS}) t GROUP BY x ORDER BY 1",
    f"SELECT id % 2 AS i, sum(x) FROM ({ROWS}) t GROUP BY 1 HAVING sum(i) > 0",
    f"SELECT id, -x AS x FROM ({ROWS}) t QUALIFY row_number() OVER (ORDER BY x) = 1",
    f"SELECT id, -x AS x FROM ({ROWS}) t ORDER BY abs(x - 90)",
    f"SELECT -x AS x FROM ({ROWS}) t ORDER BY (x)",
    f"SELECT i * 0.000001 * 0.000123 * 1e9, exp((i + 96) * 1.0) FROM ({ROWS}) t ORDER BY id",
    f"SELECT {ON_GROUPS} FROM ({ROWS}) t GROUP BY ROLLUP (i) ORDER BY 1, 6",
]
ONLY = {
    "spark": [
        f"SELECT median(x), median(i) FROM ({ROWS}) t",
        f"SELECT DISTINCT -x AS x FROM ({ROWS}) t ORDER BY abs(x)",
    ]
}


def test_each_is_as_in_duckdb(compiled, reference):
    for sql in QUERIES + ONLY.get(compiled.dialect, []):
        found = [tuple(float(v) if isinstance(v, Decimal) else v for v in row) for row in compiled(sql)]
        assert found == close(reference.sql(sql).fetchall()), sql


@pytest.mark.parametrize("dialect", expressions.TESTED)
def test_the_list_holds_only_what_is_run(dialect):
    trees = [sqlglot.parse_one(sql, "duckdb") for sql in QUERIES + ONLY.get(dialect, [])]
    assert {expressions._name(node) for tree in trees for node in tree.walk()} - {None} == expressions.TESTED[dialect]


def test_any_other_is_named():
    with pytest.warns(UserWarning, match="on spark as in DuckDB: //, cast to int, date_diff in weeks, md5;"):
        duckstrata.compile("SELECT gini(y // 2, w::INT), md5(s), date_diff('week', a, b) FROM t GROUP BY ALL", "spark")


@pytest.mark.parametrize(
    ("condition", "name"),
    [
        ("substring(s, -2) = 'a'", "substring at such"),
        ("(s, y) <> ('a', 1)", "comparison of rows"),
        ("DATE '2020-01-01' - d > 9", "subtraction of dates"),
        ("regexp_matches(s, 'a.', 's')", "flags"),
        ("y IN (SELECT y FROM (SELECT * FROM a JOIN b USING (k) ORDER BY 1 LIMIT 2) c)", "order of columns"),
    ],
)
def test_forms_that_differ_are_named(condition, name):
    with pytest.warns(UserWarning, match=name):
        duckstrata.compile(f"SELECT gini(y) FROM t WHERE {condition}", "spark")


@pytest.mark.parametrize("kind", ["ANTI", "SEMI"])
def test_a_join_that_only_filters_and_a_condition_as_income(compiled, reference, kind):
    sql = (
        f"WITH a AS ({ROWS}), b AS (SELECT 2 AS id UNION ALL SELECT 2 UNION ALL SELECT 3) "
        f"SELECT gini(x), weighted_mean(x > 1), count(*) FROM a {kind} JOIN b USING (id)"
    )
    assert compiled(sql) == close(reference.sql(sql).fetchall())


@pytest.mark.parametrize("join", ["ASOF JOIN b USING (k)", "POSITIONAL JOIN b", "CROSS JOIN c ANTI JOIN b USING (k)"])
def test_a_join_that_would_become_another_is_refused(join):
    with pytest.raises(ValueError, match=r"JOIN (cannot be written|with ON)"):
        duckstrata.compile(f"SELECT gini(y) FROM a {join}", "postgres")


def test_snowflake_searches_for_a_pattern():
    with warnings.catch_warnings(action="ignore"):
        assert "REGEXP_INSTR(s, 'b') > 0" in duckstrata.compile("FROM t WHERE regexp_matches(s, 'b')", "snowflake")


@pytest.mark.integration
@pytest.mark.parametrize(("value", "message"), [("y / (g - 1)", "infinite"), ("s || 'k'", "no number|CAST_INVALID")])
def test_spark_drops_no_rows_outside_ansi_mode(spark, value, message):
    sql, before = f"SELECT gini({value}) FROM awkward", spark.conf.get("spark.sql.ansi.enabled")
    spark.conf.set("spark.sql.ansi.enabled", "false")
    try:
        for frame in (spark.sql(duckstrata.compile(sql, "spark")), duckstrata.spark.sql(spark, sql)):
            with pytest.raises(Exception, match=message):
                frame.collect()
        assert spark.conf.get("spark.sql.ansi.enabled") == "false"
    finally:
        spark.conf.set("spark.sql.ansi.enabled", before)


@pytest.mark.integration
def test_spark_still_averages_intervals(spark):
    sql = "SELECT avg((b - a) / 2) FROM (SELECT TIMESTAMP '2020-01-01' AS a, TIMESTAMP '2020-01-07' AS b) t"
    with warnings.catch_warnings(action="ignore"):
        assert spark.sql(duckstrata.compile(sql, "spark")).collect()[0][0].days == 3
