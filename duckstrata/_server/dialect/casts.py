"""Translation rules for casts.

Under both database names, a cast to a bare numeric or float keeps all its digits, where DuckDB would use DECIMAL(18, 3)
or a 4-byte float. The other rules are strict: they round, print and refuse as PostgreSQL does.
"""

from duckstrata._server.dialect import literals, system, tree, unknowns
from duckstrata._server.dialect.context import Place, refuse
from duckstrata._server.dialect.kinds import is_unknown, kind_of_type
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import values

_DUCKDB_NAMES = {
    "jsonb": "JSON",
    "name": "VARCHAR",
    "xid": "BIGINT",
    "oid": "UINTEGER",
    "bpchar": "VARCHAR",
    "regtype": "VARCHAR",
}
_BITS_OF_REAL = 24
_BITS_OF_DOUBLE = 53
# How a value of each kind becomes a numeric. Any other becomes a DOUBLE.
_TO_NUMERIC = {
    "int": "$1::DECIMAL(19, 0)",
    "boolean": "$1::DECIMAL(1, 0)",
    "null": "$1::DECIMAL(19, 0)",
    "decimal": "$1",
    "real": "$1::VARCHAR::DOUBLE",
}
# How PostgreSQL prints a value of each kind, where DuckDB prints it otherwise.
_AS_TEXT = {
    "float": "pg.float_text($1)",
    "real": "pg.float_text($1)",
    "inexact": "pg.float_text(pg.snap($1))",
    "decimal": r"regexp_replace($1::VARCHAR, '^(-?)\.', '\10.')",
    "interval": "replace($1::VARCHAR, 'month', 'mon')",
    "blob": r"'\x' || lower(hex($1))",
    "list": "'{' || coalesce(array_to_string([pg.array_item(__item) FOR __item IN $1], ','), '') || '}'",
}
# What to give DuckDB's cast from one kind to another, so that it rounds and refuses as PostgreSQL's does.
_BEFORE_CAST = {
    ("inexact", "int"): "round(pg.snap($1))",
    ("text", "int"): "pg.integer_text($1)",
    ("text", "timestamp"): "pg.without_zone($1)",
    ("text", "date"): "pg.without_zone($1)",
    ("float", "decimal"): "printf('%.15g', $1)",
    ("inexact", "decimal"): "printf('%.15g', $1)",
    ("real", "decimal"): "printf('%.6g', $1)",
}


def as_text(node: Node, place: Place) -> Node:
    """An expression as PostgreSQL prints it, where DuckDB's own cast to text would print it otherwise."""
    template = _AS_TEXT.get(place.kind(node))
    return tree.expression(template, node) if template else node


def cast(node: Node, place: Place) -> Node:
    """The rule for CAST(x AS type) and x::type."""
    if place.strict and (catalog_cast := system.cast(node, place)):
        return catalog_cast
    target = _type_for_duckdb(node["type_expr"], place)
    if target["type_name"].lower() in ("decimal", "numeric") and not target["children"]:
        return _to_bare_numeric(node, place)
    node = tree.changed(node, type_expr=target)
    value = node["child"]
    needs_type = unknowns.needs_type(value, place)
    if node["try_cast"] or not (place.strict or needs_type):
        return node

    duck_type = place.duck_type(node)
    target_kind = kind_of_type(duck_type)
    if duck_type and needs_type:
        pg_type, _ = values.for_duckdb(duck_type, arrays=True)
        if pg_type is not values.JSON or target_kind == "json":  # a struct or the like is left to DuckDB
            value = unknowns.resolve(value, pg_type, place)
    if place.strict:
        if template := _BEFORE_CAST.get((place.kind(value), target_kind)):
            value = tree.expression(template, value)
        if target_kind == "text":
            return _to_text(node, value, place)
    return tree.changed(node, child=value)


def _type_for_duckdb(type_node: Node, place: Place) -> Node:
    """The target of a cast, under a name that means the same to DuckDB."""
    name = type_node["type_name"].lower()
    children = type_node["children"]
    if name == "list":
        element = _type_for_duckdb(children[0], place)
        if element["type_name"].lower() == "decimal" and not element["children"]:
            element = tree.type_named("DOUBLE")
        if element is children[0]:
            return type_node
        return tree.changed(type_node, children=[element])
    if name == "float" and not place.translation.text_at(type_node).startswith(("real", "float4", '"')):
        bits = _BITS_OF_DOUBLE
        if children:  # float(bits)
            bits = tree.integer_of(children[0]) or _BITS_OF_DOUBLE
        return tree.type_named("REAL" if bits <= _BITS_OF_REAL else "DOUBLE")
    if name in _DUCKDB_NAMES and place.strict:
        return tree.type_named(_DUCKDB_NAMES[name])
    if type_node["schema"].lower() == "pg_catalog":
        return type_node | {"schema": "", "qualified_name": {"path": [type_node["type_name"]]}}
    return type_node


def _to_bare_numeric(node: Node, place: Place) -> Node:
    """A cast to a numeric that names no precision, and so keeps every digit."""
    value = node["child"]
    if is_unknown(value) and not node["try_cast"]:
        if value["class"] == "PARAMETER":
            return unknowns.resolve(value, values.NUMERIC, place)
        return literals.of_type(value["literal"]["text"], values.NUMERIC, place.strict)
    kind = place.kind(value)
    if place.strict and kind == "real":
        template = "printf('%.6g', $1)::DOUBLE"  # PostgreSQL keeps six digits of a real
    elif kind in _TO_NUMERIC:
        template = _TO_NUMERIC[kind]
    elif node["try_cast"]:
        template = "TRY_CAST($1 AS DOUBLE)"
    else:
        template = "CAST($1 AS DOUBLE)"
    return tree.as_numeric(tree.expression(template, value))


def _to_text(node: Node, value: Node, place: Place) -> Node:
    """A cast of ``value`` to a text type. PostgreSQL cuts the text to the type's length, which DuckDB ignores."""
    target = node["type_expr"]
    text = tree.changed(node, child=as_text(value, place), type_expr=tree.type_named("VARCHAR"))
    if not target["type_name"].lower().endswith(("varchar", "char", "text", "string")):  # an ENUM, say
        return node
    length = target["children"][0] if target["children"] else None
    written = place.translation.text_at(target)
    is_padded = written.startswith("char") and "varying" not in written[: len("character varying ")]
    if is_padded and length is None:
        return tree.expression("left($1, 1)", text)
    if length is None:
        return text
    if is_padded and tree.integer_of(length) != 1:
        refuse("the padded type char(n)", "use varchar(n) or rpad")
    return tree.expression("left($1, $2)", text, length)
