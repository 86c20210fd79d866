"""Edits to a query's text, for what DuckDB's parser would lose or refuse."""

import re

from duckstrata._engines.rewrite.calls import Text
from duckstrata._server.base.errors import SqlError
from duckstrata._sql import splice, token_span, tokens

# An escape in E'...': a run of \uXXXX (two may be the halves of one character), a \UXXXXXXXX, or any other.
_ESCAPE = re.compile(r"(?:\\u[0-9a-fA-F]{4})+|\\U[0-9a-fA-F]{8}|\\.", re.S)


def for_postgres(sql: str) -> str:
    """A query with the edits that only PostgreSQL's meaning needs."""
    sql = _with_names_in_lower_case(sql)
    sql = _with_unicode_escapes(sql)
    return _with_at_as_a_name(sql)


def _with_names_in_lower_case(sql: str) -> str:
    """PostgreSQL folds a name to lower case unless it has quotes, which the syntax tree does not record."""
    edits = []
    for start, text in tokens(sql):
        if text.isidentifier():
            folded = text.encode().lower().decode()  # as bytes, so that only ASCII letters change
            edits.append((start, start + len(text), folded))
    return splice(sql, edits)


def _with_unicode_escapes(sql: str) -> str:
    """In E'...', DuckDB drops the backslash of a Unicode escape, so each is replaced by its character."""
    if "\\" not in sql:
        return sql
    edits = []
    for start, text in tokens(sql):
        if text.startswith(("E'", "e'")):
            edits.append((start, start + len(text), _ESCAPE.sub(_unescaped, text)))
    return splice(sql, edits)


def _unescaped(match: re.Match[str]) -> str:
    escape = match[0]
    try:
        if escape == "\\u":
            raise ValueError("no digits")
        if escape.startswith("\\u"):
            text = bytes.fromhex(escape.replace("\\u", "")).decode("utf-16-be")
        elif escape.startswith("\\U"):
            text = chr(int(escape[2:], 16))
            text.encode()  # refuses half of a surrogate pair
        else:
            return escape
    except ValueError:
        raise SqlError("42601", f"invalid Unicode escape {escape}") from None
    # Octal escapes keep a quote from ending the text, and a digit from joining an escape before it.
    return "".join(f"\\{ord(character):03o}" if character.isascii() else character for character in text)


def _with_at_as_a_name(sql: str) -> str:
    """DuckDB reserves AT, which PostgreSQL allows as a table's alias, so such an alias gets quotes."""
    if not re.search(r"\bat\.", sql):
        return sql
    text = Text(sql)
    edits = []
    for position, word in enumerate(text.words):
        if word == "at" and text.words[position + 1] not in ("time", "("):
            edits.append((token_span(position), '"at"'))
    return text.edited(edits)


def with_windows_in_order_by(sql: str) -> str:
    """DuckDB knows a WINDOW clause's names everywhere but in ORDER BY, so there their definitions are written out."""
    if "window" not in sql.lower():
        return sql
    text = Text(sql)
    edits = {}
    for start, word in enumerate(text.words):
        if word != "window" or text.words[start + 2 : start + 4] != ["as", "("]:
            continue
        clauses = text.clauses(start)
        definitions = _window_definitions(text, clauses.get("window", range(0)))
        for position in clauses.get("order", ()):
            definition = definitions.get(text.words[position].strip('"'))
            if definition is None:
                continue
            if text.words[position - 1] == "over":
                edits[token_span(position)] = f"({definition})"
            elif text.words[position - 2 : position] == ["over", "("]:
                edits[token_span(position)] = definition
    return text.edited(edits.items())


def _window_definitions(text: Text, clause: range) -> dict[str, str]:
    """The definition of each window in a WINDOW clause, by name. One may begin with the name of an earlier one."""
    definitions: dict[str, str] = {}
    for window in text.split(clause):  # name AS ( ... )
        name = text.words[window[0]].strip('"')
        inside = window[3:-1]
        first_word = text.words[inside.start].strip('"')
        if first_word in definitions:
            definitions[name] = f"{definitions[first_word]} {text[inside[1:]]}"
        else:
            definitions[name] = text[inside]
    return definitions
