"""Arithmetic, comparisons, and the other places where operands must agree on a type."""

import re

from duckstrata._server.dialect import casts, tree, unknowns
from duckstrata._server.dialect.context import Place, numeric
from duckstrata._server.dialect.kinds import GROUPS, values_of
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres.values import BY_NAME, NUMERIC

ARITHMETIC = ("+", "-", "*", "/", "//", "%", "^", "**")
# The type of an open operand beside one of this kind, where it is not the same type.
_BESIDE = {
    ("date", "+"): "int4",
    ("timestamp", "+"): "interval",
    ("timestamptz", "+"): "interval",
    ("interval", "*"): "float8",
    ("interval", "/"): "float8",
    ("int", "^"): "float8",
}
_WIDER = {
    "TINYINT": "INTEGER",
    "UTINYINT": "INTEGER",
    "SMALLINT": "INTEGER",
    "USMALLINT": "INTEGER",
    "UINTEGER": "BIGINT",
}


def _digits(node: Node, place: Place) -> tuple[int, int]:
    """How many an exact number has before its point, and after."""
    found = re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", place.type_of(node) or "")
    return (int(found[1]) - int(found[2]), int(found[2])) if found else (19, 0)


def needs_more_digits(first: Node, later: Node, place: Place) -> bool:
    """Whether a column of decimals in one query would round that of another."""
    for at in range(len(later.get("select_list", ()))):
        own = tree.column_of(first, at)
        other = tree.column_of(later, at)
        if place.kind(own) == "decimal" and (
            place.type_of(other) == "DOUBLE" or _digits(other, place)[1] > _digits(own, place)[1]
        ):
            return True
    return False


def _without_reals(operands: list[Node], place: Place) -> list[Node]:
    """PostgreSQL works in double precision when a real meets another kind of number."""
    kinds = [place.kind(operand) for operand in operands]
    if "real" not in kinds or not set(kinds) & (GROUPS["number"] - {"real"}):
        return operands
    return [tree.make("$1::DOUBLE", o) if kind == "real" else o for o, kind in zip(operands, kinds, strict=True)]


def arithmetic(node: Node, place: Place) -> Node:
    name = tree.name_of(node)
    operands = tree.arguments(node)
    if any(unknowns.is_open(operand, place) for operand in operands):
        beside = next(filter(None, (_BESIDE.get((place.kind(operand), name)) for operand in operands)), None)
        operands = [unknowns.settle(operand, BY_NAME.get(beside or ""), place) for operand in operands]
        operands = unknowns.alike(operands, place, NUMERIC)
    if not place.work.strict or len(operands) != 2:
        return tree.with_arguments(node, operands)
    operands = _without_reals(operands, place)
    operands = [tree.make(f"$1::{_WIDER[t]}", o) if (t := place.type_of(o) or "") in _WIDER else o for o in operands]
    kinds = {place.kind(operand) for operand in operands}
    node = tree.with_arguments(node, operands)
    is_numeric = bool(kinds & GROUPS["numeric"]) and kinds <= {"int", "decimal", "inexact"}
    if name == "/" and "interval" not in kinds:  # DuckDB's // truncates only integers, and refuses a zero divisor
        return (
            numeric(tree.make("$1::DOUBLE // $2::DOUBLE", *operands))
            if is_numeric
            else tree.make("$1 // $2", *operands)
        )
    if name == "-" and "timestamptz" in kinds and kinds <= GROUPS["moment"]:  # time that passed, not that on the clock
        return tree.make("timezone('UTC', $1::TIMESTAMPTZ) - timezone('UTC', $2::TIMESTAMPTZ)", *operands)
    if name == "%" and "inexact" in kinds:
        return numeric(tree.make("(pg.snap($1)::DECIMAL(38, 15) % pg.snap($2)::DECIMAL(38, 15))::DOUBLE", *operands))
    if name in ("*", "+", "-") and is_numeric and "inexact" not in kinds:  # DuckDB would keep to 18 digits
        (left, left_scale), (_, right_scale) = (_digits(operand, place) for operand in operands)
        if name == "*" and left_scale + right_scale > 18:
            return numeric(tree.make("$1::DOUBLE * $2::DOUBLE", *operands))
        if left + left_scale < 19:
            return tree.with_arguments(node, [tree.make(f"$1::DECIMAL(19, {left_scale})", operands[0]), operands[1]])
    return tree.make("$1::INTEGER", node) if name == "-" and kinds == {"date"} else node


