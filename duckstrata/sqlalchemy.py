"""The functions on SQLAlchemy's DuckDB connections, and so in Superset."""

from typing import Any

import duckdb
from sqlalchemy import Engine, event

from duckstrata._engines.duck.connection import register

__all__ = ["enable"]


def _on_connect(connection: Any, record: Any) -> None:
    """The dialect wraps DuckDB's connection. Those to other databases are left alone."""
    for candidate in (connection, *getattr(connection, "__dict__", {}).values()):
        if isinstance(candidate, duckdb.DuckDBPyConnection):
            register(candidate)
            return


def enable(engine: Engine | None = None) -> None:
    """Register the functions on each connection that the engine opens from now on; without one, on every engine's."""
    if not event.contains(engine or Engine, "connect", _on_connect):
        event.listen(engine or Engine, "connect", _on_connect)
