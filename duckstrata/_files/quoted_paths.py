"""Send the quoted paths in a statement, as in FROM 'survey.dta', through our reader in place of DuckDB's."""

from collections.abc import Callable
from pathlib import Path

from duckstrata._engines.rewrite.statement import Statement
from duckstrata._files.load import needs_our_reader
from duckstrata._sql import Tokens, identifier, token_span, unquote


def _is_quoted(token: str) -> bool:
    return token.startswith(("'", '"'))


def _may_be_path(token: str) -> bool:
    return _is_quoted(token) and ("." in token or "/" in token or "\\" in token)


def replace_paths(sql: str, table_for: Callable[[str], str]) -> str:
    """The statement with a table's name in place of each path. ``table_for`` loads a path, and returns that name."""
    tokens = Tokens(sql)
    if not any(map(_may_be_path, tokens.words)):  # most statements need not be parsed
        return sql
    edits = []
    for position, _, can_take_alias in Statement(tokens).references:
        if not _is_quoted(tokens[position]):
            continue
        path = unquote(tokens[position])
        if not needs_our_reader(path):
            continue
        replacement = table_for(path)
        if can_take_alias:
            # DuckDB lets a query call a file by its name without the extension.
            alias = Path(path).name.partition(".")[0] or "file"
            replacement += f" AS {identifier(alias)}"
        edits.append((token_span(position), replacement))
    return tokens.edited(edits)
