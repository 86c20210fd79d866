"""A server that is left running while its files change."""

import os
import signal
import time

import duckdb
import psycopg
import pytest
from server_load import server


def write(path, value, columns="ab"):
    path.unlink(missing_ok=True)
    with duckdb.connect(path) as con:
        items = ", ".join(f"{value} * (1 + hash(i, '{name}') % 1000)::BIGINT AS {name}" for name in columns)
        con.execute(f"CREATE TABLE t AS SELECT {items} FROM range(200000) r(i)")
    return path


def signs(pg):
    return pg.execute("SELECT sign(sum(a))::INT, sign(sum(b))::INT FROM t").fetchone()


def wait_for(is_done):
    deadline = time.monotonic() + 60
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.slow  # each change must settle for a second
def test_the_database_is_reloaded_and_never_mixed(tmp_path):
    served, other = write(tmp_path / "data.duckdb", 1), tmp_path / "other.duckdb"
    with server(served) as process, psycopg.connect(process.dsn, autocommit=True) as pg:
        assert pg.execute("SELECT min(a) FROM t").fetchone() == (1,)  # only this column has been read
        served.write_bytes(write(other, -1).read_bytes())
        assert signs(pg) == (-1, -1)

        # A query that is under way finishes on a file that was replaced by renaming.
        pg.execute("DECLARE c CURSOR WITH HOLD FOR SELECT b FROM t; FETCH 1 FROM c")
        os.replace(write(other, 1), served)
        wait_for(lambda: signs(pg) == (1, 1))
        assert max(pg.execute("FETCH ALL FROM c").fetchall()) == (-1,)

        pg.execute("CLOSE c; DECLARE c CURSOR WITH HOLD FOR SELECT b FROM t; FETCH 1 FROM c")
        served.write_bytes(b"no database")
        with pytest.raises(psycopg.Error, match="overwritten while this query ran"):
            pg.execute("FETCH ALL FROM c")
        with pytest.raises(psycopg.Error, match="the new one cannot be loaded"):
            signs(pg)
        os.replace(write(other, 1), served)
        time.sleep(0.5)
        assert signs(pg) == (1, 1)

        pg.execute("SELECT * FROM t LIMIT 1", prepare=True)
        os.replace(write(other, -1, "ba"), served)
        wait_for(lambda: signs(pg) == (-1, -1))
        with pytest.raises(psycopg.Error, match="cached plan must not change"):
            pg.execute("SELECT * FROM t LIMIT 1", prepare=True)


@pytest.mark.slow  # each change must settle for a second
def test_tables_and_the_script_are_reloaded_and_a_faulty_one_leaves_the_old_data(tmp_path, capfd):
    (folder := tmp_path / "waves").mkdir()
    (folder / "1.csv").write_text("x\n1\n")
    (extra := tmp_path / "extra.csv").write_text("k\n10\n")
    (script := tmp_path / "init.sql").write_text("CREATE VIEW v AS SELECT sum(x) AS s FROM t")
    with (
        server("--table", f"t={folder}", "--init", script) as process,
        psycopg.connect(process.dsn, autocommit=True) as pg,
    ):

        def total():
            return pg.execute("FROM v", prepare=False).fetchone()[0]

        (folder / "2.csv").write_text("x\n2\n")
        wait_for(lambda: total() == 3)
        script.write_text("CREATE VIEW v AS SELECT nothing FROM t")
        wait_for(lambda: "could not reload, so the old data are still served" in capfd.readouterr().err)
        assert total() == 3
        script.write_text(f"CREATE TABLE v AS SELECT k FROM '{extra}'")
        wait_for(lambda: total() == 10)
        extra.write_text("k\n20\n")
        process.send_signal(signal.SIGHUP)
        wait_for(lambda: total() == 20)
