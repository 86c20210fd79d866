"""Kernel results as Arrow arrays. NaN becomes NULL, and no infinity gets out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from duckstrata._functions.model import Field, Result
from duckstrata._kernels.base.arrays import Bools, Fields
from duckstrata._kernels.base.control import TOO_LARGE, InputError

_TYPES = {
    "DOUBLE": pa.float64(),
    "BIGINT": pa.int64(),
    "INTEGER": pa.int32(),
    "VARCHAR": pa.string(),
    "BOOLEAN": pa.bool_(),
    "BLOB": pa.binary(),
    "DOUBLE[]": pa.list_(pa.float64()),
}


def arrow_type(result: Result) -> Any:
    if result.shape == "number":
        return _TYPES[result.fields[0].type]
    record = pa.struct([(field.name, _TYPES[field.type]) for field in result.fields])
    return record if result.shape == "record" else pa.list_(record)


def _column(field: Field, values: Any, missing: Bools | None = None) -> Any:
    """One field's values as an Arrow array. A DOUBLE is NULL where it is NaN, and another type where ``missing``."""
    if field.type == "DOUBLE":
        values = np.asarray(values, np.float64) + 0.0  # no -0.0
        if np.isinf(values).any():
            raise InputError(TOO_LARGE)
        missing = np.isnan(values)
    is_array = isinstance(values, np.ndarray)
    if field.type == "DOUBLE[]" and is_array and values.ndim == 2:  # a list for each row of a matrix
        return pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1]).cast(_TYPES[field.type])
    if field.type == "BLOB" and is_array and values.dtype.names:  # the bytes of each record of a structured array
        buffers = [None, pa.py_buffer(values.view(np.uint8))]
        return pa.Array.from_buffers(pa.binary(values.itemsize), len(values), buffers).cast(pa.binary())
    return pa.array(values, _TYPES[field.type], mask=missing)


def _records(result: Result, columns: Fields, missing: Bools | None = None) -> Any:
    """A struct array from the values of each field. The ``missing`` records are NULL."""
    arrays = [_column(field, columns[field.name], missing) for field in result.fields]
    names = [field.name for field in result.fields]
    return pa.StructArray.from_arrays(arrays, names, mask=None if missing is None else pa.array(missing))


def from_columns(result: Result, columns: Fields) -> Any:
    """Numbers or records from an array for each field. A result is NULL where its first field is NaN."""
    first = columns[result.fields[0].name]
    missing = np.isnan(first)
    if result.shape == "number":
        return _column(result.fields[0], first, missing)
    return _records(result, columns, missing)


def from_values(result: Result, values: Sequence[Any]) -> Any:
    """Records or lists of records, one from each result of a kernel; None is NULL."""
    missing = np.array([value is None for value in values], bool)
    columns: Fields = {}
    if result.shape == "record":
        for field in result.fields:
            columns[field.name] = [None if value is None else value[field.name] for value in values]
        return _records(result, columns, missing)
    # Arrow holds the records of all lists end to end, with offsets that say where each list starts.
    tables = [value for value in values if value is not None]
    for field in result.fields:
        parts = [_as_numpy(field, table[field.name]) for table in tables]
        columns[field.name] = np.concatenate(parts) if parts else []
    lengths = [0 if value is None else len(value[result.fields[0].name]) for value in values]
    offsets = pa.array(np.cumsum([0, *lengths]), pa.int32())
    return pa.ListArray.from_arrays(offsets, _records(result, columns), mask=pa.array(missing))


def _as_numpy(field: Field, values: Any) -> Any:
    """One field of one list, in a type that survives being joined to the same field of other lists."""
    if field.type == "VARCHAR":
        return np.asarray(values, object)
    if len(values) == 0:
        return np.empty(0, int)  # an empty float array would turn counts into floats
    return np.asarray(values)
