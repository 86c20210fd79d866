"""What the commands share: opening the data, and running statements with a sign of progress."""

import contextlib
import difflib
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import click
import duckdb

from duckstrata._engines.duck.connection import brief_message, connect
from duckstrata._engines.rewrite import friendly
from duckstrata._files.formats.postgres import without_password
from duckstrata._files.load import LoadedTable, load_table
from duckstrata._files.names import column_key
from duckstrata._files.options import FileError, Reading
from duckstrata._files.quoted_paths import replace_paths
from duckstrata._files.used_columns import columns_used
from duckstrata._kernels.base import control
from duckstrata._sql import identifier, split, tokens, unquote

_QUIET_SECONDS = 2.0


@contextlib.contextmanager
def progress(activity: str, percent_done: Callable[[], float] = lambda: 0) -> Iterator[None]:
    """Say on standard error that long work goes on: a running clock on a terminal, a line now and then in a log."""
    done = threading.Event()
    started = time.monotonic()
    live = sys.stderr.isatty()

    def report() -> None:
        wait = _QUIET_SECONDS
        line = ""
        while not done.wait(wait):
            percent = percent_done()
            done_so_far = f", {percent:.0f}% read" if 1 <= percent < 100 else ""
            line = f"{activity}: {time.monotonic() - started:.0f} s{done_so_far} (Ctrl-C stops it)".ljust(len(line))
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


class _TextColumn(NamedTuple):
    table: str
    name: str
    remedy: str
    """What to do if it is wanted as a number."""


