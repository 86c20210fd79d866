"""The user's own expressions on another engine: those that are known to be equal, and a warning for the rest."""

from collections.abc import Callable
from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite import trees
from duckstrata._kernels.base.control import warn

_EVERYWHERE = {
    *("/", "%", "||", "like", "ilike", "abs", "ceil", "floor", "round", "sign", "sqrt", "exp", "ln", "log", "power"),
    *("coalesce", "nullif", "greatest", "least", "lower", "upper", "length", "trim", "replace", "substring"),
    *("regexp_like", "year", "month", "day", "extract", "date_diff", "cast to double", "cast to date"),
    *("cast of a condition", "count", "sum", "avg", "min", "max", "any_value", "stddev_samp", "grouping"),
    *("row_number", "rank", "dense_rank", "ntile", "lag", "lead"),
}
TESTED = {"postgres": _EVERYWHERE, "spark": _EVERYWHERE | {"median"}, "bigquery": _EVERYWHERE}
"""What tests/engines/rewrite/test_expressions.py shows to be as in DuckDB, beyond comparisons, logic, +, - and *."""
_OPERATORS: dict[type, str] = {
    exp.Div: "/",
    exp.IntDiv: "//",
    exp.Mod: "%",
    exp.DPipe: "||",
    exp.Like: "like",
    exp.ILike: "ilike",
}
_OPERATORS |= {exp.Bracket: "[]", exp.Interval: "interval", exp.Collate: "collate", exp.SimilarTo: "similar to"}
_STRUCTURE = (
    exp.Connector,
    exp.Case,
    exp.If,
    exp.Exists,
    exp.Explode,
    exp.Inline,
    exp.Array,
    exp.Struct,
    exp.GenerateSeries,
)
MONTHS = {"year": 12, "quarter": 3, "month": 1}


def is_condition(node: Any) -> bool:
    return isinstance(node.unnest(), exp.Predicate | exp.Connector | exp.Not)


def _is_date(node: Any) -> bool:
    node = node.unnest()
    return isinstance(node, exp.CurrentDate) or (isinstance(node, exp.Cast) and node.is_type("date"))


def _has_odd_places(node: Any) -> bool:
    """Whether a substring's start or length is anything but a positive constant."""
    places = [node.args[key] for key in ("start", "length") if node.args.get(key)]
    return not all(place.is_int and place.to_py() > 0 for place in places)


def _subtracts_dates(node: Any) -> bool:
    return _is_date(node.expression) or (_is_date(node.this) and isinstance(node.expression, exp.Column))


def _sorts_star_by_position(join: Any) -> bool:
    """Whether a join with USING stands under a star, in a query that sorts by position."""
    if not join.args.get("using") or not join.parent.is_star:
        return False
    return any(key.this.is_int for key in join.root().find_all(exp.Ordered))


# Forms of what is otherwise tested, on which engines are known to differ.
_FORMS: dict[str, tuple[Any, Callable[[Any], Any]]] = {
    "a comparison of rows": (exp.Tuple, lambda node: isinstance(node.parent, exp.Predicate)),
    "substring at such positions": (exp.Substring, _has_odd_places),
    "a subtraction of dates": (exp.Sub, _subtracts_dates),
    "such flags in a pattern": (exp.RegexpLike, lambda node: node.args.get("flag") and node.text("flag") != "i"),
    "pivot": (exp.Pivot, bool),
    "the order of columns under * and USING": (exp.Join, _sorts_star_by_position),
}


def _name(node: Any) -> str | None:
    """What a node does, in the words of `TESTED`. None if it means the same on every engine, or is ours."""
    for name, (kind, applies) in _FORMS.items():
        if isinstance(node, kind) and applies(node):
            return name
    if type(node) in _OPERATORS:
        return None if isinstance(node, exp.Bracket) and trees.find(node) else _OPERATORS[type(node)]
    if not isinstance(node, exp.Func) or isinstance(node, _STRUCTURE) or trees.function_of(node):
        return None
    if isinstance(node, exp.Cast):
        if isinstance(node.this, exp.Literal | exp.Null) and not node.to.is_type(*exp.DataType.INTEGER_TYPES):
            return None
        kind = "try_cast" if isinstance(node, exp.TryCast) else "cast"
        return "cast of a condition" if is_condition(node.this) else f"{kind} to {node.to.sql('duckdb').lower()}"
    if isinstance(node, exp.DateDiff):
        unit = node.text("unit").lower()
        return "date_diff" if unit in (*MONTHS, "day") else f"date_diff in {unit}s"
    if isinstance(node, exp.Extract):
        unit = node.name.lower()
        return "extract" if unit in (*MONTHS, "day") else f"extract of {unit}"
    return (node.name if isinstance(node, exp.Anonymous) else node.sql_name()).lower()


def warn_of_untested(tree: Any, dialect: str) -> None:
    used = {name for node in tree.walk() if (name := _name(node))}
    if names := sorted(used - TESTED.get(dialect, set())):
        warn.get()(f"not tested to mean the same on {dialect} as in DuckDB: {', '.join(names)}; compare a result")
