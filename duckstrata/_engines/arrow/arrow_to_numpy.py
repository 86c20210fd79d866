"""The one arrow_to_numpy from Arrow to numpy: views where possible, and the checks that every function shares."""

import itertools
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._engines.arrow import packing
from duckstrata._functions.model import NEGATIVE_WEIGHT, Column, Function
from duckstrata._kernels.base.arrays import Bools, Floats, Ints, given
from duckstrata._kernels.base.control import InputError, rows_have, warn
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

    Covariates keep the user's own types, so theirs must be given.
    """
    simple = {"number": pa.float64(), "label": pa.string(), "numbers": pa.list_(pa.float64()), "covariates": covariates}
    fits = {c.name: pa.list_(pa.struct([(name, pa.float64()) for name in c.fields])) for c in function.columns}
    data = pa.struct([(column.name, simple.get(column.type, fits[column.name])) for column in function.columns])
    options = [pa.list_(pa.string()) if option.is_list else pa.string() for option in function.options]
    return [pa.list_(data) if function.kind == "aggregate" else data, *options]


def unpack(lists: Any) -> tuple[Any, Ints]:
    """The elements of a list array, and offsets into them that start at 0. A NULL list is empty."""
    lengths = packing.lengths_of(lists)
    return lists.flatten(), np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def _floats(array: Any) -> Floats:
    return array.to_numpy(zero_copy_only=array.null_count == 0)


def _labels(array: Any) -> Labels:
    """Only the distinct values become text."""
    if array.null_count == len(array):
        return no_labels(len(array))
    if not array.null_count and array[1:].equals(array[:-1]):
        return Labels(np.zeros(len(array), np.int32), array[:1].cast(pa.large_string()).to_numpy(zero_copy_only=False))
    if pa.types.is_string_view(array.type):
        array = array.cast(pa.large_string())
    encoded = pc.dictionary_encode(array, null_encoding="encode")
    names = encoded.dictionary.cast(pa.large_string())
    order = pc.sort_indices(names).to_numpy()
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return Labels(rank[encoded.indices.to_numpy()], names.take(order).to_numpy(zero_copy_only=False))


def _levels(array: Any) -> Labels:
    """An ENUM's values, in its own order."""
    codes = array.indices.cast(pa.int32()).fill_null(len(array.dictionary)).to_numpy()
    return Labels(codes, np.array([*array.dictionary.to_pylist(), None], object))


def _covariate(name: str, array: Any) -> Floats | Labels:
    kind = array.type
    types = pa.types
    if types.is_dictionary(kind):
        return _levels(array)
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return _labels(array)
    if types.is_decimal(kind):  # Arrow's own cast can be wrong in the last digit
        array = array.cast(pa.string())
    elif not (types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind) or types.is_null(kind)):
        raise InputError(f"the covariate {name} is no number, boolean or text; cast it, or take a part such as year()")
    values = _floats(array.cast(pa.float64(), safe=False))
    if infinite := int(np.isinf(values).sum()):
        raise InputError(f"{rows_have(infinite)} an infinite value for {name}; filter with isfinite(), or use NULL")
    return values


def _covariates(array: Any) -> Covariates:
    """A record's fields, a list's items, or one column."""
    if pa.types.is_struct(array.type):
        named = dict(zip(array.type.names, array.flatten(), strict=True))
    elif pa.types.is_nested(array.type) and not pa.types.is_map(array.type) and not pa.types.is_union(array.type):
        lengths = pc.unique(pc.list_value_length(array)).drop_null().to_pylist()
        if len(lengths) > 1:
            raise InputError("covariates has lists of different lengths; give the same ones on every row")
        items = array.flatten()
        is_null = array.is_null().to_numpy(zero_copy_only=False)
        starts = (np.cumsum(~is_null) - 1) * max(lengths, default=0)
        places = range(max(lengths, default=0))
        named = {f"covariate_{at + 1}": items.take(pa.array(starts + at, mask=is_null)) for at in places}
        if not lengths:  # every list is NULL
            named = {"covariate_1": pa.nulls(len(array))}
    else:
        named = {"covariate_1": array}
    return Covariates({name: _covariate(name, values) for name, values in named.items()})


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
            values, offsets = unpack(array)
            fields = dict(zip(column.fields, map(_floats, values.flatten()), strict=True))
            columns[column.name] = [{k: v[a:b] for k, v in fields.items()} for a, b in itertools.pairwise(offsets)]
        elif pa.types.is_struct(array.type):
            columns[column.name] = packing.unpack(array)
        elif column.type == "numbers":
            values, offsets = unpack(array)
            columns[column.name] = Lists(_floats(values), offsets, is_named=len(values) > 0)
        else:
            columns[column.name] = _floats(array)
    return columns


def declared(function: Function, units: Any, facts: Any) -> Declared:
    """The design of one group, from each row's unit and its distinct facts."""
    units = units.cast(pa.large_binary())
    _, offsets, data = units.buffers()
    ends = np.frombuffer(offsets, np.int64)[[units.offset, units.offset + len(units)]]
    content = np.frombuffer(data or b"", np.uint8)[ends[0] : ends[1]]
    return Declared(function.name, content, [each for each in facts.as_py() or () if each is not None], len(units))


def _refuse(faulty: Bools, offsets: Ints, fault: str, remedy: str) -> None:
    """Report the faulty rows of the first group that has any."""
    if not faulty.any():
        return
    group = np.searchsorted(offsets, faulty.argmax(), side="right") - 1
    count = int(faulty[offsets[group] : offsets[group + 1]].sum())
    raise InputError(f"{rows_have(count)} {fault}{' in one group' if len(offsets) > 2 else ''}; {remedy}")


def _check_finite(function: Function, column: Column, data: Floats | Lists, offsets: Ints) -> None:
    values = data.values if isinstance(data, Lists) else data
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return
    infinite = data.count(np.isinf(values)) > 0 if isinstance(data, Lists) else np.isinf(values)
    _refuse(infinite, offsets, f"an infinite value for {column.name}", "filter with isfinite(), or use NULL")
    if column.drops_missing and function.kind == "aggregate":
        raise _volatile(column.name)


def _volatile(name: str) -> InputError:
    """The macro evaluates an argument once to filter and once to collect; a row let through shows that they differ."""
    return InputError(f"{name} changes each time it is evaluated; compute it in a subquery first")


def check_rows(function: Function, arguments: dict[str, Any], offsets: Ints) -> None:
    """Raise for the first fault in the rows of a batch of groups."""
    checks = (*function.checks, *(function.checks_for(arguments) if function.checks_for else ()))
    for column in function.columns:
        if column.type in ("number", "numbers"):
            _check_finite(function, column, arguments[column.name], offsets)
        if column.name == "weight":
            checks = (NEGATIVE_WEIGHT, *checks)
            if column.drops_zero and not arguments["weight"].all():
                raise _volatile("weight")
    for check in checks:
        if not check.warns:
            _refuse(check.rows(arguments), offsets, check.fault, check.remedy)
        elif check.rows(arguments).any():
            warn.get()(f"{function.name}: {check.fault}; {check.remedy}")


def group_value(column: Column, values: Floats) -> float | None:
    """The one value that a constant column has in a group."""
    if given(values) is None or np.isnan(values).all():
        return None
    if different := int((values != np.nanmin(values)).sum()):
        raise InputError(
            f"{rows_have(different)} a {column.name} that differs from the rest of the group's; "
            f"give one {column.name} for each group, or add what it varies with to the grouping"
        )
    return float(values[0])
