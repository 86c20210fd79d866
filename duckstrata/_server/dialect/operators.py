"""Translation rules for arithmetic, comparisons, and the other places where operands must agree on a type.

In the SQL here, ``pg.snap`` rounds a DOUBLE to the fifteen digits that PostgreSQL keeps when a float becomes a numeric.
"""

import re
from typing import NamedTuple

from duckstrata._server.dialect import casts, tree, unknowns
from duckstrata._server.dialect.context import Place
from duckstrata._server.dialect.kinds import GROUPS
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import numerics
from duckstrata._server.postgres.values import BY_NAME, BY_OID, NUMERIC

# The type of an untyped operand, by the kind of the other operand and the operator, where the two types differ.
_TYPE_BESIDE = {
    ("date", "+"): "int4",
    ("timestamp", "+"): "interval",
    ("timestamptz", "+"): "interval",
    ("interval", "*"): "float8",
    ("interval", "/"): "float8",
    ("int", "^"): "float8",
}
# The type in which to do arithmetic on small or unsigned integers, which would soon overflow.
_WIDER_INTEGER = {
    "TINYINT": "INTEGER",
    "UTINYINT": "INTEGER",
    "SMALLINT": "INTEGER",
    "USMALLINT": "INTEGER",
    "UINTEGER": "BIGINT",
}
# DuckDB keeps arithmetic on DECIMALs to this many digits, unless an operand has more.
_NARROW_DIGITS = 18


class _Digits(NamedTuple):
    """How many digits an exact number's type has before the point, and after."""

    before: int
    after: int


def _digits(node: Node, place: Place) -> _Digits:
    match = re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", place.duck_type(node) or "")
    if not match:
        return _Digits(before=19, after=0)  # those of a BIGINT
    precision, scale = map(int, match.groups())
    return _Digits(before=precision - scale, after=scale)


def needs_more_digits(first: Node, later: Node, place: Place) -> bool:
    """Whether a column of decimals in the first part of a recursive query would round that of the later part."""
    for position in range(len(later.get("select_list", ()))):
        first_column = tree.column_of(first, position)
        later_column = tree.column_of(later, position)
        if place.kind(first_column) != "decimal":
            continue
        if place.duck_type(later_column) == "DOUBLE":
            return True
        if _digits(later_column, place).after > _digits(first_column, place).after:
            return True
    return False


def _with_reals_widened(operands: list[Node], place: Place) -> list[Node]:
    """Operands whose reals are DOUBLEs if they meet another kind of number, as in PostgreSQL."""
    kinds = {place.kind(operand) for operand in operands}
    other_numbers = GROUPS["number"] - {"real"}
    if "real" not in kinds or not kinds & other_numbers:
        return operands
    return [tree.expression("$1::DOUBLE", value) if place.kind(value) == "real" else value for value in operands]


def _widened_integer(operand: Node, place: Place) -> Node:
    wider = _WIDER_INTEGER.get(place.duck_type(operand) or "")
    return tree.expression(f"$1::{wider}", operand) if wider else operand


def _typed_operands(operator: str, operands: list[Node], place: Place) -> list[Node]:
    """The operands of an arithmetic operator, with a type for each that needs one."""
    if not any(unknowns.needs_type(operand, place) for operand in operands):
        return operands
    for operand in operands:
        if type_name := _TYPE_BESIDE.get((place.kind(operand), operator)):
            operands = [unknowns.resolve(value, BY_NAME[type_name], place) for value in operands]
            break
    return unknowns.resolve_together(operands, place, default=NUMERIC)


def arithmetic(node: Node, place: Place) -> Node:
    """The rule for +, -, *, / and the like. If strict, the result has PostgreSQL's type and digits."""
    operator = tree.name_of(node)
    operands = _typed_operands(operator, tree.arguments(node), place)
    if not place.strict or len(operands) != 2:
        return tree.with_arguments(node, operands)
    operands = [_widened_integer(operand, place) for operand in _with_reals_widened(operands, place)]
    kinds = {place.kind(operand) for operand in operands}
    node = tree.with_arguments(node, operands)
    gives_numeric = bool(kinds & GROUPS["numeric"]) and kinds <= {"int", "decimal", "inexact"}

    if operator == "/" and "interval" not in kinds:
        # DuckDB's // is like PostgreSQL's /: it truncates only integers, and refuses a zero divisor.
        if gives_numeric:
            return tree.as_numeric(tree.expression("$1::DOUBLE // $2::DOUBLE", *operands))
        return tree.expression("$1 // $2", *operands)
    if operator == "-" and "timestamptz" in kinds and kinds <= GROUPS["moment"]:
        # The time that has passed, and not the difference on the local clock.
        return tree.expression("timezone('UTC', $1::TIMESTAMPTZ) - timezone('UTC', $2::TIMESTAMPTZ)", *operands)
    if operator == "-" and kinds == {"date"}:
        return tree.expression("$1::INTEGER", node)
    if operator == "%" and "inexact" in kinds:
        remainder = "(pg.snap($1)::DECIMAL(38, 15) % pg.snap($2)::DECIMAL(38, 15))::DOUBLE"
        return tree.as_numeric(tree.expression(remainder, *operands))
    if operator in ("*", "+", "-") and gives_numeric and "inexact" not in kinds:
        return _with_room_for_digits(node, operands, place)
    return node


def _with_room_for_digits(node: Node, operands: list[Node], place: Place) -> Node:
    """A sum, difference or product of exact numbers, in a type that is wide enough not to overflow."""
    left, right = operands
    left_digits = _digits(left, place)
    right_digits = _digits(right, place)
    if tree.name_of(node) == "*" and left_digits.after + right_digits.after > _NARROW_DIGITS:
        return tree.as_numeric(tree.expression("$1::DOUBLE * $2::DOUBLE", left, right))
    if left_digits.before + left_digits.after <= _NARROW_DIGITS:
        wider_left = tree.expression(f"$1::DECIMAL({_NARROW_DIGITS + 1}, {left_digits.after})", left)
        return tree.with_arguments(node, [wider_left, right])
    return node


