"""The rules that every function follows."""

import duckdb
import numpy as np
import pytest
from support import close, put, row, rows, value

from duckstrata._engines.arrow import arrow_to_numpy
from duckstrata._engines.duck import connection
from duckstrata._engines.duck.macros import macros
from duckstrata._functions import FUNCTIONS, common
from duckstrata._functions.model import NUMBER, Function


def test_kernels_read_arrows_own_memory(con, monkeypatch):
    arrow, shared = [], []
    read_columns = arrow_to_numpy.read_columns
    monkeypatch.setattr(
        arrow_to_numpy, "read_columns", lambda f, records: arrow.append(records) or read_columns(f, records)
    )

    def kernel(**columns):
        for name, array in columns.items():
            buffers = [np.frombuffer(records.field(name).buffers()[1], np.uint8) for records in arrow]
            shared.append(not array.flags.writeable and any(np.shares_memory(array, buffer) for buffer in buffers))
        return np.zeros(1)

    probe = Function("probe", "", (common.INCOME, common.WEIGHT), NUMBER, kernel, "", stacked=True)
    connection.add_udf(con, probe)
    con.execute(";".join(macros(probe)))
    con.execute("SELECT probe(nullif(i, 7), i % 5) FROM range(30000) t(i) GROUP BY i % 3").fetchall()
    assert shared == [True] * 6


def test_unpacking_a_list_copies_nothing(con):
    lists = arrow_to_numpy.single(
        con.sql("SELECT list({y: i::DOUBLE}) FROM range(99) t(i) GROUP BY i % 3").to_arrow_table()[0]
    )
    assert arrow_to_numpy.unpack(lists)[0].field(0).buffers()[1].address == lists.values.field(0).buffers()[1].address


def test_by_columns_come_first_and_sorted_in_the_order_asked(survey):
    found = rows(survey, "FROM gini(survey, wages, by := ['region', 'year'])")
    assert list(found[0]) == ["region", "year", "gini"]
    keys = [(r["region"], r["year"]) for r in found]
    assert keys == sorted(keys)


def test_odd_column_names_stay_names(con):
    name = "a\"; DROP TABLE t; --'"
    put(con, **{name: ["x", "x"], "source": [1, 3], "by": [1, 1]})
    assert row(con, 'FROM gini(t, source, "by", by := ?)', [[name]]) == {name: "x", "gini": 0.25}


def test_a_source_may_be_a_view_a_cte_or_a_file(con, tmp_path):
    put(con, y=[1, 3])
    path = (tmp_path / "t.parquet").as_posix()
    con.execute(f"CREATE VIEW v AS FROM t; COPY t TO '{path}'")
    for sql in ("FROM gini(v, y)", "WITH c AS (FROM t) FROM gini(c, y)", f"FROM gini('{path}', y)"):
        assert value(con, sql) == 0.25


def test_an_empty_source_is_null_without_by_and_no_rows_with_it(con):
    con.execute("CREATE TABLE t (y DOUBLE, g INT)")
    assert rows(con, "FROM gini(t, y)") == [{"gini": None}]
    assert rows(con, "FROM gini(t, y, by := ['g'])") == rows(con, "FROM stratify(t, y)") == []


def test_arguments_by_name_and_as_parameters(survey):
    expected = value(survey, "SELECT stratification(wages, weight, 'iterative', NULL, 2) FROM y2014")
    sql = "SELECT stratification(max_classes := ?, weight := weight, income := wages, method := ?) FROM y2014"
    assert value(survey, sql, [2, "iterative"]) == close(expected)


def test_an_option_may_differ_between_groups(survey):
    sql = (
        "SELECT k, stratification(wages, max_classes := k).n_classes FROM y2014, range(1, 4) t(k) GROUP BY k ORDER BY k"
    )
    assert survey.execute(sql).fetchall() == [(1, 1), (2, 2), (3, 3)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("gini(i, i - 2)", "gini: 2 rows have a negative weight; weights must be"),
        ("gini(i, 'inf'::DOUBLE)", "gini: 500 rows have an infinite value for weight; filter"),
        ("apk_rerank(i, -1 / (i = 9)::DOUBLE)", "apk_rerank: 499 rows have an infinite value for post"),
        ("stratify(i, max_classes := 2.5)", "max_classes must be a whole number from 1 to 100, not '2.5'"),
        ("stratify(i, method := NULL)", "method must be 'iterative'.*, not NULL"),
        ("stratify(i, line := 0)", "500 rows have a line of zero or less"),
        ("gini(CASE WHEN random() < 0.5 THEN i END)", "income changes each time"),
    ],
)
def test_errors_name_the_fault(con, call, message):
    with pytest.raises(duckdb.Error, match=message):
        value(con, f"SELECT {call} FROM range(500) t(i)")
    assert value(con, "SELECT gini(1)") == 0


def test_the_listing_has_every_function(con):
    listed = rows(con, "FROM duckstrata_functions()")
    assert [r["name"] for r in listed] == list(FUNCTIONS)
    assert all(r["summary"] and r["name"] + "(" in r["example"] for r in listed)


def test_by_may_be_one_name_even_that_of_the_result(con):
    put(con, gini=["a", "a", "b"], y=[1, 3, 5])
    assert con.execute("FROM gini(t, y, by := 'gini')").fetchall() == [("a", 0.25), ("b", 0)]


def test_groups_with_different_options_each_get_their_own_result(con):
    sql = """SELECT g, weighted_quantile(100 * g + i, p := [0, 1, 0.5][1 + g * g // 2 % 3])
        FROM range(40) a(g), range(5) b(i)"""
    expected = [(g, 100 * g + [0, 4, 2][g * g // 2 % 3]) for g in range(40)]
    assert con.execute(f"{sql} GROUP BY g ORDER BY g").fetchall() == expected
