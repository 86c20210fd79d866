"""Write a result for other programs, as CSV, TSV or JSON, with nothing rounded."""

import csv
import datetime
import json
import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, TextIO

import pyarrow as pa

from duckstrata._files.names import unique_names


def python_rows(table: Any) -> Iterator[tuple[Any, ...]]:
    """The rows of an Arrow table as Python values, converted a batch at a time to save memory."""
    for batch in table.to_batches(10_000):
        columns = [column.to_pylist() for column in batch.columns]
        yield from zip(*columns, strict=True)


def to_json(value: Any) -> str:
    """One value as strict JSON. Decimals keep every digit; NaN and the infinities, which JSON lacks, become strings."""
    if isinstance(value, dict):
        fields = (f"{to_json(str(key))}: {to_json(item)}" for key, item in value.items())
        return "{" + ", ".join(fields) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(to_json, value)) + "]"
    if isinstance(value, Decimal):
        return str(value)
    if isinstance(value, float) and not math.isfinite(value):
        return f'"{json.dumps(value)}"'
    if value is None or isinstance(value, str | int | float):
        return json.dumps(value, ensure_ascii=False)
    return json.dumps(exact_text(value), ensure_ascii=False)


def exact_text(value: Any) -> str:
    """One value with nothing rounded. Records and lists are JSON, and NULL is empty."""
    if value is None:
        return ""
    if isinstance(value, pa.MonthDayNano):
        return f"{value.months} months {value.days} days {value.nanoseconds / 1e9} seconds"
    if isinstance(value, bool | dict | list | tuple):
        return to_json(value)
    if isinstance(value, bytes):
        return "".join(f"\\x{byte:02X}" for byte in value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    return str(value)


def write_csv(table: Any, out: TextIO, delimiter: str = ",") -> None:
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n")
    writer.writerow(table.column_names)
    writer.writerows(map(exact_text, row) for row in python_rows(table))


def write_tsv(table: Any, out: TextIO) -> None:
    write_csv(table, out, "\t")


def write_json(table: Any, out: TextIO) -> None:
    """Write an array with one record on each line."""
    names = unique_names(table.column_names)
    out.write("[")
    before_record = "\n  "
    for row in python_rows(table):
        record = dict(zip(names, row, strict=True))
        out.write(before_record + to_json(record))
        before_record = ",\n  "
    out.write("\n]\n")
