"""The files' columns, lined up by name and typed as one table."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._files.options import FileError, Reading, key, listed, option
from duckstrata._files.source import Raw, Source, written
from duckstrata._files.text import is_numeric
from duckstrata._files.typing import labels, spellings, suspects, totals
from duckstrata._files.typing.arrays import floats, integers_if_whole, is_text, joined, joined_numbers, without
from duckstrata._files.typing.cells import trimmed
from duckstrata._files.typing.missing import Declared
from duckstrata._files.typing.written import Written


@dataclass
class Typed:
    columns: dict[str, Any] = field(default_factory=dict)
    categories: dict[str, list[str]] = field(default_factory=dict)
    """The names in each column of categories, in the order of their codes."""
    faults: dict[str, str] = field(default_factory=dict)
    remedies: dict[str, str] = field(default_factory=dict)
    """For each column of text, what to do if it is wanted as a number."""


def _as_typed(raw: Raw) -> Any:
    """A single-precision value becomes the decimal that was typed."""
    values = raw.values
    if values.type == pa.float32():
        return values.cast(pa.string()).cast(pa.float64())
    return pc.if_else(pc.equal(values, ""), None, values) if is_text(values) and not raw.is_written else values


def _in_all_files(raws: list[Raw]) -> Raw:
    """One column from its parts. Where their types differ it is a written column, whose numbers stay as stored."""
    given = [raw for raw in raws if not pa.types.is_null(raw.values.type)]
    parts = list(map(_as_typed, raws))
    if given and all(is_numeric(raw.values) for raw in given):
        return Raw(joined_numbers(parts))
    if not any(raw.is_written for raw in given):
        with contextlib.suppress(pa.ArrowInvalid, pa.ArrowTypeError):
            return Raw(joined(parts))
    texts = []
    stored = []
    for raw, part in zip(raws, parts, strict=True):
        if is_numeric(part):
            part = integers_if_whole(pc.if_else(pc.is_nan(part), None, part))
            stored.append(part)
        else:
            stored.append(pa.nulls(len(part)) if raw.stored is None else integers_if_whole(raw.stored))
        texts.append(part.cast(pa.large_string()))
    has_stored = any(part.null_count < len(part) for part in stored)
    is_quoted = all(raw.is_quoted for raw in given)
    return Raw(joined(texts), True, stored=joined_numbers(stored) if has_stored else None, is_quoted=is_quoted)


class _Typing:
    def __init__(self, sources: list[Source], reading: Reading, declared: Declared) -> None:
        self._sources = sources
        self._reading = reading
        self._declared = declared
        self.typed = Typed()
        self.suspects = list[str | None]()
        self._parts: dict[str, list[Raw | None]] = {}
        self.names: dict[str, str] = {}
        for place, source in enumerate(sources):
            for name, raw in source.columns.items():
                self._parts.setdefault(self.names.setdefault(key(name), name), [None] * len(sources))[place] = raw

    def _raw(self, name: str) -> Raw:
        given = zip(self._parts[name], self._sources, strict=True)
        whole = _in_all_files([raw or Raw(pa.nulls(source.rows)) for raw, source in given])
        return replace(whole, is_written=True) if is_text(whole.values) and self._reading.is_number(name) else whole

    @functools.cached_property
    def _file_mark(self) -> str | None:
        """Columns that were not wanted still have their say, through the first rows."""
        plain = replace(self._reading, notes=[])
        columns = [(name, raw) for name in self._parts if (raw := self._raw(name)).is_written]
        for source in self._sources:
            others = ((at, name) for at, name in enumerate(source.names) if name not in source.columns)
            columns += [(name, written([row[at] for row in source.head if at < len(row)])) for at, name in others]
        marks = {Written(name, raw, plain, Declared(plain)).shown_mark() for name, raw in columns} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _note_on_marks(self, column: Written, values: Any) -> None:
        """Files from two countries may have two decimal marks."""
        if len(self._sources) < 2 or self._reading.decimal or not is_numeric(values) or "either" not in column.evidence:
            return
        for raw, source in zip(self._parts[column.name], self._sources, strict=True):
            plain = replace(self._reading, notes=[])
            if raw and raw.is_written and source.separator != ",":
                own = Written(column.name, raw, plain, Declared(plain))
                if list(own.evidence) == ["either"] and len(column.evidence) > 1:
                    self._reading.notes.append(
                        f"{column.name} has {own.cells.example(own.evidence['either'])!r} in a file that does not "
                        "show its decimal mark, so that of the other files is taken; --decimal confirms it"
                    )
                    return

    def _by_file(self, name: str, values: Any, pooled: dict[Any, str]) -> Iterator[tuple[Any, dict[Any, str]]]:
        """Each file's rows and labels. Waves may number their answers differently, so the others only fill gaps."""
        start = 0
        for raw, source in zip(self._parts[name], self._sources, strict=True):
            own = raw.labels if raw else {}
            taken = set(own.values())
            yield values.slice(start, source.rows), {c: text for c, text in pooled.items() if text not in taken} | own
            start += source.rows

    def _drop_declared(self, name: str, values: Any, labelled: dict[Any, str], was_written: bool) -> Any:
        is_single = any(raw and raw.values.type == pa.float32() for raw in self._parts[name])
        by_number = is_single or not was_written  # a written column has dropped them, by its own decimal mark
        if not (labelled or by_number):
            return values
        is_number = is_numeric(values)

        def in_file(own: Any, names: dict[Any, str], text: str, number: float | None) -> Any:
            codes = [code for code, label in names.items() if label == text and isinstance(code, str) != is_number]
            if is_number:
                codes += [] if number is None else [number, *([float(str(np.float32(number)))] if is_single else [])]
                return pc.is_in(floats(own), pa.array(codes, pa.float64()))
            return pc.is_in(trimmed(own.cast(pa.string())), pa.array([text, *codes]))

        def rows_with(text: str, number: float | None = None) -> Any:
            return joined([in_file(*each, text, number) for each in self._by_file(name, values, labelled)])

        for code in self._declared.codes(name, lambda text: bool(pc.any(rows_with(text)).as_py())):
            found = rows_with(code.text, code.number if by_number else None).to_numpy(zero_copy_only=False)
            if self._declared.record(code, found.any()):
                values = without(values, found)
        return values

    def _categories(self, name: str, values: Any, pooled: dict[Any, str]) -> Any:
        """The labels in place of the codes. The ENUM gets every declared label, so that another wave's rows fit it."""
        parts = []
        named = list[tuple[Any, str]]()
        seen = pc.unique(values.drop_null()).sort()
        codes = seen.to_pylist()
        for own, labelled in self._by_file(name, values, pooled):
            names = labels.texts(codes, labelled)
            places = pc.index_in(own, seen)
            parts.append(pa.array(names, pa.string()).take(places))
            named += [(codes[at], names[at]) for at in pc.unique(places.drop_null()).to_pylist()]
            named += [*labelled.items(), *zip(labelled, labels.texts(list(labelled), labelled), strict=True)]
        named.sort(key=lambda pair: (isinstance(pair[0], str), pair[0]))
        self.typed.categories[name] = list(dict.fromkeys(label for _, label in named))
        return joined(parts)

    def column(self, name: str) -> Any:
        reading = self._reading
        raws = [raw for raw in self._parts[name] if raw]
        first = self._sources[0]
        if fault := next((raw.fault for raw in raws if raw.fault), None):
            raise FileError(fault)
        whole = self._raw(name)
        values = whole.values
        is_written = whole.is_written
        labelled = {code: text for raw in raws for code, text in raw.labels.items()}
        remedy = f"to read it as numbers, give {option('number', name)}"
        if is_written:
            column = Written(name, whole, reading, self._declared)
            values = column.convert(lambda: self._file_mark, first.separator, first.first_row)
            self._note_on_marks(column, values)
            remedy = ("it looks like a code, with its leading zeros or dots; " if column.is_code else "") + remedy
        elif pa.types.is_null(values.type):
            values = values.cast(pa.float64())
        if pa.types.is_nested(values.type):
            self._declared.pass_over(name)
        elif self._declared.applies(name):
            values = self._drop_declared(name, values, labelled, is_written)
        values = values if is_written else integers_if_whole(values)
        values = values.cast(pa.int64()) if pa.types.is_signed_integer(values.type) else values
        seen = pc.unique(values.drop_null()).to_pylist() if labelled else []
        as_codes = reading.codes or reading.is_number(name)
        if reading.is_number(name) and (amounts := labels.amounts(seen, labelled)) and not reading.codes:
            if all(raw.is_category for raw in raws):  # a factor's codes are only the places of its levels
                values = self._categories(name, values, labelled).cast(pa.float64())
                seen = []
                del self.typed.categories[name]
            else:
                reading.notes.append(
                    f"{name} is read as its codes, though its labels are other numbers, such as {amounts[0]}"
                )
        if labelled and not as_codes and (any(raw.is_category for raw in raws) or labels.is_category(seen, labelled)):
            values = self._categories(name, values, labelled)
            remedy = f"it holds labels; for their codes, give {option('number', name)} or --codes"
        elif is_numeric(values) and not reading.is_text(name):
            numbers = floats(values.drop_null()).to_numpy()
            self.suspects.append(suspects.note(name, numbers, labels.special(seen, labelled)))
            if any(labelled[code] != text for raw in raws for code, text in raw.labels.items()):
                reading.notes.append(f"the files label the same codes of {name} differently")
        if reading.is_text(name) and not is_text(values) and not pa.types.is_nested(values.type):
            values = values.cast(pa.string())
        if is_text(values) and not reading.is_text(name):
            self.typed.remedies[name] = remedy
            reading.notes.extend(spellings.notes(name, values))
        return values


