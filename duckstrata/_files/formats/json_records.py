"""JSON: a record on each line or in an array, and the other layouts that agencies and pandas write."""

import glob
import json
import tempfile
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from duckstrata._files.formats import encoding
from duckstrata._files.options import FileError, Reading, key, listed, option
from duckstrata._files.source import Raw, Source
from duckstrata._files.typing.numbers import EXACT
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


def read(path: Path, reading: Reading) -> Source:
    with tempfile.TemporaryDirectory(prefix="duckstrata-") as folder, duckdb.connect() as con:
        plain = Path(folder, "plain.json")
        encoding.rewrite(path, plain, reading)
        _as_records(plain, reading)
        options = f"sample_size = -1, map_inference_threshold = -1, field_appearance_threshold = 0, {_ISO_ONLY}"
        try:
            relation = con.sql(f"FROM read_json({literal(glob.escape(str(plain)))}, {options})")
            kinds = dict(zip(relation.columns, map(str, relation.types), strict=True))
            if kinds == {"json": "JSON"} and relation.limit(1).fetchall():
                raise FileError("its array mixes records with other values; save the list of records by itself")
            _note_on_cases(list(kinds), plain, reading)
            # A column that mixes numbers with strings such as "NA" comes as JSON.
            mixed = f"if(json_type({{0}}) IN ('BIGINT', 'UBIGINT', 'DOUBLE'), '{EXACT}', '') || ({{0}} ->> '$')"
            forms = {"JSON": mixed, "DOUBLE": "nullif({0}, 'NaN')", "UUID": "{0}::VARCHAR", "HUGEINT": "{0}::VARCHAR"}
            wanted = reading.wanted(list(kinds))
            table = relation.select(
                ", ".join(forms.get(kinds[n], "{0}").format(identifier(n)) for n in wanted)
            ).to_arrow_table()
        except duckdb.Error as error:
            raise FileError(str(error).splitlines()[0].partition(": ")[2].replace(f' in file "{plain}"', "")) from None
    columns = {
        name: Raw(values, pa.types.is_string(values.type)) for name, values in zip(wanted, table.columns, strict=True)
    }
    return Source(
        list(kinds), columns, ("decimal", "encoding", *["sheet"] * any("records under" in n for n in reading.notes))
    )
