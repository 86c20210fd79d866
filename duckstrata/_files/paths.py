"""Send the quoted paths in a statement through our own reader."""

from collections.abc import Callable
from pathlib import Path

from duckstrata._engines.rewrite.statement import Statement
from duckstrata._files.load import needs_our_reader
from duckstrata._sql import Tokens, identifier, unquote


def redirect(sql: str, table_for: Callable[[str], str]) -> str:
    """The statement with each file that it reads as a table replaced by the table that ``table_for`` makes of it."""
    text = Tokens(sql)
    edits = []
    if not any(word[:1] in ("'", '"') and ("." in word or "/" in word or "\\" in word) for word in text.words):
        return sql
    for at, _, can_take_alias in Statement(text).references:
        if text[at][0] in "'\"" and needs_our_reader(path := unquote(text[at])):
            # DuckDB lets a query call a file by its name without the extension.
            alias = f" AS {identifier(Path(path).name.partition('.')[0] or 'file')}" if can_take_alias else ""
            edits.append((range(at, at + 1), table_for(path) + alias))
    return text.edited(edits)