def note_on_partial_columns(files: dict[str, list[str]], reading: Reading) -> None:
    """``files`` has the names of the columns of each."""
    keys = {file: set(map(key, names)) for file, names in files.items()}
    lacking: dict[tuple[str, ...], list[str]] = {}
    for name in reading.wanted(list(dict.fromkeys(key(name) for names in files.values() for name in names))):
        lacking.setdefault(tuple(file for file in files if name not in keys[file]), []).append(name)
    for where, names in [(where, names) for where, names in lacking.items() if where][:5]:
        reading.notes.append(f"{listed(names)}: no such column in {listed(where, 4)}, whose rows have NULL there")


def type_columns(sources: list[Source], reading: Reading, declared: Declared) -> Typed:
    typing = _Typing(sources, reading, declared)
    for name in reading.wanted(list(typing.names.values())):
        if reading.columns is not None and key(name) not in reading.columns:  # it only serves to count the rows
            typing.typed.columns[name] = pa.nulls(sum(source.rows for source in sources), pa.string())
            continue
        try:
            typing.typed.columns[name] = typing.column(name)
        except FileError as fault:
            typing.typed.faults[name] = str(fault)
    reading.notes.extend(suspects.few(typing.suspects))
    reading.notes.extend(totals.notes(sources, typing.typed.columns))
    return typing.typed
