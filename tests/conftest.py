import psycopg
import pytest
from peers import postgres, reference, spark  # noqa: F401
from server_load import server
from support import ROOT

import duckstrata


@pytest.fixture
def con():
    with duckstrata.connect() as connection:
        connection.execute("SET enable_progress_bar = false")
        yield connection


@pytest.fixture
def survey(con):
    """The connection, with the sample as `survey` and its last year as `y2014`."""
    con.execute("CREATE TABLE survey AS FROM sample_households(); CREATE TABLE y2014 AS FROM survey WHERE year = 2014")
    return con


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """A real server, on a stored database, a file and the example's views."""
    folder = tmp_path_factory.mktemp("served")
    with duckstrata.connect(folder / "data.duckdb") as con:
        con.execute(
            """CREATE TABLE t (y INTEGER NOT NULL, label VARCHAR, amount DECIMAL(8, 2));
            INSERT INTO t VALUES (1, 'a', 1.5), (3, 'b', NULL); COMMENT ON COLUMN t.y IS 'Income';
            CREATE MACRO twice(x) AS 2 * x; CREATE VIEW stored AS SELECT twice(gini(y)) AS g FROM data.main.t;
            CREATE SCHEMA other; CREATE TABLE other."Odd name" AS SELECT 7 AS n"""
        )
    (folder / "secret.csv").write_text("x\n5\n")
    arguments = ["data.duckdb", "--table", "loaded=secret.csv", "--init", ROOT / "examples" / "dashboard.sql"]
    with server(*arguments, cwd=folder) as process:
        process.folder = folder
        yield process
        assert process.poll() is None


@pytest.fixture
def pg(served):
    with psycopg.connect(served.dsn, autocommit=True) as connection:
        yield connection
