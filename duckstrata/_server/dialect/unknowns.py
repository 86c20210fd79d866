"""Parameters and quoted literals, which take their type from their place and must never be rounded to fit it."""

import re
from decimal import Decimal
from typing import Any

from duckstrata._functions.model import Argument, Column
from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import tree
from duckstrata._server.dialect.context import Place, numeric, refuse
from duckstrata._server.dialect.kinds import is_unknown
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import arrays, values, zones
from duckstrata._server.postgres.values import BY_NAME, BY_OID, PgType

_WIDEST_FIRST = ("float8", "float4", "numeric", "int8", "int4", "int2", "timestamptz", "timestamp", "date")


def _number(value: Decimal | float) -> Node:
    if isinstance(value, float):
        return numeric(tree.make("$1::DOUBLE", tree.constant(repr(value))))
    scale = max(-int(value.as_tuple().exponent), 0)
    width = min(max(len(value.as_tuple().digits), scale + 1), 38)
    return tree.make(f"$1::DECIMAL({width}, {scale})", tree.constant(f"{value:f}"))


def _integer(text: str, kind: PgType, strict: bool) -> Node:
    whole = re.fullmatch(r"\s*[-+]?[0-9]{1,38}\s*", text)
    if whole and -(2 ** (8 * kind.size - 1)) <= int(text) < 2 ** (8 * kind.size - (kind.name != "oid")):
        return tree.make(f"$1::{kind.duck}", tree.constant(int(text)))
    if not strict:
        return _number(values.NUMERIC.decode(text.encode(), False))
    if whole:
        raise SqlError("22003", f'value "{text}" is out of range for type {kind.sql_name}')
    raise SqlError("22P02", f'invalid input syntax for type {kind.sql_name}: "{text}"')


def _moment(text: str, kind: PgType) -> str:
    """DuckDB would take 01-02-03 for the year 1, BST for Bangladesh, and UTC+2 for east of Greenwich."""
    if re.match(r"\s*\d\d?[-/.]\d", text):
        refuse(f"the date {text!r}", "write the year first, in four digits")
    found = re.fullmatch(r"(.*:\d\d(?:\.\d+)?) +([A-Za-z]{3,5}(?:[-+]\d\d?(?::\d\d)?)?)\s*", text)
    if found and kind.name == "timestamptz" and found[2].upper() not in ("UTC", "GMT"):
        zone = zones.in_expression(found[2]) or refuse(f'the time zone "{found[2]}"', "name a place, or an offset")
        return f"{found[1]} {zone}"
    return text


def literal(value: Any, kind: PgType | None, strict: bool) -> Node:
    """A value of a type. Text is read as that type's text format; as text, it stays open to any comparison."""
    if kind is None or kind.duck == "VARCHAR":
        return tree.constant(value)
    if value is None:
        return tree.make(f"NULL::{kind.duck or 'DECIMAL(19, 0)' + '[]' * bool(kind.element)}")
    if kind.element:
        try:
            items = arrays.parse(value) if isinstance(value, str) else value
        except ValueError:
            if strict:
                raise SqlError("22P02", f'malformed array literal: "{value}"') from None
            return tree.constant(value)  # DuckDB's own spelling
        parts = [literal(item, kind.element, strict) for item in items]
        return (
            tree.call("list_value", *parts)
            if any(i is not None for i in items)
            else tree.make(f"$1::{kind.duck or 'DOUBLE[]'}", tree.constant(items))
        )
    if kind.duck.endswith(("INT", "INTEGER")):
        return _integer(str(value), kind, strict)
    if strict and isinstance(value, str) and kind.name in ("date", "timestamp", "timestamptz"):
        value = _moment(value, kind)
    value = kind.decode(value.encode(), False) if isinstance(value, str) else value
    if kind is values.NUMERIC:
        return _number(value)
    if isinstance(value, bytes):
        return tree.make("from_hex($1)", tree.constant(value.hex()))
    return tree.make(f"$1::{kind.duck}", tree.constant(str(value)))


