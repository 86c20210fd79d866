"""The user's own expressions, rewritten where another engine would mean something else by them than DuckDB does."""

import re
from collections.abc import Callable
from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite.expressions import MONTHS, is_condition, warn_of_untested


def _call(name: str, *arguments: Any) -> Any:
    return exp.Anonymous(this=name, expressions=[argument.copy() for argument in arguments])


def _boundaries(node: Any, months: int) -> Any:
    """date_diff for periods of so many months. DuckDB counts the boundaries between two dates, not whole periods."""

    def periods(date: Any) -> Any:
        year = exp.Extract(this=exp.var("YEAR"), expression=exp.cast(date.copy(), "DATE"))
        month = exp.Extract(this=exp.var("MONTH"), expression=exp.cast(date.copy(), "DATE"))
        return exp.Floor(this=exp.Div(this=exp.paren(year * 12 + month - 1), expression=exp.Literal.number(months)))

    return exp.cast(periods(node.this) - periods(node.expression), "BIGINT")


def _log(node: Any, dialect: str) -> Any:
    """log(x) is to the base 10 in DuckDB, and the natural logarithm on some other engines."""
    base = node.this if node.expression else exp.Literal.number(10)
    value = node.expression or node.this
    if base == exp.Literal.number(10):
        return exp.Log(this=base, expression=value) if dialect == "snowflake" else _call("LOG10", value)
    if dialect == "postgres":  # it has no logarithm of a double to any base
        return exp.paren(exp.Div(this=exp.Ln(this=value), expression=exp.Ln(this=base), typed=True))
    return node


def _extreme(node: Any, dialect: str) -> Any:
    """greatest and least pass over NULLs in DuckDB. On these engines one NULL would make the result NULL."""
    values = [node.this, *node.expressions]
    each = (_call("COALESCE", *values[at:], *values[:at]) for at in range(len(values)))
    return _call(node.sql_name(), *each) if node.expressions else node


def _date_diff(node: Any, dialect: str) -> Any:
    unit = node.text("unit").lower()
    if unit in MONTHS:
        return _boundaries(node, MONTHS[unit])
    if unit != "day":
        return node
    later, first = (exp.cast(date, "DATE") for date in (node.this, node.expression))
    if dialect == "postgres":
        return exp.paren(later - first)
    return exp.DateDiff(this=later, expression=first, unit=exp.var("DAY"))


def _search(node: Any, dialect: str) -> Any:
    """regexp_matches searches inside a text, where Snowflake's REGEXP_LIKE must match all of it."""
    if node.args.get("full_match"):
        return node
    arguments = [node.this, node.expression]
    if flag := node.args.get("flag"):  # it comes after the position, the occurrence and an option
        arguments += [*map(exp.Literal.number, (1, 1, 0)), flag]
    return exp.paren(_call("REGEXP_INSTR", *arguments) > 0)


def _ignoring_case(node: Any, dialect: str) -> Any:
    """Move the flag i of a regular expression into its pattern, since these engines take no flags."""
    if node.text("flag") == "i":
        pattern = exp.DPipe(this=exp.Literal.string("(?i)"), expression=exp.paren(node.expression))
        node.set("flag", None)
        node.set("expression", exp.paren(pattern))
    return node


def _inexact(value: Any) -> Any:
    """A number as a DOUBLE. Unlike a cast, this leaves an interval as it is."""
    return exp.paren(exp.paren(value) * exp.cast(exp.Literal.number(1), "DOUBLE"))


def _aggregate(node: Any, dialect: str) -> Any:
    """Only DuckDB adds up conditions, and Spark and others would keep few decimals of the mean of a decimal."""
    values = list(node.this.expressions) if isinstance(node.this, exp.Distinct) else [node.this]
    would_round = isinstance(node, exp.Avg) and dialect not in ("postgres", "bigquery")
    for value in values:
        number = exp.cast(value, "INT") if is_condition(value) else value.copy()
        value.replace(_inexact(number) if would_round else number)
    return node


def _decimal(node: Any, dialect: str) -> Any:
    """In BigQuery 1.1 is a float, and 50 * 1.1 is above 55. That matters where the result is compared or rounded."""
    whole = node
    while isinstance(whole.parent, exp.Mul | exp.Add | exp.Sub | exp.Mod | exp.Neg | exp.Paren):
        whole = whole.parent
    decides = isinstance(whole.parent, exp.Predicate | exp.Floor | exp.Ceil | exp.Round) and whole.find(exp.Column)
    if decides and node.is_number and re.fullmatch(r"\d{0,18}\.\d{1,18}", node.name):
        return exp.cast(exp.Literal.string(node.name), "BIGDECIMAL")
    return node


