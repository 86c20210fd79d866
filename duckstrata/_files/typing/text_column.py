"""Decide the type of a column that the file gives only as text: numbers, codes, dates, truth values or just text.

The rules look at shapes, which are the cells with a 9 for every digit; see `cells`. A word is any cell that is neither
a number nor a mark for a missing one.
"""

import contextlib
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._files.options import FileError, Reading, listed, option
from duckstrata._files.raw import RawColumn
from duckstrata._files.typing import decimal_mark, numbers
from duckstrata._files.typing.arrays import any_true, as_doubles, concatenate_numbers, null_where
from duckstrata._files.typing.cells import Cells, contiguous_text, trimmed
from duckstrata._files.typing.missing import MissingCodes
from duckstrata._kernels.base.arrays import Bools

FileMark = Callable[[], str | None]
"""Finds the decimal mark that the file's other columns show. It is costly, so it is called only when needed."""

_DATE_OR_TIMESTAMP = r"9999-99-99([ T]99:99(:99(\.9{1,6})?)?)?"
_TYPE_BY_SHAPE = {"(?i:true|false)": pa.bool_(), "9999-99-99": pa.date32(), _DATE_OR_TIMESTAMP: pa.timestamp("us")}
_SAMPLE_SIZE = 400
_MOST_INTEGER_DIGITS = 18
"""Any integer of so many digits fits 64 bits."""


def _rows_equal_to(values: Any, number: float) -> Bools:
    return as_doubles(values).to_numpy(zero_copy_only=False) == number


def _is_prose(text: Any) -> bool:
    """Whether a sample of a long column shows so many different words that it is text, with no need to see the rest."""
    if len(text) < 50 * _SAMPLE_SIZE:
        return False
    evenly_spaced = np.linspace(0, len(text) - 1, _SAMPLE_SIZE).astype(int)
    sample = Cells(contiguous_text(text.take(evenly_spaced)))
    return len(sample.word_shapes) > _SAMPLE_SIZE / 4 and not sample.number_shapes


