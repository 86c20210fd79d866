"""What the commands share: opening the data, and running statements with a sign of progress."""

import contextlib
import re
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any, Self

import click
import duckdb

from duckstrata._engines.duck.connection import connect
from duckstrata._files.load import load
from duckstrata._files.paths import redirect
from duckstrata._sql import split

_QUIET_SECONDS = 2.0


@contextlib.contextmanager
def progress(activity: str) -> Iterator[None]:
    """Say on standard error that long work goes on: a running clock on a terminal, a line now and then in a log."""
    done, started, live = threading.Event(), time.monotonic(), sys.stderr.isatty()

    def report() -> None:
        wait, line = _QUIET_SECONDS, ""
        while not done.wait(wait):
            line = f"{activity}: {time.monotonic() - started:.0f} s (Ctrl-C stops it)"
            click.echo("\r" + line if live else line, err=True, nl=not live)
            wait = 1 if live else 30
        if live and line:
            click.echo("\r" + " " * len(line) + "\r", err=True, nl=False)

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        done.set()
        reporter.join()


@contextlib.contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Print each warning once, as a line on standard error."""
    said: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            click.echo(f"warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", module="duckstrata")
        warnings.showwarning = show
        yield


class Session:
    """A connection with the user's files on it. ``reading`` holds the options of `load`."""

    def __init__(
        self,
        database: str | None = None,
        read_only: bool = False,
        tables: dict[str, str] | None = None,
        con: duckdb.DuckDBPyConnection | None = None,
        **reading: Any,
    ) -> None:
        self.con = con or connect(database or ":memory:", read_only and bool(database))
        self.con.execute("SET enable_progress_bar = false")  # DuckDB's own bar goes to standard output
        self._reading, self._is_stored, self._files = reading, bool(database), 0
        for name, path in (tables or {}).items():
            self.load(name, path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.con.close()

    def load(self, name: str, path: str) -> list[str]:
        with progress(f"reading {path}"):
            notes = load(self.con, name, path, **self._reading)
        for note in notes:
            click.echo(f"note: {path}: {note}", err=True)
        return notes

    def _with_files(self, sql: str) -> str:
        """Read the statement's quoted paths, afresh each time since an earlier statement may have written them."""
        tables: dict[str, str] = {}

        def table_for(path: str) -> str:
            if self._is_stored and re.search(r"\bcreate\s+(or\s+replace\s+)?(view|macro|function)\b", sql, re.I):
                raise click.ClickException(f"a stored view cannot read {path} later; copy it with CREATE TABLE ... AS")
            if path not in tables:
                self._files += 1
                tables[path] = f"__file_{self._files}"
                self.load(tables[path], path)
            return tables[path]

        return redirect(sql, table_for)

    def run(self, script: str) -> list[Any]:
        """Run each statement, and return the rows of those that have some, as Arrow tables."""
        results = []
        for sql in split(script):
            for statement in self.con.extract_statements(self._with_files(sql)):
                with progress("running"), warnings_as_lines():
                    relation = self.con.sql(statement)
                    table = None if relation is None else relation.to_arrow_table()
                is_query = statement.type == duckdb.StatementType.SELECT
                if table is not None and (is_query or table.column_names not in (["Count"], ["Success"])):
                    results.append(table)
        return results
