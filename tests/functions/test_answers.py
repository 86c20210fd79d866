"""Answers from the papers and from R, in answers/. Each case names its source.

A case has `sql` and either `error` (a pattern) or `rows`, whose floats must be within `tol` (1e-9) of the larger of 1
and the value, or within `rel` of the value, or `within` an amount. A wider tolerance is the precision of the source's
figure, or the sampling error that the case's `source` describes. A case with `warning` must give one that matches.
`same_as` is a query that gives the rows, `columns` has their names, and `route` may be "sql" or "compile".
"""

import contextlib
import functools
import tomllib
import warnings
from decimal import Decimal
from pathlib import Path

import duckdb
import pytest
from support import DATA, close, normal_grid, put, slow_if_bayesian

import duckstrata
from duckstrata._engines.rewrite.duck_parser import with_interval_quoted
from duckstrata._engines.versions import IS_VERSION_1

ANSWERS = Path(__file__).with_name("answers")
SUITES = {path.stem: tomllib.loads(path.read_text("utf-8")) for path in sorted(ANSWERS.glob("*.toml"))}


@functools.cache
def connection(area):
    con = duckstrata.connect()
    put(con, "normal_grid", i=range(6000), z=normal_grid())
    for name, query in SUITES[area]["tables"].items():
        con.execute(f"CREATE TABLE {name} AS " + query.replace("{data}", DATA.as_posix()))
    return con


def plain(item):
    if isinstance(item, list | tuple):
        return [plain(element) for element in item]
    return "NULL" if item is None else float(item) if isinstance(item, Decimal) else item


def result(con, case):
    route, sql = case.get("route"), with_interval_quoted(case["sql"])
    if IS_VERSION_1 and "warning" in case:  # there, some warnings come only from duckstrata.sql
        route = route or "sql"
    found = (
        duckstrata.sql(con, sql) if route == "sql" else con.execute(duckstrata.compile(sql, "duckdb") if route else sql)
    )
    return [column[0] for column in found.description], found.fetchall()


CASES = [
    pytest.param(area, case, id=f"{area}: {case['name']}", marks=slow_if_bayesian(case["sql"]))
    for area, suite in SUITES.items()
    for case in suite["case"]
]


@pytest.mark.parametrize(("area", "case"), CASES)
def test_answer(area, case):
    if IS_VERSION_1 and case.get("duckdb_2"):
        pytest.skip("need DuckDB 2")
    con = connection(area)
    if "error" in case and not ("rows" in case or "same_as" in case):
        with pytest.raises((duckdb.Error, ValueError), match="(?is)" + case["error"]):
            result(con, case)
        return
    expected = case.get("rows")
    if "same_as" in case:
        with warnings.catch_warnings(action="ignore"):
            expected = plain(duckstrata.sql(con, case["same_as"]).fetchall())
    with pytest.warns(UserWarning, match=case["warning"]) if "warning" in case else contextlib.nullcontext():
        columns, found = result(con, case)
    assert columns == case.get("columns", columns)
    if expected is not None or "warning" not in case:
        tolerance = (case["rel"], 0) if "rel" in case else (case.get("tol", 1e-9),) * 2
        assert plain(found) == close(expected, *((0, case["within"]) if "within" in case else tolerance))