class TextColumn:
    """One untyped column, over all files. `convert` gives its typed values.

    Some of its cells may be stored numbers, which the file holds as numbers, as a workbook does. They are never parsed.
    """

    def __init__(self, name: str, raw: RawColumn, reading: Reading, missing: MissingCodes) -> None:
        self.name = name
        self.is_code = False
        """Set by `convert` if the cells look like numbers, and are kept as text."""
        self._reading = reading
        self._missing = missing
        self._wants_text = reading.wants_text(name)
        self._wants_number = reading.wants_number(name)
        self._text = contiguous_text(raw.values)
        self._is_quoted = raw.is_quoted and not self._wants_number
        self._stored_numbers = pa.nulls(0, pa.int64()) if raw.stored_numbers is None else raw.stored_numbers
        self._has_stored_numbers = self._stored_numbers.null_count < len(self._stored_numbers)
        self._blank_missing_words()

    def _has_cell(self, text: str) -> bool:
        return any_true(pc.equal(trimmed(self._text), text))

    def _blank_missing_words(self) -> None:
        """Empty the cells that hold a word declared missing, so that they have no say in the type.

        A number that is declared missing has to wait until the decimal mark is known.
        """
        for code in self._missing.codes_for(self.name, self._has_cell):
            if numbers.notation(code.text):
                continue
            is_match = pc.equal(trimmed(self._text), code.text)
            occurs = any_true(is_match)
            self._missing.record(code, occurs)
            if occurs:
                self._text = contiguous_text(pc.if_else(is_match, "", self._text))

    @cached_property
    def cells(self) -> Cells:
        """The cells that have to be parsed. Stored numbers count as empty."""
        if self._has_stored_numbers:
            return Cells(contiguous_text(pc.if_else(self._stored_numbers.is_valid(), "", self._text)))
        return Cells(self._text)

    # The decimal mark

    @cached_property
    def evidence(self) -> decimal_mark.Evidence:
        return decimal_mark.evidence_in(self.cells)

    def proven_mark(self) -> str | None:
        """The decimal mark that this column proves for the whole file, if it proves one."""
        if self._wants_text or _is_prose(self._text) or self.cells.word_shapes:
            return None
        if len(self.evidence.marks) != 1:
            return None
        (mark,) = self.evidence.marks
        if mark == "." and decimal_mark.point_may_be_part_of_code(self.name, self.cells):
            return None
        return mark

    def _example_with_mark(self, mark: str) -> str:
        return self.cells.example(self.evidence.shapes_by_mark[mark])

    def _choose_mark(self, file_mark: FileMark, separator: str | None) -> str:
        """The decimal mark: the user's, or else what the column shows, or else what the rest of the file shows."""
        shown_marks = self.evidence.marks
        as_text = option("text", self.name)
        if given := self._reading.decimal:
            for mark in shown_marks:
                if mark != given:
                    raise FileError(
                        f"column {self.name!r} holds {self._example_with_mark(mark)!r}, which is no number with the "
                        f"decimal mark {given!r}; correct it, or give {as_text}"
                    )
            return given
        if len(shown_marks) > 1:
            examples = " and ".join(repr(self._example_with_mark(mark)) for mark in shown_marks)
            raise FileError(
                f"column {self.name!r} has two decimal marks, in {examples}; correct the file, or give {as_text}"
            )
        if shown_marks:
            return shown_marks[0]
        if not self.evidence.ambiguous_shapes:
            return "."  # either mark gives the same values
        return file_mark() or self._mark_by_convention(separator)

    def _mark_by_convention(self, separator: str | None) -> str:
        """The mark of a comma-separated file is a point, unless a quoted "1,200" with no $ or £ leaves a doubt."""
        ambiguous = "".join(self.evidence.ambiguous_shapes)
        has_comma = "," in ambiguous
        if separator == "," and (not has_comma or re.search("[$£]", ambiguous)):
            return "."
        for_decimals = "," if has_comma else "."
        for_thousands = "." if has_comma else ","
        example = self.cells.example(self.evidence.ambiguous_shapes)
        raise FileError(
            f"column {self.name!r} is ambiguous: {example!r} may have three decimals or a thousands separator; "
            f"give {option('decimal', for_decimals)} for decimals, or --decimal {for_thousands} for thousands"
        )

    # Codes that look like numbers

    def _has_one_width(self) -> bool:
        return len(self.cells.number_shapes) == 1 and not self._has_stored_numbers

    def _has_negative(self) -> bool:
        if any(notation.is_negative for notation in self.cells.number_shapes.values()):
            return True
        lowest_stored = pc.min(self._stored_numbers).as_py()
        return lowest_stored is not None and lowest_stored < 0

    def _is_whole_number_code(self) -> bool:
        """Whether whole numbers are codes, by their length or their leading zeros.

        Zeros mark a code if all cells have one width, if several values have them, or if 07 stands beside 7. A single
        padded value among amounts is taken for a typing error, and gets a note.
        """
        cells = self.cells
        if any(len(shape.removeprefix("-")) > _MOST_INTEGER_DIGITS for shape in cells.number_shapes):
            return True
        may_be_padded = [shape for shape in cells.number_shapes if shape.startswith("99")]
        is_padded = cells.starts_with_zero & cells.has_shape(may_be_padded)
        if not is_padded.any() or self._has_negative():
            return False
        padded_values = [text for text in cells.distinct(is_padded)[:9].to_pylist() if text.strip("0")]
        if self._has_one_width() or len(padded_values) > 1:
            return True
        if padded_values:
            (text,) = padded_values
            if self._has_cell(text.lstrip("0")):
                return True
            self._reading.notes.append(
                f"{self.name} is read as numbers, though it has {text!r}; --text keeps the zeros"
            )
        return False

    def _words_are_codes(self) -> bool:
        """Whether the words are codes like the numbers beside them, as the occupation 4930XX is beside 493011."""
        cells = self.cells
        if not all(shape.isdigit() for shape in cells.number_shapes):
            return False
        if not all(re.fullmatch(r"9[9A-Z]*[A-Z][9A-Z]*", shape) for shape in cells.word_shapes):
            return False
        return max(map(len, cells.word_shapes)) == max(map(len, cells.number_shapes), default=0)

    # Words among numbers

    def _check_words_among_numbers(self, first_row: int) -> None:
        """Raise an error for the words in a column of numbers, which is one where at least half of the distinct values
        are numbers. Return if the column is text."""
        cells = self.cells
        is_word = cells.has_shape(set(cells.word_shapes))
        words = cells.distinct(is_word)
        if not self._wants_number:
            if self._words_are_codes():
                self._reading.notes.append(
                    f"{self.name} is read as text, since it has codes such as {words[0].as_py()!r}"
                )
                return
            distinct_parsed = cells.distinct(cells.has_shape(cells.number_shapes))
            distinct_stored = self._stored_numbers.drop_null().unique()
            if len(distinct_parsed) + len(distinct_stored) < len(words):
                return

        examples = words[:3].to_pylist()
        message = f"column {self.name!r} holds numbers and also {listed(map(repr, examples))}; "
        # Words in the first rows alone may be more of the header, such as a row of units.
        rows_to_last_word = len(is_word) - int(is_word[::-1].argmax())
        if first_row > 1 and rows_to_last_word <= 3:
            first_cells = self._text[:rows_to_last_word].to_pylist()
            if not any(map(numbers.looks_numeric, first_cells)):
                message += f"if the data start below it, give {option('first_row', first_row + rows_to_last_word)}; "
        raise FileError(
            f"{message}if that means a missing value, give {option('missing', examples[0])}, "
            f"and if the column is text, give {option('text', self.name)}"
        )

    # The typed values

    def _as_text(self, missing_marks: tuple[str, ...] = ("",)) -> Any:
        """The trimmed cells, with NULL for the ``missing_marks`` and for the codes that are declared missing."""
        text = trimmed(self._text)
        is_missing = pc.is_in(text, pa.array(missing_marks, text.type)).to_numpy(zero_copy_only=False)
        for code in self._missing.codes_for(self.name, self._has_cell):
            is_match = pc.equal(text, code.text).to_numpy(zero_copy_only=False)
            if code.number is not None and (self.cells.number_shapes or self._has_stored_numbers):
                values = self._merge_with_stored(self.cells.floats("."))
                is_match = is_match | _rows_equal_to(values, code.number)
            if numbers.notation(code.text):  # words were recorded when they were blanked
                self._missing.record(code, bool(is_match.any()))
            is_missing = is_missing | is_match
        return null_where(text, is_missing)

    def _merge_with_stored(self, parsed: Any) -> Any:
        """One Arrow column of the parsed numbers and the stored ones, with NULL where there is neither."""
        is_no_number = ~self.cells.has_shape(self.cells.number_shapes)
        values = pa.array(parsed, mask=is_no_number if is_no_number.any() else None)
        if not self._has_stored_numbers:
            return values
        row_count = len(values)
        if not self.cells.number_shapes:
            values = pa.nulls(row_count, self._stored_numbers.type)
        # Putting the two end to end brings them to one type.
        both = concatenate_numbers([self._stored_numbers, values])
        return pc.coalesce(both[:row_count], both[row_count:])

    def _note_lone_trailing_minus(self, parsed: Any) -> None:
        """Note a value such as 2,500- if it is the only negative one, since it may then be a bottom code."""
        cells = self.cells
        shapes = [shape for shape in cells.number_shapes if shape.endswith("9-")]
        with_trailing_minus = cells.distinct(cells.has_shape(shapes))
        if len(with_trailing_minus) == 1 and len(np.unique(parsed[parsed < 0])) == 1:
            self._reading.notes.append(
                f"{self.name} has {with_trailing_minus[0].as_py()!r}, which is read as negative; in the Census's "
                "tables it means that or less"
            )

    def _as_numbers(self, mark: str) -> Any:
        shapes = self.cells.number_shapes
        are_integers = all(
            notation.is_whole and shape.count("9") <= _MOST_INTEGER_DIGITS for shape, notation in shapes.items()
        )
        parsed = self.cells.integers() if shapes and are_integers else self.cells.floats(mark)
        if np.isinf(parsed).any():
            raise FileError(f"column {self.name!r} holds a number that is too large; give {option('text', self.name)}")
        self._note_lone_trailing_minus(parsed)

        values = self._merge_with_stored(parsed)
        has_commas = any("," in shape for shape in shapes)
        for code in self._missing.codes_for(self.name, self._has_cell, mark, has_commas):
            if code.number is not None:
                is_match = _rows_equal_to(values, code.number)
                self._missing.record(code, bool(is_match.any()))
                values = null_where(values, is_match)
        return values

    def _as_codes(self, are_whole: bool) -> Any:
        """Keep the cells as text, with a note if they may be amounts. Whole numbers of one width leave no doubt."""
        self.is_code = True
        if not (are_whole and self._has_one_width()):
            self._reading.notes.append(
                f"{self.name} is kept as text, since its zeros or its length make it look like a code; if it holds "
                f"amounts, give {option('number', self.name)}, and if not, --text confirms it"
            )
        return self._as_text(numbers.MISSING_MARKS)

    def _as_words(self) -> Any:
        """A column with no numbers: as truth values, dates or timestamps if all of it is such, and else as text."""
        for pattern, arrow_type in _TYPE_BY_SHAPE.items():
            if all(re.fullmatch(pattern, shape) for shape in self.cells.word_shapes):
                with contextlib.suppress(pa.ArrowInvalid):  # such as a thirteenth month
                    return self._as_text(numbers.MISSING_MARKS).cast(arrow_type)
        return self._as_text()

    def _convert_by_cells(self, file_mark: FileMark, separator: str | None, first_row: int) -> Any:
        cells = self.cells
        if cells.word_shapes:
            if cells.number_shapes or self._has_stored_numbers or self._wants_number:
                self._check_words_among_numbers(first_row)
                return self._as_text()
            return self._as_words()

        if cells.number_shapes and not self._wants_number:
            are_whole = all(notation.is_whole for notation in cells.number_shapes.values())
            look_like_codes = self._is_whole_number_code() if are_whole else decimal_mark.is_dotted_code(cells)
            if look_like_codes:
                all_are_integers = are_whole and not pa.types.is_floating(self._stored_numbers.type)
                if not self._has_stored_numbers or all_are_integers:
                    return self._as_codes(are_whole)
                self._reading.notes.append(
                    f"{self.name} is read as numbers, though some look like codes; --text keeps them"
                )
        return self._as_numbers(self._choose_mark(file_mark, separator))

    def _holds_only_dates(self) -> bool:
        filled_shapes = [shape for shape in self.cells.shapes if shape]
        return bool(filled_shapes) and all(re.fullmatch(_DATE_OR_TIMESTAMP, shape) for shape in filled_shapes)

    def convert(self, file_mark: FileMark, separator: str | None, first_row: int) -> Any:
        """The typed values, or a FileError if they need a guess.

        ``separator`` is the file's, and ``first_row`` is the number in the file of the column's first cell.
        """
        if self._wants_text or (not self._wants_number and _is_prose(self._text)):
            return self._as_text()
        # In quoted strings, "NA" and "true" are meant as text.
        if self._is_quoted and not self.cells.number_shapes and not self._holds_only_dates():
            return self._as_text()
        try:
            return self._convert_by_cells(file_mark, separator, first_row)
        except FileError as doubt:
            if not self._is_quoted:
                raise
            self._reading.notes.append(f"{self.name} is kept as text, as the file has it: {doubt}")
            return self._as_text()
