"""The command ``duckstrata functions``, which lists, explains and searches the SQL functions."""

import difflib
import shutil
import textwrap

import click

from duckstrata._functions import FAMILIES, FUNCTIONS
from duckstrata._functions.model import Function
from duckstrata._functions.other_names import search
from duckstrata._functions.reference import argument_doc, returns


def _section(title: str, entries: list[tuple[str, str]]) -> str:
    formatter = click.HelpFormatter(width=min(shutil.get_terminal_size().columns, 120))
    with formatter.section(title):
        formatter.write_dl(entries)
    return formatter.getvalue()


def _help(function: Function) -> list[str]:
    parts = [f"{function.signature}\n", textwrap.fill(f"{function.summary} {function.details}", 100) + "\n"]
    if function.kind == "aggregate":
        parts.append(f"An aggregate, and a table function: FROM {function.name}(source, ..., by := ['column'])\n")
    if function.arguments:
        parts.append(_section("Arguments", [(a.name, argument_doc(a)) for a in function.arguments]))
    if function.result.shape == "number":
        parts.append(returns(function) + ".\n")
    else:
        parts.append(_section(returns(function), [(field.name, field.doc) for field in function.result.fields]))
    return [*parts, "Example:\n" + textwrap.indent(function.example, "  ") + ";"]


def explain(name: str | None) -> str:
    """The list of all functions; or, given a name, that function's help or the functions that the word finds."""
    if name is None:
        parts = [_section(title, [(f.name, f.summary) for f in family]) for title, family in FAMILIES.items()]
    elif name.lower() in FUNCTIONS:
        parts = _help(FUNCTIONS[name.lower()])
    elif found := search(name):
        parts = [_section(f"Functions for {name!r}", [(each, FUNCTIONS[each].summary) for each in found])]
    else:
        near = " or ".join(difflib.get_close_matches(name.lower(), FUNCTIONS, 2))
        hint = f"did you mean {near}?" if near else "duckstrata functions lists them"
        raise click.ClickException(f"there is no function {name!r}; {hint}")
    return "\n".join(parts).rstrip()


@click.command()
@click.argument("name", required=False)
def functions(name: str | None) -> None:
    """List the SQL functions, explain one, or search them for a word such as poverty or s80s20."""
    click.echo(explain(name))
