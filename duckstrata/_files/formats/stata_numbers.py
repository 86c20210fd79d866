"""The plain numbers of a Stata file, taken straight from its fixed-width rows.

readstat visits every value of every column, which makes a few columns of a wide file slow to get.
"""

import mmap
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa


class _Type(NamedTuple):
    code: int
    """Since format 117."""
    old_code: int
    lowest_missing: int
    """Values from this one up are Stata's missing values."""


# Stata's numeric types, by their names in numpy.
_TYPES = {
    "i1": _Type(65530, 251, 101),
    "i2": _Type(65529, 252, 32741),
    "i4": _Type(65528, 253, 2147483621),
    "f4": _Type(65527, 254, 2**127),
    "f8": _Type(65526, 255, 2**1023),
}
_LONG_TEXT = 32768  # a row holds an 8-byte reference to it; any other code is the width of a text


def _layout(data: Any, count: int) -> tuple[str, list[str], int] | None:
    """The byte order, each column's numpy type, and where the rows start."""
    if data[:11] == b"<stata_dta>":
        order = "<" if b"<byteorder>LSF" in data[:100] else ">"
        # The map gives the places of the file's 14 sections.
        places = struct.unpack_from(f"{order}14Q", data, data.find(b"</header><map>") + 14)
        if data[places[2] : places[2] + 16] != b"<variable_types>" or data[places[9] : places[9] + 6] != b"<data>":
            return None
        known = {stata.code: kind for kind, stata in _TYPES.items()} | {_LONG_TEXT: "V8"}
        codes = struct.unpack_from(f"{order}{count}H", data, places[2] + 16)
        start = places[9] + 6
    elif data[0] in (114, 115):
        order = "<" if data[1] == 2 else ">"
        known = {stata.old_code: kind for kind, stata in _TYPES.items()}
        codes = tuple(data[109 : 109 + count])
        start = 111 + 199 * count
        while data[start]:  # past the characteristics
            start += 5 + struct.unpack_from(f"{order}I", data, start + 1)[0]
        start += 5
    else:
        return None
    return order, [known.get(code, f"V{code}") for code in codes], start


def read(path: Path, meta: Any, wanted: list[str]) -> dict[str, Any]:
    """The wanted columns that hold numbers and not dates, by name. ``meta`` is readstat's description of the file."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        layout = _layout(data, len(meta.column_names))
    if not layout or not meta.number_rows:
        return {}
    order, kinds, start = layout
    rows = np.memmap(path, np.dtype([("", order + kind) for kind in kinds]), "r", start, meta.number_rows)
    found = {}
    chosen = set(wanted)
    for at, (name, kind) in enumerate(zip(meta.column_names, kinds, strict=True)):
        display_format = meta.original_variable_types[name] or ""
        may_be_date = "t" in display_format or "d" in display_format
        if name in chosen and kind in _TYPES and not may_be_date:
            values = np.array(rows[f"f{at}"], kind)
            is_present = values < np.array(_TYPES[kind].lowest_missing, kind)
            found[name] = pa.array(values, mask=~is_present)
    return found
