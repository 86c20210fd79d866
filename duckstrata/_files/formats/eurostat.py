"""Eurostat's TSV: the dimensions share the first column, a colon is a missing value, and flags follow the numbers."""

import re

import pyarrow.compute as pc

from duckstrata._files.options import Reading, listed
from duckstrata._files.source import Raw, Source


def is_eurostat(names: list[str], separator: str) -> bool:
    return separator == "\t" and len(names) > 1 and bool(re.fullmatch(r"[\w,]+\\\w+", names[0]))


def tidy(whole: Source, reading: Reading) -> Source:
    (first, keys), *periods = whole.columns.items()
    dimensions = first.partition("\\")[0].split(",")
    parts = pc.extract_regex(keys.values, "^" + ",".join(f"(?P<d{at}>[^,]*)" for at in range(len(dimensions))) + "$")
    # Codes such as NA, for Namibia, stay text.
    columns = {name: Raw(pc.struct_field(parts, [at])) for at, name in enumerate(dimensions)}
    flags = {}
    for name, raw in periods:
        cells = pc.extract_regex(raw.values, r"(?s)^\s*(?::|(?P<value>\S*))\s*(?P<flag>.*?)\s*$")
        columns[name], flags[f"{name}_flag"] = Raw(pc.struct_field(cells, [0]), True), Raw(pc.struct_field(cells, [1]))
    flags = {name: raw for name, raw in flags.items() if pc.any(pc.not_equal(raw.values, "")).as_py()}
    columns |= flags
    wanted = reading.wanted(list(columns))
    if flagged := [name for name in flags if name.removesuffix("_flag") in wanted]:
        reading.notes.append(f"some values have Eurostat's flags, such as b for a break; they are in {listed(flagged)}")
    return Source(list(columns), {name: columns[name] for name in wanted}, ("encoding",), ",")
