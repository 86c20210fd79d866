"""The $1, $2, ... of a query. DuckDB does not tell their types, so those left open are read off the text."""

import re
from collections.abc import Sequence

from duckstrata._server.base.errors import SqlError
from duckstrata._server.postgres import values
from duckstrata._server.postgres.values import PgType
from duckstrata._sql import splice, tokens

_UNKNOWN = (0, 705)
_COMPARISONS = {"=", "<", ">", "!", "between"}


def _places(sql: str) -> list[tuple[int, int, int]]:
    """Each parameter's token number, position and number."""
    return [
        (n, start, int(text[1:])) for n, (start, text) in enumerate(tokens(sql)) if re.fullmatch(r"\$\d{1,5}", text)
    ]


def _inferred(words: list[str], at: int, columns: dict[str, PgType]) -> PgType | None:
    """The type that a cast, a LIMIT or a comparison with a known column implies."""
    before, after = words[max(at - 5, 0) : at], words[at + 1 : at + 7]
    if after[:2] == [":", ":"] or (after[:1] == ["as"] and before[-2:] == ["cast", "("]):
        name, *rest = after[2:] if after[0] == ":" else after[1:]
        kind = values.for_duckdb("double" if name == "float" else name)[0]
        if rest[:1] == ["with"]:  # the cast itself will read the text
            kind = values.TEXT
        return values.BY_OID[kind.array_oid] if rest[:1] == ["["] else kind
    if before[-3:] in (["by", ":", "="], ["names", ":", "="]):
        return values.BY_NAME["_text"]
    if before[-1:] in (["limit"], ["offset"]):
        return values.BY_NAME["int8"]
    is_list = before[-2:] in (["any", "("], ["all", "("])
    before = before[:-2] if is_list else before
    compared = before[-1:] and before[-1] in _COMPARISONS
    while before and before[-1] in _COMPARISONS:
        before.pop()
    found = columns.get(before[-1].strip('"')) if compared and before else None
    return values.BY_OID[(found or values.TEXT).array_oid] if is_list else found


def resolve(sql: str, declared: Sequence[int], columns: dict[str, PgType]) -> list[PgType | None]:
    """Each parameter's type. None stays untyped, like a quoted literal."""
    places, words = _places(sql), [text.lower() for _, text in tokens(sql)]
    if any(not 1 <= number <= 65_535 for *_, number in places):
        raise SqlError("42P02", "parameters are numbered from $1 to $65535")
    types = [None if oid in _UNKNOWN else values.BY_OID.get(oid) for oid in declared]
    types += [None] * (max((number for *_, number in places), default=0) - len(types))
    for at, _, number in places:
        types[number - 1] = types[number - 1] or _inferred(
            [*words[max(at - 5, 0) : at + 7], "", ""], min(at, 5), columns
        )
    return types


def with_casts(sql: str, types: Sequence[PgType | None]) -> tuple[str, set[int]]:
    """The query with each typed parameter cast, and the numbers that it uses. Text stays open to any comparison."""
    edits, places = [], _places(sql)
    for _, start, number in places:
        kind, marker = types[number - 1], re.match(r"\$\d+", sql[start : start + 6])
        assert marker
        if kind and kind.duck not in ("", "VARCHAR"):
            edits.append((start, start + len(marker[0]), f"CAST(${number} AS {kind.duck})"))
    return splice(sql, edits), {number for *_, number in places}
