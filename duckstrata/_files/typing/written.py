"""The type of a column of text: a number, a code, a date, a truth value or just text."""

import contextlib
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._files.options import FileError, Reading, listed, option
from duckstrata._files.source import Raw
from duckstrata._files.typing import numbers
from duckstrata._files.typing.arrays import floats, joined_numbers, without
from duckstrata._files.typing.cells import Cells, as_text, trimmed
from duckstrata._files.typing.missing import Declared
from duckstrata._functions.likely_mistakes import LIKE_A_WEIGHT

_TIMESTAMP = r"9999-99-99([ T]99:99(:99(\.9{1,6})?)?)?"
_OTHER_TYPES = {"(?i:true|false)": pa.bool_(), "9999-99-99": pa.date32(), _TIMESTAMP: pa.timestamp("us")}
_CODE_FORMS = (r"9{1,3}(\.99?)?", r"9999\.99?", r"99\.9999")  # a classification, or a month
_SAMPLE = 400


def _equals(values: Any, number: float) -> Any:
    return floats(values).to_numpy(zero_copy_only=False) == number


def _is_prose(text: Any) -> bool:
    """Whether a sample shows so many different words that the shapes of them all need not be listed."""
    if len(text) < 50 * _SAMPLE:
        return False
    sample = Cells(as_text(text.take(np.linspace(0, len(text) - 1, _SAMPLE).astype(int))))
    return len(sample.words) > _SAMPLE / 4 and not sample.numbers


