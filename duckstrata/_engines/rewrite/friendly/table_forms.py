"""Rewrite rules for the table form of a function, as in ``FROM gini(survey, income, by := ['year'])``.

The macro takes only a table's name as its source, and only quoted names in ``by``. These rules allow any source, bare
names, and a poverty line that is computed from the source.
"""

import contextlib

from duckstrata._engines.rewrite.calls import Call
from duckstrata._engines.rewrite.friendly.windows import aggregates_in_line
from duckstrata._functions.common import CUTS
from duckstrata._kernels.base.arrays import ON_THE_LINE
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import AFTER_TABLE, Edit, Tokens, identifier, literal, unquote

_MOST_GROUPS = 200
_FUNCTIONS_THAT_GIVE_A_NAME = ("getvariable", "concat", "format", "cast")
"""As a source, a call of one of these is the name of a table, and no table itself."""


def _by_entries(call: Call) -> list[range]:
    """The entries of ``by``, whether it is a list, an ARRAY[...] or a single value."""
    text = call.text
    by = call.arguments.get("by", range(0))
    if by and text.words[by[0]] == "array":
        by = by[1:]
    if by and text.is_bracketed(by):
        by = by[1:-1]
    return text.split(by)


def _by_columns(call: Call) -> list[str]:
    """The columns that the quoted entries of ``by`` name, as SQL."""
    columns = []
    for entry in _by_entries(call):
        name = unquote(call.text[entry])
        is_plain = name.isidentifier() and name.islower()
        columns.append(name if is_plain else identifier(name))
    return columns


def _replace_with_subquery(call: Call, query: str) -> list[Edit]:
    """Put a query in the call's place, under the function's name unless the call has an alias."""
    after = call.plain.stop
    has_alias = call.text.words[after] not in AFTER_TABLE and call.text.name(after)
    if has_alias:
        return [(call.plain, f"({query})")]
    return [(call.plain, f"({query}) AS {call.name}")]


def _edited_call(call: Call, edits: list[Edit]) -> str:
    """The call's text, after some edits inside it."""
    text = call.text
    pieces = []
    copied_up_to = call.start
    for span, new_text in sorted(edits, key=lambda edit: edit[0].start):
        pieces += [text[range(copied_up_to, span.start)], new_text]
        copied_up_to = span.stop
    pieces.append(text[range(copied_up_to, call.plain.stop)])
    return " ".join(pieces)


def _source_sql(call: Call) -> str:
    """The call's source as it would stand in FROM: a quoted name loses its quotes, and a path keeps them."""
    written = call.text[call.arguments["source"]]
    if written[0] == "'" and "/" not in written and " " not in written:
        return unquote(written)
    return written


def quote_by_names(call: Call) -> list[Edit]:
    """Turn ``by := [year]`` into ``by := ['year']``, and refuse an expression in that list."""
    text = call.text
    entries = [entry for entry in _by_entries(call) if text.words[entry[0]] != "null"]
    if all(len(entry) == 1 for entry in entries) and any(text.name(entry[0]) for entry in entries):
        quoted = []
        for entry in entries:
            name = text.name(entry[0])
            quoted.append(literal(name) if name else text[entry])
        return [(call.arguments["by"], f"[{', '.join(quoted)}]")]
    if "by" in call.arguments and text.words[call.arguments["by"][0]] == "[":
        for entry in entries:
            first = entry[0]
            may_give_a_name = text.words[first + 1] == "(" or text.words[first] == "case"
            if text.name(first) and not may_give_a_name:
                raise InputError(
                    f"{call.name}: by takes names of columns; write {call.name}((SELECT *, {text[entry]} AS key FROM "
                    "...), ..., by := [key])"
                )
    return []


def _is_hidden_by_common_table(call: Call) -> bool:
    """Whether the source is like main.t beside a WITH t AS (...), which DuckDB's macros would read in its place."""
    source = Tokens(_source_sql(call))
    if "." not in source.words:
        return False
    last_name = source.name(source.inside(-1)[-1]) or ""
    return last_name.lower() in call.text.statement.common_tables


def _sees_other_columns(call: Call) -> bool:
    """Whether the call stands beside another table, or in an expression over one."""
    text = call.text
    bracket = text.opening[call.start]
    is_in_expression = bracket > 0 and text.words[bracket - 1] not in ("as", "from", "materialized")
    return is_in_expression or text.words[call.start - 1] not in ("from", "(")


