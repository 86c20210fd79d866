"""Which columns of a file a script can use, so that no others need be read."""

import itertools

from duckstrata._files.options import key
from duckstrata._functions import FUNCTIONS
from duckstrata._sql import AFTER_TABLE, tokens, unquote

_WHOLE_TABLES = {
    "columns",
    "describe",
    "summarize",
    "show",
    "pivot",
    "unpivot",
    "natural",
    "#",
    "query",
    "pragma",
    "export",
}
_WHOLE_TABLES |= {"query_table", "information_schema", "duckdb_columns", "insert", "update", "alter"}


def columns_used(script: str, table: str) -> frozenset[str] | None:
    """Every word that may name a column. None if the script may use columns without naming them, or if in doubt."""
    found = [text for _, text in tokens(script)]
    words = ["", "", *(key(unquote(text) if text[0] in "'\"" else text) for text in found), "", "", ""]
    has_select, aliases = [False], set()
    for at, text in enumerate(found, 2):
        before, word, after = words[at - 1 : at + 2]
        is_ours = words[at + 1 + (word == "*")] in FUNCTIONS and words[at + 2 + (word == "*")] == "("
        if text.lower() in _WHOLE_TABLES:
            return None
        if text in ("(", ")"):
            has_select = [*has_select, False] if text == "(" else has_select[:-1] or [False]
        elif text.lower() in ("select", ";", "union", "except", "intersect"):
            has_select[-1] = word == "select"
        elif text.lower() == "from" and not (has_select[-1] or is_ours or words[at - 3] == "extract"):
            return None
        elif text == "*" and before in ("select", "distinct", "all", ",", ".", "(", ")") and not is_ours:
            if words[at - 2] != "count" and (before != ")" or after in ("from", ",", "exclude", "replace")):
                return None
        elif word == key(table) and after != ".":
            if before not in ("from", "join") and not (
                before == "(" and words[at - 2] in FUNCTIONS and words[at - 3] in ("from", "join", ",")
            ):
                return None
            alias = at + 1 + (after == "as")
            if words[alias] not in AFTER_TABLE:
                aliases.add(words[alias])
                if words[alias + 1] == "(":
                    return None
    # An alias by itself is the whole row.
    rows = [word for word, after in itertools.pairwise(words) if word in aliases and after != "."]
    return None if len(rows) > len(aliases) else frozenset(words)
