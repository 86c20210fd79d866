"""What the commands share: opening the data, and running statements with a sign of progress."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import click
import duckdb

from duckstrata._engines.duck import connect
from duckstrata._files.load import load

Command = TypeVar("Command", bound=Callable[..., Any])
_QUIET_SECONDS = 2.0


def _name_and_path(context: click.Context, parameter: click.Parameter, values: Sequence[str]) -> dict[str, str]:
    tables: dict[str, str] = {}
    for value in values:
        name, _, path = value.partition("=")
        if not name or not path:
            raise click.BadParameter(f"{value!r} is not NAME=PATH, as in survey=survey.csv")
        if name.lower() in map(str.lower, tables):
            raise click.BadParameter(f"the name {name!r} is given twice")
        tables[name] = path
    return tables


def table_options(command: Command) -> Command:
    return click.option(
        "--table",
        "tables",
        multiple=True,
        metavar="NAME=PATH",
        callback=_name_and_path,
        help="Read a file as a table of this name. May be repeated.",
    )(command)


def database_options(command: Command) -> Command:
    command = click.option("--read-only", is_flag=True, help="Open the database without the right to change it.")(
        command
    )
    return click.option("--database", metavar="FILE", help="A DuckDB database to open, or to create.")(command)


def open_data(
    database: str | None = None, read_only: bool = False, tables: dict[str, str] | None = None
) -> duckdb.DuckDBPyConnection:
    con = connect(database or ":memory:", read_only and bool(database))
    con.execute("SET enable_progress_bar = false")  # DuckDB's own bar goes to standard output
    for name, path in (tables or {}).items():
        with progress(f"reading {path}"):
            load(con, name, path)
    return con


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


def run_script(con: duckdb.DuckDBPyConnection, script: str) -> list[Any]:
    """Run each statement, and return the rows of those that have some, as Arrow tables."""
    results = []
    for statement in con.extract_statements(script):
        with progress("running"):
            relation = con.sql(statement)
            table = None if relation is None else relation.to_arrow_table()
        is_query = statement.type == duckdb.StatementType.SELECT
        if table is not None and (is_query or table.column_names not in (["Count"], ["Success"])):
            results.append(table)
    return results
