"""Register duckstrata's functions on SQLAlchemy's DuckDB connections, and so in Superset."""

from typing import Any

import duckdb
from sqlalchemy import Engine, event

from duckstrata._engines.duck.connection import register

__all__ = ["enable"]


def _on_connect(connection: Any, record: Any) -> None:
    """Register the functions on a new connection to DuckDB. A connection to another database is left alone."""
    # SQLAlchemy's DuckDB dialect may hand over a wrapper, which holds the real connection in an attribute.
    attributes = getattr(connection, "__dict__", {}).values()
    for candidate in (connection, *attributes):
        if isinstance(candidate, duckdb.DuckDBPyConnection):
            register(candidate)
            return


def enable(engine: Engine | None = None) -> None:
    """Register the functions on each connection that the engine opens from now on; without one, on every engine's."""
    target = engine or Engine
    if not event.contains(target, "connect", _on_connect):
        event.listen(target, "connect", _on_connect)
