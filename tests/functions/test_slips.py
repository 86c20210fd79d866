"""A valid call that is probably a slip keeps its result, and warns: in Python, in a command and from the server."""

import sys
import warnings

import duckdb
import psycopg
import pytest
from support import close, rows, run, value

import duckstrata
from duckstrata._engines.rewrite import spark_sql
from duckstrata._engines.versions import IS_VERSION_1
from duckstrata._functions import FUNCTIONS, likely_mistakes

AT_RISK = {name: option for name, function in FUNCTIONS.items() if (option := likely_mistakes.option_at_risk(function))}
FROM = """FROM (SELECT i AS y, 1 + i % 3 AS w, i % 2 AS g, 2 AS "2", 1 AS weight, 0.9 AS p, 9 AS line, i AS income
    FROM range(1, 61) r(i)) t"""
WARNED = {
    "weighted_quantile(y, 0.9)": "p := 0.9",
    "weighted_quantile(y, weight := 0.9)": "p := 0.9",
    "atkinson(y, 1 / 2)": "epsilon := 0.5",
    "atkinson(y, 2::FLOAT, epsilon := 1)": "epsilon := 2",
    "poverty_line(y, 0.5)": "share := 0.5",
    "income_share(y, 0.9, 1)": "low := 0.9, high := 1",
    "quantile_ratio(y, 0.9, 0.5)": "high := 0.9, low := 0.5",
    "fgt(y, 2, line := 9)": "alpha := 2",
    "fgt(y, 20, 1)": r"The arguments are fgt\(income, weight := 1, line",
    "apk_rerank(y, y, w).apk": "weight := w",
    "concentration(y, w)": "weight := w",
    "gini(y, weight = weight)": "write weight := weight",
    "gini(y, weight = w / 2)": "write weight := ",
    "weighted_quantile(y, p = 0.9)": "write p := 0.9",
    "apk_rerank(y, y, weight = w).apk": "write weight := w",
    "fgt(y, w, line = 9)": "write line := 9",
}
QUIET = [
    "weighted_quantile(y, 1)",
    "weighted_quantile(y, 250)",
    "atkinson(y, 2, 0.5)",
    "weighted_quantile(y, 0.5, 0.9)",
    "income_share(y, 1, 0.9)",
    'atkinson(y, "2")',
    "atkinson(y, w / 2)",
    "gini(y, 2)",
    "weighted_mean(income = 0)",
    "weighted_mean(y, g = 1)",
    "gini_decompose(y, weight = 1).gini",
    "apk_rerank(y, y, g).apk",
    "apk_rerank(y, y, w, w).apk",
    "fgt(y / 30, line := 0.6)",
]


def execute(con, sql):
    """On DuckDB 1.5, these warnings come only from duckstrata.sql."""
    return duckstrata.sql(con, sql) if IS_VERSION_1 else con.execute(sql)


ROUTES = {
    "duckdb": lambda con, sql: execute(con, sql).fetchall(),
    "compile": lambda con, sql: duckstrata.compile(sql, "postgres"),
    "spark": lambda con, sql: spark_sql.rewrite(sql),
}


@pytest.mark.parametrize("route", ROUTES)
def test_slips_warn_and_sound_calls_do_not(con, route):
    for call, message in WARNED.items():
        with pytest.warns(UserWarning, match=message):
            ROUTES[route](con, f"SELECT {call} {FROM}")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ROUTES[route](con, f"SELECT {', '.join(QUIET)} {FROM}")
    assert caught == []


def test_the_option_at_risk_is_the_first_number_that_is_not_of_the_design():
    expected = {"stratify": "max_classes", "income_share": "low", "svy_fgt": "alpha", "bayes_fit": "components"}
    assert {name: AT_RISK[name].name for name in expected} == expected
    assert {"gini", "svy_gini", "svy_watts", "equivalise", "bayes_poverty_line"} & set(AT_RISK) == set()


@pytest.mark.parametrize("name", AT_RISK)
def test_every_function_warns_in_its_table_form(con, name):
    """Planning is enough."""
    number = 0.3 if AT_RISK[name].name in ("p", "low", "high", "rho_mean") else 3
    required = (
        c for c in FUNCTIONS[name].columns if c.name == "line" or not isinstance(c.default, int | str | tuple | None)
    )
    given = "".join(f"{c.name} := {'[y]' if c.type == 'numbers' else 'y'}, " for c in required)
    with pytest.warns(UserWarning, match=f"^{name}: .* write {AT_RISK[name].name} := {number}"):
        execute(con, f"EXPLAIN WITH u AS ({FROM}) FROM {name}(u, {given}weight := {number})").fetchall()


@pytest.mark.duckdb_2
def test_the_result_stays_and_many_groups_warn_once(con):
    with pytest.warns(UserWarning) as caught:
        found = rows(con, "SELECT weighted_quantile(i, ?) q FROM range(9000) t(i) GROUP BY i // 3 ORDER BY q", [0.9])
    assert (len(caught), found[0]["q"]) == (1, 1)


def test_a_share_given_as_the_line(survey):
    with pytest.warns(UserWarning, match="svy_fgt: the line is below 1.*relative_line"):
        rate = value(survey, "SELECT estimate FROM svy_fgt(y2014, wages, line := 0.6)")
    assert rate == close(value(survey, "SELECT avg((wages < 0.6)::INT) FROM y2014"))


