"""Keeps the served database current: when its files have changed and settled, a new one is loaded in its place.

A query uses one database from start to end. An old one is closed when its last query has ended.
"""

import contextlib
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Self

from duckstrata._engines.duck.connection import brief_message
from duckstrata._server.base.errors import SqlError
from duckstrata._server.execution.backends import Backends
from duckstrata._server.execution.database import Database

_LOOK_SECONDS = 0.25
_SETTLED_SECONDS = 1.0
_MOST_WAIT_SECONDS = 10.0
"""How long a new query waits for a new database, when the old one was overwritten."""
_Stamps = dict[str, tuple[int, ...] | None]


def _stamp(path: str) -> tuple[int, ...] | None:
    """Numbers that change when a file is written or replaced; None if it is missing."""
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


class Serving:
    """Holds the current database, and reloads it in a thread of its own.

    ``load`` makes a locked database, and ``files`` lists the files that it would now be made from.
    """

    def __init__(
        self, load: Callable[[Backends], Database], files: Callable[[], Iterable[str]], log: Callable[[str], None]
    ) -> None:
        self._load = load
        self._files = files
        self._log = log
        self.backends = Backends()
        self._changed = threading.Condition()
        self._queries: Counter[Database] = Counter()
        """The number of queries that are running on each database."""
        self._failure = ""
        """Why the latest loading failed, if it did."""
        self._is_asked = False
        self._closing = threading.Event()
        self._attached: list[str] = []
        self._tried = self._stamps()
        """The files' stamps at the latest attempt to load."""
        self.database = load(self.backends)
        self._watch_attached()

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self.database.close()

    def _stamps(self) -> _Stamps:
        return {path: _stamp(path) for path in (*self._files(), *self._attached)}

    def _watch_attached(self) -> None:
        """Also watch the database files that are attached, to which the --init script may have added."""
        self._attached = self.database.attached_paths
        self._tried = {path: _stamp(path) for path in self._attached} | self._tried

    def ask_for_reload(self) -> None:
        """Reload even if no file has changed. It is safe to call this in a signal handler."""
        self._is_asked = True

    def _watch(self) -> None:
        seen = self._tried
        seen_since = time.monotonic()
        while not self._closing.wait(_LOOK_SECONDS):
            stamps = self._stamps()
            if stamps != seen:
                seen = stamps
                seen_since = time.monotonic()
                self._failure = ""
            has_settled = time.monotonic() - seen_since >= _SETTLED_SECONDS
            if has_settled and (self._is_asked or stamps != self._tried):
                self._is_asked = False
                self._reload(stamps)

    def _reload(self, stamps: _Stamps) -> None:
        self._tried = stamps
        try:
            new = self._load(self.backends)
        except Exception as error:
            with self._changed:
                self._failure = brief_message(error)
                self._changed.notify_all()
            outcome = "the old data are still served" if self.database.is_intact else "queries fail until it is mended"
            self._log(f"could not reload, so {outcome}: {self._failure}")
            return
        if self._stamps() != stamps or self._closing.is_set():  # it may hold parts of two versions
            new.close()
            return
        with self._changed:
            old = self.database
            self.database = new
            self._failure = ""
            self._close_if_unused(old)
            self._changed.notify_all()
        self._watch_attached()
        self._log("reloaded the data")

    def _close_if_unused(self, database: Database) -> None:
        if database is not self.database and not self._queries[database]:
            del self._queries[database]
            database.close()

    @contextlib.contextmanager
    def held(self) -> Iterator[Database]:
        """The current database, which stays open until the block ends."""
        with self._changed:
            self._changed.wait_for(lambda: self.database.is_intact or self._failure, _MOST_WAIT_SECONDS)
            database = self.database
            if not database.is_intact:
                reason = f"cannot be loaded: {self._failure}" if self._failure else "is not loaded yet; try again"
                raise SqlError("55000", f"the served database was overwritten, and the new one {reason}")
            self._queries[database] += 1
        try:
            yield database
        finally:
            with self._changed:
                self._queries[database] -= 1
                self._close_if_unused(database)