def parameter(node: Node, place: Place) -> Node:
    work = place.work
    number = int(node["identifier"]) - 1 if node["identifier"].isdecimal() else -1
    if not 0 <= number < len(work.types):
        raise SqlError("42P02", f"there is no parameter ${node['identifier']}; they are numbered from $1")
    kind = work.types[number]
    if work.arguments is None:
        return literal(kind.sample, kind, work.strict) if kind else node
    return literal(work.arguments[number], kind, work.strict) | {"_parameter": True}


def is_open(node: Node, place: Place) -> bool:
    """Whether it is ours to type. In DuckDB's dialect, a quoted literal follows DuckDB's rules."""
    return is_unknown(node) and (place.work.strict or node["class"] == "PARAMETER" or "_parameter" in node)


def settle(node: Node, kind: PgType | None, place: Place) -> Node:
    """The node as a value of this type, if it is still open."""
    if kind is None or not is_open(node, place):
        return node
    if node["class"] == "PARAMETER":
        place.work.types[int(node["identifier"]) - 1] = kind
        return parameter(node, place)
    return node if kind.duck == "VARCHAR" else literal(node["literal"]["text"], kind, place.work.strict)


def type_of(node: Node, place: Place) -> PgType | None:
    kind = place.kind(node)
    if kind in ("unknown", "null") or not (duck_type := place.type_of(node)):
        return None
    found = values.NUMERIC if kind == "inexact" else values.for_duckdb(duck_type, arrays=True)[0]
    return None if found is values.JSON and kind != "json" else found


def array_of(kind: PgType | None) -> PgType | None:
    return BY_OID.get(kind.array_oid) if kind else None


def alike(nodes: list[Node], place: Place, default: PgType | None = None) -> list[Node]:
    """Operands of one type: those that are open take the widest type of the others."""
    if not any(is_open(node, place) for node in nodes):
        return nodes
    known = [kind for node in nodes if (kind := type_of(node, place))]
    widest = next((BY_NAME[name] for name in _WIDEST_FIRST if BY_NAME[name] in known), known[0] if known else default)
    return [settle(node, widest, place) for node in nodes]


def alike_by_column(queries: list[Node], place: Place) -> list[Node]:
    """The parts of a UNION or the like. An open item takes the type of its column, which DuckDB would make text."""
    items = [query.get("select_list", []) for query in queries]
    opens = [{at for at, item in enumerate(own) if is_open(item, place)} for own in items]
    if not any(opens) or any(
        item["class"] == "STAR" for own, some in zip(items, opens, strict=True) if some for item in own
    ):
        return queries

    def settled(item: Node, at: int) -> Node:
        known = [tree.column_of(query, at) for query, some in zip(queries, opens, strict=True) if at not in some]
        return alike([item, *known], place)[0] | {"alias": item["alias"]}

    return [
        query | {"select_list": [settled(item, at) if at in some else item for at, item in enumerate(own)]}
        if some
        else query
        for query, own, some in zip(queries, items, opens, strict=True)
    ]


def declared_type(argument: Argument) -> PgType | None:
    """The type of a parameter that is given for an argument of one of our functions."""
    if isinstance(argument, Column):
        return BY_NAME.get({"number": "float8", "numbers": "_float8"}.get(argument.type, ""))
    if argument.is_number:
        return BY_NAME["numeric" if argument.is_whole else "float8"]
    return BY_NAME["_text"] if argument.is_list else BY_NAME["bool"] if argument.default is False else None


def as_numbers(node: Node, place: Place) -> Node:
    """A call of any other function. DuckDB would round a parameter such as '0.6' if the function takes an integer."""
    given = tree.arguments(node)
    texts = [(tree.text_of(value) or "") if "_parameter" in value and is_unknown(value) else "" for value in given]
    if not any(re.fullmatch(r"-?(0|[1-9]\d{0,17})(\.\d{1,18})?", text) for text in texts):
        return node
    if not any("." in text for text in texts) and place.type_of(node):
        return node
    numbers = [
        tree.constant(text, "NUMERIC" if "." in text else "INTEGER") if re.fullmatch(r"-?[\d.]+", text) else value
        for text, value in zip(texts, given, strict=True)
    ]
    trial = tree.with_arguments(node, numbers)
    if place.type_of(trial):
        return trial
    words = [
        tree.make("$1::VARCHAR", value) if "." in text else value for text, value in zip(texts, given, strict=True)
    ]
    return tree.with_arguments(node, words)
