"""The commands, and the one place where an error becomes a message and an exit status."""

import io
import os
import sys
from typing import NoReturn

import click

from duckstrata import __version__
from duckstrata._cli.compile import compile
from duckstrata._cli.demo import demo
from duckstrata._cli.functions import functions
from duckstrata._cli.query import query
from duckstrata._cli.report import report
from duckstrata._cli.serve import serve
from duckstrata._cli.session import warnings_as_lines
from duckstrata._cli.shell import shell
from duckstrata._engines.duck.connection import brief_message, was_interrupted
from duckstrata._files.formats.postgres import without_password


@click.group(
    context_settings={"help_option_names": ["-h", "--help"]},
    commands=[compile, demo, functions, query, report, serve, shell],
)
@click.version_option(__version__, prog_name="duckstrata")
def cli() -> None:
    """Income-distribution statistics as SQL functions in DuckDB."""


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"duckstrata: {message}", err=True)
    sys.exit(status)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        with warnings_as_lines():
            cli.main(prog_name="duckstrata", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as request:
        click.echo(request.format_message())
    except click.ClickException as error:
        _fail(without_password(error.format_message()), error.exit_code)
    except BrokenPipeError:  # the reader, such as head, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, click.Abort) or was_interrupted(error):
            _fail("interrupted", 130)
        _fail(brief_message(error), 1)
