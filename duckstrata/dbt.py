"""A dbt-duckdb plugin. Name it in profiles.yml as ``plugins: [{module: duckstrata.dbt}]``."""

from typing import Any

from dbt.adapters.duckdb.plugins import BasePlugin

from duckstrata._engines.duck.connection import register

__all__ = ["Plugin"]


class Plugin(BasePlugin):  # type: ignore[misc]
    """Puts the functions on dbt's connection, and on the cursor that each model gets."""

    def configure_connection(self, conn: Any) -> None:
        register(conn)

    def configure_cursor(self, cursor: Any) -> None:
        register(cursor)
