"""Scratch tables on the way from a file to the user's table."""

import contextlib
import uuid
from collections.abc import Iterator
from typing import Any

import duckdb

from duckstrata._files import columns
from duckstrata._files.options import Reading
from duckstrata._sql import identifier


class Staging:
    """Names and later drops the scratch tables of one load."""

    def __init__(self, con: duckdb.DuckDBPyConnection) -> None:
        self.con = con
        self._names: list[str] = []

    def table(self, source: Any) -> str:
        """A temporary table from a query or an Arrow table."""
        name = f"__duckstrata_{uuid.uuid4().hex}"
        with contextlib.ExitStack() as stack:
            if not isinstance(source, str):
                self.con.register(name + "_arrow", source)
                stack.callback(self.con.unregister, name + "_arrow")
                source = f"FROM {name}_arrow"
            self.con.execute(f"CREATE TEMP TABLE {name} AS {source}").fetchall()
        self._names.append(name)
        return name

    def typed(self, source: str, names: list[str], reading: Reading, separator: str | None = None) -> str:
        """Columns of text, converted according to all of their values."""
        text = self.table(tidy(source, names))
        return self.table(
            f"SELECT {columns.select(columns.plan(self.con, text, names, reading, separator))} FROM {text}"
        )

    def drop(self) -> None:
        for name in self._names:
            with contextlib.suppress(duckdb.Error):  # as in a transaction that has failed
                self.con.execute(f"DROP TABLE IF EXISTS {name}").fetchall()


def filled_rows(source: str, names: list[str]) -> str:
    return f"FROM {source} WHERE coalesce({', '.join(map(columns.trimmed, names))}) IS NOT NULL"


def tidy(source: str, names: list[str]) -> str:
    """The trimmed values of the rows that are not empty."""
    values = ", ".join(f"{columns.trimmed(name)} AS {identifier(name)}" for name in names)
    return f"SELECT {values} {filled_rows(source, names)}"


@contextlib.contextmanager
def staging(con: duckdb.DuckDBPyConnection) -> Iterator[Staging]:
    stage = Staging(con)
    try:
        yield stage
    finally:
        stage.drop()
