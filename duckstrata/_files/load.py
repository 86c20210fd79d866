"""Give a file a table name."""

import duckdb

from duckstrata._sql import identifier, literal


def load(con: duckdb.DuckDBPyConnection, name: str, path: str) -> None:
    """Make a Parquet, CSV or JSON file available under this name, without touching the database."""
    con.execute(f"CREATE TEMP VIEW {identifier(name)} AS FROM query_table({literal(path)})").fetchall()
