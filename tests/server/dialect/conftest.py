from pathlib import Path

import psycopg
import pytest
from server_load import server

TABLE = Path(__file__).with_name("cases") / "table.sql"


@pytest.fixture(scope="session")
def dialect_server():
    with server("--init", TABLE) as process:
        yield process


@pytest.fixture
def ours(dialect_server):
    with psycopg.connect(dialect_server.dsn, dbname="postgres", autocommit=True) as connection:
        yield connection


@pytest.fixture
def duck(dialect_server):
    with psycopg.connect(dialect_server.dsn, autocommit=True) as connection:
        yield connection


@pytest.fixture
def theirs(postgres):
    postgres.execute(f"DROP TABLE IF EXISTS t; {TABLE.read_text('utf-8')}; SET TIME ZONE 'UTC'".encode())
    return postgres