def concatenation(node: Node, place: Place) -> Node:
    """The rule for ||, which joins lists or bytes, and otherwise the operands' text."""
    operands = tree.arguments(node)
    if any(place.kind(operand) in ("list", "blob") for operand in operands):
        return tree.with_arguments(node, unknowns.resolve_together(operands, place))
    return tree.with_arguments(node, [casts.as_text(operand, place) for operand in operands])


def _comparable(operands: list[Node], place: Place) -> list[Node]:
    """The operands of a comparison, in the types in which PostgreSQL would compare them."""
    if any("_oid" in operand for operand in operands):
        # A regclass or the like is compared as a number with an integer, and otherwise as a name.
        meets_integer = any("_oid" not in operand and place.kind(operand) == "int" for operand in operands)
        form = "_oid" if meets_integer else "_name"
        operands = [operand.get(form, operand) for operand in operands]
    operands = unknowns.resolve_together(operands, place)
    if place.strict:
        operands = _with_reals_widened(operands, place)
    are_inexact = [place.is_inexact(operand) for operand in operands]
    if not any(are_inexact) or any(place.matches(operand, "floating") for operand in operands):
        return operands
    return [
        tree.expression("pg.snap($1)", operand) if is_inexact else operand
        for operand, is_inexact in zip(operands, are_inexact, strict=True)
    ]


def comparison(node: Node, place: Place) -> Node:
    """The rule for =, < and the like, and for BETWEEN."""
    keys = [key for key in tree.COMPARISON_KEYS if key in node]
    operands = _comparable([node[key] for key in keys], place)
    return tree.changed(node, **dict(zip(keys, operands, strict=True)))


def in_list(node: Node, place: Place) -> Node:
    """The rule for x IN (a, b, ...). In PostgreSQL, a list of several values first takes one type together with x."""
    operands = tree.arguments(node)
    value, *listed = operands
    if len(listed) > 1 and place.kind(value) == "real":
        operands = _of_one_type(operands, place)
    return tree.with_arguments(node, _comparable(operands, place))


def any_of(node: Node, place: Place) -> Node:
    """The rule for x IN (query) and x = ANY(...). DuckDB's parser makes an array there a subquery that unnests it."""
    if node["subquery_type"] != "ANY":
        return node
    value = node["child"]
    query = node["subquery"]["node"]
    if not query.get("select_list"):
        return node
    item = query["select_list"][0]
    if tree.name_of(item) == "unnest" and item["arguments"]:
        array = tree.arguments(item)[0]
        if unknowns.needs_type(array, place):
            element_type = unknowns.pg_type_of(value, place) or BY_NAME["text"]
            array = unknowns.resolve(array, BY_OID.get(element_type.array_oid), place)
            item = tree.with_arguments(item, [array])
            return tree.changed(node, subquery={"node": query | {"select_list": [item]}})
    candidates = tree.scalar_subquery(query)
    if unknowns.needs_type(value, place):
        return tree.changed(node, child=unknowns.resolve(value, unknowns.pg_type_of(candidates, place), place))
    if place.strict and place.kind(value) == "real":
        value, _ = _with_reals_widened([value, candidates], place)
        return tree.changed(node, child=value)
    return node


def conditions(node: Node, place: Place) -> Node:
    """The rule for AND, OR and NOT, whose operands are booleans."""
    operands = [unknowns.resolve(operand, BY_NAME["bool"], place) for operand in tree.arguments(node)]
    return tree.with_arguments(node, operands)


def _of_one_type(operands: list[Node], place: Place) -> list[Node]:
    """Operands of which any one may be the result, cast where DuckDB would choose another type for them."""
    operands = unknowns.resolve_together(operands, place)
    if not place.strict:
        return operands
    kinds = {place.kind(operand) for operand in operands}
    if "decimal" in kinds and kinds <= {"int", "decimal", "null"}:
        before = max(_digits(operand, place).before for operand in operands)
        after = max(_digits(operand, place).after for operand in operands)
        if before + after > numerics.MOST_DIGITS:  # DuckDB would drop decimals to fit
            return [tree.expression(f"$1::DECIMAL(38, {after})", operand) for operand in operands]
    if "real" in kinds and kinds <= {"int", "decimal", "inexact", "real", "null"}:
        return [tree.expression("$1::REAL", operand) for operand in operands]
    return operands


def lag_or_lead(node: Node, place: Place) -> Node:
    """The rule for lag and lead with a default, which DuckDB would round to the column's type."""
    value, offset, default = tree.arguments(node)
    if not (place.strict or unknowns.is_parameter(default)):
        return node
    value, default = _of_one_type([value, default], place)
    value_in_common_type = tree.expression("CASE WHEN true THEN $1 ELSE $2 END", value, default)
    return tree.with_arguments(node, [value_in_common_type, offset, default])


def choice(node: Node, place: Place) -> Node:
    """The rule for CASE, coalesce, greatest and the like, which give one of their operands, and for ARRAY[...]."""
    operands = _of_one_type(tree.results_or_arguments(node), place)
    if node["class"] != "CASE":
        return tree.with_arguments(node, operands)
    *then_values, else_value = operands
    old_checks = node["case_checks"]
    checks = [tree.changed(check, then_expr=value) for check, value in zip(old_checks, then_values, strict=True)]
    return tree.changed(node, case_checks=tree.old_if_same(checks, old_checks), else_expr=else_value)
