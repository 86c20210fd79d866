"""An income that only rounding moves off a line, a threshold or a quantile is on it."""

import pytest
from support import close, rows, value

from duckstrata._functions import FUNCTIONS

EXACT = "SELECT i, i % 3 AS person, (300 + i % 40) / 10 AS y, 31.9 AS z FROM range(120) t(i)"
BLURRED = {
    "a last digit low": "y * (1 - 2e-16 * (i % 2)) AS y, z",
    "a last digit high": "y * (1 + 3e-16 * (i % 2)) AS y, z",
    "a high line": "y, z * (1 + 9e-14) AS z",
    "single-precision incomes": "y::FLOAT AS y, z",
    "a single-precision line": "y, (z + 0)::FLOAT AS z",
}
CALLS = [
    *(f"{name}(y, line := z)" for name in ("fgt", "watts", "sst", "median_poverty_gap", "tip_curve")),
    *(f"{name}(y, line := z)" for name in FUNCTIONS if name[:4] == "svy_" and "line :=" in FUNCTIONS[name].example),
    "fgt(y, line := z, alpha := 0.01)",
    "svy_fgt(y, relative_line := 31.9 / 31.95)[1].estimate",
    "chronic_poverty(y, i % 40, line := z)",
    "stratify(y, line := z, max_classes := 1)",
    "list(class_of(y, [z]) ORDER BY i)",
    "list(class_of(y, [30.1::FLOAT, 30.3::FLOAT]) ORDER BY i)",
    "quintile_ratio(if(i % 40 IN (8, 32), y - 0.1, y)::DECIMAL(9, 1) * (y / y::DECIMAL(9, 1)), method := 'eurostat')",
    "weighted_quantile(y, p := 0.49)",
]


@pytest.mark.parametrize("change", BLURRED)
def test_rounding_moves_no_row(con, change):
    calls = ", ".join(call for call in CALLS if "single" not in change or "DECIMAL" not in call)
    expected = con.execute(f"SELECT {calls} FROM ({EXACT})").fetchall()
    assert con.execute(f"SELECT {calls} FROM (SELECT i, {BLURRED[change]} FROM ({EXACT}))").fetchall() == close(
        expected
    )


def test_a_cent_below_a_line_of_a_billion_is_poor(con):
    sql = "SELECT fgt(y, line := 1e9) a, chronic_poverty(y, y, line := 1e9).chronic b, sum(class_of(y, [1e9 - 0.01])) c"
    assert rows(con, sql + " FROM (VALUES (1e9 - 0.01), (1e9)) t(y)") == [{"a": 0.5, "b": 0.5, "c": 3}]


def test_single_precision_weights_hit_a_quantile_exactly(con):
    assert value(con, "SELECT weighted_median(y, w::FLOAT) FROM (VALUES (1, 0.1), (2, 0.2), (4, 0.3)) t(y, w)") == 3


@pytest.mark.parametrize(("scale", "adult", "child"), [("oecd_modified", 5, 3), ("oecd", 7, 5)])
def test_households_that_are_equal_on_paper_tie(con, scale, adult, child):
    sql = f"SELECT list(DISTINCT equivalise(1234 * (10 + {adult} * a + {child} * c), 1 + a, c, '{scale}'))"
    assert value(con, sql + " FROM range(6) x(a), range(9) y(c)") == [12340]
