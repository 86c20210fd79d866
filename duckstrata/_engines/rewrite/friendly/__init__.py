"""Rewrite SQL as people write it into SQL that our DuckDB macros accept.

Our aggregates are macros, so DuckDB refuses FILTER, OVER, PIVOT and other forms that it allows on its own aggregates. A
*rule* takes one call and gives the edits that remove one such form, or no edits if it does not apply. The first rule
that applies edits the text, which is then read again, until no rule applies. SQL that needs no rule comes back as is.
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
from duckstrata._sql import Edit, insertion, literal, splice, split, tokens

_Rule = Callable[[Call], list[Edit]]
# Rules repeat parts of a query, so it can grow fast. These bound its characters, and those times the rounds of edits.
_LONGEST_QUERY = 2_000_000
_MOST_WORK = 20 * _LONGEST_QUERY


def _filter_as_nulls(call: Call) -> list[Edit]:
    """Replace FILTER by a CASE in one argument. A macro takes no FILTER, but a NULL there drops the whole row."""
    if not call.condition:
        return []
    text = call.text
    condition = text[call.condition]
    columns = call.function.columns
    dropping = next(column for column in columns if column.drops_missing and not column.optional)
    filter_clause = range(call.plain.stop, call.with_filter.stop)
    edits = [(filter_clause, ""), *Select(call).keep_titles([call.whole])]
    for column in columns:
        span = call.arguments.get(column.name)
        if not span:
            continue
        words = set(text.words[span.start : span.stop])
        # A division or a function might fail on the rows that are filtered out, so it must not see them either.
        may_fail = column.type == "number" and words & {"/", "%", "("} and "columns" not in words
        if column is dropping or may_fail:
            edits.append((span, f"CASE WHEN {condition} THEN {text[span]} END"))
    if not call.arguments.get(dropping.name):
        edits.append(insertion(call.inside.stop, f", {dropping.name} := CASE WHEN {condition} THEN 1 END"))
    return edits


def _keys_for_unnest(call: Call) -> list[Edit]:
    """Write out the keys of GROUP BY ALL, under which DuckDB cannot spread a record over columns with unnest."""
    text = call.text
    if call.function.result.shape == "number" or "unnest" not in text.words or "select" not in text.words:
        return []
    select = Select(call)
    if not select.groups_by_all:
        return []
    for outer in calls.of_any_function(text, select.clauses["select"]):
        if outer.name == "unnest" and call.start in outer.plain:
            has_options = len(outer.parts) > 1  # such as recursive := true
            is_twice = text.words[outer.inside.start] == "unnest"
            if call.function.result.shape == "record" or has_options or is_twice:
                return [select.write_out_group_by_all()]
    return []


def _unpacks_columns(text: Text, span: range) -> bool:
    """Whether a span holds *COLUMNS(...) or UNPACK(COLUMNS(...))."""
    words = text.words[span.start : span.stop]
    return "columns" in words and ("unpack" in words or ("*", "columns") in itertools.pairwise(words))


def _arguments_by_position(call: Call) -> list[Edit]:
    """Give all arguments by position, if a named one holds *COLUMNS(...).

    DuckDB drops the name of such an argument, and gives its value to the next free place.
    """
    text = call.text
    if not any(name and _unpacks_columns(text, span) for name, span in call.parts):
        return []
    declared = call.function.arguments
    last_given = max(position for position, argument in enumerate(declared) if argument.name in call.arguments)
    values = []
    for argument in declared[: last_given + 1]:
        if argument.name in call.arguments:
            values.append(text[call.arguments[argument.name]])
        elif argument.default is REQUIRED:
            values.append("NULL")
        else:
            values.append(literal(argument.default))
    return [(call.inside, ", ".join(values))]


def _titles_as_aliases(call: Call) -> list[Edit]:
    """Give the items beside a call aliases, so that a translation of their text does not rename their columns."""
    if not call.text.setting.keeps_titles or not Select.surrounds(call):
        return []
    select = Select(call)
    return select.keep_titles(item.whole for item in select.items if not item.parsed.is_column)


def _nested_aggregates(call: Call) -> list[Edit]:
    if call.has_window or windows.aggregates_in_line(call):
        return windows.join_nested_aggregates(call)
    return []


def _rules(call: Call) -> list[_Rule]:
    """The rules that may apply to a call, in the order in which they are tried."""
    is_for_duckdb = call.text.setting.is_for_duckdb
    if "source" in call.arguments:
        rules: list[_Rule] = [table_forms.quote_by_names, table_forms.name_source, table_forms.compute_line]
        if call.name == "assign_quantiles" and not is_for_duckdb:
            rules.append(table_forms.assign_quantiles_by_join)
        return rules
    if call.function.kind != "aggregate":
        return [_keys_for_unnest] if is_for_duckdb and not call.is_table else []
    if not is_for_duckdb:
        return [_titles_as_aliases, _nested_aggregates]
    if call.has_window:
        return [pivots.compute_cells_first, _nested_aggregates, windows.window_as_subquery]
    return [pivots.compute_cells_first, _nested_aggregates, _filter_as_nulls, _keys_for_unnest, _arguments_by_position]


def _next_edits(text: Text) -> list[Edit]:
    """The edits of the first rule that applies to any call."""
    for call in calls.find(text):
        for rule in _rules(call):
            if edits := rule(call):
                return edits
    return []


def _with_numbered_parameters(sql: str) -> str:
    """The SQL with $1, $2, ... in place of ?, since a rule may move or repeat a parameter."""
    positions = [position for position, token in tokens(sql) if token == "?"]
    return splice(sql, ((position, position + 1, f"${number}") for number, position in enumerate(positions, 1)))


def _view_definitions(con: duckdb.DuckDBPyConnection | None) -> dict[str, str]:
    if not con:
        return {}
    query = "SELECT lower(view_name), string_agg(sql, ' ') FROM duckdb_views() WHERE NOT internal GROUP BY ALL"
    return {name: definition or "" for name, definition in con.sql(query).fetchall()}


def setting_for(con: duckdb.DuckDBPyConnection, names_by_call: bool = False) -> Setting:
    """The setting for a statement that will run on this connection."""
    return Setting(names_by_call=names_by_call, views=partial(_view_definitions, con))


def rewrite(sql: str, setting: Setting | None = None) -> str:
    """One statement, as the macros accept it."""
    sql = duck_parser.with_interval_quoted(sql)
    text = Text(sql, setting)
    for call in calls.find(text):
        checks.check(call)
    rounds = 0
    while edits := _next_edits(text):
        if len(sql) > _LONGEST_QUERY or len(sql) * rounds > _MOST_WORK:
            raise InputError(
                "the query is too large to rewrite; compute its lines and windows in a WITH, and join them"
            )
        # If the parameters must be numbered first, the next round finds these edits again.
        needs_numbers = text.setting.is_for_duckdb and "?" in text.words
        sql = _with_numbered_parameters(sql) if needs_numbers else text.edited(edits)
        text = Text(sql, text.setting)
        rounds += 1
    return sql


def run(con: duckdb.DuckDBPyConnection, execute: Callable[[str], Any], statement: str) -> Any:
    """Rewrite a statement, and return what ``execute`` gives for it.

    If the rewrite refuses the statement, it is tried as it was written, and our refusal stands only if DuckDB refuses
    too. If DuckDB's error shows whether a name is a column or an alias, the statement is rewritten with that knowledge.
    """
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

    def execute(parameters: Any, text: str) -> Any:
        # DuckDB looks for data frames among the variables of whoever calls it.
        names = {**caller.f_locals, "__con": con, "__text": text, "__given": parameters}
        return eval("__con.sql(__text, params=__given)", caller.f_globals, names)

    for number, statement in enumerate(statements, 1):
        parameters = params if number == len(statements) else None  # as in DuckDB, they are the last statement's
        relation = run(con, partial(execute, parameters), statement)
        if relation is not None:
            result = relation
    return result
