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
from duckstrata._files.source import Raw, Source

KINDS = ("dta", "sav", "por", "sas7bdat", "xport")
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER  |V8  )HEADER RECORD")


def _one_member(path: Path, reading: Reading) -> bytes:
    """A SAS transport file may hold several data sets, and readstat would take the later ones for rows of the first."""
    data = path.read_bytes()
    found = [member for member in _MEMBER.finditer(data) if member.start() % 80 == 0]
    starts = [member.start() for member in found]
    if len(starts) < 2:
        return data
    names = [data[m.start() + 168 :][: 32 if b"V8" in m[1] else 8].decode("latin1").strip().lower() for m in found]
    if (reading.sheet or "").lower() not in names:
        raise FileError(
            f"it holds several data sets, {listed(names)}; choose a member with {option('sheet', names[0])}"
        )
    at = names.index((reading.sheet or "").lower())
    return data[: starts[0]] + data[starts[at] : [*starts, len(data)][at + 1]]


def _values(read: Callable[..., Any], names: list[str]) -> dict[str, Any]:
    """A date out of range stops the whole reading, so its column is sought by halves. It comes back as None."""
    try:
        return dict(read(usecols=names)[0])
    except OverflowError:
        half = len(names) // 2
        return _values(read, names[:half]) | _values(read, names[half:]) if half else {names[0]: None}


def _date_formats(meta: Any, kind: str) -> dict[str, list[str]]:
    """readstat knows Stata's formats for days and times only by a few full names, such as %td without any details."""
    formats = set(filter(None, meta.original_variable_types.values())) if kind == "dta" else set()
    return {
        "extra_date_formats": [form for form in formats if re.match("%-?t?d", form)],
        "extra_datetime_formats": [form for form in formats if re.match(r"%-?t[cC](?!HH:MM(:SS)?$)", form)],
    }


def _raw(name: str, values: Any, storage: str, labels: dict[Any, str]) -> Raw:
    if values is None:
        return Raw(pa.nulls(0), fault=f"column {name!r} has a date that is out of range; leave the column out")
    column = values if isinstance(values, pa.Array) else pa.array(values, from_pandas=True)
    return Raw(
        column.cast(pa.float32()) if storage == "float" and column.type == pa.float64() else column, labels=labels
    )


def _read(path: Path, origin: Path, kind: str, reading: Reading, encoding: str | None) -> Source:
    readstat = require("pyreadstat", "files")
    member = _one_member(path, reading) if kind == "xport" else None
    options = {"output_format": "dict"} | ({"encoding": encoding} if encoding and kind != "por" else {})

    def read(**more: Any) -> Any:
        return getattr(readstat, f"read_{kind}")(io.BytesIO(member) if member else str(path), **options, **more)

    meta = read(metadataonly=True)[1]
    catalog = {}
    if kind == "sas7bdat" and (beside := origin.with_name(path.stem + ".sas7bcat")).exists():
        catalog = readstat.read_sas7bcat(str(beside), output_format="dict")[1].value_labels
    labels = {
        name: catalog.get(label, {}) for name, label in meta.variable_to_label.items()
    } | meta.variable_value_labels
    stored = dict(zip(reading.distinct(meta.column_names), meta.column_names, strict=True))
    wanted = {name: stored[name] for name in reading.wanted(list(stored))}
    data = stata_numbers.read(path, meta, list(wanted.values())) if kind == "dta" else {}
    if others := [name for name in wanted.values() if name not in data]:
        data |= _values(partial(read, **_date_formats(meta, kind)), others)
    columns = {n: _raw(n, data.pop(s), meta.readstat_variable_types[s], labels.get(s, {})) for n, s in wanted.items()}
    for raw in (raw for raw in columns.values() if raw.fault):
        raw.values = pa.nulls(meta.number_rows or 0)
    return Source(
        list(stored),
        columns,
        ("codes", *(["encoding"] if kind != "por" else []), *(["sheet"] if kind == "xport" else [])),
    )


def read(path: Path, origin: Path, kind: str, reading: Reading) -> Source:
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
