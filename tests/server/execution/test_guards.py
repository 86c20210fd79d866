"""What the server refuses, and its limits. Every server here is our own, on loopback."""

import re
import shutil
import socket
import subprocess
import threading
from pathlib import Path

import duckdb
import psycopg
import pytest
from psycopg import errors
from server_load import server
from support import need, run

from duckstrata._server.dialect import tree
from duckstrata._server.execution.database import Database
from duckstrata._server.protocol import listener

LONG_KERNEL = "SELECT len(apk_by_pair(hash(i), hash(-i), i % 2000)) FROM range(1000000) t(i)"  # many minutes
WRITES = [
    "INSERT INTO loaded VALUES (1)",
    "WITH a AS (DELETE FROM loaded RETURNING *) SELECT 1",
    "CREATE OR REPLACE MACRO memory.main.gini(x) AS 0",
    "COPY t TO 'out.csv'",
    "WITH a AS (COPY t TO 'out.csv') SELECT 1",
    "FROM 'secret.csv'",
    "FROM read_text('secret.csv')",
    "FROM gini('secret.csv', x)",
    "SET threads = 1",
    "INSTALL httpfs",
]


@pytest.mark.parametrize(
    "sql",
    [
        *WRITES,
        "EXPLAIN ANALYZE DELETE FROM loaded",
        "CREATE TEMP TABLE x AS SELECT 1",
        "DROP VIEW poverty",
        "ATTACH ':memory:' AS x",
        "PRAGMA enable_profiling",
        "CALL enable_logging()",
        "FROM enable_logging()",
        "FROM query('SELECT 1')",
        "SELECT nextval('s')",
        "SET VARIABLE duckstrata_stop = 0",
        "DECLARE c CURSOR WITH HOLD FOR DELETE FROM loaded",
        "COPY (FROM 'secret.csv') TO STDOUT",
        "COPY 'secret.csv' TO STDOUT",
        "COPY (DELETE FROM loaded RETURNING *) TO STDOUT",
        "COPY (COPY t TO 'out.csv') TO STDOUT",
        "COPY loaded FROM 'secret.csv'",
        "COPY loaded FROM STDIN",
        "COPY t TO PROGRAM 'touch out.csv'",
        "SELECT (SELECT x FROM read_csv('secret.csv')) / 2",
        "FROM sql",  # the name of a Python variable where the server runs the query
    ],
)
def test_clients_can_only_read(either, served, sql):
    with pytest.raises(psycopg.Error) as refusal:
        either.execute(sql)
    assert refusal.value.sqlstate in ("25006", "42501", "42704", "42601", "42P01")
    assert either.execute("SELECT (FROM loaded), gini(y) FROM t").fetchone() == (5, 0.25)
    assert not (served.folder / "out.csv").exists()


def test_the_database_holds_even_without_the_guard(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "secret.csv").write_text("x\n5\n")
    warnings = []
    with Database(None, "user") as database:
        database.con.execute(
            "CREATE TABLE t AS SELECT 1 x; CREATE TABLE loaded AS FROM t; CREATE VIEW v AS FROM 'secret.csv'"
        )
        database.lock(warnings.append)
        for sql in WRITES:
            with pytest.raises(duckdb.Error, match=r"read-only|disabled|locked"):
                database.cursor(0, "UTC", []).execute(sql).fetchall()
    assert warnings == ["v is not served: it reads a file; make it a table"]


@pytest.mark.parametrize(
    ("change", "message"),
    [("password=x", "password auth"), ("user=x", "password auth"), ("dbname=x", "does not exist")],
)
def test_a_wrong_login_is_refused(served, change, message):
    with pytest.raises(psycopg.OperationalError, match=message):
        psycopg.connect(f"{served.dsn} {change}")


@pytest.mark.slow  # waits for queries to start and stop
@pytest.mark.parametrize(
    "sql", [LONG_KERNEL, "SELECT max(hash(i)) FROM range(10000000000000) t(i)"], ids=["kernel", "scan"]
)
def test_a_cancel_request_stops_only_its_own_query(pg, served, sql):
    with psycopg.connect(served.dsn) as other:
        threading.Timer(1.5, pg.cancel_safe).start()
        threading.Timer(0.5, other.cancel_safe).start()
        with pytest.raises(errors.QueryCanceled, match="user request"):
            pg.execute(sql)
        assert pg.execute("FROM stored").fetchone() == other.execute("FROM stored").fetchone() == (0.5,)


