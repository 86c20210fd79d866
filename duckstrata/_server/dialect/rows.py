"""Rows such as (a, b). PostgreSQL compares them field by field, so that a NULL may leave the answer unknown."""

from collections.abc import Iterable

from duckstrata._server.dialect import tree
from duckstrata._server.dialect.tree import Node

_SIGNS = {
    "COMPARE_LESSTHAN": "<",
    "COMPARE_LESSTHANOREQUALTO": "<=",
    "COMPARE_GREATERTHAN": ">",
    "COMPARE_GREATERTHANOREQUALTO": ">=",
}
_AS_OTHERS = {"COMPARE_NOTEQUAL": "NOT ($1 = $2)", "COMPARE_BETWEEN": "$1 >= $2 AND $1 <= $3"}


def _joined(word: str, tests: Iterable[Node]) -> Node:
    parts = list(tests)
    return tree.with_arguments(tree.make(f"true {word} true"), parts) if len(parts) > 1 else parts[0]


def by_fields(node: Node) -> Node | None:
    """A test of rows as tests of their fields; None for any other node."""
    kind = node["type"]
    if not kind.startswith(("COMPARE_", "OPERATOR_IS_")):
        return None
    operands = [node[key] for key in tree.SIDES if key in node] or tree.arguments(node)
    rows = [tree.arguments(operand) for operand in operands]
    if any(tree.name_of(operand) != "row" for operand in operands) or len(set(map(len, rows))) > 1 or not rows[0]:
        return None
    if kind in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL"):
        return _joined("AND", (tree.with_arguments(node, [field]) for field in rows[0]))
    if kind in _AS_OTHERS:
        return tree.make(_AS_OTHERS[kind], *operands)
    if kind in ("COMPARE_EQUAL", "COMPARE_IN", "COMPARE_NOT_IN"):
        each = (
            _joined("AND", (tree.make("$1 = $2", *pair) for pair in zip(rows[0], row, strict=True))) for row in rows[1:]
        )
        return tree.make("NOT $1" if kind == "COMPARE_NOT_IN" else "$1", _joined("OR", each))
    if sign := _SIGNS.get(kind):
        *pairs, last = zip(*rows, strict=True)
        found = tree.make(f"$1 {sign} $2", *last)
        for pair in reversed(pairs):  # the first pair that is not equal decides
            found = tree.make(f"CASE WHEN $1 = $2 THEN $3 ELSE $1 {sign[0]} $2 END", *pair, found)
        return found
    return None
