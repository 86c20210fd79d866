"""Compiled SQL against the in-process result, on plain DuckDB, PostgreSQL and Spark."""

import duckdb
import pytest
import sqlglot
from support import close, row, run

import duckstrata

pytestmark = pytest.mark.filterwarnings("ignore:not tested to mean")
SMALL_SURVEY = """SELECT 2012 + y % 7 % 3 AS year, CASE WHEN s = '1' THEN 'West' ELSE 'South' END AS region, coalesce(s,
'c') AS state,
    w // 10000000 AS weight, y % 90001 AS wages, y % 70001 - 5000 AS disposable_income, y % 50021 AS market_income,
    y % 83 AS head_age, g % 2 AS children FROM awkward WHERE g < 3"""
"""For BigQuery's reference engine, which is slow."""
APK = "apk within_groups across_groups between_means overlap_term gini_pre gini_post concentration redistribution "
APK += "vertical horizontal kakwani n n_groups"
INDICES = (
    "gini({y}, {w}), concentration({y}, {x}, {w}), theil({y}, {w}), mld({y}, {w}), generalized_entropy({x}, {w}, 2), "
    "generalized_entropy({y}, {w}, alpha := -1), generalized_entropy({y}, {w}, 1 + 1e-9), atkinson({y}, {w}), "
    "atkinson({y}, {w}, 1 / 2), atkinson({y}, {w}, 40), atkinson({y}, {w}, 0.999999), atkinson({x}, {w}, 0), "
    "fgt({x}, {w}, {line}), fgt({y}, {w}, line := {line}, alpha := 1.5), watts({y}, {w}, {line})"
)
QUANTILES = (
    "weighted_median({y}), weighted_quantile({y}, {w}, 0.25), weighted_quantile({x}, {w}, 1), poverty_line({x}, {w})"
)
SAMPLE = {"y": "nullif(greatest(disposable_income, 0), 0)", "x": "market_income", "w": "weight", "line": 20000}
AWKWARD = {"y": "y", "x": "x", "w": "w", "line": 1500000000}


def apk(call, source):
    fields = ", ".join(f"r.{field}" for field in APK.split())
    return f"SELECT k, {fields} FROM (SELECT {call} AS r, {source} GROUP BY k) q ORDER BY k"


