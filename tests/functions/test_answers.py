"""Answers from the papers and from R, in answers/. Each case names its source.

A case has `sql` and either `error` (a pattern) or `rows`, whose floats must be within `tol` (1e-9) of the larger of 1
and the value, or within `rel` of the value. A wider tolerance is the precision to which the source prints the figure,
or the sampling error that the case's `source` describes. A case with `warning` must give one that matches.
"""

import contextlib
import functools
import tomllib
from decimal import Decimal
from pathlib import Path

import duckdb
import pytest
from support import DATA, close, normal_grid, put

import duckstrata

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


@pytest.mark.parametrize(
    ("area", "case"), [pytest.param(a, c, id=f"{a}: {c['name']}") for a, s in SUITES.items() for c in s["case"]]
)
def test_answer(area, case):
    if "error" in case:
        with pytest.raises(duckdb.Error, match="(?is)" + case["error"]):
            connection(area).execute(case["sql"]).fetchall()
        return
    with pytest.warns(UserWarning, match=case["warning"]) if "warning" in case else contextlib.nullcontext():
        found = connection(area).execute(case["sql"]).fetchall()
    if "rows" in case or "warning" not in case:
        tolerance = (case["rel"], 0) if "rel" in case else (case.get("tol", 1e-9),) * 2
        assert plain(found) == close(case["rows"], *tolerance)
