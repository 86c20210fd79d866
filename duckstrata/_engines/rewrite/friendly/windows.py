"""Rewrite one of our aggregates over a window, or an aggregate inside another, as a subquery.

``gini(y) OVER (PARTITION BY g)`` and ``fgt(y, w, line := poverty_line(y, w))`` both need a group's value on each of its
rows. The value is computed once for each group, and joined back.
"""

import re
from itertools import pairwise
from typing import NamedTuple

from duckstrata._engines.rewrite import calls
from duckstrata._engines.rewrite.calls import Call
from duckstrata._engines.rewrite.friendly.selects import Select, is_aggregate
from duckstrata._functions import FUNCTIONS
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._sql import Edit, insertion, unquote


class _GroupValues(NamedTuple):
    subquery: str
    """A table for FROM, with a row for each group."""
    matches: list[str]
    """The conditions that match a row of the select to its group."""


def _has_frame(words: list[str]) -> bool:
    """Whether a window's words hold ROWS, RANGE or GROUPS. Before a comma or at the end, such a word is a column."""
    return any(word in ("rows", "range", "groups") and following != "," for word, following in pairwise(words))


def _partition_keys(call: Call, select: Select) -> list[range]:
    """The expressions of a call's PARTITION BY, whether its window is written out or named."""
    text = call.text
    after_over = call.with_filter.stop + 1
    # Each definition reads: name AS (...)
    bracket_by_name = {text.words[definition[0]]: definition[2] for definition in text.split(select.span("window"))}
    bracket = bracket_by_name.get(text.words[after_over], after_over)
    if text.words[bracket] != "(":
        raise InputError(f"{call.name}: there is no window {text[bracket]}")
    window = text.inside(bracket)
    words = [text.words[index] for index in text.outermost(window)]
    if words and (words[0] != "partition" or "order" in words or _has_frame(words)):
        raise InputError(
            f"{call.name} takes OVER () or OVER (PARTITION BY ...), with no ORDER BY or frame; for a running figure, "
            "join each period to the rows up to it, and GROUP BY the period"
        )
    return text.split(window[2:])


def _group_values(call: Call, select: Select, keys: list[range], name: str, is_grouped: bool) -> _GroupValues:
    """The call's value for each value of the keys, in a column called ``name``.

    ``is_grouped`` says that the call sees the select's rows after its GROUP BY, as a window does.
    """
    text = call.text
    columns = {f"{name}_key{number}": key for number, key in enumerate(keys)}
    key_names = list(columns)
    options = []
    if call.name in FUNCTIONS:
        options = [call.arguments.get(option.name) for option in call.function.options]

    def as_column(span: range) -> str:
        """Add an argument to the inner query's columns, and give its name. An option or a constant stays as it is."""
        inner_calls = list(calls.of_any_function(text, span))
        if any(inner.name == "columns" for inner in inner_calls):
            raise InputError(f"this use of {call.name} cannot take COLUMNS(...); write a call for each column")
        if span in options:
            return text[span]
        names_used = text.mentions([span]) - {"null", "true", "false"}
        if not names_used and not any(map(is_aggregate, inner_calls)):
            return text[span]
        if text.words[span[0]] == "distinct":
            return f"DISTINCT {as_column(span[1:])}"
        column = f"__value{len(columns)}"
        columns[column] = span
        return column

    arguments = []
    for label, span in call.parts:
        argument = as_column(span)
        arguments.append(f'"{label}" := {argument}' if label else argument)
    value = f"{call.name}({', '.join(arguments)})"
    if call.condition:
        value += f" FILTER (WHERE {as_column(call.condition)})"
    rows = select.rows_query(columns, is_grouped)
    query = f"SELECT {', '.join([*key_names, value])} AS {name} FROM ({rows}) AS __rows"
    if key_names:
        query += f" GROUP BY {', '.join(key_names)}"
    matches = [f"{key_name} IS NOT DISTINCT FROM ({text[columns[key_name]]})" for key_name in key_names]
    return _GroupValues(f"({query}) AS {name}_groups", matches)


def _is_inside_any(call: Call, others: list[Call]) -> bool:
    return any(call.start in other.whole for other in others)


def aggregates_in_line(call: Call) -> list[Call]:
    """The outermost aggregates in a call's poverty line."""
    aggregates: list[Call] = []
    for inner in calls.of_any_function(call.text, call.arguments.get("line", range(0))):
        if is_aggregate(inner) and not _is_inside_any(inner, aggregates):
            aggregates.append(inner)
    return aggregates


