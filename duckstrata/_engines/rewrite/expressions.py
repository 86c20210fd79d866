"""The user's own expressions on another engine: those that need correcting, and those that are known to be equal."""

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
_MONTHS = {"year": 12, "quarter": 3, "month": 1}


def _name(node: Any) -> str | None:
    if type(node) in _OPERATORS:
        return None if isinstance(node, exp.Bracket) and trees.find(node) else _OPERATORS[type(node)]
    if not isinstance(node, exp.Func) or isinstance(node, _STRUCTURE) or trees.function_of(node):
        return None
    if isinstance(node, exp.Cast):
        if isinstance(node.this, exp.Literal | exp.Null) and not node.to.is_type(*exp.DataType.INTEGER_TYPES):
            return None
        is_condition = isinstance(node.this.unnest(), exp.Predicate | exp.Connector | exp.Not)
        kind = "try_cast" if isinstance(node, exp.TryCast) else "cast"
        return "cast of a condition" if is_condition else f"{kind} to {node.to.sql('duckdb').lower()}"
    if isinstance(node, exp.DateDiff):
        return "date_diff" if (unit := node.text("unit").lower()) in (*_MONTHS, "day") else f"date_diff in {unit}s"
    if isinstance(node, exp.Extract):
        return "extract" if (unit := node.name.lower()) in (*_MONTHS, "day") else f"extract of {unit}"
    return (node.name if isinstance(node, exp.Anonymous) else node.sql_name()).lower()


def warn_of_untested(tree: Any, dialect: str) -> None:
    if names := sorted(set(filter(None, map(_name, tree.walk()))) - TESTED.get(dialect, set())):
        warn.get()(f"not tested to mean the same on {dialect} as in DuckDB: {', '.join(names)}; compare a result")


def _call(name: str, *arguments: Any) -> Any:
    return exp.Anonymous(this=name, expressions=[argument.copy() for argument in arguments])


def _boundaries(node: Any, months: int) -> Any:
    """DuckDB counts the boundaries that lie between two dates, and not whole periods."""

    def periods(date: Any) -> Any:
        year, month = (
            exp.Extract(this=exp.var(unit), expression=exp.cast(date.copy(), "DATE")) for unit in ("YEAR", "MONTH")
        )
        return exp.Floor(this=exp.Div(this=exp.paren(year * 12 + month - 1), expression=exp.Literal.number(months)))

    return exp.cast(periods(node.this) - periods(node.expression), "BIGINT")


def _corrected(node: Any, dialect: str) -> Any:
    if isinstance(node, exp.Log):
        base, value = (node.this, node.expression) if node.expression else (exp.Literal.number(10), node.this)
        if base == exp.Literal.number(10):
            return exp.Log(this=base, expression=value) if dialect == "snowflake" else _call("LOG10", value)
        if dialect == "postgres":  # it has no logarithm of a double to any base
            return exp.paren(exp.Div(this=exp.Ln(this=value), expression=exp.Ln(this=base), typed=True))
    elif isinstance(node, exp.Greatest | exp.Least) and dialect in ("bigquery", "snowflake", "trino"):
        values = [node.this, *node.expressions]  # there, one NULL makes the result NULL
        each = (_call("COALESCE", *values[at:], *values[:at]) for at in range(len(values)))
        return _call(node.sql_name(), *each) if node.expressions else node
    elif isinstance(node, exp.DateDiff) and (unit := node.text("unit").lower()) in _MONTHS:
        return _boundaries(node, _MONTHS[unit])
    elif isinstance(node, exp.DateDiff) and unit == "day":
        later, first = (exp.cast(date, "DATE") for date in (node.this, node.expression))
        return (
            exp.paren(later - first)
            if dialect == "postgres"
            else exp.DateDiff(this=later, expression=first, unit=exp.var("DAY"))
        )
    elif isinstance(node, exp.RegexpLike) and dialect == "snowflake" and not node.args.get("full_match"):
        flags = [*map(exp.Literal.number, (1, 1, 0)), node.args["flag"]] if node.args.get("flag") else []
        return exp.paren(_call("REGEXP_INSTR", node.this, node.expression, *flags) > 0)
    elif (
        isinstance(node, exp.Div) and dialect == "spark" and not (node.expression.is_number and node.expression.to_py())
    ):
        # With ANSI mode off it would be NULL, and its row would drop out in silence.
        infinite = exp.paren(node.this.copy()) * exp.cast(exp.Literal.string("Infinity"), "DOUBLE")
        return exp.case().when(exp.paren(node.expression.copy()).eq(0), infinite).else_(node.copy())
    elif isinstance(node, exp.Year | exp.Month | exp.Day) and dialect in ("postgres", "bigquery"):
        return exp.cast(exp.Extract(this=exp.var(node.sql_name()), expression=node.this), "BIGINT")
    elif isinstance(node, exp.Extract) and dialect == "postgres" and _name(node) == "extract":
        return exp.cast(node.copy(), "BIGINT")
    elif isinstance(node, exp.Round) and dialect == "postgres":  # of a double, it takes no digits and rounds to even
        digits = [node.args["decimals"]] if node.args.get("decimals") else []
        return exp.cast(_call("ROUND", exp.Cast(this=node.this, to=exp.var("NUMERIC")), *digits), "DOUBLE")
    elif isinstance(node, exp.IntDiv) and dialect == "postgres" and not node.find(exp.Sum):
        return exp.Div(
            this=node.this, expression=node.expression, typed=True
        )  # both truncate integers, and nothing else
    return node


def correct(tree: Any, dialect: str) -> None:
    """Warn of what is not tested, and give the rest DuckDB's meaning."""
    if dialect != "duckdb":
        warn_of_untested(tree, dialect)
        for node in reversed(list(tree.bfs())):
            parent, key, index = node.parent, node.arg_key, node.index
            if (new := _corrected(node, dialect)) is not node:
                parent.set(key, new, index)
