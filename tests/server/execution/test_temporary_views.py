"""A session's own views, which are all that it can make."""

import psycopg
import pytest
from psycopg import errors

COLUMNS = """SELECT a.attname, format_type(a.atttypid, a.atttypmod) FROM pg_attribute a
    JOIN pg_class c ON a.attrelid = c.oid
    WHERE c.relname = 'v' AND c.relnamespace = pg_my_temp_schema() ORDER BY a.attnum"""


def test_a_view_works_wherever_a_table_does(either):
    either.execute('CREATE TEMP VIEW v (x, "Name") AS SELECT y, label FROM t -- a comment')
    either.execute("CREATE TEMPORARY VIEW pg_temp.w AS WITH t AS (SELECT 2 * x AS y FROM v) SELECT * FROM t")
    for sql in (
        "SELECT gini(y) FROM w",
        "SELECT * FROM gini(w, y)",
        "SELECT * FROM gini('v', x)",
        "WITH RECURSIVE t AS (SELECT 5 AS y) SELECT gini(x) FROM pg_temp.v",
        "WITH v AS (SELECT 5 AS x) SELECT gini(y) FILTER (WHERE y > 0) FROM w, v",
    ):
        assert either.execute(sql).fetchall() == [(0.25,)]
    assert either.execute(COLUMNS).fetchall() == [("x", "integer"), ("Name", "text")]
    either.execute("CREATE OR REPLACE TEMP VIEW v AS SELECT 7 AS x")
    assert either.execute("SELECT * FROM w").fetchall() == [(14,)]
    either.execute("DROP VIEW IF EXISTS w, never")
    with pytest.raises(errors.UndefinedTable):
        either.execute("SELECT * FROM w")


def test_no_other_session_sees_it(pg, either):
    pg.execute("CREATE TEMP VIEW v AS SELECT 1; CREATE TEMP VIEW t AS SELECT 10 * y AS y FROM t")
    assert [each.execute("SELECT sum(y) FROM t").fetchone() for each in (pg, either)] == [(40,), (4,)]
    listed = "SELECT table_schema FROM information_schema.tables WHERE table_name = 'v'"
    assert [each.execute(listed).fetchall() for each in (pg, either)] == [[("pg_temp",)], []]


def test_a_rollback_and_a_discard_undo_it(pg):
    for ending in ("ROLLBACK", "COMMIT; DISCARD TEMP"):
        pg.execute(f"BEGIN; CREATE TEMP VIEW v AS SELECT 1; {ending}")
        with pytest.raises(errors.UndefinedTable):
            pg.execute("SELECT * FROM v")


@pytest.mark.parametrize(
    "sql",
    [
        "CREATE VIEW v AS SELECT 1",
        "CREATE TEMP VIEW v AS DELETE FROM loaded RETURNING *",
        "CREATE TEMP VIEW v AS FROM read_text('secret.csv')",
        "CREATE TEMP VIEW v AS FROM 'secret.csv'",
        "CREATE TEMP VIEW v AS SELECT 1), w AS (SELECT 2",
        "CREATE TEMP VIEW v AS SELECT nothing",
        "CREATE TEMP VIEW public.v AS SELECT 1",
        "DROP VIEW IF EXISTS stored",
        "DROP TABLE t",
    ],
)
def test_anything_else_is_refused_and_leaves_no_view(either, sql):
    with pytest.raises(psycopg.Error):
        either.execute(sql)
    assert either.execute(COLUMNS).fetchall() == []