QUERIES = [
    *(f"SELECT year, {items.format(**SAMPLE)} FROM survey GROUP BY ALL ORDER BY ALL" for items in (INDICES, QUANTILES)),
    *(f"SELECT g, {items.format(**AWKWARD)} FROM awkward GROUP BY g ORDER BY g" for items in (INDICES, QUANTILES)),
    "SELECT year, unnest(gini_decompose(disposable_income, region, weight)) FROM survey GROUP BY 1 ORDER BY 1",
    "SELECT g, gini_decompose(x, s, w), gini_decompose(y, w > 6e8).overlap FROM awkward GROUP BY g ORDER BY g",
    apk("apk_rerank(market_income, disposable_income, state, weight)", "year AS k FROM survey"),
    apk("apk_rerank(x, y, s, w)", "g AS k FROM awkward"),
    "SELECT gini(y, w), fgt(y, w, 5), weighted_median(y), gini_decompose(y, s).n, count(*) FROM awkward WHERE g > 99",
    "SELECT gini(y) FROM awkward WHERE g > 99 GROUP BY 'all'",
    "SELECT gini(y / 3, w / 7), theil(abs(x)), atkinson(abs(x), w, 0.3), gini(y, 1e-200), gini(1) FROM awkward",
    "SELECT head_age // 20 AS band, children > 0, round(100 * gini(wages, weight)) AS g, g + 1 AS more, count(*), "
    "sum(weight) AS weight, count(DISTINCT state) FROM survey WHERE year = 2014 GROUP BY band, 2 "
    "HAVING g > 40 AND sum(weight) > 0 ORDER BY -g, band, 2 LIMIT 5",
    "SELECT year // 2 AS year, gini(wages) FROM survey GROUP BY year ORDER BY gini(wages) DESC",
    "SELECT (year + 1) * 2, gini(wages), rank() OVER (ORDER BY theil(wages)) FROM survey s GROUP BY s.year + 1 "
    "ORDER BY 1",
    "SELECT s.region, gini(disposable_income * prices, weight := s.weight), max(r.prices), "
    "max((SELECT count(*) FROM survey o WHERE o.region = s.region)) FROM survey s LEFT JOIN regions r ON r.region = "
    "s.region GROUP BY s.region HAVING gini(wages) > (SELECT gini(wages) - 0.01 FROM survey) ORDER BY s.region",
    "WITH lines AS (SELECT year, poverty_line(disposable_income, weight) AS line FROM survey GROUP BY year) "
    "SELECT year, region, fgt(disposable_income, weight, line) FROM survey JOIN lines USING (year) GROUP BY ALL "
    "ORDER BY ALL",
    "SELECT g, gini_decompose(y, s, w) AS d, (d).gini FROM awkward GROUP BY g HAVING (d).n > 1 ORDER BY (d).overlap, g",
    "SELECT gini(y) AS v FROM awkward UNION ALL SELECT theil(y) FROM awkward ORDER BY v",
    "FROM gini_decompose(survey, wages, region, weight, by := ['year'])",
    "FROM gini(awkward, y, by := ['g']) a(k, v)",
    "SELECT g, max(y) AS y, y > 50 AS rich, gini(x) AS v, v AS again FROM awkward GROUP BY ALL ORDER BY ALL",
    "SELECT year // 2 AS year, gini(wages) FROM survey GROUP BY ALL HAVING year > 1006",
    "SELECT round(x / 2) AS k, k * 2 AS low, gini(y) FROM awkward WHERE x < 9 GROUP BY ALL ORDER BY k",
    "SELECT g, gini(y) v FROM awkward GROUP BY g QUALIFY v = max(v) OVER () AND count(*) > 0 ORDER BY g LIMIT 1",
    "SELECT DISTINCT g FROM awkward GROUP BY g, s QUALIFY rank() OVER (ORDER BY gini(y)) <= 99 ORDER BY g",
    "SELECT -g AS g, gini(y) FROM awkward a GROUP BY a.g ORDER BY (g)",
    "SELECT fgt((g / 10 + 1.7)::FLOAT, w, 1.9), fgt(g * 26400 / 2.2::DOUBLE, line := 12000), "
    "fgt(g / 10, line := 0.1::FLOAT), weighted_median((g / 10 + 1.7)::FLOAT) FROM awkward",
    "SELECT g, weighted_mean(x, w), income_share(x, w, 0.9), income_share(y, w, 0.1, 0.5), palma(y, w), palma(x), "
    "quintile_ratio(y, w), quintile_ratio(y, 1, 'eurostat'), quantile_ratio(y, w), quantile_ratio(x) FROM awkward "
    "GROUP BY g ORDER BY g",
    "SELECT equivalise(x, 1 + g, 2) AS a, equivalise(y, 2, g, 'sqrt') AS b FROM awkward ORDER BY a, b",
    "SELECT gini(equivalise(y, 1 + g, 1, 'oecd'), w), fgt(equivalise(y, 0, 2, 'per_capita'), w, 9e8) FROM awkward",
    "SELECT g, y, w, quantile_group FROM assign_quantiles(awkward, x, w, 4, by := ['g']) ORDER BY 1, 2, 3, 4",
    "SELECT quantile_group, weighted_mean(x, w) FROM assign_quantiles(awkward, y) GROUP BY 1 ORDER BY 1",
    "SELECT g, s, grouping(g) AS a, grouping(s) AS b, gini(y, w), count(g), count(*) FROM awkward GROUP BY ROLLUP "
    "(g, s) ORDER BY a, b, g, s",
    "SELECT g + 1 AS k, s, weighted_median(y) AS m, count(*) AS n FROM awkward GROUP BY CUBE (k, s) HAVING count(*) "
    "> 1 ORDER BY k, s, n, m",
    "SELECT g, s, gini(y) AS v, count(*) AS n FROM awkward GROUP BY g, GROUPING SETS ((s), ()) ORDER BY g, s, n, v",
    "SELECT DISTINCT ON (g) g, s, gini(y, w) AS v FROM awkward GROUP BY g, s ORDER BY g, v DESC, s",
    "SELECT DISTINCT ON (1) g AS k, y AS top FROM awkward ORDER BY 1, 2 DESC",
    "SELECT gini FROM gini(awkward, y, w)",
    "SELECT gini.g, gini FROM gini(awkward, y, w, by := [g]) AS gini WHERE gini > 0.1 ORDER BY g",
    "SELECT round(x / 4) AS k, gini(y) FROM awkward WHERE x < 9 GROUP BY 1 ORDER BY 1",
    "SELECT apk, kakwani FROM apk_rerank(awkward, x, y, s, w, by := ['g']) ORDER BY g",
    "SELECT G, gini FROM gini(awkward, y, by := ['G']) ORDER BY 1",
    "SELECT any_value(g), gini(y) FROM (SELECT * FROM awkward WHERE g = 1)",
    "FROM gini((SELECT * FROM awkward WHERE g < 2), y, w)",
    "SELECT g, fgt(y, w, line := poverty_line(y, w, 0.9)), fgt(y, w, 2 * poverty_line(y, w) OVER ()) FROM awkward "
    "GROUP BY g ORDER BY g",
    "SELECT fgt(y, w, (SELECT avg(y) FROM awkward)) FROM awkward",
]


