"""Each rewrite against its long-hand spelling."""

import duckdb
import pandas as pd
import pytest
from support import close, run

import duckstrata
from duckstrata._engines.rewrite import friendly
from duckstrata._engines.versions import IS_VERSION_1
from duckstrata._functions import FUNCTIONS

T = """SELECT i, nullif(i % 4, 3) AS g, 'r' || i % 3 AS r, (1 + i * i % 97)::DOUBLE AS y, 1 + i % 5 AS w, i % 7 < 3 AS f
    FROM range(150) s(i)"""
BY_G = "t JOIN (SELECT g AS k, {} AS v FROM t GROUP BY g) ON g IS NOT DISTINCT FROM k"
LINED = BY_G.format("poverty_line(y, w)")
CELLS = "SELECT r, gini(if(g = 0, y, NULL), w), gini(if(g = 1, y, NULL), w){} FROM t GROUP BY r ORDER BY r"
PAIRS = [
    ("SELECT DISTINCT (FROM gini(t, y)) FROM t", "FROM gini(t, y)"),
    ("SELECT gini(y, w) FILTER (f), count(*) FROM t", "SELECT gini(if(f, y, NULL), w), count(*) FROM t"),
    (
        "SELECT DISTINCT g, fgt(y, w, poverty_line(y, w)) OVER p FROM t WINDOW p AS (PARTITION BY g) ORDER BY g",
        f"SELECT g, fgt(y, w, v) FROM {LINED} GROUP BY g ORDER BY g",
    ),
    (
        "PIVOT t ON g IN (0) USING gini(y) * (SELECT 100) a, y.sum() b GROUP BY r ORDER BY r",
        "SELECT r, gini(y) * 100, sum(y) FROM t WHERE g = 0 GROUP BY r ORDER BY r",
    ),
    (
        "SELECT k.*, fgt(y, w, poverty_line(y, w)) FROM t JOIN (SELECT 0 AS a) k ON a = g GROUP BY a",
        f"SELECT g, fgt(y, w, v) FROM {LINED} WHERE g = 0 GROUP BY g",
    ),
    (
        "SELECT DISTINCT gini(count(*)) OVER () FROM t GROUP BY g",
        "SELECT gini(n) FROM (SELECT count(*) AS n FROM t GROUP BY g)",
    ),
    (
        "PIVOT t ON g IN (9) USING coalesce(gini(y), -1) a, count(*) + 100 b, coalesce(sum(y), 2) GROUP BY f "
        "ORDER BY f",
        "VALUES (false, -1, 100, 2), (true, -1, 100, 2)",
    ),
    (
        "PIVOT t ON g IN (0) USING 100 * gini_decompose(y, f).overlap a, gini(y) - gini(w) b GROUP BY r ORDER BY r",
        "SELECT r, 100 * gini_decompose(y, f).overlap, gini(y) - gini(w) FROM t WHERE g = 0 GROUP BY r ORDER BY r",
    ),
    (
        "PIVOT t ON g IN (0) USING fgt(y, w, poverty_line(y, w) OVER (PARTITION BY g)) GROUP BY r ORDER BY r",
        f"SELECT r, fgt(y, w, v) FROM {LINED} WHERE g = 0 GROUP BY r ORDER BY r",
    ),
    (
        "SELECT g, fgt(y, w, poverty_line(y, w)), max(COLUMNS('^[yw]$')) FROM t GROUP BY g ORDER BY g",
        f"SELECT g, fgt(y, w, v), max(y), max(w) FROM {LINED} GROUP BY g ORDER BY g",
    ),
    (
        "SELECT i, gini(y, w) OVER (PARTITION BY g) FROM t ORDER BY i",
        f"SELECT i, v FROM {BY_G.format('gini(y, w)')} ORDER BY i",
    ),
    (
        "SELECT *, y < poverty_line(y, w) OVER p AS poor FROM t WINDOW p AS (PARTITION BY g) ORDER BY i",
        f"SELECT t.*, y < v FROM {LINED} ORDER BY i",
    ),
    (
        "FROM t a SELECT DISTINCT gini(a.y) FILTER (f) OVER () WHERE i > 9 OR g = 1",
        "SELECT gini(y) FROM t WHERE f AND (i > 9 OR g = 1)",
    ),
    (
        "SELECT DISTINCT i // 75 AS half, y / 2 h, gini(h) OVER (PARTITION BY half) FROM t ORDER BY 1, 2",
        "SELECT DISTINCT half, y / 2, v FROM t JOIN (SELECT i // 75 AS half, gini(y) v FROM t GROUP BY 1) ON half = "
        "i // 75 ORDER BY 1, 2",
    ),
    (
        "SELECT r, sum(y) AS total, gini(total) OVER () FROM t GROUP BY ALL ORDER BY r",
        "WITH s AS (SELECT r, sum(y) x FROM t GROUP BY r) SELECT *, (FROM gini('s', x)) FROM s ORDER BY r",
    ),
    (
        "SELECT i FROM t QUALIFY y < poverty_line(y, w) OVER (PARTITION BY g) OR i = 9 ORDER BY i",
        f"SELECT i FROM {LINED} WHERE y < v OR i = 9 ORDER BY i",
    ),
    (
        "SELECT i, class_of(y, stratification(y, w, 'relative') OVER (PARTITION BY g).thresholds) FROM t ORDER BY i",
        f"""SELECT i, class_of(y, v.thresholds) FROM {BY_G.format("stratification(y, w, 'relative')")} ORDER BY i""",
    ),
    ("PIVOT t ON g IN (0, 1) USING gini(y, w) GROUP BY r ORDER BY r", CELLS.format("")),
    (
        "PIVOT (SELECT r, g, y, w FROM t) ON g USING gini(y, weight := w) ORDER BY r",
        CELLS.format(", gini(if(g = 2, y, NULL), w)"),
    ),
    ("FROM t PIVOT (gini(y, w) FOR g IN (0, 1) GROUP BY r) ORDER BY r", CELLS.format("")),
    (
        "PIVOT t ON i // 75 IN (0, 5) USING gini(y) AS a, count(*) GROUP BY f ORDER BY f",
        "SELECT f, gini(y), count(*), NULL, 0 FROM t WHERE i < 75 GROUP BY f ORDER BY f",
    ),
    (
        "SELECT g + 1 AS k, 'x', unnest(gini_decompose(y, r, w)) FROM t GROUP BY ALL ORDER BY k",
        "SELECT g + 1, 'x', unnest(gini_decompose(y, r, w)) FROM t GROUP BY g ORDER BY g",
    ),
    (
        "SELECT unnest(lorenz_curve(y, w, 2), recursive := true), r FROM t GROUP BY ALL ORDER BY ALL",
        "SELECT * EXCLUDE (r), r FROM lorenz_curve(t, y, w, 2, ['r']) ORDER BY ALL",
    ),
    (
        "SELECT gini.* FROM gini((FROM t WHERE f), y, by := [g, r])",
        "WITH s AS (FROM t WHERE f) FROM gini(s, y, by := ['g', 'r'])",
    ),
    (
        "FROM gini(sample_households(), wages, by := year) a",
        "SELECT year, gini(wages) FROM sample_households() GROUP BY 1 ORDER BY 1",
    ),
    (
        "SELECT sum(quantile_group) FROM assign_quantiles(assign_classes(t, y, w, 'relative'), y)",
        "SELECT sum(quantile_group) FROM assign_quantiles(t, y)",
    ),
    (
        "SELECT i, gini FROM t JOIN gini(t, y, w, by := ['r']) USING (r) ORDER BY i",
        "WITH s AS (FROM gini(t, y, w, ['r'])) SELECT i, gini FROM t JOIN s USING (r) ORDER BY i",
    ),
    (
        "SELECT g, fgt(y, w, line := poverty_line(y, w)), fgt(y, w, poverty_line(y, w), 1), count(*) FROM t GROUP BY "
        "ALL ORDER BY g",
        f"SELECT g, fgt(y, w, v), fgt(y, w, v, 1), count(*) FROM {LINED} GROUP BY g ORDER BY g",
    ),
    (
        "SELECT g, r, fgt(y, w, poverty_line(y, w) OVER (PARTITION BY g)) FROM t GROUP BY 1, 2 ORDER BY 1, 2",
        f"SELECT g, r, fgt(y, w, v) FROM {LINED} GROUP BY ALL ORDER BY 1, 2",
    ),
    (
        "SELECT r, fgt(y, w, poverty_line(y, w) OVER ()) FILTER (f) FROM t WHERE i > 9 OR g = 0 GROUP BY ROLLUP (r) "
        "ORDER BY r",
        "WITH s AS (FROM t WHERE i > 9 OR g = 0) SELECT r, fgt(y, w, (FROM poverty_line('s', y, w))) FROM s WHERE f "
        "GROUP BY ROLLUP (r) ORDER BY r",
    ),
    (
        "SELECT i % 2 AS odd, fgt(y, 1, 0.5 * median(y)) FROM t GROUP BY odd ORDER BY odd",
        "SELECT odd, fgt(y, 1, z) FROM (SELECT i % 2 odd, y, median(y) OVER (PARTITION BY odd) / 2 z FROM t) GROUP "
        "BY 1 ORDER BY 1",
    ),
    (
        "SELECT avg((y < poverty_line(y, w) OVER (PARTITION BY g))::INT) FROM t",
        f"SELECT avg((y < v)::INT) FROM {LINED}",
    ),
    (
        "SELECT DISTINCT g, fgt(y, w, poverty_line(y, w)) OVER (PARTITION BY g) FROM t ORDER BY g",
        f"SELECT g, fgt(y, w, v) FROM {LINED} GROUP BY g ORDER BY g",
    ),
    (
        "FROM fgt(t, y, w, line := poverty_line(y, w), by := [g])",
        f"SELECT g, fgt(y, w, v) FROM {LINED} GROUP BY g ORDER BY g",
    ),
]


