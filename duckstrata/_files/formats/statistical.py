"""Stata, SPSS and SAS files, with their value labels and declared missing codes."""

import contextlib
import io
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from duckstrata._extras import require
from duckstrata._files.formats import stata_numbers
from duckstrata._files.options import FileError, Reading, listed, option
from duckstrata._files.raw import RawColumn, RawTable

FORMATS = ("dta", "sav", "por", "sas7bdat", "xport")
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER  |V8  )HEADER RECORD")


def _one_member(path: Path, reading: Reading) -> bytes:
    """A SAS transport file's bytes, with only the chosen data set.

    It may hold several, and readstat would take the later ones for rows of the first.
    """
    data = path.read_bytes()
    found = [member for member in _MEMBER.finditer(data) if member.start() % 80 == 0]
    starts = [member.start() for member in found]
    if len(starts) < 2:
        return data
    names = []
    for member in found:
        name_start = member.start() + 168
        name_length = 32 if b"V8" in member[1] else 8
        names.append(data[name_start : name_start + name_length].decode("latin1").strip().lower())
    if (reading.sheet or "").lower() not in names:
        raise FileError(
            f"it holds several data sets, {listed(names)}; choose a member with {option('sheet', names[0])}"
        )
    at = names.index((reading.sheet or "").lower())
    ends = [*starts[1:], len(data)]
    return data[: starts[0]] + data[starts[at] : ends[at]]


def _values(read: Callable[..., Any], names: list[str]) -> dict[str, Any]:
    """The values of these columns, or None for a column with a date out of range.

    Such a date stops the whole reading, so its column is sought by halves.
    """
    try:
        return dict(read(usecols=names)[0])
    except OverflowError:
        if len(names) == 1:
            return {names[0]: None}
        half = len(names) // 2
        return _values(read, names[:half]) | _values(read, names[half:])


def _date_formats(meta: Any, kind: str) -> dict[str, list[str]]:
    """readstat knows Stata's formats for days and times only by a few full names, such as %td without any details."""
    formats = set(filter(None, meta.original_variable_types.values())) if kind == "dta" else set()
    return {
        "extra_date_formats": [form for form in formats if re.match("%-?t?d", form)],
        "extra_datetime_formats": [form for form in formats if re.match(r"%-?t[cC](?!HH:MM(:SS)?$)", form)],
    }


def _raw(name: str, values: Any, meta: Any, storage: str, labels: dict[Any, str]) -> RawColumn:
    if values is None:
        error = f"column {name!r} has a date that is out of range; leave the column out"
        return RawColumn(pa.nulls(meta.number_rows or 0), error=error)
    column = values if isinstance(values, pa.Array) else pa.array(values, from_pandas=True)
    if storage == "float" and column.type == pa.float64():
        column = column.cast(pa.float32())
    return RawColumn(column, labels=labels)


def _read(path: Path, origin: Path, kind: str, reading: Reading, encoding: str | None) -> RawTable:
    readstat = require("pyreadstat", "files")
    member = _one_member(path, reading) if kind == "xport" else None
    options = {"output_format": "dict"}
    if encoding and kind != "por":
        options["encoding"] = encoding

    def read(**more: Any) -> Any:
        return getattr(readstat, f"read_{kind}")(io.BytesIO(member) if member else str(path), **options, **more)

    meta = read(metadataonly=True)[1]
    catalog = {}
    if kind == "sas7bdat" and (beside := origin.with_name(path.stem + ".sas7bcat")).exists():
        catalog = readstat.read_sas7bcat(str(beside), output_format="dict")[1].value_labels
    labels = {name: catalog.get(label_set, {}) for name, label_set in meta.variable_to_label.items()}
    labels |= meta.variable_value_labels
    stored = dict(zip(reading.make_unique(meta.column_names), meta.column_names, strict=True))
    wanted = {name: stored[name] for name in reading.columns_to_read(list(stored))}
    data = stata_numbers.read(path, meta, list(wanted.values())) if kind == "dta" else {}
    if others := [name for name in wanted.values() if name not in data]:
        data |= _values(partial(read, **_date_formats(meta, kind)), others)
    columns = {}
    for name, stored_name in wanted.items():
        storage = meta.readstat_variable_types[stored_name]
        columns[name] = _raw(name, data.pop(stored_name), meta, storage, labels.get(stored_name, {}))
    options_used = ["codes"]
    if kind != "por":
        options_used.append("encoding")
    if kind == "xport":
        options_used.append("sheet")
    return RawTable(list(stored), columns, tuple(options_used))


def read(path: Path, origin: Path, kind: str, reading: Reading) -> RawTable:
    readstat = require("pyreadstat", "files")
    faults = (readstat.ReadstatError, readstat.PyreadstatError, UnicodeError)
    if kind in ("dta", "xport") and not reading.encoding:  # older ones do not say, and many hold UTF-8
        with contextlib.suppress(*faults):
            return _read(path, origin, kind, reading, "utf-8")
    try:
        return _read(path, origin, kind, reading, reading.encoding)
    except faults as error:
        raise FileError(
            f"it cannot be read ({error}); if its text is not Unicode, give its {option('encoding')}"
        ) from None
