"""Flatten a result for people to read: a record (STRUCT) becomes columns, and a list of records becomes rows."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from duckstrata._functions.model import UNIT

_PUBLIC_DESIGN_FIELDS = ("weight", "median")
_TOO_MANY_FIELDS_TO_REPEAT = 5


def _is_list_of_records(column: Any) -> bool:
    is_list = pa.types.is_list(column.type) or pa.types.is_large_list(column.type)
    return bool(is_list and pa.types.is_struct(column.type.value_type))


def lists_to_rows(table: Any) -> Any:
    """A row for each record of a list, with several lists side by side. An empty list leaves a row of NULL."""
    lists = {}
    for position, column in enumerate(table.columns):
        if _is_list_of_records(column):
            lists[position] = column.combine_chunks()
    if not lists or not len(table):
        return table

    # Each old row becomes as many rows as its longest list has records.
    lengths = {position: column.value_lengths().fill_null(0).to_numpy() for position, column in lists.items()}
    longest = np.max(list(lengths.values()), axis=0)
    repeats = np.maximum(longest, 1)
    old_row = np.repeat(np.arange(len(table)), repeats)
    first_new_row = np.cumsum(repeats) - repeats
    place_in_list = np.arange(len(old_row)) - first_new_row[old_row]

    columns = []
    for position, column in enumerate(table.columns):
        if position in lists:
            length = lengths[position]
            list_start = np.cumsum(length) - length
            is_past_end = place_in_list >= length[old_row]
            record_numbers = pa.array(list_start[old_row] + place_in_list, mask=is_past_end)
            columns.append(lists[position].flatten().take(record_numbers))
        else:
            columns.append(column.take(old_row))
    return pa.table(columns, names=table.column_names)


def _function_in(column_name: str) -> str:
    """The function in the name of a column without an alias, which DuckDB names by the text of its call."""
    return column_name.partition("(")[0].strip('"')


def _qualify_repeated(names: list[str], records: list[str]) -> list[str]:
    """Put the function's name before each field whose name repeats, or the whole call if the function repeats too.

    ``records`` has the record column that each name is a field of, and "" for a plain column.
    """
    function_counts = Counter(map(_function_in, set(records)))
    name_counts = Counter(names)
    qualified = []
    for name, record in zip(names, records, strict=True):
        function = _function_in(record)
        if not record or name_counts[name] == 1:
            qualified.append(name)
        elif function and function_counts[function] == 1:
            qualified.append(f"{function}.{name}")
        else:
            qualified.append(f"{record}.{name}")
    return qualified


def records_to_columns(table: Any, qualify_repeated: bool = False) -> Any:
    """A column for each field of a record, named alias.field if the user gave the record an alias.

    With ``qualify_repeated``, a field whose name comes twice is named after its function too.
    """
    names = []
    columns = []
    records = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if not pa.types.is_struct(column.type):
            names.append(name)
            columns.append(column)
            records.append("")
            continue
        field_names = [field.name for field in column.type]
        is_survey_design = UNIT in field_names
        has_alias = name.isidentifier()
        for field_name, values in zip(field_names, column.flatten(), strict=True):
            if is_survey_design and field_name not in _PUBLIC_DESIGN_FIELDS:
                continue
            names.append(f"{name}.{field_name}" if has_alias else field_name)
            columns.append(values)
            records.append(name)
    if qualify_repeated:
        names = _qualify_repeated(names, records)
    return pa.table(columns, names=names)


def separate_lists(table: Any) -> list[Any]:
    """Give each list of records a table of its own, if wide records would otherwise repeat on each of its rows.

    Every table keeps the plain columns, which say what row of the result it belongs to.
    """
    lists = []
    records = []
    plain = []
    for position, column in enumerate(table.columns):
        if _is_list_of_records(column):
            lists.append(position)
        elif pa.types.is_struct(column.type):
            records.append(position)
        else:
            plain.append(position)
    field_count = sum(table.column(position).type.num_fields for position in records)
    rows_can_be_matched = len(table) < 2 or bool(plain)
    if not lists or not rows_can_be_matched or field_count < _TOO_MANY_FIELDS_TO_REPEAT:
        return [table]
    tables = [table.select(sorted(plain + records))]
    tables.extend(table.select([*plain, position]) for position in lists)
    return tables
