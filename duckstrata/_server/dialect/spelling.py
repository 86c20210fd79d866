"""What must be mended in a query's text, because DuckDB's parser would lose it or refuse it."""

import re

from duckstrata._engines.rewrite.calls import Text
from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import names
from duckstrata._sql import splice, tokens

_ESCAPE = re.compile(r"(?:\\u[0-9a-fA-F]{4})+|\\U[0-9a-fA-F]{8}|\\.", re.S)


def _unescaped(found: re.Match[str]) -> str:
    try:
        if found[0][1] == "u":  # two of them may be the halves of one character
            text = bytes.fromhex(found[0].replace("\\u", "") or "?").decode("utf-16-be")
        elif found[0][1] == "U":
            text = chr(int(found[0][2:], 16)).encode().decode()
        else:
            return found[0]
    except ValueError:
        raise SqlError("42601", f"invalid Unicode escape {found[0]}") from None
    # Octal escapes keep a quote from ending the text, and a digit from joining an escape before it.
    return "".join(f"\\{ord(each):03o}" if each.isascii() else each for each in text)


def with_unicode_escapes(sql: str) -> str:
    """In E'...', DuckDB drops the backslash of a character's number."""
    texts = ((start, text) for start, text in tokens(sql) if text[:2] in ("E'", "e'")) if "\\" in sql else ()
    return splice(sql, ((start, start + len(text), _ESCAPE.sub(_unescaped, text)) for start, text in texts))


def with_windows_in_order_by(sql: str) -> str:
    """DuckDB knows a WINDOW clause's names everywhere but in ORDER BY, so there they are written out."""
    if "window" not in sql.lower():
        return sql
    text = Text(sql)
    edits = []
    for at in (
        at for at, word in enumerate(text.words) if word == "window" and text.words[at + 2 : at + 4] == ["as", "("]
    ):
        clauses = text.clauses(at)
        windows: dict[str, str] = {}
        for part in text.split(clauses.get("window", range(0))):
            inside = part[3:-1]
            base = windows.get(text.words[inside.start].strip('"'))
            windows[text.words[part[0]].strip('"')] = text[inside] if base is None else f"{base} {text[inside[1:]]}"
        for place in clauses.get("order", ()):
            definition = windows.get(text.words[place].strip('"'))
            if definition is not None and text.words[place - 1] == "over":
                edits.append((range(place, place + 1), f"({definition})"))
            elif definition is not None and text.words[place - 2 : place] == ["over", "("]:
                edits.append((range(place, place + 1), definition))
    return text.edited(dict(edits).items())


def with_at_as_a_name(sql: str) -> str:
    """DuckDB reserves AT, which PostgreSQL allows as a table's alias."""
    if not re.search(r"\bat\.", sql):
        return sql
    text = Text(sql)
    places = (at for at, word in enumerate(text.words) if word == "at" and text.words[at + 1] not in ("time", "("))
    return text.edited((range(at, at + 1), '"at"') for at in places)


def for_postgres(sql: str) -> str:
    """What only PostgreSQL's meaning needs."""
    return with_at_as_a_name(with_unicode_escapes(names.folded(sql)))
