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
    process: int
    settings: Settings
    stop: Callable[[bool], None]
    """Cancels its query and, given True, ends its session."""
    started: str = field(default_factory=now)
    query: str = ""
    query_start: str | None = None
    is_active: bool = False


class Backends(dict[int, Backend]):
    """By process number. There is one user, so every client may see and stop every other."""

    def rows(self, user: str) -> list[dict[str, Any]]:
        return [
            {
                **{"pid": each.process, "usename": user, "application_name": each.settings.get("application_name")},
                **{"datname": each.settings.database, "datid": DATABASE_OIDS[each.settings.database]},
                **{"backend_start": each.started, "query_start": each.query_start, "query": each.query[:1024]},
                "state": "active" if each.is_active else "idle",
            }
            for each in list(self.values())
        ]

    def stop(self, process: int, terminate: bool) -> bool:
        if backend := self.get(process):
            backend.stop(terminate)
        return backend is not None