@pytest.fixture
def data(con):
    return con.execute(f"CREATE TABLE t AS {T}")


@pytest.mark.parametrize(("short", "long"), PAIRS, ids=range(len(PAIRS)))
def test_a_rewrite_gives_what_the_long_hand_does(data, short, long):
    found = duckstrata.sql(data, short)
    assert found.fetchall() == close(data.sql(long).fetchall())
    assert [name for name in found.columns if "__" in name] == []


def test_what_duckdb_accepts_is_untouched():
    others = [
        "WITH palma(a) AS (SELECT 1) FROM palma, range(2) gini(b)",
        "CREATE TABLE gini(x INT)",
        "SELECT y.gini() FROM t",
        "SELECT 'gini(y) OVER ()' -- fgt(",
    ]
    for sql in [*(function.example for function in FUNCTIONS.values()), *others, *(long for _, long in PAIRS)]:
        assert friendly.rewrite(sql) == sql


def test_parameters_frames_scripts_and_views(data):
    frame = pd.DataFrame({"y": [1.0, 3.0, 50.0]})
    assert duckstrata.sql(data, "SELECT gini(y) FILTER (y < ?), ? FROM frame", [len(frame) + 1, 7]).fetchall() == [
        (0.25, 7)
    ]
    found = duckstrata.sql(data, "CREATE VIEW v AS SELECT gini(y) OVER () FROM t; FROM v LIMIT 1;")
    assert (found.columns, found.fetchall()) == (["gini(y) OVER ()"], close(data.sql("FROM gini(t, y)").fetchall()))


