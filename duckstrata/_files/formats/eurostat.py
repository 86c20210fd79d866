"""Eurostat's TSV: the dimensions share the first column, a colon is a missing value, and flags follow the numbers."""

import re

import pyarrow.compute as pc

from duckstrata._files.options import Reading, listed
from duckstrata._files.raw import RawColumn, RawTable


def is_eurostat(names: list[str], separator: str) -> bool:
    r"""Whether a header starts as Eurostat's does, with a cell such as ``unit,geo\TIME_PERIOD``."""
    return separator == "\t" and len(names) > 1 and bool(re.fullmatch(r"[\w,]+\\\w+", names[0]))


def tidy(whole: RawTable, reading: Reading) -> RawTable:
    """The table with a column for each dimension, for each period, and for the flags of each period that has any."""
    (first_name, first_column), *periods = whole.columns.items()
    dimensions = first_name.partition("\\")[0].split(",")
    pattern = ",".join(f"(?P<d{place}>[^,]*)" for place in range(len(dimensions)))
    parts = pc.extract_regex(first_column.values, f"^{pattern}$")
    # Codes such as NA, for Namibia, stay text.
    columns = {name: RawColumn(pc.struct_field(parts, [place])) for place, name in enumerate(dimensions)}
    flags = {}
    for name, column in periods:
        cells = pc.extract_regex(column.values, r"(?s)^\s*(?::|(?P<value>\S*))\s*(?P<flag>.*?)\s*$")
        columns[name] = RawColumn(pc.struct_field(cells, "value"), is_untyped=True)
        period_flags = pc.struct_field(cells, "flag")
        if pc.any(pc.not_equal(period_flags, "")).as_py():
            flags[f"{name}_flag"] = RawColumn(period_flags)
    columns |= flags
    wanted = reading.columns_to_read(list(columns))
    if flagged := [name for name in flags if name.removesuffix("_flag") in wanted]:
        reading.notes.append(f"some values have Eurostat's flags, such as b for a break; they are in {listed(flagged)}")
    return RawTable(list(columns), {name: columns[name] for name in wanted}, options_used=("encoding",), separator=",")
