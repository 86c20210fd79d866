"""Table functions that keep every row and column of their source, and add to each.

The rows are numbered, each group's are collected for the kernel as for an aggregate, and its answers are joined back.
"""

from duckstrata._functions.model import Function
from duckstrata._sql import identifier, literal


def without_clash(function: Function, rows: str) -> str:
    """The query ``rows``, which has a column ``__row``, made to fail if it has a column of the function's result."""
    names = [field.name for field in function.result.fields]
    message = f"{function.name}: the source already has a column {' or '.join(names)}; rename it, or leave it out"
    # COLUMNS must match something, so it is given __row. A record with a second field has a comma in its type.
    matching = f"struct_pack(*COLUMNS(lambda __c: lower(__c) IN {literal([*names, '__row'])}))"
    return (
        f"FROM ({rows}) WHERE CASE WHEN contains(typeof({matching}), ',') THEN error({literal(message)}) ELSE true END"
    )


def body(function: Function, call: str) -> str:
    """The query of a table macro that adds a column to its source, or that repeats each row for each replicate.

    ``call`` gives a list with a record for each usable row of a group: its ``__row``, and the last field's value.
    """
    added = identifier(function.result.fields[-1].name)
    if function.kind == "rows":
        order = ""
        keys = '__duckstrata_keys("by")'
        select = "* EXCLUDE (__row)"
        final_order = " ORDER BY __row"
    else:
        # Draws follow the rows' values, so that neither their order nor the scale of a column moves a replicate.
        order = "ORDER BY row(*COLUMNS(*))"
        keys = "[]"
        replicate = identifier(function.result.fields[0].name)
        select = (
            f'* EXCLUDE (__row, {added}), unnest(range("draws"::BIGINT + 1)) AS {replicate}, unnest({added}) AS {added}'
        )
        final_order = ""
    numbered = without_clash(function, f'SELECT *, row_number() OVER ({order}) AS __row FROM query_table("source")')
    answers = (
        f"SELECT unnest(__result, max_depth := 2) FROM __duckstrata_groups('{function.name}', '__rows', {keys}, {call})"
    )
    return (
        f"WITH __rows AS MATERIALIZED ({numbered}) "
        f"SELECT {select} FROM __rows LEFT JOIN ({answers}) __answers USING (__row){final_order}"
    )
