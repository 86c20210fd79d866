"""Stata, SPSS and SAS files, with their value labels and missing codes."""

from collections import Counter
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._extras import require
from duckstrata._files.options import FileError, Reading, option
from duckstrata._files.staging import Staging
from duckstrata._files.text import unique_names

READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_CATEGORY = 0.75
"""A column is a set of categories when at least this share of its distinct values have a label."""


def _column(values: list[Any]) -> Any:
    column = pa.array(values, from_pandas=True)
    if pa.types.is_null(column.type):
        return column.cast(pa.float64())
    if pa.types.is_string(column.type):
        return pc.if_else(pc.equal(column, ""), None, column)
    try:
        return column.cast(pa.int64()) if pa.types.is_floating(column.type) else column
    except pa.ArrowInvalid:  # not all whole
        return column


def _labelled(name: str, column: Any, labels: dict[Any, str], reading: Reading) -> Any:
    declared = reading.missing_in(name)
    if declared:
        shown = column.cast(pa.string())
        named = [
            str(int(code) if isinstance(code, float) and code % 1 == 0 else code)
            for code in labels
            if labels[code] in declared
        ]
        column = pc.if_else(pc.is_in(shown, pa.array(declared + named)), None, column)
    if not labels or reading.codes:
        return column
    seen = pc.unique(column.drop_null()).to_pylist()
    special = [code for code in seen if code in labels]
    if len(special) >= _CATEGORY * len(seen) > 0:
        repeats = Counter(labels[code] for code in special)
        texts = [
            str(c) if c not in labels else labels[c] if repeats[labels[c]] == 1 else f"{labels[c]} ({c})" for c in seen
        ]
        return pa.array(texts).take(pc.index_in(column, pa.array(seen, column.type)))
    if special:
        listed = ", ".join(f"{code} ({labels[code]})" for code in sorted(special)[:5])
        reading.notes.append(f"{name} keeps {listed} as values; --missing {name}={min(special)} makes one NULL")
    return column


def read(stage: Staging, path: Path, reading: Reading) -> str:
    readstat = require("pyreadstat", "files")
    options = {"encoding": reading.encoding} if reading.encoding else {}
    if path.suffix.lower() == ".sas7bdat" and path.with_suffix(".sas7bcat").exists():
        catalog = readstat.read_sas7bcat(str(path.with_suffix(".sas7bcat")), output_format="dict")[1].value_labels
    else:
        catalog = {}
    try:
        data, meta = getattr(readstat, READERS[path.suffix.lower()])(str(path), output_format="dict", **options)
    except (readstat.ReadstatError, readstat.PyreadstatError, UnicodeError) as error:
        raise FileError(
            f"it cannot be read ({error}); if its text is not Unicode, give its {option('encoding')}"
        ) from None
    labels = {
        name: catalog.get(label, {}) for name, label in meta.variable_to_label.items()
    } | meta.variable_value_labels
    arrays = [_labelled(name, _column(data.pop(name)), labels.get(name, {}), reading) for name in meta.column_names]
    return stage.table(pa.table(arrays, names=unique_names(meta.column_names)))