def test_a_command_prints_a_line_for_each_statement():
    done = run("query", "SELECT atkinson(4, 2) a; SELECT atkinson(4, 2) a", "--format", "markdown")
    assert [line[:32] for line in done.stderr.splitlines()] == ["warning: atkinson: 2 was read as"] * 2
    assert run("compile", "--dialect", "duckdb", "SELECT atkinson(y, 2) FROM t").stderr.startswith("warning: atkinson")


def test_the_server_sends_a_notice(pg):
    notices = []
    pg.add_notice_handler(lambda notice: notices.append((notice.sqlstate, notice.message_primary)))
    for _ in range(2):
        assert pg.execute("SELECT weighted_quantile(y, %s) FROM t", [0.9], prepare=True).fetchone() == (2,)
    pg.execute("SELECT weighted_quantile(y, p := 0.9) FROM t")
    assert [(state, "p := 0.9" in message) for state, message in notices] == [("01000", True)] * 2


def test_columns_in_a_table_form_must_match_one(con):
    con.execute(f"CREATE TABLE u AS {FROM}")
    assert value(con, "FROM gini(u, COLUMNS('y'))") == value(con, "FROM gini(u, y)")
    for name in ("gini", "stratification", "lorenz_curve"):
        with pytest.raises(duckdb.Error, match=f"{name}: COLUMNS.* several columns"):
            rows(con, f"FROM {name}(u, COLUMNS('y|w'), by := ['g'])")
    for route in ("compile", "spark"):
        with pytest.raises(ValueError, match="gini cannot take COLUMNS"):
            ROUTES[route](con, "FROM gini(u, COLUMNS('y|w'))")


@pytest.mark.duckdb_2
def test_a_design_argument_with_a_lost_name_is_warned_of(con):
    con.execute(f"CREATE TABLE u AS SELECT *, g AS psu, g AS stratum {FROM}")
    with pytest.warns(UserWarning, match="read as stratum. To name an argument, write psu := psu"):
        rows(con, "FROM svy_mean(u, y, w, psu = psu)")
    with pytest.warns(UserWarning, match="a list was read as stratum"):
        rows(con, "SELECT svy_mean(y, w, calibration := [*COLUMNS('^g$')]) FROM u")
    assert len(rows(con, "FROM svy_mean(u, y, w, domain := stratum = 1)")) == 2


@pytest.mark.duckdb_2
def test_an_alias_or_an_outer_column_keeps_its_type(con):
    con.execute(f"CREATE TABLE u AS {FROM}")
    for key in ("'k' || g", "g / 4", "g = 0"):
        call = f"SELECT {key} AS k, svy_mean(y, domain := {{}}) FROM u GROUP BY k ORDER BY k"
        assert con.execute(call.format("k")).fetchall()[0][1] == con.execute(call.format(key)).fetchall()[0][1]
    call = "SELECT [0.5 + g, 1.5 - g] AS r, svy_total(y, replicates := {}) AS found FROM u GROUP BY r ORDER BY r"
    assert [r["found"] for r in rows(con, call.format("r"))] == [
        r["found"] for r in rows(con, call.format("[0.5 + g, 1.5 - g]"))
    ]


REMEDIES = {
    "SELECT svy_gini(y).estimate FROM t": r"svy_gini\(...\)\[1\].estimate",
    "SELECT gini(y).estimate FROM t": "gives a number",
    "SELECT atkinson(y, 1, epsilon = 0.5) FROM t": "epsilon := 0.5",
    "SELECT * FROM gini(t, y, weight = y)": "weight := y",
    "SELECT svy_mean(y, calibration := [label]) FROM t": "post_stratum",
    "SELECT svy_mean(y, calibration := [label, y]) FROM t": "post_stratum",
    "SELECT svy_mean(y, replicates := '^rep') FROM t": r"\[\*COLUMNS",
    "SELECT gini_decompose(y, group) FROM t": 'write "group"',
    "SELECT coalesce(stratify(y)).x FROM t": r"stratify",
    "SELECT gini(yy) OVER (), fgt(y, 1, poverty_line(y)) FROM t": "yy",
}


@pytest.mark.parametrize("sql", REMEDIES)
def test_an_error_gives_the_remedy_and_none_of_our_insides(con, pg, sql):
    table = "CREATE TABLE t AS SELECT 1 AS y, 'a' AS label"
    with pytest.raises((ValueError, duckdb.Error), match=REMEDIES[sql]) as in_python:
        duckstrata.sql(con.execute(table), sql).fetchall()
    with pytest.raises(psycopg.Error, match=REMEDIES[sql]) as from_server:
        pg.execute(sql)
    assert "__" not in str(in_python.value) + str(from_server.value)


@pytest.mark.duckdb_2
@pytest.mark.parametrize(
    "call",
    [
        "poverty_change(income, g = 1, weight, 9)",
        "svy_mean(income, weight, domain := g = 1)",
        "svy_mean(income, domain := g)",
    ],
)
def test_a_sound_call_is_not_checked_in_python_for_each_vector(call):
    con = duckstrata.connect(config={"threads": 1})  # so that every call is made on the thread that is watched
    con.execute("CREATE TABLE u AS SELECT i AS income, 1 + i % 3 AS weight, i % 2 AS g FROM range(9000) r(i)")
    calls = []

    def count(frame, event, _):
        if event == "call" and frame.f_code.co_name in ("_warn_of_mistake", "_run"):
            calls.append(frame.f_code.co_name)

    sys.setprofile(count)
    try:
        con.execute(f"SELECT {call} FROM u").fetchall()
    finally:
        sys.setprofile(None)
    assert calls == ["_run"]
