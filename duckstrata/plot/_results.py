"""Any query result as groups of numpy columns."""

from collections.abc import Collection
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._functions import FUNCTIONS

Columns = dict[str, Any]


class NothingToPlot(ValueError):
    """The result has no rows."""


def _arrow(result: Any) -> Any:
    """An executed cursor, a list of dicts, a data frame or a relation as an Arrow table."""
    if isinstance(result, duckdb.DuckDBPyConnection):
        names = [column[0] for column in result.description]
        result = [dict(zip(names, row, strict=True)) for row in result.fetchall()]
    if isinstance(result, list):
        return pa.Table.from_pylist(result)
    if hasattr(result, "iloc"):
        return pa.Table.from_pandas(result, preserve_index=any(result.index.names))
    return result.to_arrow_table() if isinstance(result, duckdb.DuckDBPyRelation) else pa.table(result)


def _flat(table: Any) -> Any:
    """The aggregate form's record, or list of records, as the table form's columns."""
    for place, column in enumerate(table.columns):
        is_list = pa.types.is_list(column.type) or pa.types.is_large_list(column.type)
        if pa.types.is_struct(column.type.value_type if is_list else column.type):
            table = table.remove_column(place)
            column = column.combine_chunks()
            if is_list:
                table = table.take(pc.list_parent_indices(column))
                column = column.flatten()
            names = [*table.column_names, *(field.name for field in column.type)]
            return pa.table([*table.columns, *column.flatten()], names=names)
    return table


def as_table(result: Any) -> Any:
    """Any result as an Arrow table, with the columns of the table form."""
    return _flat(_arrow(result))


def fields_of(*functions: str) -> set[str]:
    return {field.name for name in functions for field in FUNCTIONS[name].result.fields}


def text(value: Any) -> str:
    """A value as SQL shows it."""
    if value is None:
        return "NULL"
    return str(value).lower() if isinstance(value, bool) else str(value)


def read_groups(result: Any, own: Collection[str], *needed: str) -> dict[str, Columns]:
    """The result's ``own`` columns, split by its other ones. ``needed`` are names, or alternatives joined by " or "."""
    table = as_table(result)
    if not len(table):
        raise NothingToPlot("the result has no rows to plot")
    for names in needed:
        if not set(names.split(" or ")) & set(table.column_names):
            raise ValueError(f"this figure needs a column {names}, but the result has {', '.join(table.column_names)}")
    keys = {}
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name not in own:
            keys[name] = column.to_pylist()
        elif pa.types.is_string(column.type) or pa.types.is_large_string(column.type) or name in ("subgroup", "other"):
            columns[name] = np.array([text(value) for value in column.to_pylist()], object)
        else:
            columns[name] = np.array(column.to_pylist(), float)
    rows: dict[str, list[int]] = {}
    for place in range(len(table)):
        parts = (
            f"{name}: {text(v[place])}" if isinstance(v[place], bool) else text(v[place]) for name, v in keys.items()
        )
        rows.setdefault(", ".join(parts), []).append(place)
    return {label: {name: column[at] for name, column in columns.items()} for label, at in rows.items()}
