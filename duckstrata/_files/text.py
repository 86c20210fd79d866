"""A query's result as text: rounded for reading (table, markdown) or exact for programs (csv, json)."""

import csv
import datetime
import json
import math
import os
import re
import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from typing import Any, TextIO

import numpy as np
import pyarrow as pa

from duckstrata._functions.model import UNIT

_WIDE = 5
"""Records with so many fields in all are too wide to repeat on each row of a list."""


def python_rows(table: Any) -> Iterator[tuple[Any, ...]]:
    for batch in table.to_batches(10_000):
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def to_json(value: Any) -> str:
    """Strict JSON. Decimals keep every digit; NaN and the infinities, which JSON lacks, become strings."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{to_json(str(key))}: {to_json(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(to_json, value)) + "]"
    if isinstance(value, Decimal):
        return str(value)
    if isinstance(value, float) and not math.isfinite(value):
        return f'"{json.dumps(value)}"'
    return json.dumps(
        value if value is None or isinstance(value, str | int | float) else exact(value), ensure_ascii=False
    )


def exact(value: Any) -> str:
    """One value with nothing rounded. Records and lists are JSON, and NULL is empty."""
    if value is None:
        return ""
    if isinstance(value, pa.MonthDayNano):
        return f"{value.months} months {value.days} days {value.nanoseconds / 1e9} seconds"
    if isinstance(value, bool | dict | list | tuple):
        return to_json(value)
    if isinstance(value, bytes):
        return "".join(f"\\x{byte:02X}" for byte in value)
    return value.isoformat(" ") if isinstance(value, datetime.datetime) else str(value)


def unique_names(names: list[str]) -> list[str]:
    """Repeated names get a number, so that no column overwrites another."""
    taken: dict[str, str] = {}
    for name in names:
        candidate = name
        number = 0
        while candidate.lower() in taken or (number and candidate in names):
            number += 1
            candidate = f"{name}_{number}"
        taken[candidate.lower()] = candidate
    return list(taken.values())


def write_csv(table: Any, out: TextIO, delimiter: str = ",") -> None:
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n")
    writer.writerow(table.column_names)
    writer.writerows(map(exact, row) for row in python_rows(table))


def write_json(table: Any, out: TextIO) -> None:
    names = unique_names(table.column_names)
    out.write("[")
    for number, row in enumerate(python_rows(table)):
        out.write(("," if number else "") + "\n  " + to_json(dict(zip(names, row, strict=True))))
    out.write("\n]\n")


def _holds_records(column: Any) -> bool:
    is_list = pa.types.is_list(column.type) or pa.types.is_large_list(column.type)
    return bool(is_list and pa.types.is_struct(column.type.value_type))


def spread_lists(table: Any) -> Any:
    """A row for each record of a list, with several lists side by side. An empty list leaves a row of NULL."""
    lists = {at: column.combine_chunks() for at, column in enumerate(table.columns) if _holds_records(column)}
    if not lists or not len(table):
        return table
    lengths = {at: column.value_lengths().fill_null(0).to_numpy() for at, column in lists.items()}
    counts = np.maximum(np.max(list(lengths.values()), axis=0), 1)
    row = np.repeat(np.arange(len(table)), counts)
    place = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    columns = []
    for at, column in enumerate(table.columns):
        if at in lists:
            start = np.cumsum(lengths[at]) - lengths[at]
            columns.append(lists[at].flatten().take(pa.array(start[row] + place, mask=place >= lengths[at][row])))
        else:
            columns.append(column.take(row))
    return pa.table(columns, names=table.column_names)


def _function_of(name: str) -> str:
    """A column without an alias has the call's text as its name."""
    return name.partition("(")[0].strip('"')


def spread_records(table: Any, tells_apart: bool = False) -> Any:
    """Each record column as a column for each field, named after the column too if the user named it.

    With ``tells_apart``, a field whose name comes twice is named after its function too.
    """
    names = []
    columns = []
    owners = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_struct(column.type):
            fields = dict(enumerate(field.name for field in column.type))
            if UNIT in fields.values():  # the other fields of a design are private
                fields = {at: field for at, field in fields.items() if field in ("weight", "median")}
            names += [f"{name}.{field}" if name.isidentifier() else field for field in fields.values()]
            owners += [name] * len(fields)
            columns += [values for at, values in enumerate(column.flatten()) if at in fields]
        else:
            names.append(name)
            columns.append(column)
            owners.append("")
    functions = Counter(map(_function_of, dict.fromkeys(owners)))
    counts = Counter(names)
    for at, owner in enumerate(owners):
        if tells_apart and owner and counts[names[at]] > 1:
            function = _function_of(owner)
            names[at] = f"{function if function and functions[function] == 1 else owner}.{names[at]}"
    return pa.table(columns, names=names)


