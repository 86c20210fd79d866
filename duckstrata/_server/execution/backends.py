"""The sessions that are open, for pg_stat_activity and for one client to stop another's query, as Superset does."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from duckstrata._server.postgres.catalog import DATABASE_OIDS
from duckstrata._server.postgres.settings import Settings


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat()


@dataclass
class Backend:
    """One session, under PostgreSQL's name for it."""

    process: int
    settings: Settings
    stop: Callable[[bool], None]
    """Cancels the session's query and, given True, ends the session."""
    started: str = field(default_factory=now)
    query: str = ""
    query_start: str | None = None
    is_active: bool = False


class Backends(dict[int, Backend]):
    """The open sessions, by process number. There is one user, so every client may see and stop every other."""

    def rows(self, user: str) -> list[dict[str, Any]]:
        """The rows of pg_stat_activity."""
        return [
            {
                "pid": backend.process,
                "usename": user,
                "application_name": backend.settings.get("application_name"),
                "datname": backend.settings.database,
                "datid": DATABASE_OIDS[backend.settings.database],
                "backend_start": backend.started,
                "query_start": backend.query_start,
                "query": backend.query[:1024],
                "state": "active" if backend.is_active else "idle",
            }
            for backend in list(self.values())  # a copy, since other threads add sessions
        ]

    def stop(self, process: int, terminate: bool) -> bool:
        """Cancel a session's query, or end the session. Returns whether there is such a session."""
        if backend := self.get(process):
            backend.stop(terminate)
        return backend is not None
