"""SQL as people write it, as SQL that the macros accept. Whatever they accept already comes back unchanged.

One rule edits the text, which is then read again, until no rule applies.
"""

import itertools
import re
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import duckdb

from duckstrata._engines.rewrite import calls
from duckstrata._engines.rewrite.calls import Call, Edit, Text
from duckstrata._engines.rewrite.friendly import pivots, table_forms, windows
from duckstrata._engines.rewrite.friendly.selects import Select
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._sql import identifier, splice, split, tokens, unquote

_LONGEST = 2_000_000


class _QuotedName(InputError):
    """DuckDB accepts this query, and fails only when it runs."""


def _check_quotes(call: Call) -> None:
    for column in call.function.columns:
        span = call.arguments.get(column.name, range(0))
        if len(span) == 1 and re.match(r"'(?!(nan|inf|infinity|all)')[^\W\d]", call.text.words[span[0]]):
            name = unquote(call.text[span])
            message = (
                f"{call.name}: {call.text[span]} in single quotes is text, and not a column. For the column, write "
                f"{column.name} := {name if name.isidentifier() else identifier(name)}"
            )
            if column.type != "label":
                raise _QuotedName(message)
            warn.get()(message)


def _check_filter(call: Call) -> None:
    weight = call.arguments.get("weight")
    is_design = weight and (call.text.name(weight[-1]) or "").lower() == "design"
    if call.condition and call.name.startswith("svy_") and not is_design:
        warn.get()(
            f"{call.name}: FILTER takes rows out of the design, as WHERE does, which is right only for a separate "
            "sample; for a subpopulation, use svy_design, or write domain := CASE WHEN ... THEN 'name' END"
        )


def _filter(call: Call) -> list[Edit]:
    """A NULL in one argument drops the whole row."""
    if not call.condition:
        return []
    text, end = call.text, call.plain.stop - 1
    column = next(c for c in call.function.columns if c.drops_missing and not c.optional)
    edits = [(range(call.plain.stop, call.filtered.stop), ""), *Select(call).keeping_names([call.whole])]
    if span := call.arguments.get(column.name):
        return [*edits, (span, f"CASE WHEN {text[call.condition]} THEN {text[span]} END")]
    return [*edits, (range(end, end), f", {column.name} := CASE WHEN {text[call.condition]} THEN 1 END")]


def _unnest(call: Call) -> list[Edit]:
    """DuckDB cannot spread a record under GROUP BY ALL."""
    text = call.text
    if call.function.result.shape == "number" or "unnest" not in text.words or "select" not in text.words:
        return []
    if not (select := Select(call)).groups_by_all:
        return []
    for outer in calls.every(text, select.clauses["select"]):
        if outer.name == "unnest" and call.at in outer.plain:
            is_twice = text.words[outer.at + 2] == "unnest"
            if call.function.result.shape == "record" or len(outer.parts) > 1 or is_twice:
                return [select.without_all()]
    return []


def _nested(call: Call) -> list[Edit]:
    return windows.nested(call) if call.has_window or windows.in_line(call) else []


def _rules(call: Call, for_duckdb: bool) -> list[Callable[[Call], list[Edit]]]:
    if "source" in call.arguments:
        rules: list[Any] = [
            table_forms.by_names,
            partial(table_forms.any_source, for_duckdb=for_duckdb),
            table_forms.own_line,
        ]
        return rules + [table_forms.assigned_quantiles] * (call.name == "assign_quantiles" and not for_duckdb)
    if call.function.kind != "aggregate":
        return [_unnest] * (for_duckdb and not call.is_table)
    if not for_duckdb:
        return [_nested]
    return [pivots.pivot, _nested, *[windows.over] * call.has_window, _filter, _unnest]


def _numbered(sql: str) -> str:
    """A rewrite may move or repeat a parameter."""
    marks = (start for start, text in tokens(sql) if text == "?")
    return splice(sql, ((start, start + 1, f"${number}") for number, start in enumerate(marks, 1)))


def _views(con: duckdb.DuckDBPyConnection | None) -> dict[str, str]:
    definitions = "SELECT lower(view_name), string_agg(sql, ' ') FROM duckdb_views() WHERE NOT internal GROUP BY ALL"
    return {name: sql or "" for name, sql in con.sql(definitions).fetchall()} if con else {}


def rewrite(
    sql: str, for_duckdb: bool = True, names_by_call: bool = False, con: duckdb.DuckDBPyConnection | None = None
) -> str:
    """One statement, which is to run on ``con``. Other engines get only what their own translation lacks."""
    read = partial(Text, names_by_call=names_by_call, views=partial(_views, con))
    text = read(sql)
    for call in calls.find(text):
        _check_quotes(call)
        _check_filter(call)
    for rounds in itertools.count():
        found = (rule(call) for call in calls.find(text) for rule in _rules(call, for_duckdb))
        if not (edits := next(filter(None, found), None)):
            break
        if len(sql) * rounds > 20 * _LONGEST or len(sql) > _LONGEST:
            raise InputError(
                "the query is too large to rewrite; compute its lines and windows in a WITH, and join them"
            )
        sql = _numbered(sql) if for_duckdb and "?" in text.words else text.edited(edits)
        text = read(sql)
    return sql


def run(con: duckdb.DuckDBPyConnection, execute: Callable[[str], Any], statement: str) -> Any:
    """What ``execute`` gives for the rewritten statement. Our refusal stands only if DuckDB refuses too."""
    try:
        rewritten = rewrite(statement, con=con)
    except _QuotedName:
        raise
    except InputError as refusal:
        try:
            return execute(statement)
        except duckdb.Error:
            raise refusal from None
    try:
        return execute(rewritten)
    except duckdb.BinderException as error:
        # The macros have a FILTER of their own.
        if "not allowed in FILTER" not in str(error) or "filter" in Text(rewritten).words:
            raise
        raise InputError(
            "an argument holds an aggregate, a window or the alias of one. Write a poverty line out in the call, as in "
            "line := poverty_line(income, weight), and compute anything else in a subquery"
        ) from None


def sql(con: duckdb.DuckDBPyConnection, query: str, params: Any = None) -> Any:
    """``con.sql(query, params=params)``, which also takes FILTER, OVER, PIVOT, subqueries as sources and more.

    ``con`` comes from `connect` or `register`. What DuckDB accepts is passed on untouched, and the rest is rewritten. A
    call that cannot be right raises ValueError, with the form to write.
    """
    caller, result, statements = sys._getframe(1), None, split(query) or [query]

    def execute(given: Any, text: str) -> Any:
        # DuckDB looks for data frames among the variables of whoever calls it.
        names = {**caller.f_locals, "__con": con, "__text": text, "__given": given}
        return eval("__con.sql(__text, params=__given)", caller.f_globals, names)

    for number, statement in enumerate(statements, 1):
        found = run(con, partial(execute, params if number == len(statements) else None), statement)
        result = result if found is None else found
    return result
