"""Compiled SQL against the in-process result, on plain DuckDB, PostgreSQL and Spark."""

import duckdb
import peers
import pytest
import sqlglot
from support import close, run

import duckstrata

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
    "SELECT g, gini_decompose(x, s, w), gini_decompose(y, x > 0).overlap FROM awkward GROUP BY g ORDER BY g",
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
    "s.region "
    "GROUP BY s.region HAVING gini(wages) > (SELECT gini(wages) - 0.01 FROM survey) ORDER BY s.region",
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
]


@pytest.fixture(
    scope="module",
    params=["duckdb", *(pytest.param(name, marks=pytest.mark.integration) for name in ("postgres", "spark"))],
)
def compiled(request, reference):
    """Compile a query, and run it on an engine that knows nothing of duckstrata."""
    if request.param == "duckdb":
        engine = duckdb.connect()
        for name in peers.TABLES:
            engine.from_arrow(reference.table(name).to_arrow_table()).create(name)
    else:
        engine = request.getfixturevalue(request.param)

    def answer(sql):
        sql = duckstrata.compile(sql, request.param)
        return peers.spark_rows(engine.sql(sql)) if request.param == "spark" else engine.execute(sql).fetchall()

    return answer


@pytest.mark.parametrize("sql", QUERIES, ids=range(len(QUERIES)))
def test_the_answers_are_those_of_the_kernels(compiled, reference, sql):
    assert compiled(sql) == close(reference.execute(sql).fetchall())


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
    ],
)
def test_invalid_rows_are_errors(compiled, call, message):
    with pytest.raises(Exception, match=message):
        compiled(f"SELECT {call} FROM awkward")


def test_an_alias_that_hides_a_column_is_an_error_and_not_a_guess(compiled):
    with pytest.raises(Exception, match=r"(?i)ambiguous"):
        compiled("SELECT 'all' AS s, gini(y) FROM awkward GROUP BY s")


def test_a_long_run_of_equal_weights_hits_the_median_exactly(compiled):
    assert compiled(
        "SELECT weighted_median(a.i, 0.1) FROM (SELECT row_number() OVER (ORDER BY s.year) AS i FROM survey s, "
        "regions) a"
    ) == [(27000.5,)]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT zenga(y) FROM t", "zenga cannot be compiled.*DuckDB.*Spark"),
        ("SELECT gini(equivalise(y, 2)) FROM t", "equivalise cannot be compiled"),
        ("SELECT gini(y) FROM sample_households()", "sample_households cannot"),
        ("SELECT unnest(apk_rerank(x, y)) FROM t", "reranked_pairs cannot"),
        ("SELECT * FROM (SELECT apk_rerank(x, y) AS r FROM t) q WHERE r.apk > 0", "reranked_pairs and incidence"),
        ("SELECT gini_decompose(y, s, method := 'two_step') FROM t", "two_step"),
        ("SELECT gini(y) FROM t GROUP BY ROLLUP (g)", "ROLLUP"),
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


@pytest.mark.parametrize("dialect", ["snowflake", "bigquery", "trino"])
def test_the_untested_dialects_at_least_parse(dialect):
    for sql in QUERIES[2:9]:
        assert sqlglot.parse_one(duckstrata.compile(sql, dialect), dialect).find(sqlglot.exp.Window)


def test_the_command():
    done = run("compile", "--dialect", "duckdb", "SELECT gini(y) FROM (VALUES (1), (3)) t(y)")
    assert (duckdb.sql(done.stdout).fetchall(), done.stderr) == ([(0.25,)], "")
    assert "not been run" in run("compile", "--dialect", "trino", stdin="SELECT gini(y) FROM t").stderr
    assert "dialect must be one of" in run("compile", "--dialect", "oracle", "SELECT 1").stderr
