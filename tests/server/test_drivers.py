"""The Python and ODBC drivers, each the real one, under both database names."""

import asyncio
import datetime as dt
from decimal import Decimal

import pytest
from support import need, need_module

pytestmark = pytest.mark.integration
SQL = "SELECT y, label, amount, DATE '2024-02-29' AS day, y * 0.5::float AS half FROM t ORDER BY y"
ROWS = [(1, "a", Decimal("1.5"), dt.date(2024, 2, 29), 0.5), (3, "b", None, dt.date(2024, 2, 29), 1.5)]
BELOW = "SELECT count(*) FROM t WHERE y < {} * 5.0"  # of 1 and 3, with 0.6; rounded, it would count both


@pytest.fixture
def uri(served, database):
    return f"postgresql://duckstrata:secret@127.0.0.1:{served.port}/{database}"


def driver(name):
    need_module(name)
    return __import__(name, fromlist=["_"])


def test_psycopg2(uri):
    with driver("psycopg2").connect(uri) as connection, connection.cursor() as cursor:
        cursor.execute(SQL)
        assert cursor.fetchall() == ROWS
        cursor.execute(
            BELOW.format("%s") + " AND label = ANY(%s) AND %s > DATE '2000-01-01'", [0.6, ["a", "b"], dt.date.today()]
        )
        assert cursor.fetchall() == [(1,)]
    connection.close()


def test_pg8000(served, database):
    with driver("pg8000.native").Connection("duckstrata", "127.0.0.1", database, served.port, "secret") as connection:
        assert list(map(tuple, connection.run(SQL))) == ROWS
        assert connection.run(BELOW.format(":share"), share=0.6) == [[1]]


def test_asyncpg(uri):
    async def ask():
        connection = await driver("asyncpg").connect(uri)
        assert list(map(tuple, await connection.fetch(SQL))) == ROWS
        for test, *given in [
            ("y IN ($1, $2)", 1, 2),
            ("y BETWEEN $1 AND $2", 0, 2),
            ("$1 = y", 3),
            ("y = ANY($1::int[])", [1, 7]),
            ("y = ANY($1)", [3]),
            ("y < $1 * 5.0", 0.6),
        ]:
            assert await connection.fetchval(f"SELECT count(*) FROM t WHERE {test}", *given) == 1
        assert await connection.fetchval("SELECT atkinson(y, epsilon := $1) FROM t", 2) == pytest.approx(0.25)
        await connection.close()

    asyncio.run(ask())


def test_adbc(uri):
    with driver("adbc_driver_postgresql.dbapi").connect(uri) as connection, connection.cursor() as cursor:
        cursor.execute(SQL)
        # ADBC gives a numeric as text.
        assert cursor.fetchall() == [(y, label, amount and "1.50", *rest) for y, label, amount, *rest in ROWS]
        assert connection.adbc_get_table_schema("t").names == ["y", "label", "amount"]


def test_polars_through_connectorx(uri):
    driver("connectorx")
    assert driver("polars").read_database_uri(SQL, uri).rows() == ROWS


def test_psqlodbc(served, database):
    pyodbc = driver("pyodbc")
    need("PostgreSQL Unicode" in pyodbc.drivers(), "psqlODBC")
    with pyodbc.connect(
        "DRIVER={PostgreSQL Unicode};SERVER=127.0.0.1;"
        f"PORT={served.port};DATABASE={database};UID=duckstrata;PWD=secret"
    ) as connection:
        cursor = connection.cursor()
        assert list(map(tuple, cursor.execute(SQL))) == ROWS
        assert [cursor.execute(BELOW.format("?"), share).fetchval() for share in (0.6, Decimal("0.6"), "0.6")] == [
            1
        ] * 3
        assert "loaded" in [table.table_name for table in cursor.tables(schema="public")]
        assert [column.column_name for column in cursor.columns(table="t")] == ["y", "label", "amount"]
    connection.close()


def test_pgclis_completion(served, database):
    pgcli = driver("pgcli.pgexecute").PGExecute(database, "duckstrata", "secret", "127.0.0.1", served.port)
    assert (pgcli.search_path(), pgcli.databases()) == (["pg_catalog", "public"], ["duckstrata", "postgres"])
    assert ("public" in pgcli.schemata(), ("public", "t") in pgcli.tables(), ("public", "stored") in pgcli.views()) == (
        True,
    ) * 3
    assert ("public", "t", "y", "integer", False, None) in pgcli.table_columns()
    assert "g" in [column[2] for column in pgcli.view_columns()]
    assert "gini" in [function.func_name for function in pgcli.functions()]
    assert list(pgcli.foreignkeys()) == list(pgcli.datatypes()) == []
    pgcli.conn.close()
