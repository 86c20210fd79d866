"""JSON: a record on each line or in an array, and the other layouts that agencies and pandas write."""

import contextlib
import glob
import json
import tempfile
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._files.formats import encoding
from duckstrata._files.names import column_key
from duckstrata._files.options import FileError, Reading, listed, option
from duckstrata._files.raw import RawColumn, RawTable
from duckstrata._sql import identifier, literal

# So that no string is taken for a date of an ambiguous form, such as 01/02/03.
_ISO_ONLY = "dateformat = 'iso', timestampformat = 'iso'"


def _from_rows(names: list[Any], rows: list[Any], reading: Reading) -> list[Any]:
    """Records from a row of names, and rows of values."""
    are_names = all(isinstance(name, str | int) for name in names)
    are_rows = all(isinstance(row, list) and len(row) == len(names) for row in rows)
    if not (are_names and are_rows):
        raise FileError("it is an array of arrays, but not a row of names and then rows of the same length")
    keys = reading.make_unique([str(name).lower() for name in names])
    return [dict(zip(keys, row, strict=True)) for row in rows]


def _is_list_of_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _from_keyed_parts(document: dict[str, Any]) -> list[Any] | None:
    """The records in an object of columns or of numbered rows, as pandas writes them. None for any other object."""
    parts = [dict(enumerate(value)) if isinstance(value, list) else value for value in document.values()]
    if not parts or not all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        return None
    has_named_keys = not all(str(key).isdigit() for key in parts[0])
    if has_named_keys:  # so each part is a row
        if not all(map(str.isdigit, document)):
            raise FileError("its keys may name rows or columns; save it as records, as with orient='records' in pandas")
        return parts
    return [{name: part[row] for name, part in zip(document, parts, strict=True)} for row in parts[0]]


def _records(document: Any, reading: Reading) -> list[Any] | None:
    """The records in a document that is not itself a list of them; None if it is one record."""
    if isinstance(document, list):  # as the Census API sends it
        if not all(isinstance(name, str) for name in document[0]):
            raise FileError("it is an array of arrays whose first row holds no names")
        return _from_rows(document[0], document[1:], reading)
    if all(isinstance(document.get(name), list) for name in ("columns", "data")):
        return _from_rows(document["columns"], document["data"], reading)
    if document.get("class") == "dataset" and "dimension" in document:
        raise FileError("it is a JSON-stat cube; download the data as CSV or TSV")
    tables = [name for name, value in document.items() if _is_list_of_records(value)]
    if tables:
        chosen = reading.sheet or (tables[0] if len(tables) == 1 else None)
        if chosen not in tables:
            raise FileError(f"it has records under {listed(tables)}; choose with {option('sheet', tables[0])}")
        reading.notes.append(f"read the records under {chosen!r}")
        return document[chosen]
    return _from_keyed_parts(document)


def _rewrite_as_records(path: Path, reading: Reading) -> None:
    """Replace a file that has one of the other layouts by an array of records, which DuckDB reads."""
    with path.open(encoding="utf-8") as file:
        start = "".join(file.read(4096).split())
        file.seek(0)
        if not start:
            raise FileError("it is empty")
        if not start.startswith(("{", "[[")) or "}{" in start:
            return
        try:
            records = _records(json.load(file), reading)
        except json.JSONDecodeError:  # a record on each line, or a fault that DuckDB will name
            return
    if records is not None:
        path.write_text(json.dumps(records), "utf-8")


def _note_on_cases(names: list[str], path: Path, reading: Reading) -> None:
    """Note each key that DuckDB has numbered because it differs from another only in case."""
    for name in names:
        base, _, number = name.rpartition("_")
        is_alike = number.isdigit() and base not in names and column_key(base) in map(column_key, names)
        if is_alike and json.dumps(name).encode() not in path.read_bytes():
            reading.note_renaming(base, name)


def _mixed(cells: Any) -> RawColumn:
    """A column of JSON values, such as numbers beside "NA". Each number gets the first type that holds them all."""
    is_number = "json_type(v) IN ('BIGINT', 'UBIGINT', 'DOUBLE')"
    text, spelt = cells.select(f"v ->> '$', CASE WHEN {is_number} THEN nullif(v::VARCHAR, 'NaN') END").to_arrow_table()
    if not pc.any(pc.match_substring_regex(spelt, r"[^-\d]")).as_py():
        for kind in (pa.int64(), pa.decimal128(38)):
            with contextlib.suppress(pa.ArrowInvalid):
                return RawColumn(text, is_untyped=True, stored_numbers=spelt.cast(kind))
    return RawColumn(text, is_untyped=True, stored_numbers=spelt.cast(pa.float64()))


def _column(kind: str, values: Any, cells: Any) -> RawColumn:
    """A column as DuckDB typed it, unless it rounded an integer of 20 digits, or took a code such as 1-2-3 for a date.

    ``values`` have DuckDB's type ``kind``. ``cells`` is a relation with the same values as JSON, in a column ``v``.
    """
    if kind == "DOUBLE" and (pc.max(pc.abs(values)).as_py() or 0) < 2**63:
        return RawColumn(pc.if_else(pc.is_nan(values), None, values))
    is_false_date = kind in ("DATE", "TIMESTAMP") and cells.filter(r"v !~ '.\d{4}\D.*'").limit(1).fetchall()
    if is_false_date or kind in ("JSON", "HUGEINT", "DOUBLE", "UUID"):
        return _mixed(cells)
    return RawColumn(values, is_untyped=kind == "VARCHAR", is_quoted=kind == "VARCHAR")


def read(path: Path, reading: Reading) -> RawTable:
    with tempfile.TemporaryDirectory(prefix="duckstrata-") as folder, duckdb.connect() as con:
        plain = Path(folder, "plain.json")
        encoding.rewrite(path, plain, reading)
        _rewrite_as_records(plain, reading)
        file = literal(glob.escape(str(plain)))
        options = f"sample_size = -1, map_inference_threshold = -1, field_appearance_threshold = 0, {_ISO_ONLY}"
        try:
            relation = con.sql(f"FROM read_json({file}, {options})")
            kinds = dict(zip(relation.columns, map(str, relation.types), strict=True))
            if kinds == {"json": "JSON"} and relation.limit(1).fetchall():
                raise FileError("its array mixes records with other values; save the list of records by itself")
            _note_on_cases(list(kinds), plain, reading)
            wanted = reading.columns_to_read(list(kinds))
            table = relation.select(", ".join(map(identifier, wanted))).to_arrow_table()
            untyped = con.sql(f"FROM read_json({file}, {options}, maximum_depth = 1)")
            columns = {}
            for name in wanted:
                columns[name] = _column(kinds[name], table[name], untyped.select(f"{identifier(name)} AS v"))
        except duckdb.InvalidInputException as error:
            raise FileError(str(error).splitlines()[0].partition(": ")[2].replace(f' in file "{plain}"', "")) from None
    has_tables = any("records under" in note for note in reading.notes)
    return RawTable(list(kinds), columns, ("decimal", "encoding", "sheet") if has_tables else ("decimal", "encoding"))
