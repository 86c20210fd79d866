"""Translation of tests on rows, such as (a, b) < (c, d).

PostgreSQL compares rows field by field, so that a NULL may leave the answer unknown. DuckDB compares them as wholes.
"""

from duckstrata._server.dialect import tree
from duckstrata._server.dialect.tree import Node

_INEQUALITIES = {
    "COMPARE_LESSTHAN": "<",
    "COMPARE_LESSTHANOREQUALTO": "<=",
    "COMPARE_GREATERTHAN": ">",
    "COMPARE_GREATERTHANOREQUALTO": ">=",
}
# These become simpler tests of rows, which are then translated in their turn.
_AS_SIMPLER_TESTS = {"COMPARE_NOTEQUAL": "NOT ($1 = $2)", "COMPARE_BETWEEN": "$1 >= $2 AND $1 <= $3"}


def by_fields(node: Node) -> Node | None:
    """A test of rows as tests of their fields, or None for any other node."""
    test = node["type"]
    if not test.startswith(("COMPARE_", "OPERATOR_IS_")):
        return None
    operands = [node[key] for key in tree.COMPARISON_KEYS if key in node] or tree.arguments(node)
    if any(tree.name_of(operand) != "row" for operand in operands):
        return None
    first, *others = map(tree.arguments, operands)
    if not first or any(len(row) != len(first) for row in others):
        return None

    if test in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL"):
        return _joined("AND", [tree.with_arguments(node, [field]) for field in first])
    if test in _AS_SIMPLER_TESTS:
        return tree.expression(_AS_SIMPLER_TESTS[test], *operands)
    if test in ("COMPARE_EQUAL", "COMPARE_IN", "COMPARE_NOT_IN"):
        equals_any = _joined("OR", [_equality(first, row) for row in others])
        return tree.expression("NOT $1" if test == "COMPARE_NOT_IN" else "$1", equals_any)
    if test in _INEQUALITIES:
        return _inequality(first, _INEQUALITIES[test], others[0])
    return None


def _joined(conjunction: str, tests: list[Node]) -> Node:
    if len(tests) == 1:
        return tests[0]
    return tree.with_arguments(tree.expression(f"true {conjunction} true"), tests)


def _equality(left: list[Node], right: list[Node]) -> Node:
    return _joined("AND", [tree.expression("$1 = $2", *pair) for pair in zip(left, right, strict=True)])


def _inequality(left: list[Node], sign: str, right: list[Node]) -> Node:
    """A test in which the first pair of fields that are not equal decides."""
    *earlier_pairs, last_pair = zip(left, right, strict=True)
    strict_sign = sign.removesuffix("=")
    test = tree.expression(f"$1 {sign} $2", *last_pair)
    for pair in reversed(earlier_pairs):
        test = tree.expression(f"CASE WHEN $1 = $2 THEN $3 ELSE $1 {strict_sign} $2 END", *pair, test)
    return test