def _nulls_in_window(node: Any, dialect: str) -> Any:
    """BigQuery cannot be told where an aggregate's window has its NULLs, so a key of its own puts them there."""
    frames = (node.parent if node.arg_key == "windows" else node).find_all(exp.WindowSpec)
    needs_one_key = any(frame.text("kind").upper() == "RANGE" and frame.find(exp.Literal) for frame in frames)
    order = node.args.get("order")
    if order and not needs_one_key:
        keys = []
        for key in order.expressions:
            is_first = bool(key.args.get("nulls_first"))
            if is_first == bool(key.args.get("desc")):  # BigQuery's own order has NULL as the lowest value
                flag = exp.paren(key.this).is_(exp.null())
                keys.append(exp.Ordered(this=flag, desc=is_first or None, nulls_first=not is_first))
                key.set("nulls_first", not is_first)
            keys.append(key)
        order.set("expressions", keys)
    return node


def _like(node: Any, dialect: str) -> Any:
    """Double each backslash in a LIKE pattern. It is a plain character in DuckDB, and an escape on these engines."""
    pattern = node.expression
    is_plain = isinstance(pattern, exp.Any | exp.All) or (pattern.is_string and "\\" not in pattern.name)
    if not is_plain and not isinstance(node.parent, exp.Escape):
        node.set("expression", _call("REPLACE", pattern, *map(exp.Literal.string, ("\\", "\\\\"))))
    return node


def _division(node: Any, dialect: str) -> Any:
    """Divide as doubles, since a quotient of decimals would keep few digits.

    With Spark's ANSI mode off, a zero divisor would give NULL, and its row would drop out in silence.
    """
    node.set("this", _inexact(node.this))
    if dialect != "spark" or (node.expression.is_number and node.expression.to_py()):
        return node
    infinite = exp.paren(node.this.copy()) * exp.cast(exp.Literal.string("Infinity"), "DOUBLE")
    return exp.case().when(exp.paren(node.expression.copy()).eq(0), infinite).else_(node.copy())


def _date_part(node: Any, dialect: str) -> Any:
    return exp.cast(exp.Extract(this=exp.var(node.sql_name()), expression=node.this), "BIGINT")


def _extract(node: Any, dialect: str) -> Any:
    return exp.cast(node.copy(), "BIGINT") if node.name.lower() in (*MONTHS, "day") else node


def _round(node: Any, dialect: str) -> Any:
    """Round as a numeric, since PostgreSQL's round of a double takes no digits, and rounds halves to even."""
    digits = [node.args["decimals"]] if node.args.get("decimals") else []
    return exp.cast(_call("ROUND", exp.Cast(this=node.this, to=exp.var("NUMERIC")), *digits), "DOUBLE")


def _integer_division(node: Any, dialect: str) -> Any:
    """DuckDB's // and PostgreSQL's / both truncate integers, and nothing else."""
    return node if node.find(exp.Sum) else exp.Div(this=node.this, expression=node.expression, typed=True)


# The kinds of node, the dialects that need the correction (none for all), and the correction.
_CORRECTIONS: list[tuple[Any, tuple[str, ...], Callable[[Any, str], Any]]] = [
    (exp.Log, (), _log),
    (exp.Greatest | exp.Least, ("bigquery", "snowflake", "trino"), _extreme),
    (exp.DateDiff, (), _date_diff),
    (exp.RegexpLike, ("snowflake",), _search),
    (exp.Like | exp.ILike, ("postgres", "spark", "bigquery"), _like),
    (exp.RegexpLike, ("postgres", "spark", "bigquery", "trino"), _ignoring_case),
    (exp.Div, ("spark", "snowflake"), _division),
    (exp.Sum | exp.Avg, (), _aggregate),
    (exp.Count, (), lambda node, _: node if node.this else exp.Count(this=exp.Star())),
    (exp.Literal, ("bigquery",), _decimal),
    (exp.Window, ("bigquery",), _nulls_in_window),
    (exp.Year | exp.Month | exp.Day, ("postgres", "bigquery"), _date_part),
    (exp.Extract, ("postgres",), _extract),
    (exp.Round, ("postgres",), _round),
    (exp.IntDiv, ("postgres",), _integer_division),
]


def _corrected(node: Any, dialect: str) -> Any:
    for kind, dialects, correction in _CORRECTIONS:
        if isinstance(node, kind) and (not dialects or dialect in dialects):
            return correction(node, dialect)
    return node


def correct(tree: Any, dialect: str) -> None:
    """Warn of what is not tested, and give the rest DuckDB's meaning."""
    if dialect != "duckdb":
        warn_of_untested(tree, dialect)
        for node in reversed(list(tree.bfs())):
            parent = node.parent
            key = node.arg_key
            index = node.index
            new = _corrected(node, dialect)
            if new is not node:
                parent.set(key, new, index)
