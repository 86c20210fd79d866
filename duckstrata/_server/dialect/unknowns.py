"""Gives a type to parameters and quoted literals, whose type PostgreSQL calls unknown.

Such an operand takes its type from its place in the query, and must never be rounded to fit that type.
"""

import re

from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import literals, tree
from duckstrata._server.dialect.context import Place
from duckstrata._server.dialect.kinds import is_unknown
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import values
from duckstrata._server.postgres.values import BY_NAME, PgType

_WIDEST_FIRST = ("float8", "float4", "numeric", "int8", "int4", "int2", "timestamptz", "timestamp", "date")
# A number as one would write it, such as 12 or -0.6, and not a code such as 007.
_PLAIN_NUMBER = r"-?(0|[1-9]\d{0,17})(\.\d{1,18})?"


def parameter(node: Node, place: Place) -> Node:
    """The rule for $1, $2, ...: a parameter becomes its value, or a sample of its type if it has no value yet."""
    translation = place.translation
    number = node["identifier"]
    if not (number.isdecimal() and 1 <= int(number) <= len(translation.parameter_types)):
        raise SqlError("42P02", f"there is no parameter ${number}; they are numbered from $1")
    index = int(number) - 1
    pg_type = translation.parameter_types[index]
    if translation.arguments is not None:
        return literals.of_type(translation.arguments[index], pg_type, place.strict) | {"_parameter": True}
    if pg_type:
        return literals.of_type(pg_type.sample, pg_type, place.strict)
    return node


def is_parameter(node: Node) -> bool:
    """Whether a node is a parameter, or the value that has replaced one."""
    return node["class"] == "PARAMETER" or "_parameter" in node


def needs_type(node: Node, place: Place) -> bool:
    """Whether the translation has to give a node its type. In DuckDB's dialect, a quoted literal is left to DuckDB."""
    return is_unknown(node) and (place.strict or is_parameter(node))


def resolve(node: Node, pg_type: PgType | None, place: Place) -> Node:
    """A node as a value of this type, if it needs a type. A parameter's new type is recorded for the client."""
    if pg_type is None or not needs_type(node, place):
        return node
    if node["class"] == "PARAMETER":
        place.translation.parameter_types[int(node["identifier"]) - 1] = pg_type
        return parameter(node, place)
    if pg_type.duck == "VARCHAR":
        return node
    return literals.of_type(node["literal"]["text"], pg_type, place.strict)


def pg_type_of(node: Node, place: Place) -> PgType | None:
    """An expression's type in PostgreSQL, or None if it has none yet, or has one that PostgreSQL lacks."""
    kind = place.kind(node)
    if kind in ("unknown", "null"):
        return None
    if kind == "inexact":
        return values.NUMERIC
    duck_type = place.duck_type(node)
    if not duck_type:
        return None
    pg_type, _ = values.for_duckdb(duck_type, arrays=True)
    if pg_type is values.JSON and kind != "json":  # a struct or the like, which only travels as JSON
        return None
    return pg_type


def resolve_together(nodes: list[Node], place: Place, default: PgType | None = None) -> list[Node]:
    """Operands that must agree: those that need a type take the widest type of the others, or else the default."""
    if not any(needs_type(node, place) for node in nodes):
        return nodes
    pg_types = [pg_type_of(node, place) for node in nodes]
    known = [pg_type for pg_type in pg_types if pg_type]
    common_type = _widest(known) if known else default
    return [resolve(node, common_type, place) for node in nodes]


def _widest(pg_types: list[PgType]) -> PgType:
    for name in _WIDEST_FIRST:
        if BY_NAME[name] in pg_types:
            return BY_NAME[name]
    return pg_types[0]


def resolve_by_column(queries: list[Node], place: Place) -> list[Node]:
    """The parts of a UNION or the like, in which an item that needs a type takes that of its column in the others.

    DuckDB would make the whole column text.
    """
    untyped_positions = []
    for query in queries:
        items = query.get("select_list", [])
        positions = [position for position, item in enumerate(items) if needs_type(item, place)]
        if positions and any(item["class"] == "STAR" for item in items):
            return queries  # an item's position does not tell its column
        untyped_positions.append(positions)
    if not any(untyped_positions):
        return queries

    def resolved(item: Node, position: int) -> Node:
        typed_columns = []
        for query, positions in zip(queries, untyped_positions, strict=True):
            if position not in positions:
                typed_columns.append(tree.column_of(query, position))
        return resolve_together([item, *typed_columns], place)[0] | {"alias": item["alias"]}

    parts = []
    for query, positions in zip(queries, untyped_positions, strict=True):
        if positions:
            items = list(query["select_list"])
            for position in positions:
                items[position] = resolved(items[position], position)
            query = query | {"select_list": items}
        parts.append(query)
    return parts


def with_parameters_as_numbers(call: Node, place: Place) -> Node:
    """A call of a function that has no rule, in which untyped parameters that spell numbers are passed as numbers.

    Left as text, a parameter such as '0.6' would be rounded by DuckDB if the function takes an integer.
    """
    arguments = tree.arguments(call)
    texts = {}
    for position, value in enumerate(arguments):
        if "_parameter" in value and is_unknown(value):
            texts[position] = tree.text_of(value) or ""
    if not any(re.fullmatch(_PLAIN_NUMBER, text) for text in texts.values()):
        return call
    has_fraction = any("." in text for text in texts.values())
    if not has_fraction and place.duck_type(call):
        return call

    as_numbers = list(arguments)
    for position, text in texts.items():
        if re.fullmatch(r"-?[\d.]+", text):
            as_numbers[position] = tree.constant(text, "NUMERIC" if "." in text else "INTEGER")
    call_on_numbers = tree.with_arguments(call, as_numbers)
    if place.duck_type(call_on_numbers):
        return call_on_numbers

    # The function takes no such numbers. With a cast to text, DuckDB will use the text or refuse it, and not round it.
    as_texts = list(arguments)
    for position, text in texts.items():
        if "." in text:
            as_texts[position] = tree.expression("$1::VARCHAR", arguments[position])
    return tree.with_arguments(call, as_texts)