def name_source(call: Call) -> list[Edit]:
    """Give the macro a name that it can look up: a subquery or a table function moves into a WITH clause."""
    text = call.text
    source = call.arguments["source"]
    is_subquery = text.is_bracketed(source) and len(source) > 3
    is_call = text.closing.get(source[0] + 1) == source[-1]
    is_table_function = is_call and text.words[source[0]] not in _FUNCTIONS_THAT_GIVE_A_NAME
    if is_subquery or is_table_function or _is_hidden_by_common_table(call):
        query = text[source[1:-1]] if is_subquery else f"FROM {_source_sql(call)}"
        name = f"__source{call.start}"
        new_call = _edited_call(call, [(source, literal(name))])
        return _replace_with_subquery(call, f"WITH {name} AS ({query}) FROM {new_call}")
    if text.setting.is_for_duckdb and _sees_other_columns(call) and text.name(source[0]):
        return [(source, literal(text[source]))]  # or DuckDB would take the bare name for one of those columns
    return []


def compute_line(call: Call) -> list[Edit]:
    """Make each aggregate in the poverty line a further column of the source, by a window over the ``by`` groups."""
    aggregates = aggregates_in_line(call)
    if not aggregates:
        return []
    text = call.text
    keys = _by_columns(call)
    window = f" OVER (PARTITION BY {', '.join(keys)})" if keys else " OVER ()"
    name = f"__source{call.start}"
    edits = [(call.arguments["source"], literal(name))]
    line_columns = []
    line_items = []
    for number, aggregate in enumerate(aggregates):
        column = f"__line{number}"
        value = text[aggregate.whole]
        if not aggregate.has_window:
            value += window
        line_columns.append(column)
        line_items.append(f"{value} AS {column}")
        edits.append((aggregate.whole, column))
    shown = f"* EXCLUDE ({', '.join(line_columns)})" if call.function.keeps_rows else "*"
    source = text[call.arguments["source"]]
    if source[0] == "'":
        source = f"query_table({source})"
    with_lines = f"SELECT *, {', '.join(line_items)} FROM {source}"
    return _replace_with_subquery(
        call, f"WITH {name} AS ({with_lines}) SELECT {shown} FROM {_edited_call(call, edits)}"
    )


def _group_starts(cuts_sql: str, groups_sql: str) -> list[float]:
    """The population fraction at which each quantile group starts, from the text of ``cuts`` and ``groups``."""
    if cuts_sql.lower() != "null":
        with contextlib.suppress(InputError):
            cuts = CUTS.parse(cuts_sql.strip("'"))
            if len(cuts) < _MOST_GROUPS:
                return [0, *cuts]
        raise InputError(f"assign_quantiles: outside DuckDB, cuts must be written as {CUTS.valid}")
    if not groups_sql.isdigit() or not 1 <= int(groups_sql) <= _MOST_GROUPS:
        raise InputError(
            f"assign_quantiles: outside DuckDB, groups must be written as a number from 1 to {_MOST_GROUPS}"
        )
    group_count = int(groups_sql)
    return [group / group_count for group in range(group_count)]


def assign_quantiles_by_join(call: Call) -> list[Edit]:
    """``assign_quantiles`` for other engines: the quantiles of each ``by`` group, joined to its rows.

    The column __qk holds the upper bound of quantile group k, and __q0 the lowest income.
    """
    given = {"weight": "1", "groups": "10", "cuts": "NULL"}
    given |= {name: call.text[span] for name, span in call.arguments.items()}
    starts = _group_starts(given["cuts"], given["groups"])
    keys = _by_columns(call)
    source = _source_sql(call)

    items = [f"{key} AS __key{number}" for number, key in enumerate(keys)]
    for k, start in enumerate(starts):
        items.append(f"weighted_quantile({given['income']}, {given['weight']}, p := {start:.17e}) AS __q{k}")
    bounds = f"SELECT {', '.join(items)} FROM {source}"
    if keys:
        bounds += f" GROUP BY {', '.join(keys)}"

    income = f"equivalise({given['income']}, 1)"  # as our functions read it: a FLOAT as its decimal, and NaN as NULL
    group = f"CASE WHEN {income} IS NULL OR __q0 IS NULL THEN NULL"
    for k in range(1, len(starts)):
        group += f" WHEN {income} <= __q{k} + {ON_THE_LINE} * abs(__q{k}) THEN {k}"
    group += f" ELSE {len(starts)} END"

    matches = [f"__key{number} IS NOT DISTINCT FROM {key}" for number, key in enumerate(keys)]
    return _replace_with_subquery(
        call,
        f"SELECT __source.*, CAST({group} AS BIGINT) AS quantile_group FROM {source} AS __source "
        f"CROSS JOIN ({bounds}) AS __bounds WHERE {' AND '.join(matches) or 'true'}",
    )
