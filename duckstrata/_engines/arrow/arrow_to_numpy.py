"""Turn the Arrow arrays that a SQL engine sends into what kernels take: numpy arrays, `Labels`, `Lists` and so on.

Numbers become views of Arrow's memory where possible, so that no large column is copied.
"""

import itertools
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._engines.arrow import packing
from duckstrata._functions.model import Column, Function
from duckstrata._kernels.base.arrays import Floats, Ints
from duckstrata._kernels.base.control import InputError, rows_have
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels, no_labels
from duckstrata._kernels.explain.covariates import Covariates
from duckstrata._kernels.survey.declared import Declared


def single(array: Any) -> Any:
    """An Arrow array in one piece. `combine_chunks` would copy even a single chunk."""
    if not isinstance(array, pa.ChunkedArray):
        return array
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()


def argument_types(function: Function, covariates: Any = None) -> list[Any]:
    """The Arrow types of a function's data and options, for an engine that has only Python values.

    Covariates keep the user's own types, so their Arrow type must be given as ``covariates``.
    """

    def type_of(column: Column) -> Any:
        if column.type == "records":
            return pa.list_(pa.struct([(name, pa.float64()) for name in column.fields]))
        if column.type == "covariates":
            return covariates
        return {"number": pa.float64(), "label": pa.string(), "numbers": pa.list_(pa.float64())}[column.type]

    data = pa.struct([(column.name, type_of(column)) for column in function.columns])
    if function.kind == "aggregate":
        data = pa.list_(data)
    options = [pa.list_(pa.string()) if option.is_list else pa.string() for option in function.options]
    return [data, *options]


def unpack(lists: Any) -> tuple[Any, Ints]:
    """The elements of a list array, and offsets into them that start at 0. A NULL list is empty."""
    lengths = packing.lengths_of(lists)
    return lists.flatten(), np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def _floats(array: Any) -> Floats:
    """A view of the numbers; or, if there are NULLs, a copy with NaN in their place."""
    return array.to_numpy(zero_copy_only=array.null_count == 0)


def _labels(array: Any) -> Labels:
    """A column of any type as labels. Only its distinct values are turned into text."""
    if array.null_count == len(array):
        return no_labels(len(array))
    is_constant = not array.null_count and array[1:].equals(array[:-1])
    if is_constant:
        only_name = array[:1].cast(pa.large_string()).to_numpy(zero_copy_only=False)
        return Labels(np.zeros(len(array), np.int32), only_name)
    if pa.types.is_string_view(array.type):
        array = array.cast(pa.large_string())
    encoded = pc.dictionary_encode(array, null_encoding="encode")
    # Arrow numbers the values as it meets them. `Labels` numbers them in sorted order, whatever the order of the rows.
    names = encoded.dictionary.cast(pa.large_string())
    order = pc.sort_indices(names).to_numpy()
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return Labels(rank[encoded.indices.to_numpy()], names.take(order).to_numpy(zero_copy_only=False))


def _enum_labels(array: Any) -> Labels:
    """An ENUM column as labels, in the ENUM's own order and with NULL last."""
    codes = array.indices.cast(pa.int32()).fill_null(len(array.dictionary)).to_numpy()
    return Labels(codes, np.array([*array.dictionary.to_pylist(), None], object))


def _covariate(name: str, array: Any) -> Floats | Labels:
    """One covariate: text and ENUMs as labels, numbers and booleans as floats."""
    kind = array.type
    types = pa.types
    if types.is_dictionary(kind):
        return _enum_labels(array)
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return _labels(array)
    if types.is_decimal(kind):  # Arrow's own cast can be wrong in the last digit
        array = array.cast(pa.string())
    elif not (types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind) or types.is_null(kind)):
        raise InputError(f"the covariate {name} is no number, boolean or text; cast it, or take a part such as year()")
    values = _floats(array.cast(pa.float64(), safe=False))
    infinite = int(np.isinf(values).sum())
    if infinite:
        raise InputError(f"{rows_have(infinite)} an infinite value for {name}; filter with isfinite(), or use NULL")
    return values


def _list_items(lists: Any) -> dict[str, Any]:
    """A column of lists of one length as the columns ``covariate_1``, ``covariate_2`` and so on."""
    lengths = pc.unique(pc.list_value_length(lists)).drop_null().to_pylist()
    if len(lengths) > 1:
        raise InputError("covariates has lists of different lengths; give the same ones on every row")
    if not lengths:  # every list is NULL
        return {"covariate_1": pa.nulls(len(lists))}
    (length,) = lengths
    items = lists.flatten()  # which skips the NULL lists
    is_null = lists.is_null().to_numpy(zero_copy_only=False)
    starts = (np.cumsum(~is_null) - 1) * length
    return {f"covariate_{place + 1}": items.take(pa.array(starts + place, mask=is_null)) for place in range(length)}


def _covariates(array: Any) -> Covariates:
    """The ``covariates`` argument, which may be a record of columns, a list of them, or a single one."""
    if pa.types.is_struct(array.type):
        named = dict(zip(array.type.names, array.flatten(), strict=True))
    elif pa.types.is_nested(array.type) and not pa.types.is_map(array.type) and not pa.types.is_union(array.type):
        named = _list_items(array)
    else:
        named = {"covariate_1": array}
    return Covariates({name: _covariate(name, values) for name, values in named.items()})


def _fits(column: Column, lists: Any) -> list[dict[str, Floats]]:
    """A column with a list of records on each row, such as a fit. Each row becomes an array for each field."""
    records, offsets = unpack(lists)
    fields = dict(zip(column.fields, map(_floats, records.flatten()), strict=True))
    fits = []
    for start, end in itertools.pairwise(offsets):
        fits.append({name: values[start:end] for name, values in fields.items()})
    return fits


def read_columns(function: Function, records: Any) -> dict[str, Any]:
    """Each column of a struct array as its kernel takes it. Numbers are read-only views of Arrow's memory."""
    columns: dict[str, Any] = {}
    for column in function.columns:
        array = records.field(column.name)
        if column.type == "label":
            columns[column.name] = _labels(array)
        elif column.type == "covariates":
            columns[column.name] = _covariates(array)
        elif column.type == "records":
            columns[column.name] = _fits(column, array)
        elif pa.types.is_struct(array.type):  # lists of numbers that the engine has packed
            columns[column.name] = packing.unpack(array)
        elif column.type == "numbers":
            values, offsets = unpack(array)
            columns[column.name] = Lists(_floats(values), offsets, is_named=len(values) > 0)
        else:
            columns[column.name] = _floats(array)
    return columns


def declared(function: Function, units: Any, facts: Any) -> Declared:
    """One group's design from ``svy_design``. ``units`` has a blob for each row, and ``facts`` the distinct blobs."""
    units = units.cast(pa.large_binary())
    # Arrow holds the blobs end to end, so one view of its buffer has them all.
    _, offsets, data = units.buffers()
    start, end = np.frombuffer(offsets, np.int64)[[units.offset, units.offset + len(units)]]
    content = np.frombuffer(data or b"", np.uint8)[start:end]
    blobs = facts.as_py() or []
    return Declared(function.name, content, [blob for blob in blobs if blob is not None], len(units))
