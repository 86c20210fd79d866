import gc
import itertools
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run on every core

import duckdb
import psycopg
import pytest
from peers import bigquery, postgres, reference, spark  # noqa: F401
from server_load import server
from support import ROOT

import duckstrata
from duckstrata._engines.duck.connection import install
from duckstrata._engines.versions import IS_VERSION_1

_LEFT_OUT = {"integration": "need PostgreSQL, Spark or another tool", "slow": "are slow by nature"}
_NEED_2 = "need DuckDB 2"
_numbers = itertools.count()


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help=f"skip the tests marked {' or '.join(_LEFT_OUT)}")


def pytest_make_parametrize_id(val, argname):
    """Parallel workers must name their tests alike, and the bytes of an archive or a workbook hold the time."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(config, items):
    reasons = {}
    if IS_VERSION_1:
        reasons["duckdb_2"] = _NEED_2
    if config.getoption("--quick"):
        reasons |= _LEFT_OUT
    for item in items:
        for marker, reason in reasons.items():
            if item.get_closest_marker(marker):
                item.add_marker(pytest.mark.skip(reason=reason))
                break


def pytest_collection_finish():
    """The imported modules and the collected tests live to the end, so the garbage collector need not visit them."""
    gc.freeze()


def pytest_unconfigure(config):
    """One last line on what was skipped."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter and not hasattr(config, "workerinput") and (skipped := reporter.stats.get("skipped")):
        reasons = [report.longrepr[2].removeprefix("Skipped: ") for report in skipped]
        counts = ", ".join(f"{reasons.count(reason)} that {reason}" for reason in sorted(set(reasons)))
        advice = " `python dev.py test-all` runs them." if config.getoption("--quick") else ""
        reporter.write_line(f"Skipped {counts}.{advice}")


@pytest.fixture(scope="session")
def _shared():
    """Defining the macros takes longer than most tests, so it is done once."""
    with duckdb.connect() as connection:
        install(connection, "0", temporary=False)
        yield connection


@pytest.fixture
def con(_shared):
    """A connection to an empty database. A test that changes a global setting must open its own."""
    name = f"test_{next(_numbers)}"
    with _shared.cursor() as cursor:
        cursor.execute(
            f"ATTACH ':memory:' AS {name}; SET search_path = '{name}.main,memory.main'; SET enable_progress_bar = false"
        )
        yield cursor
    _shared.execute(f"DETACH {name}")


@pytest.fixture
def survey(con):
    """The connection, with the sample as `survey` and its last year as `y2014`."""
    con.execute("CREATE TABLE survey AS FROM sample_households(); CREATE TABLE y2014 AS FROM survey WHERE year = 2014")
    return con


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """A real server, on a stored database, a file and the example's views."""
    if IS_VERSION_1:
        pytest.skip(_NEED_2)
    folder = tmp_path_factory.mktemp("served")
    with duckstrata.connect(folder / "data.duckdb") as con:
        con.execute(
            """CREATE TABLE t (y INTEGER NOT NULL, label VARCHAR, amount DECIMAL(8, 2));
            INSERT INTO t VALUES (1, 'a', 1.5), (3, 'b', NULL); COMMENT ON COLUMN t.y IS 'Income';
            CREATE MACRO twice(x) AS 2 * x; CREATE VIEW stored AS SELECT twice(gini(y)) AS g FROM data.main.t;
            CREATE VIEW halves AS SELECT max(y) / 2 AS half FROM t;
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


@pytest.fixture(params=["postgres", "duckstrata"])
def database(request):
    return request.param


@pytest.fixture
def either(served, database):
    """A connection under each of the two names."""
    with psycopg.connect(served.dsn, dbname=database, autocommit=True) as connection:
        yield connection