class Written:
    def __init__(self, name: str, raw: Raw, reading: Reading, declared: Declared) -> None:
        self.name = name
        self._reading = reading
        self._declared = declared
        self._text = as_text(raw.values)
        self._is_quoted = raw.is_quoted and not reading.is_number(name)
        self._stored = pa.nulls(0, pa.int64()) if raw.stored is None else raw.stored
        self._has_stored = self._stored.null_count < len(self._stored)
        self.is_code = False
        if declared.applies(name):
            self._drop_words()

    def _holds(self, text: str) -> bool:
        return bool(pc.any(pc.equal(trimmed(self._text), text)).as_py())

    def _drop_words(self) -> None:
        """Declared words go first, so that they have no say in the type. Declared numbers wait for the decimal mark."""
        for code in self._declared.codes(self.name, self._holds):
            if not numbers.spelling(code.text) and self._declared.record(code, self._holds(code.text)):
                self._text = as_text(pc.if_else(pc.equal(trimmed(self._text), code.text), "", self._text))

    @cached_property
    def cells(self) -> Cells:
        """The cells that have to be parsed. Those that the file holds as numbers count as empty."""
        return Cells(as_text(pc.if_else(self._stored.is_valid(), "", self._text)) if self._has_stored else self._text)

    @cached_property
    def evidence(self) -> dict[str, list[str]]:
        """The shapes that only one decimal mark can explain, and under "either" those that the mark would change."""
        cells = self.cells
        found = dict[str, list[str]]()
        for shape, spelling in cells.numbers.items():
            marks = list(spelling.decimals)
            if len(set(spelling.decimals.values())) > 1:
                # No number has a thousands separator after a leading zero.
                is_small = (cells.starts_with_zero & cells.rows([shape])).any()
                marks = [max(marks, key=spelling.decimals.__getitem__) if is_small else "either"]
            if len(marks) == 1:
                found.setdefault(marks[0], []).append(shape)
        return found

    def shown_mark(self) -> str | None:
        """The mark that this column proves for the file. 47.11 may be an industry's code, and proves nothing."""
        if self._reading.is_text(self.name) or _is_prose(self._text) or self.cells.words:
            return None
        marks = [mark for mark in ".," if mark in self.evidence]
        shapes = list(self.cells.numbers)
        may_be_code = any(all(re.fullmatch(form, shape) for shape in shapes) for form in _CODE_FORMS)
        if marks == ["."] and (self._is_dotted_code() or (may_be_code and not re.match(LIKE_A_WEIGHT, self.name))):
            return None
        return marks[0] if len(marks) == 1 else None

    def _is_dotted_code(self) -> bool:
        """01.1 has a leading zero; and 7.1 beside 7.10, with nothing like 7.05, are a household's members."""
        cells = self.cells
        is_dotted = all(re.fullmatch(r"9+\.99?", shape) for shape in cells.numbers)
        if not is_dotted or len({shape[-2] for shape in cells.numbers}) < 2:
            padded = [s for s in cells.numbers if re.fullmatch(r"99\.99?", s)]
            return len(padded) == len(cells.numbers) and bool(cells.starts_with_zero.any())
        if (cells.starts_with_zero & cells.rows([s for s in cells.numbers if s[1] == "9"])).any():
            return True
        longer = cells.text.filter(cells.rows([shape for shape in cells.numbers if shape.endswith(".99")]))
        if pc.any(pc.match_substring(longer[:1000], ".0")).as_py() or pc.any(pc.match_substring(longer, ".0")).as_py():
            return False
        tens = pc.utf8_slice_codeunits(longer.filter(pc.ends_with(longer, "0")), 0, -1)
        return len(tens) > 0 and bool(pc.any(pc.is_in(cells.text, tens)).as_py())

    def _has_one_width(self) -> bool:
        return len(self.cells.numbers) == 1 and not self._has_stored

    def _is_padded_code(self) -> bool:
        """Leading zeros mark a code if all have one width, or if several do. A single one among amounts is a slip."""
        cells = self.cells
        if any(len(shape) > 18 + (shape[0] == "-") for shape in cells.numbers):
            return True
        padded = cells.starts_with_zero & cells.rows([shape for shape in cells.numbers if shape.startswith("99")])
        has_negative = any(s.negative for s in cells.numbers.values()) or (pc.min(self._stored).as_py() or 0) < 0
        if not padded.any() or has_negative:
            return False
        spelt = [text for text in cells.distinct(padded)[:9].to_pylist() if text.strip("0")]
        if self._has_one_width() or len(spelt) > 1 or any(self._holds(text.lstrip("0")) for text in spelt):
            return True
        for text in spelt:
            self._reading.notes.append(
                f"{self.name} is read as numbers, though it has {text!r}; --text keeps the zeros"
            )
        return False

    def _mark(self, file_mark: Callable[[], str | None], separator: str | None) -> str:
        """The column's own evidence, then the other columns', then the convention of a comma-separated file."""
        name = self.name
        evidence = self.evidence
        given = self._reading.decimal
        own = [mark for mark in ".," if mark in evidence]
        if given and (other := [mark for mark in own if mark != given]):
            raise FileError(
                f"column {name!r} holds {self.cells.example(evidence[other[0]])!r}, which is no number with the "
                f"decimal mark {given!r}; correct it, or give {option('text', name)}"
            )
        if len(own) > 1:
            examples = " and ".join(repr(self.cells.example(evidence[mark])) for mark in own)
            raise FileError(
                f"column {name!r} has two decimal marks, in {examples}; correct the file, or give "
                f"{option('text', name)}"
            )
        if given or own or "either" not in evidence:
            return given or next(iter(own), ".")
        either = "".join(evidence["either"])
        if mark := file_mark() or (
            "." if separator == "," and ("," not in either or re.search("[$£]", either)) else None
        ):
            return mark
        mark = "," if "," in either else "."
        raise FileError(
            f"column {name!r} is ambiguous: {self.cells.example(evidence['either'])!r} may have three decimals or a "
            f"thousands separator; give {option('decimal', mark)} for decimals, or --decimal "
            f"{',' if mark == '.' else '.'} for "
            "thousands"
        )

    def _check_words(self, first_row: int) -> None:
        """A column is numeric if at least half of its distinct values are, and its words are then a fault."""
        cells = self.cells
        is_word = self.cells.rows(set(self.cells.words))
        strays = cells.distinct(is_word)
        if not self._reading.is_number(self.name):
            widest = max(map(len, cells.numbers), default=0)
            # As in an occupation's 4930XX
            is_code = all(map(str.isdigit, cells.numbers)) and all(
                re.fullmatch(r"9[9A-Z]*[A-Z][9A-Z]*", w) and len(w) <= widest for w in cells.words
            )
            if is_code and any(len(word) == widest for word in cells.words):
                self._reading.notes.append(
                    f"{self.name} is read as text, since it has codes such as {strays[0].as_py()!r}"
                )
                return
            if len(cells.distinct(cells.rows(cells.numbers))) + len(self._stored.drop_null().unique()) < len(strays):
                return
        last = len(is_word) - int(is_word[::-1].argmax())
        skip = ""
        if first_row > 1 and last <= 3 and not any(map(numbers.looks_numeric, self._text[:last].to_pylist())):
            skip = f"if the data start below it, give {option('first_row', first_row + last)}; "
        words = strays[:3].to_pylist()
        raise FileError(
            f"column {self.name!r} holds numbers and also {listed(map(repr, words))}; {skip}if that means a missing "
            f"value, give {option('missing', words[0])}, and if the column is text, give {option('text', self.name)}"
        )

    def _as_text(self, marks: tuple[str, ...] = ("",)) -> Any:
        text = trimmed(self._text)
        absent = pc.is_in(text, pa.array(marks, text.type)).to_numpy(zero_copy_only=False)
        for code in self._declared.codes(self.name, self._holds):
            found = pc.equal(text, code.text).to_numpy(zero_copy_only=False)
            if code.number is not None and (self.cells.numbers or self._has_stored):
                found = found | _equals(self._with_stored(self.cells.floats(".")), code.number)
            if numbers.spelling(code.text):
                self._declared.record(code, found.any())
            absent = absent | found
        return without(text, absent)

    def _with_stored(self, parsed: Any) -> Any:
        """One column of the numbers that were parsed, and of those that the file holds as numbers."""
        absent = ~self.cells.rows(self.cells.numbers)
        values = pa.array(parsed, mask=absent if absent.any() else None)
        if not self._has_stored:
            return values
        both = joined_numbers(
            [self._stored, values if self.cells.numbers else pa.nulls(len(values), self._stored.type)]
        )
        return pc.coalesce(both[: len(values)], both[len(values) :])

    def _as_numbers(self, mark: str) -> Any:
        cells = self.cells
        is_whole = all(s.is_whole and shape.count("9") <= 18 for shape, s in cells.numbers.items())
        parsed = cells.integers() if is_whole and cells.numbers else cells.floats(mark)
        if np.isinf(parsed).any():
            raise FileError(f"column {self.name!r} holds a number that is too large; give {option('text', self.name)}")
        trailing = cells.distinct(cells.rows([shape for shape in cells.numbers if shape.endswith("9-")]))
        if len(trailing) == 1 and len(np.unique(parsed[parsed < 0])) == 1:
            self._reading.notes.append(
                f"{self.name} has {trailing[0].as_py()!r}, which is read as negative; in the Census's tables it "
                "means that or less"
            )
        values = self._with_stored(parsed)
        for code in self._declared.codes(self.name, self._holds, mark, any("," in shape for shape in cells.numbers)):
            if code.number is not None and self._declared.record(code, (found := _equals(values, code.number)).any()):
                values = without(values, found)
        return values

    def _as_codes(self, is_whole: bool) -> Any:
        """Whole numbers of one width are codes beyond doubt, and sort alike as text. Any others may be amounts."""
        self.is_code = True
        if not (is_whole and self._has_one_width()):
            self._reading.notes.append(
                f"{self.name} is kept as text, since its zeros or its length make it look like a code; if it holds "
                f"amounts, give {option('number', self.name)}, and if not, --text confirms it"
            )
        return self._as_text(numbers.MISSING_MARKS)

    def _converted(self, file_mark: Callable[[], str | None], separator: str | None, first_row: int) -> Any:
        cells = self.cells
        is_number = self._reading.is_number(self.name)
        if cells.words and (cells.numbers or self._has_stored or is_number):
            self._check_words(first_row)
        elif cells.words:
            for pattern, kind in _OTHER_TYPES.items():
                if all(re.fullmatch(pattern, word) for word in cells.words):
                    with contextlib.suppress(pa.ArrowInvalid):
                        return self._as_text(numbers.MISSING_MARKS).cast(kind)
        if cells.words:
            return self._as_text()
        if cells.numbers and not is_number:
            is_whole = all(spelling.is_whole for spelling in cells.numbers.values())
            if self._is_padded_code() if is_whole else self._is_dotted_code():
                if not self._has_stored or (is_whole and not pa.types.is_floating(self._stored.type)):
                    return self._as_codes(is_whole)
                self._reading.notes.append(
                    f"{self.name} is read as numbers, though some look like codes; --text keeps them"
                )
        return self._as_numbers(self._mark(file_mark, separator))

    def convert(self, file_mark: Callable[[], str | None], separator: str | None, first_row: int) -> Any:
        """``file_mark`` gives the decimal mark that the other columns show. ``first_row`` is that of the first cell."""
        if self._reading.is_text(self.name) or (not self._reading.is_number(self.name) and _is_prose(self._text)):
            return self._as_text()
        if self._is_quoted and not self.cells.numbers:
            is_dates = all(re.fullmatch(_TIMESTAMP, shape) for shape in self.cells.shapes if shape)
            if not (is_dates and self.cells.words):
                return self._as_text()
        try:
            return self._converted(file_mark, separator, first_row)
        except FileError as doubt:
            if not self._is_quoted:
                raise
            self._reading.notes.append(f"{self.name} is kept as text, as the file has it: {doubt}")
            return self._as_text()
