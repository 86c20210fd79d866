"""Options that several commands take."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from duckstrata._files.formats.postgres import without_password

Command = TypeVar("Command", bound=Callable[..., Any])


def _name_and_path(context: click.Context, parameter: click.Parameter, values: Sequence[str]) -> dict[str, str]:
    tables: dict[str, str] = {}
    for value in values:
        name, _, path = value.partition("=")
        if not name or not path or "://" in name:
            raise click.BadParameter(f"{without_password(value)!r} is not NAME=PATH, as in survey=survey.csv")
        if name.lower() in map(str.lower, tables):
            raise click.BadParameter(f"the name {name!r} is given twice")
        tables[name] = path
    return tables


def _separator(context: click.Context, parameter: click.Parameter, value: str | None) -> str | None:
    return "\t" if value in ("tab", "\\t") else value


def _together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


reading_options = _together(
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark in text files."),
    click.option(
        "--missing",
        multiple=True,
        metavar="[COLUMN=]VALUE",
        help="Values that mean NULL, with commas. May be repeated.",
    ),
    click.option("--text", multiple=True, metavar="COLUMN", help="Keep a column as text. May be repeated."),
    click.option("--number", multiple=True, metavar="COLUMN", help="Read a column as numbers. May be repeated."),
    click.option("--encoding", metavar="NAME", help="The files' encoding, such as cp1250."),
    click.option("--separator", metavar="CHARACTER", callback=_separator, help="What separates values, or 'tab'."),
    click.option("--header-row", type=click.IntRange(0), metavar="N", help="The header's row, from 1; 0 for none."),
    click.option("--first-row", type=click.IntRange(1), metavar="N", help="The first row of data, from 1."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, or one of several tables in a file."),
    click.option("--codes", is_flag=True, help="Keep the codes of labelled columns, and not their labels."),
)
file_option = click.option("-f", "--file", type=click.File("rb"), help="Read the SQL from a file.")
table_option = click.option(
    "--table",
    "tables",
    multiple=True,
    metavar="NAME=PATH",
    callback=_name_and_path,
    help="Read a file, or postgresql://...#schema.table, as a table of this name. May be repeated.",
)
database_options = _together(
    click.option("--database", metavar="FILE", help="A DuckDB database to open, or to create."),
    click.option("--read-only", is_flag=True, help="Open the database without the right to change it."),
)
