"""SQL as people write it, as SQL that the macros accept. Whatever they accept already comes back unchanged.

One rule edits the text, which is then read again, until no rule applies.
"""

import itertools
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import duckdb

from duckstrata._engines.rewrite import calls, duck_parser
from duckstrata._engines.rewrite.calls import Call, Setting, Text
from duckstrata._engines.rewrite.friendly import checks, pivots, remedies, table_forms, windows
from duckstrata._engines.rewrite.friendly.selects import Select
from duckstrata._functions.model import REQUIRED
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import Edit, literal, splice, split, tokens

_LONGEST = 2_000_000


def _filter(call: Call) -> list[Edit]:
    """A NULL in one argument drops the whole row."""
    if not call.condition:
        return []
    text = call.text
    end = call.plain.stop - 1
    column = next(c for c in call.function.columns if c.drops_missing and not c.optional)
    edits = [(range(call.plain.stop, call.filtered.stop), ""), *Select(call).keeping_names([call.whole])]
    for other in call.function.columns:  # it may fail on the rows that are filtered out
        span = call.arguments.get(other.name, range(0))
        words = set(text.words[span.start : span.stop])
        if other is not column and other.type == "number" and words & {"/", "%", "("} and "columns" not in words:
            edits.append((span, f"CASE WHEN {text[call.condition]} THEN {text[span]} END"))
    if span := call.arguments.get(column.name, range(0)):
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


def _by_position(call: Call) -> list[Edit]:
    """DuckDB drops the name of an argument that holds *COLUMNS(...), and gives it to the next free place."""
    text = call.text
    unpacking = (span for name, span in call.parts if name and "columns" in text.words[span.start : span.stop])
    if not any(
        text.words[at : at + 2] == ["*", "columns"] or text.words[at] == "unpack" for span in unpacking for at in span
    ):
        return []
    declared = call.function.arguments
    last = max(place for place, argument in enumerate(declared) if argument.name in call.arguments)
    defaults = {a.name: "NULL" if a.default is REQUIRED else literal(a.default) for a in declared[: last + 1]}
    given = defaults | {name: text[span] for name, span in call.arguments.items()}
    return [(text.inside(call.at + 1), ", ".join(given.values()))]


def _titles(call: Call) -> list[Edit]:
    if not call.text.setting.keeps_titles or not Select.holds(call):
        return []
    select = Select(call)
    return select.keeping_names(item.whole for item in select.items if not item.parsed.is_column)


def _nested(call: Call) -> list[Edit]:
    return windows.nested(call) if call.has_window or windows.in_line(call) else []


def _rules(call: Call) -> list[Callable[[Call], list[Edit]]]:
    is_for_duckdb = call.text.setting.is_for_duckdb
    if "source" in call.arguments:
        rules: list[Callable[[Call], list[Edit]]] = [table_forms.by_names, table_forms.any_source, table_forms.own_line]
        if call.name == "assign_quantiles" and not is_for_duckdb:
            rules.append(table_forms.assigned_quantiles)
        return rules
    if call.function.kind != "aggregate":
        return [_unnest] if is_for_duckdb and not call.is_table else []
    if not is_for_duckdb:
        return [_titles, _nested]
    if call.has_window:
        return [pivots.pivot, _nested, windows.over]
    return [pivots.pivot, _nested, _filter, _unnest, _by_position]


def _numbered(sql: str) -> str:
    """A rewrite may move or repeat a parameter."""
    marks = (start for start, text in tokens(sql) if text == "?")
    return splice(sql, ((start, start + 1, f"${number}") for number, start in enumerate(marks, 1)))


def _views(con: duckdb.DuckDBPyConnection | None) -> dict[str, str]:
    definitions = "SELECT lower(view_name), string_agg(sql, ' ') FROM duckdb_views() WHERE NOT internal GROUP BY ALL"
    return {name: sql or "" for name, sql in con.sql(definitions).fetchall()} if con else {}


def setting_for(con: duckdb.DuckDBPyConnection, names_by_call: bool = False) -> Setting:
    return Setting(names_by_call=names_by_call, views=partial(_views, con))


def rewrite(sql: str, setting: Setting | None = None) -> str:
    """One statement, as the macros accept it."""
    sql = duck_parser.with_interval_quoted(sql)
    text = Text(sql, setting)
    for call in calls.find(text):
        checks.check(call)
    for rounds in itertools.count():
        found = (rule(call) for call in calls.find(text) for rule in _rules(call))
        if not (edits := next(filter(None, found), None)):
            break
        if len(sql) * rounds > 20 * _LONGEST or len(sql) > _LONGEST:
            raise InputError(
                "the query is too large to rewrite; compute its lines and windows in a WITH, and join them"
            )
        sql = _numbered(sql) if text.setting.is_for_duckdb and "?" in text.words else text.edited(edits)
        text = Text(sql, text.setting)
    return sql


def run(con: duckdb.DuckDBPyConnection, execute: Callable[[str], Any], statement: str) -> Any:
    """What ``execute`` gives for the rewritten statement. Our refusal stands only if DuckDB refuses too."""
    setting = setting_for(con)
    while True:
        try:
            rewritten = rewrite(statement, setting)
        except checks.FailsWhenRun:
            raise
        except InputError as refusal:
            try:
                return execute(statement)
            except duckdb.Error:
                raise refusal from None
        try:
            return execute(rewritten)
        except duckdb.CatalogException as error:
            if pointer := remedies.for_unknown_function(str(error)):
                raise duckdb.CatalogException(pointer) from None
            raise
        except (duckdb.BinderException, duckdb.ParserException) as error:
            if rewritten == statement or not remedies.learn(error, setting):
                raise remedies.explained(error, statement, rewritten) from None


def sql(con: duckdb.DuckDBPyConnection, query: str, params: Any = None) -> Any:
    """``con.sql(query, params=params)``, which also takes FILTER, OVER, PIVOT, subqueries as sources and more.

    ``con`` comes from `connect` or `register`. What DuckDB accepts is passed on untouched, and the rest is rewritten. A
    call that cannot be right raises ValueError, with the form to write.
    """
    caller = sys._getframe(1)
    result = None
    statements = split(query) or [query]

    def execute(given: Any, text: str) -> Any:
        # DuckDB looks for data frames among the variables of whoever calls it.
        names = {**caller.f_locals, "__con": con, "__text": text, "__given": given}
        return eval("__con.sql(__text, params=__given)", caller.f_globals, names)

    for number, statement in enumerate(statements, 1):
        found = run(con, partial(execute, params if number == len(statements) else None), statement)
        result = result if found is None else found
    return result