def test_a_window_is_one_kernel_call_for_each_partition(data):
    plan = data.sql("EXPLAIN " + friendly.rewrite("SELECT gini(y) OVER (PARTITION BY g) FROM t")).fetchall()[0][1]
    assert not any(word in plan.upper().replace(" ", "_") for word in ("WINDOW", "NESTED_LOOP", "CROSS_PRODUCT"))


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT gini(y) OVER (PARTITION BY g ORDER BY i) FROM t", "no ORDER BY or frame"),
        ("SELECT gini(y) OVER (ROWS 3 PRECEDING) FROM t", "no ORDER BY or frame"),
        ("SELECT gini(DISTINCT y) FROM t", "SELECT DISTINCT"),
        ("SELECT gini(y, wieght := w) FROM t", "did you mean weight"),
        ("SELECT gini(y, by := ['g']) FROM t", "write GROUP BY"),
        ("SELECT gini('y') FROM t", "write income := y"),
        ("FROM gini(t, y, 'w')", "write weight := w"),
        ("FROM gini(t, y, by := [i // 2])", "by takes names"),
        ("SELECT assign_quantiles(y) FROM t", "goes in FROM"),
        ("SELECT fgt(y, w, poverty_line(y, w)) FROM t GROUP BY ROLLUP (g)", "whose line"),
        ("SELECT gini(y) OVER () FROM t USING SAMPLE 9", "reads its rows twice"),
        ("SELECT gini(y) OVER () FROM (FROM t USING SAMPLE 9)", "reads its rows twice"),
        (
            "CREATE VIEW a AS FROM t WHERE random() < 0.5; CREATE VIEW b AS FROM a; SELECT gini(y) OVER () FROM b",
            "twice",
        ),
        ("PIVOT t ON g USING fgt(y, w, poverty_line(y, w) OVER (PARTITION BY g))", "add GROUP BY"),
        ("SELECT fgt(y, w, poverty_line(y, w)), max(COLUMNS(*)) FROM t", "name the columns"),
        ("SELECT fgt(y, w, poverty_line(y, w)), max(COLUMNS('i')) FROM t", "name the columns"),
        ("SELECT gini(COLUMNS('[yw]')) OVER () FROM t", "a call for each column"),
        ("SELECT poverty_line(y, w) AS z, fgt(y, w, z) FROM t", "line := poverty_line"),
    ],
)
def test_refusals_give_the_form_to_write(data, sql, message):
    if IS_VERSION_1 and "AS z, fgt" in sql:
        pytest.skip("need DuckDB 2")
    with pytest.raises(ValueError, match=message):
        duckstrata.sql(data, sql)