def _apart(table: Any) -> list[Any]:
    """A list of records that stands beside wide records, as a table of its own with the plain columns."""
    places = range(table.num_columns)
    lists = [at for at in places if _holds_records(table.column(at))]
    records = [at for at in places if pa.types.is_struct(table.column(at).type)]
    plain = [at for at in places if at not in lists + records]
    rows_are_named = len(table) < 2 or bool(plain)
    if not (lists and rows_are_named) or sum(table.column(at).type.num_fields for at in records) < _WIDE:
        return [table]
    return [table.select(sorted(plain + records)), *(table.select([*plain, at]) for at in lists)]


def is_numeric(column: Any) -> bool:
    return bool(
        pa.types.is_integer(column.type) or pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    )


def _readable(value: Any, decimals: int | None = None) -> str:
    if isinstance(value, float) and math.isfinite(value):
        if decimals is None or 0 < abs(value) < 10.0 ** (3 - decimals):  # too few digits beside larger values
            decimals = max(decimals_for([value]), decimals or 0)
        hidden = 0 < abs(value) < 10**-decimals or abs(value) >= 1e15
        return f"{value:.3g}" if hidden else f"{value + 0.0:.{decimals}f}"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_readable(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_readable, value)) + "]"
    # A control character would break the layout, or drive the terminal.
    return "NULL" if value is None else re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda m: repr(m[0])[1:-1], exact(value))


def decimals_for(values: list[Any]) -> int:
    """Enough decimals for six digits of the largest value, and no more than any value needs."""
    numbers = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    largest = max(map(abs, numbers), default=0)
    most = min(max(5 - math.floor(math.log10(largest)), 0), 6) if largest else 0
    return next((d for d in range(most) if all(math.isclose(round(x, d), x, rel_tol=1e-12) for x in numbers)), most)


def readable_columns(table: Any) -> list[tuple[bool, list[str]]]:
    """For each column, whether it is numeric, and its heading and rounded cells."""
    table = spread_records(spread_lists(table), tells_apart=True)
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        values = column.to_pylist()
        decimals = decimals_for(values)
        columns.append((is_numeric(column), [_readable(name), *(_readable(value, decimals) for value in values)]))
    return columns


def _aligned(cells: list[str], right: bool, least: int = 1) -> list[str]:
    """The cells padded to one width, with a rule under the heading."""
    from rich.cells import cell_len

    width = max(least, *map(cell_len, cells))
    padded = [(" " * (width - cell_len(cell)), cell) for cell in cells]
    heading, *rest = (gap + cell if right else cell + gap for gap, cell in padded)
    return [heading, "-" * width, *rest]


def _terminal_width(out: TextIO) -> int | None:
    is_terminal = out is sys.stdout and (out.isatty() or os.environ.get("COLUMNS", "").isdigit())
    return max(shutil.get_terminal_size().columns, 20) if is_terminal else None


def _blocks(columns: list[list[str]], keys: int, width: int) -> Iterator[list[list[str]]]:
    """The columns in blocks that fit, each starting with as many of the first ``keys`` as take half of the width."""

    def room(block: list[list[str]]) -> int:
        return sum(len(column[1]) + 2 for column in block) - 2

    while keys and room(columns[:keys]) > width // 2:
        keys -= 1
    block = columns[:keys]
    for column in columns[keys:]:
        if room([*block, column]) > width and len(block) > keys:
            yield block
            block = columns[:keys]
        block = [*block, column]
    yield block


def _write_aligned(table: Any, out: TextIO) -> None:
    """On a terminal, columns that do not fit go on below, beside the leading ones that name the rows."""
    readable = readable_columns(table)
    width = _terminal_width(out)
    columns = [_aligned(cells, numeric) for numeric, cells in readable]
    keys = next((n for n in range(1, 5) if len(set(zip(*columns[:n], strict=True))) == len(columns[0])), 1)
    for number, block in enumerate(_blocks(columns, keys, width) if width else [columns]):
        out.write("\n" if number else "")
        for at, line in enumerate(zip(*block, strict=True)):
            text = "  ".join(line).rstrip()
            if width and len(text) > width:  # one value that is too long by itself
                text = text[:width] if at == 1 else textwrap.fill(text, width, subsequent_indent="    ")
            out.write(text + "\n")


def _write_markdown(table: Any, out: TextIO) -> None:
    columns = []
    for numeric, cells in readable_columns(table):
        escaped = [re.sub(r"[\\|<>&*`\[\]]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", cell) for cell in cells]
        columns.append(_aligned(escaped, numeric, 3))
        columns[-1][1] = columns[-1][1][1:] + (":" if numeric else "-")
    out.writelines("| " + " | ".join(line) + " |\n" for line in zip(*columns, strict=True))


def _write_apart(write: Callable[[Any, TextIO], None], table: Any, out: TextIO) -> None:
    for number, part in enumerate(_apart(table)):
        if number:
            out.write("\n")
        write(part, out)


write_table = partial(_write_apart, _write_aligned)
FORMATS: dict[str, Callable[[Any, TextIO], None]] = {
    "table": write_table,
    "csv": write_csv,
    "tsv": lambda table, out: write_csv(table, out, "\t"),
    "json": write_json,
    "markdown": partial(_write_apart, _write_markdown),
}
