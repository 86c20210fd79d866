"""A column of text, seen through its shapes: each cell with a 9 for every digit.

A million numbers have a few dozen shapes. So the slow rules for how numbers are written run once for each shape, and
the values come from the digits alone, however they are spelt.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._files.typing import numbers
from duckstrata._kernels.base.arrays import Bools, Floats, Ints

_TO_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_NOT_DIGITS = bytes(byte for byte in range(256) if byte not in b"0123456789")


def as_text(values: Any) -> Any:
    """In one piece that starts at 0, with an empty cell for NULL."""
    values = values.cast(pa.large_string())
    values = values.fill_null("") if values.null_count else values
    return pa.concat_arrays(
        values.chunks or [pa.array([], values.type)] if isinstance(values, pa.ChunkedArray) else [values]
    )


def trimmed(text: Any) -> Any:
    return pc.utf8_trim(text, numbers.SPACES)


def _strings(offsets: Ints, data: bytes, valid: Bools | None = None) -> Any:
    bits = None if valid is None or valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(data), bits)


class Cells:
    def __init__(self, text: Any) -> None:
        self.text = text
        self._offsets = np.frombuffer(text.buffers()[1], np.int64, len(text) + 1)
        self._data = text.buffers()[2].to_pybytes()[: self._offsets[-1]] if self._offsets[-1] else b""
        encoded = _strings(self._offsets, self._data.translate(_TO_NINES)).dictionary_encode()
        self._shape: Ints = encoded.indices.to_numpy().astype(np.intp)
        self._raw: list[str] = encoded.dictionary.to_pylist()
        self.shapes = [shape.strip(numbers.SPACES) for shape in self._raw]
        self.spellings = [numbers.spelling(shape) if "9" in shape else None for shape in self.shapes]
        self.numbers = {shape: found for shape, found in zip(self.shapes, self.spellings, strict=True) if found}
        self.words = [s for s in dict.fromkeys(self.shapes) if s not in self.numbers and s not in numbers.MISSING_MARKS]

    def rows(self, shapes: Any) -> Bools:
        """Those that have one of these shapes."""
        return self._each([shape in shapes for shape in self.shapes], bool)

    def _each(self, by_shape: list[Any], kind: Any) -> Any:
        if len(set(by_shape)) == 1:
            return np.full(len(self._shape), by_shape[0], kind)
        return np.array(by_shape, kind).take(self._shape)

    def distinct(self, rows: Bools) -> Any:
        return trimmed(self.text.filter(rows)).unique()

    def example(self, shapes: Any) -> str:
        return trimmed(self.text.slice(int(self.rows(shapes).argmax()), 1))[0].as_py()

    @cached_property
    def starts_with_zero(self) -> Bools:
        """The numbers whose first digit is 0."""
        first = self._each([max(shape.encode().find(b"9"), 0) for shape in self._raw], np.int64)
        found = np.frombuffer(self._data + b" ", np.uint8).take(self._offsets[:-1] + first) == ord("0")
        return found & self.rows(self.numbers) if found.any() else found

    def _digits(self, usable: Bools) -> Ints:
        """Each usable cell's digits as one integer, and 0 for the others."""
        offsets = np.zeros(len(usable) + 1, np.int64)
        np.cumsum(self._each([shape.count("9") for shape in self.shapes], np.int64), out=offsets[1:])
        found = _strings(offsets, self._data.translate(None, _NOT_DIGITS), usable).cast(pa.int64())
        return (found.fill_null(0) if found.null_count else found).to_numpy()

    def integers(self) -> Ints:
        """For a column whose numbers are all whole, and short enough."""
        digits = self._digits(self.rows(self.numbers))
        signs = [-1 if found and found.negative else 1 for found in self.spellings]
        return digits * self._each(signs, np.int64) if -1 in signs else digits

    def floats(self, mark: str) -> Floats:
        """NaN where there is no number. Up to 15 digits, an integer over a power of ten is rounded correctly."""
        known = [found if found and mark in found.decimals else None for found in self.spellings]
        short = [bool(f and not f.has_exponent and s.count("9") <= 15) for s, f in zip(self.shapes, known, strict=True)]
        divisors = [
            (-1.0 if f.negative else 1.0) * 10 ** f.decimals[mark] if f and ok else np.nan
            for f, ok in zip(known, short, strict=True)
        ]
        long = {shape for shape, found, ok in zip(self.shapes, known, short, strict=True) if found and not ok}
        is_plain = all(f.is_plain and raw == s for raw, s, f in zip(self._raw, self.shapes, known, strict=True) if f)
        if long and mark == "." and is_plain:
            text = _strings(self._offsets, self._data, self.rows(self.numbers))
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        values = self._digits(self._each(short, bool)) / self._each(divisors, np.float64) + 0.0
        if long:
            rows = self.rows(long)
            text = trimmed(self.text.filter(rows))
            if all(numbers.is_plain(s.replace(mark, ".")) and (mark == "." or "." not in s) for s in long):
                values[rows] = pc.replace_substring(text, mark, ".").cast(pa.float64()).to_numpy()
            else:
                values[rows] = [numbers.value(cell, mark) for cell in self.text.filter(rows).to_pylist()]
        return values
