"""One column over several files, such as the waves of a survey, which may differ in its type and in its labels."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._files.raw import RawColumn
from duckstrata._files.typing import labels
from duckstrata._files.typing.arrays import (
    any_true,
    as_doubles,
    concatenate,
    concatenate_numbers,
    integers_if_whole,
    is_numeric,
    is_text,
    null_where,
)
from duckstrata._files.typing.cells import trimmed
from duckstrata._files.typing.missing import MissingCodes


def _normalised_values(part: RawColumn) -> Any:
    """A part's values, with NULL for typed text that is empty, and single precision as the decimal that was entered."""
    values = part.values
    if values.type == pa.float32():
        return values.cast(pa.string()).cast(pa.float64())  # 1.9, where a direct cast gives 1.899999976
    if is_text(values) and not part.is_untyped:
        return pc.if_else(pc.equal(values, ""), None, values)
    return values


def _join_as_untyped(parts: list[RawColumn], part_values: list[Any], is_quoted: bool) -> RawColumn:
    """Parts of different types as one column of text, in which the numbers are also kept as they were stored."""
    texts = []
    stored = []
    for part, values in zip(parts, part_values, strict=True):
        if is_numeric(values):
            values = integers_if_whole(pc.if_else(pc.is_nan(values), None, values))
            stored.append(values)
        elif part.stored_numbers is None:
            stored.append(pa.nulls(len(values)))
        else:
            stored.append(integers_if_whole(part.stored_numbers))
        texts.append(values.cast(pa.large_string()))
    column = RawColumn(concatenate(texts), is_untyped=True, is_quoted=is_quoted)
    if any(numbers.null_count < len(numbers) for numbers in stored):
        column.stored_numbers = concatenate_numbers(stored)
    return column


@dataclass
class PooledColumn:
    """The parts of a column, one for each file."""

    name: str
    parts: list[RawColumn | None]
    """None for a file that lacks the column."""
    row_counts: list[int]

    @property
    def present_parts(self) -> list[RawColumn]:
        return [part for part in self.parts if part]

    @cached_property
    def labels(self) -> dict[Any, str]:
        """The value labels of all files. Where they disagree on a code, the last file's stands."""
        pooled: dict[Any, str] = {}
        for part in self.present_parts:
            pooled |= part.labels
        return pooled

    def files_disagree_on_labels(self) -> bool:
        for part in self.present_parts:
            if any(self.labels[code] != label for code, label in part.labels.items()):
                return True
        return False

    def joined(self) -> RawColumn:
        """The parts end to end, with NULL for a file that lacks the column. If their types differ, it is untyped."""
        parts = [part or RawColumn(pa.nulls(rows)) for part, rows in zip(self.parts, self.row_counts, strict=True)]
        part_values = list(map(_normalised_values, parts))
        with_a_type = [part for part in parts if not pa.types.is_null(part.values.type)]
        if with_a_type and all(is_numeric(part.values) for part in with_a_type):
            return RawColumn(concatenate_numbers(part_values))
        if not any(part.is_untyped for part in with_a_type):
            with contextlib.suppress(pa.ArrowInvalid, pa.ArrowTypeError):
                return RawColumn(concatenate(part_values))
        return _join_as_untyped(parts, part_values, is_quoted=all(part.is_quoted for part in with_a_type))

    def _by_file(self, values: Any) -> Iterator[tuple[Any, dict[Any, str]]]:
        """Each file's rows of the joined ``values``, and the labels that hold for them.

        Waves may number their answers differently, so the labels of the other files only fill gaps.
        """
        start = 0
        for part, row_count in zip(self.parts, self.row_counts, strict=True):
            file_labels = part.labels if part else {}
            in_use = set(file_labels.values())
            borrowed = {code: label for code, label in self.labels.items() if label not in in_use}
            yield values.slice(start, row_count), borrowed | file_labels
            start += row_count

    def _rows_matching(self, values: Any, text: str, numbers: list[float]) -> Any:
        """For each row, whether it is labelled ``text``, is that text, or is one of the ``numbers``."""
        matches = []
        for file_values, file_labels in self._by_file(values):
            codes = [code for code, label in file_labels.items() if label == text]
            if is_numeric(values):
                numeric_codes = [code for code in codes if not isinstance(code, str)]
                matches.append(pc.is_in(as_doubles(file_values), pa.array(numeric_codes + numbers, pa.float64())))
            else:
                text_codes = [code for code in codes if isinstance(code, str)]
                matches.append(pc.is_in(trimmed(file_values.cast(pa.string())), pa.array([text, *text_codes])))
        return concatenate(matches)

    def without_missing(self, values: Any, missing: MissingCodes, was_untyped: bool) -> Any:
        """The joined ``values``, with NULL for those that the user declared missing, by value or by label."""
        has_single_precision = any(part.values.type == pa.float32() for part in self.present_parts)
        # An untyped column lost its missing numbers when it was parsed, under its own decimal mark.
        match_numbers = has_single_precision or not was_untyped
        if not self.labels and not match_numbers:
            return values

        def has_cell(text: str) -> bool:
            return any_true(self._rows_matching(values, text, []))

        for code in missing.codes_for(self.name, has_cell):
            numbers = []
            if match_numbers and code.number is not None:
                numbers.append(code.number)
                if has_single_precision and is_numeric(values):
                    numbers.append(float(str(np.float32(code.number))))  # 99999999 was stored as 1e8
            is_match = self._rows_matching(values, code.text, numbers).to_numpy(zero_copy_only=False)
            missing.record(code, is_match.any())
            values = null_where(values, is_match)
        return values

    def as_categories(self, values: Any) -> tuple[Any, list[str]]:
        """The joined ``values`` with labels in place of codes, and every category's name in the order of the codes.

        The names include labels that do not occur, so that another wave's rows fit the same ENUM.
        """
        distinct_codes = pc.unique(values.drop_null()).sort()
        codes = distinct_codes.to_pylist()
        labelled_parts = []
        codes_and_names = list[tuple[Any, str]]()
        for file_values, file_labels in self._by_file(values):
            names = labels.category_names(codes, file_labels)
            positions = pc.index_in(file_values, distinct_codes)
            labelled_parts.append(pa.array(names, pa.string()).take(positions))
            for position in pc.unique(positions.drop_null()).to_pylist():
                codes_and_names.append((codes[position], names[position]))
            # A label that two codes share is listed both bare and with each code, since another wave may need either.
            codes_and_names.extend(file_labels.items())
            declared_names = labels.category_names(list(file_labels), file_labels)
            codes_and_names.extend(zip(file_labels, declared_names, strict=True))
        codes_and_names.sort(key=lambda pair: (isinstance(pair[0], str), pair[0]))  # numbers, and then text
        categories = list(dict.fromkeys(name for _, name in codes_and_names))
        return concatenate(labelled_parts), categories
