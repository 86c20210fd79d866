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
from duckstrata._files.options import FileError, Reading, key, listed, option
from duckstrata._files.source import Raw, Source
from duckstrata._sql import identifier, literal

# So that no string is taken for a date of an ambiguous form, such as 01/02/03.
_ISO_ONLY = "dateformat = 'iso', timestampformat = 'iso'"


def _from_rows(names: list[Any], rows: list[Any], reading: Reading) -> list[Any]:
    if not all(isinstance(name, str | int) for name in names) or any(
        not isinstance(r, list) or len(r) != len(names) for r in rows
    ):
        raise FileError("it is an array of arrays, but not a row of names and then rows of the same length")
    keys = reading.distinct([str(name).lower() for name in names])
    return [dict(zip(keys, row, strict=True)) for row in rows]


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
    tables = [name for name, v in document.items() if isinstance(v, list) and v and all(isinstance(r, dict) for r in v)]
    if tables:
        chosen = reading.sheet or (tables[0] if len(tables) == 1 else None)
        if chosen not in tables:
            raise FileError(f"it has records under {listed(tables)}; choose with {option('sheet', tables[0])}")
        reading.notes.append(f"read the records under {chosen!r}")
        return document[chosen]
    parts = [dict(enumerate(v)) if isinstance(v, list) else v for v in document.values()]
    if not parts or not all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        return None
    if isinstance(next(iter(document.values())), dict) and not all(str(row).isdigit() for row in parts[0]):
        if not all(map(str.isdigit, document)):
            raise FileError("its keys may name rows or columns; save it as records, as with orient='records' in pandas")
        return parts
    return [{name: part[row] for name, part in zip(document, parts, strict=True)} for row in parts[0]]


def _as_records(path: Path, reading: Reading) -> None:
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
    """DuckDB numbers a key that differs from another only in case."""
    for name in names:
        base, _, number = name.rpartition("_")
        is_alike = number.isdigit() and base not in names and key(base) in map(key, names)
        if is_alike and json.dumps(name).encode() not in path.read_bytes():
            reading.note_renaming(base, name)


def _mixed(cells: Any) -> Raw:
    """A column of JSON values, such as numbers beside "NA". Each number gets the first type that holds them all."""
    is_number = "json_type(v) IN ('BIGINT', 'UBIGINT', 'DOUBLE')"
    text, spelt = cells.select(f"v ->> '$', CASE WHEN {is_number} THEN nullif(v::VARCHAR, 'NaN') END").to_arrow_table()
    if not pc.any(pc.match_substring_regex(spelt, r"[^-\d]")).as_py():
        for kind in (pa.int64(), pa.decimal128(38)):
            with contextlib.suppress(pa.ArrowInvalid):
                return Raw(text, True, stored=spelt.cast(kind))
    return Raw(text, True, stored=spelt.cast(pa.float64()))


def _column(kind: str, values: Any, cells: Any) -> Raw:
    """DuckDB's ``values``, unless it has rounded an integer of 20 digits, or taken a code such as 1-2-3 for a date."""
    if kind == "DOUBLE" and (pc.max(pc.abs(values)).as_py() or 0) < 2**63:
        return Raw(pc.if_else(pc.is_nan(values), None, values))
    is_false_date = kind in ("DATE", "TIMESTAMP") and cells.filter(r"v !~ '.\d{4}\D.*'").limit(1).fetchall()
    if is_false_date or kind in ("JSON", "HUGEINT", "DOUBLE", "UUID"):
        return _mixed(cells)
    return Raw(values, is_written=kind == "VARCHAR", is_quoted=kind == "VARCHAR")


def read(path: Path, reading: Reading) -> Source:
    with tempfile.TemporaryDirectory(prefix="duckstrata-") as folder, duckdb.connect() as con:
        plain = Path(folder, "plain.json")
        encoding.rewrite(path, plain, reading)
        _as_records(plain, reading)
        file = literal(glob.escape(str(plain)))
        options = f"sample_size = -1, map_inference_threshold = -1, field_appearance_threshold = 0, {_ISO_ONLY}"
        try:
            relation = con.sql(f"FROM read_json({file}, {options})")
            kinds = dict(zip(relation.columns, map(str, relation.types), strict=True))
            if kinds == {"json": "JSON"} and relation.limit(1).fetchall():
                raise FileError("its array mixes records with other values; save the list of records by itself")
            _note_on_cases(list(kinds), plain, reading)
            wanted = reading.wanted(list(kinds))
            table = relation.select(", ".join(map(identifier, wanted))).to_arrow_table()
            untyped = con.sql(f"FROM read_json({file}, {options}, maximum_depth = 1)")
            columns = {n: _column(kinds[n], table[n], untyped.select(f"{identifier(n)} AS v")) for n in wanted}
        except duckdb.InvalidInputException as error:
            raise FileError(str(error).splitlines()[0].partition(": ")[2].replace(f' in file "{plain}"', "")) from None
    has_tables = any("records under" in note for note in reading.notes)
    return Source(list(kinds), columns, ("decimal", "encoding", "sheet") if has_tables else ("decimal", "encoding"))