@pytest.mark.slow  # waits for time limits
def test_limits_a_made_up_password_and_the_sample():
    with server("--max-connections", 1, "--login-timeout", 1, "--statement-timeout", 1, password="") as process:
        dsn = f"{process.dsn} password={re.search(r'password +(.+)', process.banner)[1]}"
        with psycopg.connect(dsn, autocommit=True) as pg:
            assert pg.execute("SELECT count(*) FROM public.sample_households").fetchone() == (18000,)
            pg.execute("SET statement_timeout = '1h'")
            with pytest.raises(errors.QueryCanceled, match="statement timeout"):
                pg.execute(LONG_KERNEL)
            with pytest.raises(psycopg.OperationalError, match="too many clients"):
                psycopg.connect(dsn)
            with socket.create_connection(("127.0.0.1", process.port), timeout=30) as silent:
                silent.sendall(b"\0\0")
                assert silent.recv(1) == b""
        process.terminate()
        assert process.wait(30) == 0


@pytest.mark.slow  # waits for time limits
def test_a_client_that_vanishes_gives_up_its_place():
    with server("--max-connections", 1) as process:
        gone = psycopg.connect(process.dsn)
        gone.pgconn.send_query(LONG_KERNEL.encode())
        gone.close()
        for _ in range(300):
            try:
                psycopg.connect(process.dsn).close()
                break
            except psycopg.OperationalError:
                threading.Event().wait(0.1)
        else:
            pytest.fail("the abandoned query still holds the only connection")


@pytest.mark.integration
def test_tls_is_then_required(tmp_path):
    need(shutil.which("openssl"), "openssl")
    request = (
        "openssl req -x509 -newkey rsa:2048 -nodes -keyout k -out c -subj /CN=x -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)
    with server("--tls-cert", "c", "--tls-key", "k", password="p\xe4ss\u00a0\ufb01", cwd=tmp_path) as process:
        with psycopg.connect(process.dsn, sslmode="verify-full", sslrootcert=str(tmp_path / "c")) as pg:
            assert pg.execute("SELECT gini(1)").fetchone() == (0,)
        with pytest.raises(psycopg.OperationalError, match="requires TLS"):
            psycopg.connect(process.dsn, sslmode="disable")


def test_an_open_address_needs_tls():
    """The refusal comes before anything listens; the absent database would stop the command there in any case."""
    assert [listener.resolve(host, 0)[2] for host in ("127.0.0.1", "0.0.0.0", "")] == [True, False, False]
    assert "--tls-cert and --tls-key, or --insecure" in run("serve", "absent.duckdb", "--host", "0.0.0.0").stderr
    assert "no database" in run("serve", "absent.duckdb", "--host", "0.0.0.0", "--insecure").stderr


def test_clients_cannot_read_the_temporary_folder(either, served):
    folder = Path(either.execute("SELECT current_setting('temp_directory')").fetchone()[0])
    assert not folder.is_relative_to(served.folder) and folder.stat().st_mode & 0o077 == 0
    (served.folder / ".tmp").mkdir(exist_ok=True)
    for place in (folder, served.folder / ".tmp"):
        with duckdb.connect() as con:
            con.execute(f"ATTACH '{place}/a.duckdb'; CREATE OR REPLACE TABLE a.t AS SELECT 1 AS x")
            for name in ("a.csv", "a.parquet", "a.json", "a.csv.gz"):
                con.execute(f"COPY a.t TO '{place}/{name}'")
        for path in [*place.glob("a.*"), place / "*.csv"]:
            for sql in (f"FROM '{path}'", f"FROM query_table('{path}' || '')", f"FROM gini('{path}', x)"):
                with pytest.raises(errors.InsufficientPrivilege):
                    either.execute(sql)


def test_the_server_refuses_a_syntax_tree_that_it_does_not_know(monkeypatch):
    monkeypatch.setattr("duckstrata._server.dialect.tree.constant", lambda *_: tree.null())
    assert "whose syntax tree it does not know" in run("serve", "--port", "0").stderr


def test_a_misspelt_column_is_called_unknown(served):
    with psycopg.connect(served.dsn, dbname="postgres", autocommit=True) as pg:
        for item in ("amont", "amont::int", 'amont AS "amont"', "sum(amont)"):
            with pytest.raises(errors.UndefinedColumn, match='"amount"'):
                pg.execute(f"SELECT {item} FROM t")
        assert pg.execute("SELECT gini(y, 6 / (y - 1)) FILTER (WHERE y > 1) FROM t").fetchone() == (0,)
