"""Casts. Under both names a bare numeric or float keeps its digits; the rest is PostgreSQL's meaning."""

from duckstrata._server.dialect import system, tree, unknowns
from duckstrata._server.dialect.context import Place, numeric, refuse
from duckstrata._server.dialect.kinds import is_unknown, kind_of_type
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import values

_RENAMED = {
    "jsonb": "JSON",
    "name": "VARCHAR",
    "xid": "BIGINT",
    "oid": "UINTEGER",
    "bpchar": "VARCHAR",
    "regtype": "VARCHAR",
}
_TO_NUMERIC = {
    "int": "$1::DECIMAL(19, 0)",
    "boolean": "$1::DECIMAL(1, 0)",
    "null": "$1::DECIMAL(19, 0)",
    "decimal": "$1",
    "real": "$1::VARCHAR::DOUBLE",
}
_AS_TEXT = {
    "float": "pg.float_text($1)",
    "real": "pg.float_text($1)",
    "inexact": "pg.float_text(pg.snap($1))",
    "decimal": r"regexp_replace($1::VARCHAR, '^(-?)\.', '\10.')",
    "interval": "replace($1::VARCHAR, 'month', 'mon')",
    "blob": r"'\x' || lower(hex($1))",
    "list": "'{' || coalesce(array_to_string([pg.array_item(__item) FOR __item IN $1], ','), '') || '}'",
}


def as_text(node: Node, place: Place) -> Node:
    """The operand as PostgreSQL prints it, where DuckDB's own cast would print it otherwise."""
    template = _AS_TEXT.get(place.kind(node))
    return tree.make(template, node) if template else node


def _target(written: Node, place: Place) -> Node:
    """The type as DuckDB must be told it."""
    name = written["type_name"].lower()
    parts = written["children"]
    if name == "list":
        element = _target(parts[0], place)
        if element["type_name"].lower() == "decimal" and not element["children"]:
            element = tree.make("NULL::DOUBLE")["type_expr"]
        return tree.changed(written, children=parts if element is parts[0] else [element])
    if name == "float" and not place.work.written(written).startswith(("real", "float4", '"')):
        return tree.make("NULL::REAL" if parts and (tree.integer_of(parts[0]) or 53) <= 24 else "NULL::DOUBLE")[
            "type_expr"
        ]
    if name in _RENAMED and place.work.strict:
        return tree.make(f"NULL::{_RENAMED[name]}")["type_expr"]
    if written["schema"].lower() == "pg_catalog":
        return written | {"schema": "", "qualified_name": {"path": [written["type_name"]]}}
    return written


def _to_numeric(node: Node, value: Node, place: Place) -> Node:
    if is_unknown(value) and not node["try_cast"]:
        if value["class"] == "PARAMETER":
            return unknowns.settle(value, values.NUMERIC, place)
        return unknowns.literal(value["literal"]["text"], values.NUMERIC, place.work.strict)
    if place.work.strict and place.kind(value) == "real":
        return numeric(tree.make("printf('%.6g', $1)::DOUBLE", value))
    return numeric(
        tree.make(_TO_NUMERIC.get(place.kind(value), "TRY_" * node["try_cast"] + "CAST($1 AS DOUBLE)"), value)
    )


def cast(node: Node, place: Place) -> Node:
    work = place.work
    value = node["child"]
    if work.strict and (found := system.cast(node, place)):
        return found
    target = _target(node["type_expr"], place)
    if target["type_name"].lower() in ("decimal", "numeric") and not target["children"]:
        return _to_numeric(node, value, place)
    node = tree.changed(node, type_expr=target)
    if not (work.strict or unknowns.is_open(value, place)) or node["try_cast"]:
        return node
    duck_type = place.type_of(node)
    kind = kind_of_type(duck_type)
    if duck_type and unknowns.is_open(value, place):
        as_type = values.for_duckdb(duck_type, arrays=True)[0]
        is_ours = as_type is not values.JSON or kind == "json"
        value = unknowns.settle(value, as_type if is_ours else None, place)
    if work.strict:
        value = _operand(value, kind, place)
        if kind == "text":
            return _to_text(node, value, place)
    return tree.changed(node, child=value)


def _operand(value: Node, kind: str, place: Place) -> Node:
    """What to give DuckDB's cast to this kind, for it to round and refuse as PostgreSQL's does."""
    template = {
        ("inexact", "int"): "round(pg.snap($1))",
        ("text", "int"): "pg.integer_text($1)",
        ("text", "timestamp"): "pg.without_zone($1)",
        ("text", "date"): "pg.without_zone($1)",
        ("float", "decimal"): "printf('%.15g', $1)",
        ("inexact", "decimal"): "printf('%.15g', $1)",
        ("real", "decimal"): "printf('%.6g', $1)",
    }.get((place.kind(value), kind))
    return tree.make(template, value) if template else value


def _to_text(node: Node, value: Node, place: Place) -> Node:
    target = node["type_expr"]
    written = place.work.written(node["type_expr"])
    text = tree.changed(node, child=as_text(value, place), type_expr=tree.make("NULL::VARCHAR")["type_expr"])
    if not target["type_name"].lower().endswith(("varchar", "char", "text", "string")):
        return node
    if written.startswith("char") and "varying" not in written[:18] and not target["children"]:
        return tree.make("left($1, 1)", text)
    if written.startswith("char") and "varying" not in written[:18] and tree.integer_of(target["children"][0]) != 1:
        refuse("the padded type char(n)", "use varchar(n) or rpad")
    return tree.make("left($1, $2)", text, target["children"][0]) if target["children"] else text