class Session:
    """A connection with the user's files on it. ``reading`` holds the options of `load`.

    Given the ``script`` that is to run, it reads only the columns which that can use.
    """

    def __init__(
        self,
        database: str | None = None,
        read_only: bool = False,
        tables: dict[str, str] | None = None,
        con: duckdb.DuckDBPyConnection | None = None,
        script: str | None = None,
        gives_advice: bool = True,
        **reading: Any,
    ) -> None:
        self.con = con or connect(database or ":memory:", read_only and bool(database))
        # DuckDB's own bar would go to standard output, so we only ask for its figure.
        self.con.execute("SET enable_progress_bar = true; SET enable_progress_bar_print = false")
        self._gives_advice = gives_advice
        self._advised: set[str] = set()
        self._reading = reading
        self._is_stored = bool(database)
        self._files = 0
        self._loaded: dict[str, LoadedTable] = {}
        for name, path in (tables or {}).items():
            # A stored view or macro may use any column.
            columns = None if script is None or database else columns_used(script, name)
            self.load(name, path, columns, partly=script is None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.con.close()

    def load(self, name: str, path: str, columns: frozenset[str] | None = None, partly: bool = False) -> list[str]:
        """Read a file as a table, and print and return the notes. ``partly`` skips any column that cannot be read."""
        with progress(f"reading {without_password(path)}"):
            reading = Reading(**self._reading, columns=columns)
            self._loaded[name] = load_table(self.con, name, path, reading, skip_bad_columns=partly)
        for note in self._loaded[name].notes:
            click.echo(f"note: {without_password(path)}: {note}", err=True)
        return self._loaded[name].notes

    @property
    def file_columns(self) -> list[str]:
        return [name for loaded in self._loaded.values() for name in loaded.names]

    def _holds(self, column: _TextColumn, value: str) -> bool:
        sql = f"SELECT 1 FROM {identifier(column.table)} WHERE {identifier(column.name)}::VARCHAR = ? LIMIT 1"
        return bool(self.con.execute(sql, [value]).fetchall())

    def remedies(self, sql: str, message: str) -> list[str]:
        """What the file reader can add to an error: about a misspelt column, or text that was used as a number."""
        words = {column_key(unquote(text) if text[0] == '"' else text) for _, text in tokens(sql)}
        if absent := re.search(r'column (?:named )?"(.*?)"', message):
            names = list(map(column_key, self.file_columns))
            near = difflib.get_close_matches(column_key(absent[1]), names, 1)
            return [f"did you mean {name}?" for name in near if name not in words]
        if not re.search(r"VARCHAR|ENUM|[Cc]ould not convert string", message):
            return []
        suspects = []
        for table, loaded in self._loaded.items():
            for name, remedy in loaded.remedies.items():
                if column_key(name) in words:
                    suspects.append(_TextColumn(table, name, remedy))
        # Narrow them down by the value or the function that the message names.
        if value := re.search(r"convert string '(.*?)' to", message):
            with contextlib.suppress(duckdb.Error):
                suspects = [column for column in suspects if self._holds(column, value[1])]
        elif call := re.search(r"'(\w+)\(", message):
            in_call = [c for c in suspects if re.search(rf"{call[1]}\([^)]*\b{re.escape(c.name)}\b", sql, re.I)]
            suspects = in_call or suspects
        return [f"column {column.name!r} is text: {column.remedy}" for column in suspects[:3]]

    def _warn_of_ranges(self, sql: str) -> None:
        """Warn of <, > or BETWEEN on categories. They sort by their codes, but compare with text by the alphabet."""
        for loaded in self._loaded.values():
            for name, labels in loaded.categories.items():
                column = rf'\b{re.escape(name)}\b"?'
                than = r"\s*(<(?!>)|(?<!<)>)=?\s*"
                compares = rf"{column}({than}|\s+(not\s+)?between\s*)'|'{than}(\w+\.)?\"?{column}"
                if labels != sorted(labels) and re.search(compares, sql, re.I):
                    warnings.warn(
                        f"{name} is compared with text by the alphabet, and not in the order of its codes; list the "
                        f"labels with IN, or compare codes under --number {name}",
                        stacklevel=1,
                    )

    @contextlib.contextmanager
    def _explaining(self, sql: str) -> Iterator[None]:
        """Add any `remedies` to an error in the block."""
        try:
            yield
        except (duckdb.BinderException, duckdb.ConversionException) as error:
            if remedies := self.remedies(sql, str(error)):
                raise FileError("\n".join([brief_message(error).splitlines()[0], *remedies])) from None
            raise

    def _with_files(self, sql: str) -> str:
        """Read the statement's quoted paths, afresh each time since an earlier statement may have written them."""
        tables: dict[str, str] = {}

        def table_for(path: str) -> str:
            if self._is_stored and re.search(r"\bcreate\s+(or\s+replace\s+)?(view|macro|function)\b", sql, re.I):
                raise click.ClickException(f"a stored view cannot read {path} later; copy it with CREATE TABLE ... AS")
            if path not in tables:
                self._files += 1
                tables[path] = f"__file_{self._files}"
                self.load(tables[path], path, None if self._is_stored else columns_used(sql, path))
            return tables[path]

        return replace_paths(sql, table_for)

    def _percent_done(self) -> float:
        """DuckDB's own figure for the running query's progress, which is negative where it has none."""
        try:
            return float(self.con.query_progress())
        except duckdb.Error:
            return -1

    @contextlib.contextmanager
    def _advising(self) -> Iterator[None]:
        """Print what the kernels advise, each piece once in a session."""
        gathered: set[str] = set()
        control.advice.append(gathered)
        try:
            yield
        finally:
            control.advice.pop()
        if self._gives_advice:
            for message in sorted(gathered - self._advised):
                click.echo(f"note: {message}", err=True)
        self._advised |= gathered

    def run(self, script: str) -> list[Any]:
        """Run each statement, and return the rows of those that have some, as Arrow tables."""
        results = []
        for sql in split(script):
            with_files = self._with_files(sql)
            with self._advising(), progress("running", self._percent_done), warnings_as_lines(), self._explaining(sql):
                self._warn_of_ranges(sql)
                results += friendly.run(self.con, self._rows, with_files)
        return results

    def _rows(self, sql: str) -> list[Any]:
        results = []
        for statement in self.con.extract_statements(sql):
            relation = self.con.sql(statement)
            table = None if relation is None else relation.to_arrow_table()
            is_query = statement.type == duckdb.StatementType.SELECT
            if table is not None and (is_query or table.column_names not in (["Count"], ["Success"])):
                results.append(table)
        return results
