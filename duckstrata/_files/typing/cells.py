"""Parse a whole column of text quickly, through its shapes. A cell's shape is its text with a 9 for every digit.

A million numbers have a few dozen shapes, such as 9,999.99. So the slow rules for how numbers are written run once for
each shape, and the values come from the digits alone, however they are spelt.

Arrow keeps a column of text as one run of bytes, and the offset at which each cell starts. This module works on those.
"""

import math
from collections.abc import Container
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._files.typing import numbers
from duckstrata._kernels.base.arrays import Bools, Floats, Ints

_TO_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_NOT_DIGITS = bytes(byte for byte in range(256) if byte not in b"0123456789")
_EXACT_DIGITS = 15
"""Up to so many digits, an integer divided by a power of ten gives the correctly rounded double."""


def contiguous_text(values: Any) -> Any:
    """A column as `Cells` needs it: text in one piece whose offsets start at 0, with an empty cell for NULL."""
    text = values.cast(pa.large_string())
    if text.null_count:
        text = text.fill_null("")
    chunks = text.chunks if isinstance(text, pa.ChunkedArray) else [text]
    return pa.concat_arrays(chunks or [pa.array([], text.type)])


def trimmed(text: Any) -> Any:
    return pc.utf8_trim(text, numbers.SPACES)


def _text_from_buffers(offsets: Ints, data: bytes, is_valid: Bools | None = None) -> Any:
    """An Arrow column over these bytes, without a copy. Cells that are not valid are NULL."""
    validity = None
    if is_valid is not None and not is_valid.all():
        validity = pa.py_buffer(np.packbits(is_valid, bitorder="little"))
    return pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(data), validity)


def _is_plain_with_mark(shape: str, mark: str) -> bool:
    """Whether Arrow can parse numbers of this shape, once their decimal mark is made a point."""
    has_points_as_separators = mark != "." and "." in shape
    return numbers.is_plain(shape.replace(mark, ".")) and not has_points_as_separators


class Cells:
    """A column from `contiguous_text`, with its cells sorted by shape into numbers, words and missing values."""

    def __init__(self, text: Any) -> None:
        self.text = text
        _, offsets, data = text.buffers()
        self._offsets = np.frombuffer(offsets, np.int64, len(text) + 1)
        size = self._offsets[-1]
        self._bytes = data.to_pybytes()[:size] if size else b""
        encoded = _text_from_buffers(self._offsets, self._bytes.translate(_TO_NINES)).dictionary_encode()
        self._shape_of_row: Ints = encoded.indices.to_numpy().astype(np.intp)
        """Each row's position in the next three lists, which run in parallel."""
        self._untrimmed_shapes: list[str] = encoded.dictionary.to_pylist()
        self.shapes = [shape.strip(numbers.SPACES) for shape in self._untrimmed_shapes]
        self._notations = [numbers.notation(shape) if "9" in shape else None for shape in self.shapes]

        self.number_shapes: dict[str, numbers.Notation] = {}
        for shape, notation in zip(self.shapes, self._notations, strict=True):
            if notation:
                self.number_shapes[shape] = notation
        self.word_shapes = [
            shape
            for shape in dict.fromkeys(self.shapes)
            if shape not in self.number_shapes and shape not in numbers.MISSING_MARKS
        ]

    def _per_row(self, per_shape: list[Any], dtype: Any) -> Any:
        """Spread a value for each shape into a value for each row."""
        if len(set(per_shape)) == 1:
            return np.full(len(self._shape_of_row), per_shape[0], dtype)
        return np.array(per_shape, dtype).take(self._shape_of_row)

    def has_shape(self, shapes: Container[str]) -> Bools:
        """For each row, whether it has one of these shapes."""
        return self._per_row([shape in shapes for shape in self.shapes], bool)

    def distinct(self, rows: Bools) -> Any:
        """The distinct texts in the marked rows."""
        return trimmed(self.text.filter(rows)).unique()

    def example(self, shapes: Container[str]) -> str:
        """The first cell that has one of these shapes."""
        row = int(self.has_shape(shapes).argmax())
        return trimmed(self.text.slice(row, 1))[0].as_py()

    @cached_property
    def starts_with_zero(self) -> Bools:
        """For each row, whether it is a number whose first digit is 0."""
        first_digit_by_shape = [max(shape.encode().find(b"9"), 0) for shape in self._untrimmed_shapes]
        first_digit = self._offsets[:-1] + self._per_row(first_digit_by_shape, np.int64)
        # The extra byte gives an empty last cell something to point at.
        is_zero = np.frombuffer(self._bytes + b" ", np.uint8).take(first_digit) == ord("0")
        if not is_zero.any():
            return is_zero
        return is_zero & self.has_shape(self.number_shapes)

    def _digits(self, rows: Bools) -> Ints:
        """The digits of each marked row as one integer, so that 1,234.50 gives 123450. The other rows give 0."""
        offsets = np.zeros(len(rows) + 1, np.int64)
        np.cumsum(self._per_row([shape.count("9") for shape in self.shapes], np.int64), out=offsets[1:])
        integers = _text_from_buffers(offsets, self._bytes.translate(None, _NOT_DIGITS), rows).cast(pa.int64())
        if integers.null_count:
            integers = integers.fill_null(0)
        return integers.to_numpy()

    def integers(self) -> Ints:
        """The values of a column whose numbers are all whole and fit 64 bits, with 0 where there is no number."""
        digits = self._digits(self.has_shape(self.number_shapes))
        signs = [-1 if notation and notation.is_negative else 1 for notation in self._notations]
        if -1 in signs:
            return digits * self._per_row(signs, np.int64)
        return digits

    def floats(self, mark: str) -> Floats:
        """The values under a decimal mark, with NaN where there is no number.

        A short number is its digits divided by a power of ten. A long one, or one with an exponent, must be parsed.
        """
        divisors = []  # for each shape, with the number's sign
        long_shapes = set()
        are_all_plain = True
        for untrimmed, shape, notation in zip(self._untrimmed_shapes, self.shapes, self._notations, strict=True):
            if not notation or mark not in notation.decimals_by_mark:
                divisors.append(np.nan)
                continue
            if not notation.is_plain or untrimmed != shape:
                are_all_plain = False
            if notation.has_exponent or shape.count("9") > _EXACT_DIGITS:
                long_shapes.add(shape)
                divisors.append(np.nan)
            else:
                sign = -1.0 if notation.is_negative else 1.0
                divisors.append(sign * 10 ** notation.decimals_by_mark[mark])

        if long_shapes and mark == "." and are_all_plain:
            text = _text_from_buffers(self._offsets, self._bytes, self.has_shape(self.number_shapes))
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False)

        is_short = self._per_row([not math.isnan(divisor) for divisor in divisors], bool)
        values = self._digits(is_short) / self._per_row(divisors, np.float64) + 0.0  # adding zero turns -0.0 into 0.0
        if long_shapes:
            is_long = self.has_shape(long_shapes)
            long_cells = self.text.filter(is_long)
            if all(_is_plain_with_mark(shape, mark) for shape in long_shapes):
                values[is_long] = pc.replace_substring(trimmed(long_cells), mark, ".").cast(pa.float64()).to_numpy()
            else:
                values[is_long] = [numbers.parse(cell, mark) for cell in long_cells.to_pylist()]
        return values