@pytest.mark.parametrize("sql", QUERIES, ids=range(len(QUERIES)))
def test_the_answers_are_those_of_the_kernels(compiled, reference, sql):
    if compiled.dialect == "bigquery":
        sql = (
            f"WITH survey AS ({SMALL_SURVEY}) " + sql
            if "WITH lines" not in sql
            else f"WITH survey AS ({SMALL_SURVEY})," + sql[4:]
        )
    assert compiled(sql) == close(duckstrata.sql(reference, sql).fetchall())


def test_filter(compiled, reference):
    expected = reference.sql("SELECT gini(CASE WHEN s = '1' THEN y END, w), count(*) FROM awkward").fetchall()
    assert compiled("SELECT gini(y, w) FILTER (WHERE s = '1'), count(*) FROM awkward") == close(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("gini(y, x)", "gini: a row has a negative weight"),
        ("gini('Infinity'::DOUBLE * y)", "infinite"),
        ("theil(x)", "theil: a row has a negative income"),
        ("atkinson(abs(x), w, 2)", "zero or negative income"),
        ("generalized_entropy(x, w, 3)", "negative income"),
        ("watts(y, w, x)", "a line of zero or less"),
        ("gini(equivalise(y, g))", "equivalise: a row has no people"),
    ],
)
def test_invalid_rows_are_errors(compiled, call, message):
    with pytest.raises(Exception, match=message):
        compiled(f"SELECT {call} FROM awkward")


def test_an_alias_that_hides_a_column_is_an_error_and_not_a_guess(compiled):
    with pytest.raises(Exception, match=r"(?i)ambiguous"):
        compiled("SELECT 'all' AS s, gini(y) FROM awkward GROUP BY s")


@pytest.mark.parametrize(
    "compiled",
    ["duckdb", *(pytest.param(n, marks=pytest.mark.integration) for n in ("postgres", "spark"))],
    indirect=True,
)
def test_a_long_run_of_equal_weights_hits_the_median_exactly(compiled):
    assert compiled(
        "SELECT weighted_median(a.i, 0.1) FROM (SELECT row_number() OVER (ORDER BY s.year) AS i FROM survey s, "
        "regions) a"
    ) == [(27000.5,)]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT zenga(y) FROM t", "zenga cannot be compiled.*DuckDB.*Spark"),
        ("FROM assign_classes(t, y)", "assign_classes cannot be compiled"),
        ("SELECT incidence FROM apk_rerank(t, x, y)", "cannot be compiled"),
        ("SELECT gini(y) FROM sample_households()", "sample_households cannot"),
        ("SELECT unnest(apk_rerank(x, y)) FROM t", "reranked_pairs cannot"),
        ("SELECT * FROM (SELECT apk_rerank(x, y) AS r FROM t) q WHERE r.apk > 0", "reranked_pairs and incidence"),
        ("SELECT gini_decompose(y, s, method := 'two_step') FROM t", "two_step"),
        ("SELECT gini(y) OVER () FROM t", "OVER"),
        ("SELECT gini(DISTINCT y) FROM t", "DISTINCT"),
        ("SELECT gini(sum(y)) FROM t", "another aggregate"),
        ("SELECT 1 FROM t WHERE gini(y) > 0", "is an aggregate"),
        ("SELECT *, gini(y) FROM t GROUP BY ALL", "name the columns"),
        ("SELECT atkinson(y, w, e) FROM t GROUP BY e", "varying epsilon"),
        ("SELECT atkinson(y, w, -1) FROM t", "atkinson: epsilon must be zero or more"),
        ("SELECT fgt(y, w) FROM t", "line is required"),
        ("SELECT gini(y, wieght := w) FROM t", "wieght is not an argument"),
        ("SELECT gini_decompose(y, s).within FROM t", "has no field within"),
        ("SELECT gini(y) FROM t WHERE g = ?", "number them"),
        ("SELECT r.* EXCLUDE (n) FROM (SELECT gini_decompose(y, s) AS r FROM t) q", "name the fields"),
        ("SELECT gini(y FROM", "cannot read"),
    ],
)
def test_refusals(sql, message):
    with pytest.raises(ValueError, match=message):
        duckstrata.compile(sql, "postgres")


