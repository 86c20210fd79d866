"""Send the quoted paths in a statement through our own reader."""

from collections.abc import Callable
from pathlib import Path

from duckstrata._files.load import needs_our_reader
from duckstrata._functions import FUNCTIONS
from duckstrata._sql import AFTER_TABLE, ENDS_FROM, identifier, splice, tokens, unquote

_BEFORE_TABLE = {"from", "join", "describe", "summarize", "pivot", "unpivot"}


def redirect(sql: str, table_for: Callable[[str], str]) -> str:
    """The statement with each file that it reads as a table replaced by the table that ``table_for`` makes of it."""
    found, in_from, edits = tokens(sql), [False], []
    words = ["", "", *(text.lower() for _, text in found), ""]
    for place, (start, text) in enumerate(found):
        second_last, last, word, following = words[place : place + 4]
        if word in ("(", "[", "{"):
            in_from.append(False)
        elif word in (")", "]", "}") and len(in_from) > 1:
            in_from.pop()
        elif word == "from" or word in ENDS_FROM:
            in_from[-1] = word == "from" and last != "distinct"
        elif text[0] in "'\"" and not (words[2] == "copy" and len(in_from) == 1):
            is_table = (last in _BEFORE_TABLE and second_last != "distinct") or (last == "," and in_from[-1])
            is_source = last == "(" and second_last in FUNCTIONS and len(in_from) > 1 and in_from[-2]
            path = unquote(text)
            if (is_table or is_source) and needs_our_reader(path):
                # DuckDB lets a query call a file by its name without the extension.
                named = is_table and in_from[-1] and following in AFTER_TABLE
                alias = f" AS {identifier(Path(path).name.partition('.')[0] or 'file')}" if named else ""
                edits.append((start, start + len(text), table_for(path) + alias))
    return splice(sql, edits)
