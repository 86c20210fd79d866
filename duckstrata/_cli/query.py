"""The command ``duckstrata query``, which runs SQL and prints or saves its results."""

import sys
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import click

from duckstrata._cli.options import database_options, file_option, reading_options, table_option
from duckstrata._cli.session import Session
from duckstrata._files.output.excel import write_workbook
from duckstrata._files.output.save import replacing, write_parquet
from duckstrata._files.output.text_formats import FORMATS

_TEXT_FILES = {".csv": "csv", ".tsv": "tsv", ".json": "json", ".md": "markdown", ".txt": "table"}
_BINARY_FILES = {".parquet": write_parquet, ".xlsx": write_workbook}


def read_sql(sql: str | None, file: BinaryIO | None) -> str:
    """The SQL from the argument, the file or standard input."""
    if sql is not None and file is not None:
        raise click.UsageError("give the SQL or -f FILE, not both")
    if sql is None or sql == "-":
        if file is None and sql is None and sys.stdin.isatty():
            raise click.UsageError("give the SQL as an argument, with -f FILE, or on standard input")
        data = (file or sys.stdin.buffer).read()
        try:
            sql = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        except UnicodeError:
            raise click.ClickException("the SQL is not UTF-8 text; save it as UTF-8") from None
    if not sql.strip():
        raise click.UsageError("there is no SQL to run")
    return sql


def show(results: list[Any], form: str, out: TextIO) -> None:
    """Write Arrow tables in a text format. The plan from EXPLAIN is written as it is."""
    for number, table in enumerate(results):
        if number > 0:
            out.write("\n")
        if form == "table" and table.column_names == ["explain_key", "explain_value"]:
            out.writelines(table["explain_value"].to_pylist())
        else:
            FORMATS[form](table, out)


def _results(script: str, form: str | None, data: dict[str, Any]) -> list[Any]:
    with Session(script=script, **data) as session:
        results = session.run(script)
    if len(results) > 1 and form in ("csv", "tsv", "json", "parquet"):
        click.echo(f"note: {form} holds one table, so only the last of {len(results)} results is written", err=True)
        return results[-1:]
    return results


@click.command()
@click.argument("sql", required=False)
@file_option
@table_option
@database_options
@click.option("--format", "form", type=click.Choice(list(FORMATS)), help="How to write results.  [default: table]")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write to this file, in the format of its extension unless --format is given.",
)
@reading_options
def query(sql: str | None, file: BinaryIO | None, form: str | None, output: Path | None, **data: Any) -> None:
    """Run SQL given as an argument, in a file, or on standard input."""
    script = read_sql(sql, file)
    extension = output.suffix.lower() if output else ".txt"
    if form is None and extension not in _TEXT_FILES | _BINARY_FILES:
        raise click.UsageError(f"end the output's name with {', '.join(_TEXT_FILES | _BINARY_FILES)}, or give --format")
    if form is not None and extension in _BINARY_FILES:
        raise click.UsageError(f"--format {form} cannot go into a {extension} file; leave it out")
    form = form or _TEXT_FILES.get(extension)
    if output is None:
        show(_results(script, form, data), form or "table", sys.stdout)
        return
    with replacing(output) as scratch:
        results = _results(script, form or extension[1:], data)
        if not results:
            raise click.ClickException(f"the SQL ran, but returned no result to write to {output}")
        if form is None:
            _BINARY_FILES[extension](results, scratch)
        else:
            with scratch.open("w", encoding="utf-8", newline="") as out:
                show(results, form, out)
