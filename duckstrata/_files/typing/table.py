"""Line up the columns of one or more files by name, and give each its type, so that they make one table."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._files.names import column_key
from duckstrata._files.options import FileError, Reading, listed, option
from duckstrata._files.raw import RawColumn, RawTable, untyped_column
from duckstrata._files.typing import labels, spellings, suspect_codes, totals
from duckstrata._files.typing.arrays import as_doubles, integers_if_whole, is_numeric, is_text
from duckstrata._files.typing.missing import MissingCodes
from duckstrata._files.typing.pooled import PooledColumn
from duckstrata._files.typing.text_column import TextColumn

_MOST_NOTES_ON_PARTIAL_COLUMNS = 5


@dataclass
class TypedTable:
    columns: dict[str, Any] = field(default_factory=dict)
    """An Arrow array for each column that could be read."""
    categories: dict[str, list[str]] = field(default_factory=dict)
    """The labels in each column of categories, in the order of their codes."""
    errors: dict[str, str] = field(default_factory=dict)
    """For each column that could not be read, the reason."""
    remedies: dict[str, str] = field(default_factory=dict)
    """For each column of text, what to do if it is wanted as a number."""


def _line_up(tables: list[RawTable]) -> dict[str, PooledColumn]:
    """Match the columns of the files by name, whatever its case. Each is named as in the first file that has it."""
    row_counts = [table.row_count for table in tables]
    columns_by_key: dict[str, PooledColumn] = {}
    for position, table in enumerate(tables):
        for name, part in table.columns.items():
            key = column_key(name)
            if key not in columns_by_key:
                columns_by_key[key] = PooledColumn(name, [None] * len(tables), row_counts)
            columns_by_key[key].parts[position] = part
    return {column.name: column for column in columns_by_key.values()}


class _TableBuilder:
    """Types the columns one by one, and gathers them in ``typed``."""

    def __init__(self, tables: list[RawTable], reading: Reading, missing: MissingCodes) -> None:
        self._tables = tables
        self._reading = reading
        self._missing = missing
        self.columns = _line_up(tables)
        self.typed = TypedTable()
        self.suspicions: list[suspect_codes.Suspicion] = []

    def _joined(self, column: PooledColumn) -> RawColumn:
        """A column's parts end to end. Under --number, even what the file declares as text is to be parsed."""
        joined = column.joined()
        if is_text(joined.values) and self._reading.wants_number(column.name):
            return replace(joined, is_untyped=True)
        return joined

    def _trial_column(self, name: str, raw: RawColumn) -> TextColumn:
        """A column that is only to be looked at: it leaves no notes, and no record of the missing codes in it."""
        reading = replace(self._reading, notes=[])
        return TextColumn(name, raw, reading, MissingCodes(reading))

    @functools.cached_property
    def _file_mark(self) -> str | None:
        """The decimal mark that the untyped columns prove, if they agree.

        Columns that are not read count too, through their first rows, so that the choice of columns changes no value.
        """
        marks = set()
        for name, column in self.columns.items():
            joined = self._joined(column)
            if joined.is_untyped:
                marks.add(self._trial_column(name, joined).proven_mark())
        for table in self._tables:
            for position, name in enumerate(table.names):
                if name not in table.columns:
                    first_cells = [row[position] for row in table.head if position < len(row)]
                    marks.add(self._trial_column(name, untyped_column(first_cells)).proven_mark())
        marks.discard(None)
        return marks.pop() if len(marks) == 1 else None

    def _note_borrowed_mark(self, column: PooledColumn, text: TextColumn) -> None:
        """Note a file whose numbers got their decimal mark from other files, which may come from another country."""
        if len(self._tables) < 2 or self._reading.decimal:
            return
        if not (text.evidence.ambiguous_shapes and text.evidence.marks):
            return
        for part, table in zip(column.parts, self._tables, strict=True):
            if not part or not part.is_untyped or table.separator == ",":
                continue
            alone = self._trial_column(column.name, part)
            if alone.evidence.ambiguous_shapes and not alone.evidence.marks:
                example = alone.cells.example(alone.evidence.ambiguous_shapes)
                self._reading.notes.append(
                    f"{column.name} has {example!r} in a file that does not show its decimal mark, so that of the "
                    "other files is taken; --decimal confirms it"
                )
                return

    def _values_or_codes(self, column: PooledColumn) -> tuple[Any, bool]:
        """A column's values before any labels are applied, and whether they are codes that were kept as text."""
        joined = self._joined(column)
        values = joined.values
        is_code = False
        if joined.is_untyped:
            text = TextColumn(column.name, joined, self._reading, self._missing)
            first_file = self._tables[0]
            values = text.convert(lambda: self._file_mark, first_file.separator, first_file.first_row)
            is_code = text.is_code
            if is_numeric(values):
                self._note_borrowed_mark(column, text)
        elif pa.types.is_null(values.type):
            values = values.cast(pa.float64())

        if pa.types.is_nested(values.type):
            self._missing.skip_nested(column.name)
        elif self._missing.apply_to(column.name):
            values = column.without_missing(values, self._missing, was_untyped=joined.is_untyped)

        if not joined.is_untyped:
            values = integers_if_whole(values)
        if pa.types.is_signed_integer(values.type):
            values = values.cast(pa.int64())
        return values, is_code

    def _is_read_as_labels(self, column: PooledColumn, occurring: list[Any]) -> bool:
        if not column.labels or self._reading.codes or self._reading.wants_number(column.name):
            return False
        is_declared = any(part.is_category for part in column.present_parts)
        return is_declared or labels.is_category(occurring, column.labels)

    def _check_quantity(self, column: PooledColumn, values: Any, occurring: list[Any]) -> None:
        """Look for signs that some of a column's numbers are no amounts."""
        numbers = as_doubles(values.drop_null()).to_numpy()
        if suspicion := suspect_codes.find(column.name, numbers, labels.informative(occurring, column.labels)):
            self.suspicions.append(suspicion)
        if column.files_disagree_on_labels():
            self._reading.notes.append(f"the files label the same codes of {column.name} differently")

    def add(self, column: PooledColumn) -> None:
        """Type a column and add it to the table, or raise a FileError."""
        name = column.name
        reading = self._reading
        for part in column.present_parts:
            if part.error:
                raise FileError(part.error)

        values, is_code = self._values_or_codes(column)
        occurring = pc.unique(values.drop_null()).to_pylist() if column.labels else []
        remedy = f"to read it as numbers, give {option('number', name)}"
        if is_code:
            remedy = f"it looks like a code, with its leading zeros or dots; {remedy}"

        # --number is ambiguous if the labels are numbers too.
        if reading.wants_number(name) and not reading.codes:
            numeric_labels = labels.other_numbers(occurring, column.labels)
            if numeric_labels and all(part.is_category for part in column.present_parts):
                # A factor's codes only number its levels, so the labels are what is meant.
                label_texts, _ = column.as_categories(values)
                values = label_texts.cast(pa.float64())
                occurring = []
            elif numeric_labels:
                reading.notes.append(
                    f"{name} is read as its codes, though its labels are other numbers, such as {numeric_labels[0]}"
                )

        if self._is_read_as_labels(column, occurring):
            values, self.typed.categories[name] = column.as_categories(values)
            remedy = f"it holds labels; for their codes, give {option('number', name)} or --codes"

        if reading.wants_text(name):
            if not is_text(values) and not pa.types.is_nested(values.type):
                values = values.cast(pa.string())
        elif is_numeric(values):
            self._check_quantity(column, values, occurring)
        elif is_text(values):
            self.typed.remedies[name] = remedy
            reading.notes.extend(spellings.notes(name, values))
        self.typed.columns[name] = values


