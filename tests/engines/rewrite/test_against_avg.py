"""weighted_mean(x) equals avg(x), in rows and in the names of columns, over generated statements."""

import re

import duckdb
import pytest
import statements
from support import close

import duckstrata
from duckstrata._engines.versions import IS_VERSION_1

REFUSALS = {
    "sql": "say whose line it is",
    "compile": "say whose line it is|cannot take (OVER|COLUMNS)|is an aggregate: it belongs|alias_hides_a_column",
}
"""What each route does not do. Any other error is a failure."""


def misses_an_alias(route, sql, error):
    """Beside a nested line, a compiled grouping key cannot use an alias: no schema says that the name is no column."""
    missing = re.search(r'Referenced column "(.*)" not found', str(error))
    return route == "compile" and "fgt(" in sql and missing and re.search(rf'{missing[1]}"? IS NULL', sql)


def outcome(relation):
    rounded = lambda row: [f"{value:.6f}" if isinstance(value, float) else repr(value) for value in row]  # noqa: E731
    return [name.replace("weighted_mean", "avg") for name in relation.columns], sorted(relation.fetchall(), key=rounded)


@pytest.mark.parametrize("route", REFUSALS)
@pytest.mark.parametrize("first", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(100, 1500, 100))])
def test_a_generated_statement_gives_what_avg_does(con, route, first):
    con.execute(statements.TABLES)
    compared = 0
    for statement in map(statements.statement, range(first, first + 100)):
        try:
            expected = outcome(con.sql(statements.duckdbs(statement)))
        except duckdb.Error:  # an alias may have made it invalid
            continue
        sql = statements.ours(statement)
        try:
            found = outcome(duckstrata.sql(con, sql) if route == "sql" else con.sql(duckstrata.compile(sql, "duckdb")))
        except (ValueError, duckdb.BinderException) as error:
            assert re.search(REFUSALS[route], str(error)) or misses_an_alias(route, sql, error), (sql, error)
            continue
        start = int(IS_VERSION_1 and ("lambda" in sql or " FOR " in sql))  # 1.5 names such a column in two ways
        assert found[start:] == close(expected[start:]), sql
        compared += 1
    assert compared > (70 if route == "sql" else 10)