@pytest.mark.slow  # compiles every query for each dialect
@pytest.mark.parametrize("dialect", ["snowflake", "bigquery", "trino"])
def test_the_untested_dialects_at_least_parse(dialect):
    for sql in QUERIES[2:9]:
        assert sqlglot.parse_one(duckstrata.compile(sql, dialect), dialect).find(sqlglot.exp.Window)


def test_the_command():
    done = run("compile", "--dialect", "duckdb", "SELECT gini(y) FROM (VALUES (1), (3)) t(y)")
    assert (duckdb.sql(done.stdout).fetchall(), done.stderr) == ([(0.25,)], "")
    assert "not been run" in run("compile", "--dialect", "trino", stdin="SELECT gini(y) FROM t").stderr
    assert "dialect must be one of" in run("compile", "--dialect", "oracle", "SELECT 1").stderr


def test_the_grand_total_of_no_rows(compiled):
    expected = [] if compiled.dialect in ("spark", "bigquery") else [(None, None, 0)]  # as their own ROLLUP does
    assert compiled("SELECT g, gini(y), count(*) FROM awkward WHERE g > 99 GROUP BY ROLLUP (g)") == expected


def test_the_table_form_says_that_it_counts_no_pairs(compiled, reference):
    with pytest.warns(UserWarning, match="reranked_pairs and incidence cannot be compiled"):
        (found,) = compiled("FROM apk_rerank(awkward, x, y, s, w)")
    expected = row(reference, "FROM apk_rerank(awkward, x, y, s, w)") | {"reranked_pairs": None, "incidence": None}
    assert list(found) == close(list(expected.values()))


@pytest.mark.integration
def test_postgres_finds_schemas_and_keys_in_any_case_and_runs_a_subquery_once(postgres):
    postgres.execute(
        """CREATE SCHEMA s; CREATE TABLE s.t AS SELECT i AS y, i % 2 AS "Odd", i / 3 AS big FROM generate_series(1, 4)
        i;
        CREATE SEQUENCE runs; CREATE FUNCTION line() RETURNS int STABLE LANGUAGE plpgsql
        AS $$ BEGIN PERFORM nextval('runs'); RETURN 3; END $$"""
    )

    def answer(sql):
        return postgres.execute(duckstrata.compile(sql, "postgres")).fetchall()

    assert answer("FROM weighted_mean('s.t', y, by := ['Odd', 'Big'])") == [(0, 0, 2), (0, 1, 4), (1, 0, 1), (1, 1, 3)]
    with pytest.raises(Exception, match="no column Small"):
        answer("FROM weighted_mean('s.t', y, by := ['Small'])")
    assert answer("SELECT fgt(y, 1, (SELECT line())) FROM s.t") == [(0.5,)]
    assert postgres.execute("SELECT last_value FROM runs").fetchall() == [(1,)]


def test_a_backtick_leaves_double_quotes_as_names(compiled, reference):
    expected = reference.sql("SELECT s, gini(y, w) FROM awkward WHERE s = '1' GROUP BY s").fetchall()
    assert compiled("""SELECT "s", gini(`y`, "w") FROM awkward WHERE "s" = '1' GROUP BY "s" """) == close(expected)
    with pytest.warns(UserWarning, match="read as text"):
        assert compiled('SELECT s, gini(`y`, w) FROM awkward WHERE s = "1" GROUP BY s') == close(expected)
