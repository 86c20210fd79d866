"""The plain numbers of a Stata file, taken straight from its fixed-width rows.

readstat visits every value of every column, which makes a few columns of a wide file slow to get.
"""

import mmap
import struct
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

# Each type's code since format 117 and before it, and the lowest of its missing values.
_TYPES = {"i1": (65530, 251, 101), "i2": (65529, 252, 32741), "i4": (65528, 253, 2147483621)}
_TYPES |= {"f4": (65527, 254, 2**127), "f8": (65526, 255, 2**1023)}


def _layout(data: Any, count: int) -> tuple[str, list[str], int] | None:
    """The byte order, each column's numpy type, and where the rows start."""
    if data[:11] == b"<stata_dta>":
        order = "<" if b"<byteorder>LSF" in data[:100] else ">"
        places = struct.unpack_from(f"{order}14Q", data, data.find(b"</header><map>") + 14)
        if data[places[2] : places[2] + 16] != b"<variable_types>" or data[places[9] : places[9] + 6] != b"<data>":
            return None
        known = {code: kind for kind, (code, _, _) in _TYPES.items()} | {32768: "V8"}
        codes = struct.unpack_from(f"{order}{count}H", data, places[2] + 16)
        start = places[9] + 6
    elif data[0] in (114, 115):
        order = "><"[data[1] == 2]
        known = {code: kind for kind, (_, code, _) in _TYPES.items()}
        codes = tuple(data[109 : 109 + count])
        start = 111 + 199 * count
        while data[start]:  # past the characteristics
            start += 5 + struct.unpack_from(f"{order}I", data, start + 1)[0]
        start += 5
    else:
        return None
    return order, [known.get(code, f"V{code}") for code in codes], start


def read(path: Path, meta: Any, wanted: list[str]) -> dict[str, Any]:
    """Those of the wanted columns that are numbers and no dates."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        layout = _layout(data, len(meta.column_names))
    if not layout or not meta.number_rows:
        return {}
    order, kinds, start = layout
    rows = np.memmap(path, np.dtype([("", order + kind) for kind in kinds]), "r", start, meta.number_rows)
    found = {}
    chosen = set(wanted)
    for at, (name, kind) in enumerate(zip(meta.column_names, kinds, strict=True)):
        if name in chosen and kind in _TYPES and not set(meta.original_variable_types[name] or "") & set("td"):
            values = np.array(rows[f"f{at}"], kind)
            found[name] = pa.array(values, mask=~(values < np.array(_TYPES[kind][2], kind)))
    return found
