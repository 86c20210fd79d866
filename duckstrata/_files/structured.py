"""Formats that mark their own numbers, but may still hold numbers as text: Excel and JSON."""

import datetime
import glob
import tempfile
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from duckstrata._extras import require
from duckstrata._files import columns, encoding, header
from duckstrata._files.numbers import EXACT
from duckstrata._files.options import FileError, Reading, option
from duckstrata._files.staging import Staging
from duckstrata._sql import identifier, literal


def _cell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return EXACT + repr(int(value) if value % 1 == 0 and abs(value) < 2**53 else value)
    return value.isoformat(" ") if isinstance(value, datetime.datetime) else str(value)


def read_excel(stage: Staging, path: Path, reading: Reading) -> str:
    calamine = require("python_calamine", "files")
    try:
        with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
            sheets = book.sheet_names
            if reading.sheet is not None and reading.sheet not in sheets:
                raise FileError(f"it has no sheet {reading.sheet!r}; {option('sheet')} may be one of {sheets}")
            wanted = sheets if reading.sheet is None else [reading.sheet]
            sizes = {name: (sheet := book.get_sheet_by_name(name)).height * sheet.width for name in wanted}
            chosen = max(sizes, key=sizes.__getitem__)
            rows = [list(map(_cell, row)) for row in book.get_sheet_by_name(chosen).to_python(skip_empty_area=False)]
    except calamine.CalamineError as error:
        raise FileError(f"it is not a readable workbook ({error})") from None
    if sum(map(bool, sizes.values())) > 1:
        reading.notes.append(f"read {chosen!r}, the largest of the sheets {sheets}; --sheet chooses another")
    above, names = header.find_header(rows[:200], reading)
    cells = {name: pa.array([row[place] for row in rows[above:]], pa.string()) for place, name in enumerate(names)}
    return stage.typed(stage.table(pa.table(cells)), names, reading)


def read_json(stage: Staging, path: Path, reading: Reading) -> str:
    with tempfile.TemporaryDirectory(prefix="duckstrata-") as folder:
        plain = Path(folder, "plain.json")
        encoding.rewrite(path, plain, reading)
        source = f"read_json({literal(glob.escape(str(plain)))}, sample_size = -1, map_inference_threshold = -1)"
        if not plain.stat().st_size:
            raise FileError("it is empty")
        try:
            raw = stage.table(f"FROM {source}")
        except duckdb.InvalidInputException as error:
            raise FileError(str(error).splitlines()[0].partition(": ")[2].replace(f' in file "{plain}"', "")) from None
    types = dict(stage.con.execute(f"SELECT column_name, column_type FROM (DESCRIBE {raw})").fetchall())
    # A column that mixes numbers with strings such as "NA" comes as JSON.
    mixed = [name for name, kind in types.items() if kind == "JSON"]
    if not mixed:
        return raw
    values = (
        f"if(json_type({c}) IN ('BIGINT', 'UBIGINT', 'DOUBLE'), '{EXACT}', '') || trim({c} ->> '$') AS {c}"
        for c in map(identifier, mixed)
    )
    text = stage.table(f"SELECT * REPLACE ({', '.join(values)}) FROM {raw}")
    return stage.table(
        f"SELECT * REPLACE ({columns.select(columns.plan(stage.con, text, mixed, reading))}) FROM {text}"
    )
