"""A session's temporary views. They are only text: a query that names one gets its definition as a common table.

So nothing is ever written to the served database, and no other session can see them.
"""

import re
from typing import NamedTuple

from duckstrata._server.base import limits
from duckstrata._server.base.errors import SqlError
from duckstrata._server.postgres.catalog import TEMPORARY, Relation
from duckstrata._sql import Tokens, identifier

_CREATE = re.compile(r"create (?P<replace>or replace )?(?:local )?temp(?:orary)? view (?P<if_new>if not exists )?")
_DROP = re.compile(r"drop view (?P<if_exists>if exists )?")


class View(NamedTuple):
    name: str
    column_names: str
    """In brackets, if the statement gave any."""
    query: str
    relation: Relation | None = None
    """What the catalog shows of it."""


Views = dict[str, View]
"""A session's views by their names in lower case, the oldest first."""


def _after(pattern: re.Pattern[str], text: Tokens) -> tuple[re.Match[str] | None, int]:
    """How a statement's first words match, and the place of the name that follows, past any pg_temp."""
    found = pattern.match(" ".join(text.words[:10]))
    at = len(found[0].split()) if found else 0
    if _names_the_schema(text, at):
        at += 2
    return found, at


def _names_the_schema(text: Tokens, at: int) -> bool:
    """Whether ``pg_temp.`` starts at this token."""
    return text.words[at].strip('"') == TEMPORARY and text.words[at + 1] == "."


def is_creation(sql: str) -> bool:
    found, _ = _after(_CREATE, Tokens(sql))
    return found is not None


def to_create(sql: str, views: Views) -> View | None:
    """The view that a statement makes, or None if IF NOT EXISTS leaves one as it is."""
    text = Tokens(sql)
    found, at = _after(_CREATE, text)
    name = text.name(at)
    keyword = text.closing.get(at + 1, at) + 1  # the place of AS, past any list of columns
    if not (found and name and text.is_balanced and text.words[keyword] == "as" and text.words[keyword + 1]):
        raise SqlError("42601", "expected CREATE TEMPORARY VIEW name AS query")
    columns = [text.name(part[0]) if len(part) == 1 else None for part in text.split(range(at + 2, keyword - 1))]
    if None in columns:
        raise SqlError("42601", "expected the names of the view's columns")
    if name.lower() in views and not found["replace"]:
        if found["if_new"]:
            return None
        raise SqlError("42P07", f'relation "{name}" already exists')
    total_length = len(sql) + sum(len(view.query) for view in views.values())
    if len(views) >= limits.VIEWS or total_length > limits.MESSAGE_BYTES:
        raise SqlError("54000", "this client has too many temporary views, or too long ones; drop some")
    if not text.words[at].startswith('"'):
        name = name.lower()
    return View(name, text[range(at + 1, keyword)], text[range(keyword + 1, text.closing[-1])])


def to_drop(sql: str) -> tuple[list[str], bool] | None:
    """For DROP VIEW, the names in lower case, and whether they may be missing. None for any other statement."""
    text = Tokens(sql)
    found, at = _after(_DROP, text)
    if not found:
        return None
    end = text.closing[-1]
    if text.words[end - 1] in ("cascade", "restrict"):
        end -= 1
    names = []
    for part in text.split(range(at, end)):
        name_tokens = part[2:] if _names_the_schema(text, part[0]) else part
        if len(name_tokens) != 1:
            return None
        names.append((text.name(name_tokens[0]) or "").lower())
    return (names, bool(found["if_exists"])) if names else None


def _common_tables(text: Tokens, first: int) -> set[str]:
    """The names that the WITH at this place defines."""
    names = set()
    for at in text.outermost(range(first, text.closing[-1])):
        if text.words[at] in ("select", "from", "values", "table"):
            break
        if text.words[at - 1] in ("with", "recursive", ","):
            names.add((text.name(at) or "").lower())
    return names


def expanded(sql: str, views: Views) -> str:
    """The query with the views that it names as its first common tables. A view can use those that are older."""
    if not views:
        return sql
    text = Tokens(sql)
    places = range(text.closing[-1])
    if prefixes := [(range(at, at + 2), "") for at in places if _names_the_schema(text, at)]:
        return expanded(text.edited(prefixes), views)
    is_description = text.words[0] in ("describe", "summarize")
    start = 1 if is_description else 0
    if is_description and len(places) == 2:  # DESCRIBE name
        return expanded(f"{text[0]} FROM {text[1]}", views)
    # A table form's source may be written as text.
    named = {(text.name(at) or text[at].strip("'")).lower() for at in places}
    has_with = text.words[start] == "with"
    if has_with:
        named -= _common_tables(text, start)
    tables = []
    older: Views = {}
    for key, view in views.items():
        if key in named:
            tables.append(f"{identifier(view.name)}{view.column_names} AS ({expanded(view.query, older)})")
            if sum(map(len, tables)) > limits.MESSAGE_BYTES:
                raise SqlError("54001", "the query's temporary views are too long, or too deeply nested")
        older[key] = view
    if not tables or text.words[0] == "show":
        return sql
    if has_with:
        start += 2 if text.words[start + 1] == "recursive" else 1
        added = f"{', '.join(tables)},"
    else:
        added = f"WITH {', '.join(tables)}"
    before = text[range(start)] if start else ""
    return f"{before} {added} {text[range(start, places.stop)]}".lstrip()