def concatenation(node: Node, place: Place) -> Node:
    operands = tree.arguments(node)
    if any(place.kind(operand) in ("list", "blob") for operand in operands):
        return tree.with_arguments(node, unknowns.alike(operands, place))
    return tree.with_arguments(node, [casts.as_text(operand, place) for operand in operands])


def _compared(operands: list[Node], place: Place) -> list[Node]:
    if any("_oid" in operand for operand in operands):  # see `system`
        form = "_oid" if any("_oid" not in o and place.kind(o) == "int" for o in operands) else "_name"
        operands = [operand.get(form, operand) for operand in operands]
    operands = unknowns.alike(operands, place)
    if place.work.strict:
        operands = _without_reals(operands, place)
    inexact = [place.work.kinds.is_inexact(operand, place.scope) for operand in operands]
    if any(inexact) and not any(place.matches(operand, "floating") for operand in operands):
        return [tree.make("pg.snap($1)", o) if snapped else o for o, snapped in zip(operands, inexact, strict=True)]
    return operands


def comparison(node: Node, place: Place) -> Node:
    keys = [key for key in tree.SIDES if key in node]
    if not keys:  # IN, whose list has one type if it has several values
        first, *listed = tree.arguments(node)
        operands = (
            of_one_type([first, *listed], place)
            if len(listed) > 1 and place.kind(first) == "real"
            else [first, *listed]
        )
        return tree.with_arguments(node, _compared(operands, place))
    return tree.changed(node, **dict(zip(keys, _compared([node[key] for key in keys], place), strict=True)))


def any_of(node: Node, place: Place) -> Node:
    """x = ANY(array) comes as a subquery that unnests the array."""
    if node["subquery_type"] != "ANY" or not (inner := node["subquery"]["node"]).get("select_list"):
        return node
    item = inner["select_list"][0]
    if tree.name_of(item) == "unnest" and item["arguments"] and unknowns.is_open(tree.arguments(item)[0], place):
        kind = unknowns.array_of(unknowns.type_of(node["child"], place) or BY_NAME["text"])
        item = tree.with_arguments(item, [unknowns.settle(tree.arguments(item)[0], kind, place)])
        return tree.changed(node, subquery={"node": inner | {"select_list": [item]}})
    values = tree.make("(SELECT 1)") | {"subquery": node["subquery"]}
    if unknowns.is_open(node["child"], place):
        return tree.changed(node, child=unknowns.settle(node["child"], unknowns.type_of(values, place), place))
    if place.work.strict and place.kind(node["child"]) == "real":
        return tree.changed(node, child=_without_reals([node["child"], values], place)[0])
    return node


def conditions(node: Node, place: Place) -> Node:
    return tree.with_arguments(node, [unknowns.settle(o, BY_NAME["bool"], place) for o in tree.arguments(node)])


def of_one_type(operands: list[Node], place: Place) -> list[Node]:
    operands = unknowns.alike(operands, place)
    if place.work.strict and {"decimal"} <= {place.kind(o) for o in operands} <= {"int", "decimal", "null"}:
        before, after = (max(part) for part in zip(*(_digits(o, place) for o in operands), strict=True))
        if before + after > 38:  # DuckDB would drop decimals to fit
            operands = [tree.make(f"$1::DECIMAL(38, {after})", operand) for operand in operands]
    if place.work.strict and {"real"} <= {place.kind(o) for o in operands} <= GROUPS["number"] - {"float"} | {"null"}:
        operands = [tree.make("$1::REAL", operand) for operand in operands]
    return operands


def with_default(node: Node, place: Place) -> Node:
    """DuckDB would round the default of lag or lead to the column's type."""
    value, offset, default = tree.arguments(node)
    if not (place.work.strict or "_parameter" in default or unknowns.is_open(default, place)):
        return node
    value, default = of_one_type([value, default], place)
    return tree.with_arguments(node, [tree.make("CASE WHEN true THEN $1 ELSE $2 END", value, default), offset, default])


def choice(node: Node, place: Place) -> Node:
    """CASE, coalesce and the like give one of their operands."""
    operands = of_one_type(values_of(node), place)
    if node["class"] != "CASE":
        return tree.with_arguments(node, operands)
    checks = [tree.changed(check, then_expr=value) for check, value in zip(node["case_checks"], operands, strict=False)]
    same = all(new is old for new, old in zip(checks, node["case_checks"], strict=True))
    return tree.changed(node, case_checks=node["case_checks"] if same else checks, else_expr=operands[-1])
