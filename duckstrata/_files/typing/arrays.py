"""Small operations on Arrow columns that keep every number as it is."""

import contextlib
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def is_text(values: Any) -> bool:
    return bool(pa.types.is_string(values.type) or pa.types.is_large_string(values.type))


def without(values: Any, absent: Any) -> Any:
    return pc.if_else(absent, None, values) if np.any(absent) else values


def floats(values: Any) -> Any:
    """A decimal goes by its text, which gives the nearest double."""
    return (values.cast(pa.string()) if pa.types.is_decimal(values.type) else values).cast(pa.float64(), safe=False)


def integers_if_whole(values: Any) -> Any:
    if values.type == pa.float64() and (pc.max(pc.abs(values)).as_py() or np.inf) < 2**53:
        with contextlib.suppress(pa.ArrowInvalid):
            return values.cast(pa.int64())
    return values


def joined(parts: list[Any]) -> Any:
    """End to end, in a type that holds them all. Arrow raises an error if there is none."""
    return pa.concat_tables([pa.table({"v": part}) for part in parts], promote_options="permissive")["v"]


def joined_numbers(parts: list[Any]) -> Any:
    """End to end: as they are if all are exact, and otherwise as doubles."""
    if len({part.type for part in parts}) > 1:
        parts = list(map(integers_if_whole, parts))
    if not any(pa.types.is_floating(part.type) for part in parts):
        with contextlib.suppress(pa.ArrowInvalid):
            return joined(parts)
        with contextlib.suppress(pa.ArrowInvalid):  # unsigned beside negative
            return joined([part.cast(pa.decimal128(38)) for part in parts])
    return joined(list(map(floats, parts)))