def test_an_aggregate_of_an_aggregate_is_still_an_error(data):
    with pytest.raises(duckdb.BinderException):
        duckstrata.sql(data, "SELECT max(gini(y)) FROM t GROUP BY g")


def test_a_random_view_matters_only_where_it_is_read(data):
    data.execute("CREATE VIEW w AS FROM t WHERE random() < 2; CREATE VIEW named AS SELECT *, uuid() FROM t")
    for start, source in (("", "t"), ("", "named"), ("WITH w AS MATERIALIZED (FROM w) ", "w")):
        found = duckstrata.sql(data, f"{start}SELECT DISTINCT gini(y, w) OVER () FROM {source}")
        assert found.fetchall() == close(data.sql("FROM gini(t, y, w)").fetchall())


def test_a_filter_on_a_twin_is_a_where_and_is_warned_of(data):
    with pytest.warns(UserWarning, match="out of the design.*domain :="):
        found = duckstrata.sql(data, "SELECT svy_mean(y, psu := r) FILTER (WHERE i < 50) FROM t").fetchall()
    assert found == data.sql("SELECT svy_mean(y, psu := r) FROM t WHERE i < 50").fetchall()


def test_a_label_in_quotes_is_warned_of(data):
    with pytest.warns(UserWarning, match="write subgroup := r"):
        assert duckstrata.sql(data, "SELECT gini_decompose(y, 'r').n_groups FROM t").fetchall() == [(1,)]


def test_the_server_rewrites_too(either):
    found = either.execute("SELECT gini(y) FILTER (WHERE y < %s), fgt(y, 1, poverty_line(y, 1, 1)) FROM t", [9])
    assert ([column.name for column in found.description], found.fetchall()) == (["gini", "fgt"], [(0.25, 0.5)])
    assert either.execute("SELECT gini(y) OVER (PARTITION BY label) FROM t").fetchall() == [(0,), (0,)]
    assert either.execute("SELECT gini FROM gini((SELECT * FROM t), y)").fetchall() == [(0.25,)]


def test_the_command_rewrites_and_shows_a_list_as_rows_that_fit(monkeypatch, tmp_path):
    (tmp_path / "s.csv").write_text("g,y,other\n" + "".join(f"{'ab'[i % 2]},{i * i},1\n" for i in range(1, 30)))
    monkeypatch.setenv("COLUMNS", "60")
    sql = "SELECT g, stratify(y, method := 'gini_optimal') FILTER (y > 1) FROM s GROUP BY ALL ORDER BY g"
    lines = run("query", sql, "--table", "s=s.csv", cwd=tmp_path).stdout.splitlines()
    assert max(map(len, lines)) <= 60
    headings = [line.split() for line in lines if line.startswith("g ")]
    assert [name for names in headings for name in names[2:]] == [
        f.name for f in FUNCTIONS["stratify"].result.fields[1:]
    ]
    assert len(lines) == 9 * len(headings) - 1
