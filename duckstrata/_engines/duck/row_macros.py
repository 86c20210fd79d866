"""Table functions that keep every row and column of their source, and add to each.

The rows are numbered, each group's are collected for the kernel as for an aggregate, and its answers are joined back.
"""

from duckstrata._functions.model import Function
from duckstrata._sql import identifier, literal


def without_clash(function: Function, rows: str) -> str:
    """A query for these rows, which have a ``__row``, that fails if they have a column of the function's result."""
    names = [field.name for field in function.result.fields]
    taken = f"{function.name}: the source already has a column {' or '.join(names)}; rename it, or leave it out"
    return (
        f"FROM ({rows}) WHERE CASE WHEN contains(typeof(struct_pack(*COLUMNS(lambda __c: lower(__c) IN "
        f"{literal([*names, '__row'])}))), ',') THEN error({literal(taken)}) ELSE true END"
    )


def body(function: Function, call: str) -> str:
    """``call`` gives a list with a record for each usable row of a group: its ``__row``, and the last field's value."""
    names = [field.name for field in function.result.fields]
    last = identifier(names[-1])
    is_grouped = function.kind == "rows"
    # Draws follow the rows' values, so that neither their order nor the scale of a column moves a replicate.
    order = "" if is_grouped else "ORDER BY row(*COLUMNS(*))"
    checked = without_clash(function, f'SELECT *, row_number() OVER ({order}) AS __row FROM query_table("source")')
    keys = '__duckstrata_keys("by")' if is_grouped else "[]"
    answers = (
        f"SELECT unnest(__result, max_depth := 2) FROM __duckstrata_groups('{function.name}', '__rows', {keys}, {call})"
    )
    joined = f"FROM __rows LEFT JOIN ({answers}) __answers USING (__row)"
    if is_grouped:
        return f"WITH __rows AS MATERIALIZED ({checked}) SELECT * EXCLUDE (__row) {joined} ORDER BY __row"
    return (
        f"WITH __rows AS MATERIALIZED ({checked}) SELECT * EXCLUDE (__row, {last}), "
        f'unnest(range("draws"::BIGINT + 1)) AS {identifier(names[0])}, unnest({last}) AS {last} {joined}'
    )
