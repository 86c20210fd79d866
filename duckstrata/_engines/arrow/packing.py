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
"""The type of the numbers, by how many of them share a 64-bit word. The narrowest is first."""


def lengths_of(lists: Any) -> Ints:
    """The length of each list, and 0 for a NULL one."""
    return pc.list_value_length(lists).fill_null(0).to_numpy()


def pack(lists: Any) -> Any:
    """A record for each list: how many numbers share ``each`` word, and the ``words``. A NULL list has no words."""
    values = lists.flatten().to_numpy(zero_copy_only=False)
    lengths = lengths_of(lists)
    with np.errstate(invalid="ignore"):
        # The loop ends on DOUBLE if no narrower type will do.
        for per_word, dtype in _TYPES.items():
            if (lengths % per_word).any():  # a list would end in the middle of a word
                continue
            narrow = values.astype(dtype)
            if (narrow == values).all():
                break
    offsets = np.append(0, np.cumsum(lengths // per_word)).astype(np.int32)
    words = pa.ListArray.from_arrays(offsets, narrow.view(np.int64))
    return pa.StructArray.from_arrays([pa.array(np.full(len(lists), per_word, np.int8)), words], ["each", "words"])


def unpack(records: Any) -> Lists:
    """The lists that `pack` made these records of. No copy is made, unless the rows were packed in different types."""
    if records.null_count == len(records):
        return Lists(np.zeros(0), np.zeros(len(records) + 1, int))
    per_word, word_lists = records.flatten()
    per_word = per_word.fill_null(4).to_numpy()  # the narrowest type, so that a NULL widens nothing
    word_counts = lengths_of(word_lists)
    words = word_lists.flatten().to_numpy()
    lengths = word_counts * per_word
    offsets = np.append(0, np.cumsum(lengths, dtype=np.int64))
    if per_word.min() == per_word.max():
        return Lists(words.view(_TYPES[per_word[0]]), offsets, is_named=True)
    widest_type = _TYPES[per_word.min()]
    values = np.empty(offsets[-1], widest_type)
    for count in np.unique(per_word):
        has_type = per_word == count
        values[np.repeat(has_type, lengths)] = words[np.repeat(has_type, word_counts)].view(_TYPES[count])
    return Lists(values, offsets, is_named=True)