def note_partial_columns(names_by_file: dict[str, list[str]], reading: Reading) -> None:
    """Note the wanted columns that some of the files lack. Columns that the same files lack share a note."""
    keys_by_file = {file: set(map(column_key, names)) for file, names in names_by_file.items()}
    all_keys: dict[str, None] = {}  # a set that keeps its order
    for names in names_by_file.values():
        all_keys |= dict.fromkeys(map(column_key, names))

    columns_lacking_in: dict[tuple[str, ...], list[str]] = {}
    for key in reading.columns_to_read(list(all_keys)):
        if files := tuple(file for file, keys in keys_by_file.items() if key not in keys):
            columns_lacking_in.setdefault(files, []).append(key)
    for files, columns in list(columns_lacking_in.items())[:_MOST_NOTES_ON_PARTIAL_COLUMNS]:
        reading.notes.append(f"{listed(columns)}: no such column in {listed(files, 4)}, whose rows have NULL there")


def type_columns(tables: list[RawTable], reading: Reading, missing: MissingCodes) -> TypedTable:
    """The wanted columns of all the files as one table. A column that needs a guess goes among its ``errors``."""
    builder = _TableBuilder(tables, reading, missing)
    typed = builder.typed
    for name in reading.columns_to_read(list(builder.columns)):
        column = builder.columns[name]
        if not reading.wants_column(name):  # it only serves to count the rows
            typed.columns[name] = pa.nulls(sum(column.row_counts), pa.string())
            continue
        try:
            builder.add(column)
        except FileError as error:
            typed.errors[name] = str(error)
    reading.notes.extend(suspect_codes.notes(builder.suspicions))
    reading.notes.extend(totals.notes(tables, typed.columns))
    return typed
