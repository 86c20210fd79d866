"""A command reads only the columns that its script can use, and that changes no result."""

import re

import pytest
from support import close

from duckstrata._cli.session import Session
from duckstrata._files.used_columns import columns_used
from duckstrata._functions import FUNCTIONS

PRUNED = [
    "SELECT count(*), sum(y * 2), sum(y) * 2 FROM t a WHERE a.x > 0",
    "SELECT * FROM gini(t, y, by := ['x'])",
    "FROM gini('t', y, by := [$$x$$]) JOIN (SELECT x FROM t) USING (x)",
    "CREATE VIEW v AS SELECT y, x FROM t; SELECT x FROM v",
    "SET threads = 1; CREATE MACRO f(a) AS a + 1; COPY (SELECT f(x), y FROM t) TO 'a.csv'",
    "WITH u AS (SELECT x, y FROM t) FROM u",
    "SELECT quantile_group, max(x) FROM assign_quantiles(t, y) GROUP BY ALL",
]
WHOLE = [
    *("FROM t", "SELECT a.* FROM t a", "SELECT t FROM t", "SELECT list(r) FROM t r", "SELECT #2 FROM main.T"),
    *("SELECT y FROM t u(y)", "SELECT max(COLUMNS('y')) FROM t", "SUMMARIZE t", "DESCRIBE t", "PIVOT t ON x"),
    *("SELECT DISTINCT ON (y) * FROM t", "SELECT count(*) FROM (FROM t EXCEPT TABLE t)", "COPY t TO 'a.csv'"),
    *("FROM assign_quantiles(t, y)", "FROM assign_classes(assign_quantiles('t', y), y)", "FROM gini(t, COLUMNS('^y'))"),
    *("SELECT sum(replicate_weight) FROM resample(t, w)", "FROM gini(t, y, by := ['x']) JOIN t USING (x)"),
    *("SELECT x FROM t NATURAL JOIN u", "SELECT x FROM query('FROM t')", "SELECT (SELECT a) FROM t a"),
    *("SELECT column_name FROM information_schema.columns", "SELECT count(*) FROM t UNPIVOT (v FOR k IN (x))"),
    *("FROM assign_quantiles('main.t', y)", """FROM assign_quantiles('"t"', y)""", "SELECT t.to_json() FROM t"),
    *("FROM gini(t, #3)", "SELECT x FROM t, LATERAL (SELECT t.*) z(a, x)", "SELEC x"),
]


@pytest.mark.parametrize("sql", PRUNED)
def test_a_script_that_names_its_columns_reads_no_others(sql):
    used = columns_used(sql, "t")
    assert {"x", "y"} <= used
    assert "z" not in used


@pytest.mark.parametrize("sql", WHOLE)
def test_any_other_reads_them_all(sql):
    assert columns_used(sql, "t") is None


@pytest.fixture(scope="module")
def sample(_shared, tmp_path_factory):
    path = tmp_path_factory.mktemp("pruning") / "sample.parquet"
    with _shared.cursor() as cursor:
        cursor.execute(f"COPY (FROM sample_households() QUALIFY row_number() OVER () % 15 = 0) TO '{path}'")
    return str(path)


@pytest.mark.slow  # every function's example, twice
@pytest.mark.parametrize("name", [name for name, each in FUNCTIONS.items() if "sample_households()" in each.example])
def test_every_example_gives_the_same_with_and_without_pruning(con, sample, name):
    script = re.sub(r"sample_households\(\)", "t", FUNCTIONS[name].example)
    results = []
    for known in (script, None):
        con.execute("BEGIN")
        results.append([t.to_pylist() for t in Session(tables={"t": sample}, con=con, script=known).run(script)])
        con.execute("ROLLBACK")
    assert results[0]
    assert results[0] == close(results[1])