def window_as_subquery(call: Call) -> list[Edit]:
    """The next edits towards a correlated subquery, which DuckDB runs as a join, in place of a call with OVER."""
    text = call.text
    select = Select(call)
    keys = _partition_keys(call, select)
    for item in select.items:  # DuckDB lets no item use the alias of one that has a subquery
        is_known_alias = text.setting.is_column.get(item.alias) is False
        if is_known_alias and (edits := select.write_out_alias(item.alias)):
            return edits
    if select.groups_by_all:
        return [select.write_out_group_by_all()]
    edits = select.keep_titles([call.whole])

    lines_without_window = [inner.whole for inner in aggregates_in_line(call) if not inner.has_window]
    if lines_without_window:  # they first get the call's own window
        window = f"OVER (PARTITION BY {', '.join(text[key] for key in keys)})" if keys else "OVER ()"
        return edits + [(span, f"{text[span]} {window}") for span in lines_without_window]

    groups = _group_values(call, select, keys, "__over", is_grouped=True)
    condition = " AND ".join(groups.matches) or "true"
    edits.append((call.whole, f"(SELECT __over FROM {groups.subquery} WHERE {condition})"))
    qualify = select.span("qualify")
    if qualify and text.words[qualify[0]] != "row_number":
        # QUALIFY insists on a window, and this one is about to go.
        edits.append(insertion(qualify.start, " row_number() OVER () > 0 AND ("))
        edits.append(insertion(qualify.stop, ")"))
    return edits


def _nested_calls(select: Select) -> list[Call]:
    """The aggregates in poverty lines, and our windows inside any aggregate."""
    nested: list[Call] = []
    for outer in select.calls_after_grouping():
        if not is_aggregate(outer) or outer.has_window or _is_inside_any(outer, nested):
            continue
        lines = aggregates_in_line(outer) if outer.name in FUNCTIONS else []
        inner_calls = calls.of_any_function(select.text, outer.with_filter[1:])
        our_windows = [inner for inner in inner_calls if inner.name in FUNCTIONS and inner.has_window]
        for inner in sorted(lines + our_windows, key=lambda call: call.start):
            if not _is_inside_any(inner, nested):
                nested.append(inner)
        if lines and outer.name.startswith("svy_"):
            warn.get()(
                f"{outer.name}: line is taken as known; for a share of the median with its own error, write "
                "relative_line := 0.6"
            )
    return nested


def _skips_joined_columns(pattern: str) -> bool:
    """Whether a star, or the argument of COLUMNS, leaves out the columns that `join_nested_aggregates` adds."""
    if pattern[0] in "[.":  # a list of names, or one table's columns
        return True
    if pattern[0] != "'":
        return False
    try:
        return not re.search(unquote(pattern), "__line0\n__line0_key0", re.MULTILINE)
    except re.error:
        return False


def _add_to_where(select: Select, conditions: list[str]) -> Edit:
    if where := select.span("where"):
        return where, " AND ".join([f"({select.text[where]})", *conditions])
    after_source = max(select.clauses["from"].stop, select.clauses["select"].stop)  # FROM may come first
    return insertion(after_source, f" WHERE {' AND '.join(conditions)}")


def join_nested_aggregates(call: Call) -> list[Edit]:
    """Make every aggregate inside another, in this call's select, a column of a table that is joined to its rows."""
    text = call.text
    select = Select(call)
    nested = _nested_calls(select)
    if not nested or "from" not in select.clauses:
        return []
    select.refuse_stars(select.items, _skips_joined_columns)
    edits = select.keep_titles(inner.whole for inner in nested)
    column_by_sql: dict[str, str] = {}
    joins = ""
    conditions: list[str] = []
    for inner in nested:
        inner_sql = text[inner.whole]
        if inner_sql not in column_by_sql:
            keys = _partition_keys(inner, select) if inner.has_window else select.keys
            if any(text.words[key[0]] in ("rollup", "cube", "grouping") for key in keys):
                raise InputError(
                    f"under ROLLUP, CUBE or GROUPING SETS, say whose line it is: write {inner.name}(...) OVER (), or "
                    "OVER (PARTITION BY ...)"
                )
            column = f"__line{len(column_by_sql)}"
            column_by_sql[inner_sql] = column
            groups = _group_values(inner, select, keys, column, is_grouped=False)
            joins += f" CROSS JOIN {groups.subquery}"
            conditions += groups.matches
        edits.append((inner.whole, column_by_sql[inner_sql]))
    if text.setting.is_for_duckdb and (guard := select.alias_guard()):
        conditions.append(guard)
    if conditions:
        edits.append(_add_to_where(select, conditions))
    edits.append(insertion(select.clauses["from"].stop, joins))
    return edits
