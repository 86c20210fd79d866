"""Long lists of numbers in the narrowest type that holds them exactly, several to each BIGINT.

DuckDB collects a list of lists an element at a time, and replicate weights are mostly small whole numbers. Blobs would
be quicker still, but Arrow holds only 2 GB of them, which the five-year ACS exceeds.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._kernels.base.arrays import Ints
from duckstrata._kernels.base.segments import Lists

_TYPES: dict[int, Any] = {4: np.int16, 2: np.int32, 1: np.float64}


def lengths_of(lists: Any) -> Ints:
    return pc.list_value_length(lists).fill_null(0).to_numpy()


def pack(lists: Any) -> Any:
    """A record for each list: how many numbers share ``each`` word, and the ``words``. A NULL list has none."""
    values = lists.flatten().to_numpy(zero_copy_only=False)
    lengths = lengths_of(lists)
    with np.errstate(invalid="ignore"):
        for each, kind in _TYPES.items():
            if not (lengths % each).any() and ((narrow := values.astype(kind)) == values).all():
                break
    ends = np.append(0, np.cumsum(lengths // each)).astype(np.int32)
    words = pa.ListArray.from_arrays(ends, narrow.view(np.int64))
    return pa.StructArray.from_arrays([pa.array(np.full(len(lists), each, np.int8)), words], ["each", "words"])


def unpack(records: Any) -> Lists:
    """Without a copy, unless batches of rows were packed in different types."""
    if records.null_count == len(records):
        return Lists(np.zeros(0), np.zeros(len(records) + 1, int))
    each, words = records.flatten()
    each = each.fill_null(4).to_numpy()
    counts = lengths_of(words)
    words = words.flatten().to_numpy()
    offsets = np.append(0, np.cumsum(counts * each, dtype=np.int64))
    if each.min() == each.max():
        return Lists(words.view(_TYPES[each[0]]), offsets, is_named=True)
    values = np.empty(offsets[-1], _TYPES[each.min()])
    for own in np.unique(each):
        values[np.repeat(each == own, counts * each)] = words[np.repeat(each == own, counts)].view(_TYPES[own])
    return Lists(values, offsets, is_named=True)
