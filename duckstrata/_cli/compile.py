"""The command ``duckstrata compile``, which prints a query as plain SQL for another engine."""

from typing import BinaryIO

import click

from duckstrata._cli.options import file_option
from duckstrata._cli.query import read_sql


@click.command()
@click.argument("sql", required=False)
@file_option
@click.option("--dialect", required=True, help="duckdb, postgres, spark or bigquery; or, untested, snowflake or trino.")
def compile(sql: str | None, file: BinaryIO | None, dialect: str) -> None:
    """Rewrite a query into plain SQL that needs no Python."""
    from duckstrata._engines.rewrite import pushdown
    from duckstrata._engines.rewrite.dialects import DIALECTS

    click.echo(pushdown.compile(read_sql(sql, file), dialect))
    if not DIALECTS[dialect].tested:
        click.echo(f"note: the {dialect} dialect has not been run against the real service; check a result", err=True)
