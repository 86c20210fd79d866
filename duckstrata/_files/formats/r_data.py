"""R's .rds and .rda files: a data frame, with its factors and haven's labels."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._extras import require
from duckstrata._files.options import FileError, Reading, listed, option
from duckstrata._files.source import Raw, Source

_LATIN1 = 4


class _Objects:
    """Reads the parser's tree. rdata's own conversion to pandas would drop the value labels."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding

    def text(self, item: Any) -> str | None:
        item = item.referenced_object or item
        if item.info.type.name == "SYM":
            return self.text(item.value)
        encoding = "cp1252" if item.info.gp & _LATIN1 else "utf-8" if item.info.gp else self._encoding
        return None if item.value is None else item.value.decode(encoding)

    def pairs(self, item: Any) -> Iterator[tuple[str, Any]]:
        while item is not None and item.info.type.name == "LIST":
            yield (self.text(item.tag) or "") if item.tag else "", item.value[0]
            item = item.value[1]

    def attribute(self, item: Any, name: str) -> list[Any]:
        found = dict(self.pairs(item.attributes)).get(name)
        return [] if found is None else self.values(found).to_pylist()

    def values(self, item: Any) -> Any:
        if item.info.type.name == "STR":
            return pa.array(map(self.text, item.value), pa.string())
        data = np.ma.getdata(item.value)
        return pa.array(data, mask=np.ma.getmaskarray(item.value) | np.isnan(data))

    def column(self, name: str, item: Any, rows: int) -> Raw:
        classes, attributes = self.attribute(item, "class"), dict(self.pairs(item.attributes))
        if item.info.type.name not in ("STR", "INT", "REAL", "LGL") or "dim" in attributes:
            return Raw(pa.nulls(rows), fault=f"column {name!r} is a list or a matrix; leave the column out")
        if "integer64" in classes:
            bits = np.asarray(item.value).view(np.int64)
            return Raw(pa.array(bits, mask=bits == np.iinfo(np.int64).min))
        values = self.values(item)
        if "factor" in classes:
            return Raw(values, labels=dict(enumerate(self.attribute(item, "levels"), 1)), is_category=True)
        numbers = values.to_numpy(zero_copy_only=False)
        if "Date" in classes or "POSIXct" in classes:
            kind, factor = ("D", 1) if "Date" in classes else ("us", 1e6)
            return Raw(pa.array(np.floor(numbers * factor).astype(f"datetime64[{kind}]"), from_pandas=True))
        absent = np.isin(numbers, self.attribute(item, "na_values"))
        if bounds := self.attribute(item, "na_range"):
            absent |= (numbers >= bounds[0]) & (numbers <= bounds[1])
        names = self.attribute(attributes["labels"], "names") if "labels" in attributes else []
        labels = {
            code: name for code, name in zip(self.attribute(item, "labels"), names, strict=False) if code is not None
        }
        return Raw(pc.if_else(absent, None, values), labels=labels)


def read(path: Path, reading: Reading) -> Source:
    parser = require("rdata.parser", "files")
    data = path.read_bytes()
    parsed = parser.parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds")
    objects = _Objects(reading.encoding or parsed.extra.encoding or "utf-8")
    top = parsed.object
    found = dict(objects.pairs(top)) or {"": top}
    if top.info.type.name == "VEC" and "data.frame" not in objects.attribute(top, "class"):
        found = dict(zip(objects.attribute(top, "names"), top.value, strict=False))
    frames = {name: item for name, item in found.items() if "data.frame" in objects.attribute(item, "class")}
    if not frames:
        raise FileError("it holds no data frame")
    chosen = next(iter(frames)) if len(frames) == 1 else reading.sheet
    if chosen not in frames:
        raise FileError(f"it holds the data frames {listed(frames)}; choose with {option('sheet', next(iter(frames)))}")
    items = dict(zip(reading.distinct(objects.attribute(frames[chosen], "names")), frames[chosen].value, strict=True))
    numbering = objects.attribute(frames[chosen], "row.names")
    rows = abs(numbering[1]) if numbering[:1] == [None] else len(numbering)
    columns = {name: objects.column(name, items[name], rows) for name in reading.wanted(list(items))}
    return Source(list(items), columns, ("codes", "encoding", *["sheet"] * (chosen == reading.sheet)))
