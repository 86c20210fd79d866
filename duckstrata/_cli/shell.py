"""The command ``duckstrata shell``, which runs SQL and dot commands from a prompt or a pipe."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import duckdb

from duckstrata._cli.functions import explain
from duckstrata._cli.options import database_options, reading_options, table_option
from duckstrata._cli.query import show
from duckstrata._cli.session import Session
from duckstrata._engines.duck.connection import brief_message, was_interrupted
from duckstrata._files.formats.postgres import without_password
from duckstrata._files.output.text_formats import FORMATS
from duckstrata._functions.model import UNIT
from duckstrata._sql import literal, tokens

_MOST_ROWS = 100
_HELP = f"""\
End a statement with a semicolon. Tab completes, Ctrl-R searches the history, and Ctrl-C stops a query.
.help [WORD]       this text, a function's help, or the functions for a word
.functions         list the functions
.tables            list the tables and views
.schema [TABLE]    list their columns, or one table's
.load NAME PATH    read a file as a table
.format FORMAT     {", ".join(FORMATS)}
.quit              leave, as Ctrl-D does"""
# What people type in psql and other shells.
_SYNONYMS = {"help": ".help", "?": ".help", "\\?": ".help", "\\h": ".help", "\\df": ".functions"}
_SYNONYMS |= {"\\dt": ".tables", "\\q": ".quit", "quit": ".quit", "exit": ".quit", ".exit": ".quit"}


def _as_command(text: str) -> tuple[str, str] | None:
    """A command and what follows it, or None for SQL."""
    word, _, rest = text.strip().rstrip(";").partition(" ")
    if word == "\\d":
        word = ".schema" if rest else ".tables"
    word = _SYNONYMS.get(word.lower(), word)
    return (word, rest.strip()) if word.startswith((".", "\\")) else None


def is_complete(text: str) -> bool:
    """Whether there is a command, or SQL that ends with a semicolon outside any quotes."""
    words = [word for _, word in tokens(text)]
    if _as_command(text) or not words:
        return True
    has_open_quote = "'" in words or '"' in words
    return words[-1] == ";" and not has_open_quote


def _piped() -> Iterator[str]:
    text = ""
    for line in sys.stdin:
        text += line
        if is_complete(text):
            yield text
            text = ""
    yield text


class _Shell:
    def __init__(self, session: Session, interactive: bool) -> None:
        self._session = session
        self._interactive = interactive
        self._format = "table"

    def _schema(self, table: str) -> None:
        chosen = f"lower(table_name) = lower({literal(table)})" if table else "NOT starts_with(table_name, '__')"
        (columns,) = self._session.run(
            f"""SELECT table_name AS "table", column_name AS "column",
                       if(contains(data_type, '{UNIT}'), 'a design', data_type) AS type
            FROM information_schema.columns WHERE {chosen} ORDER BY table_name, ordinal_position"""
        )
        if table and not len(columns):
            raise click.ClickException(f"there is no table {table!r}; .tables lists them")
        show([columns], self._format, sys.stdout)

    def handle(self, text: str) -> None:
        command, rest = _as_command(text) or ("", "")
        if command == ".help" and not rest:
            click.echo(_HELP)
        elif command in (".help", ".functions"):
            click.echo(explain(rest or None))
        elif command == ".load" and " " in rest:
            name, path = rest.split(maxsplit=1)
            self._session.load(name, path.strip("'\""), partly=True)
        elif command == ".format" and rest in FORMATS:
            self._format = rest
        elif command == ".tables":
            self.handle("SELECT name FROM (SHOW TABLES) WHERE NOT starts_with(name, '__')")
        elif command == ".schema":
            self._schema(rest.strip("'\""))
        elif command:
            raise click.ClickException(f"cannot do {without_password(text.strip())!r}; .help lists the commands")
        else:
            for table in self._session.run(text):
                cut = self._interactive and self._format == "table" and len(table) > _MOST_ROWS
                show([table[:_MOST_ROWS] if cut else table], self._format, sys.stdout)
                if cut:
                    click.echo(f"({_MOST_ROWS} of {len(table):,} rows; .format csv shows them all)")


@click.command()
@table_option
@database_options
@reading_options
def shell(**data: Any) -> None:
    """Type queries at a prompt, with history and completion."""
    interactive = sys.stdin.isatty()
    failed = False
    with Session(**data) as session:
        entries = _piped()
        handler = _Shell(session, interactive)
        if interactive:
            from duckstrata._cli.prompt import typed

            click.echo(
                f"duckstrata on DuckDB {duckdb.__version__}. Type .help, or try: FROM sample_households() LIMIT 3;"
            )
            entries = typed(session.con, is_complete, Path.home() / ".duckstrata_history")
        for text in entries:
            if _as_command(text) == (".quit", ""):
                break
            try:
                handler.handle(text)
            except (Exception, KeyboardInterrupt) as error:
                if was_interrupted(error) and not interactive:
                    raise
                failed = True
                click.echo("interrupted" if was_interrupted(error) else brief_message(error), err=True)
    if failed and not interactive:
        sys.exit(1)
