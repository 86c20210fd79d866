"""Small operations on Arrow columns that keep every number as it is."""

import contextlib
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def is_text(values: Any) -> bool:
    return bool(pa.types.is_string(values.type) or pa.types.is_large_string(values.type))


def is_numeric(values: Any) -> bool:
    kind = values.type
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def any_true(flags: Any) -> bool:
    """Whether an Arrow column of truth values has a true one."""
    return bool(pc.any(flags).as_py())


def null_where(values: Any, is_missing: Any) -> Any:
    """The column with NULL in the rows that are marked. It is not copied if none is."""
    if np.any(is_missing):
        return pc.if_else(is_missing, None, values)
    return values


def as_doubles(values: Any) -> Any:
    if pa.types.is_decimal(values.type):
        values = values.cast(pa.string())  # only by way of its text does a decimal give the nearest double
    return values.cast(pa.float64(), safe=False)


def integers_if_whole(values: Any) -> Any:
    """Doubles as integers, if all are whole and small enough to be exact. Any other column is returned as it is."""
    if values.type != pa.float64():
        return values
    largest = pc.max(pc.abs(values)).as_py()
    if largest and largest < 2**53:  # a column of only zeros or NULL stays as doubles
        with contextlib.suppress(pa.ArrowInvalid):
            return values.cast(pa.int64())
    return values


def concatenate(parts: list[Any]) -> Any:
    """Columns end to end, in a type that holds them all. Arrow raises an error if there is none."""
    tables = [pa.table({"values": part}) for part in parts]
    return pa.concat_tables(tables, promote_options="permissive")["values"]


def concatenate_numbers(parts: list[Any]) -> Any:
    """Columns of numbers end to end: in an exact type if all are exact, and otherwise as doubles."""
    if len({part.type for part in parts}) > 1:
        parts = list(map(integers_if_whole, parts))
    if not any(pa.types.is_floating(part.type) for part in parts):
        with contextlib.suppress(pa.ArrowInvalid):
            return concatenate(parts)
        with contextlib.suppress(pa.ArrowInvalid):  # large unsigned integers beside negative ones
            return concatenate([part.cast(pa.decimal128(38)) for part in parts])
    return concatenate(list(map(as_doubles, parts)))
