"""R's .rds and .rda files: a data frame, with its factors and haven's labels."""

import datetime
import math
import zoneinfo
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from duckstrata._extras import require
from duckstrata._files.options import FileError, Reading, failure_means_damage, listed, option
from duckstrata._files.raw import RawColumn, RawTable
from duckstrata._files.typing.arrays import null_where
from duckstrata._files.unpack import check_size

_LATIN1 = 4
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def _as_character(number: float, penalty: int) -> str:
    """A double as R writes it: up to 15 digits, with an exponent if that saves over ``penalty`` characters."""
    if not math.isfinite(number):
        return str(number).replace("inf", "Inf").replace("nan", "NaN")
    short = float(f"{number + 0.0:.15g}")
    fixed = f"{number:.0f}" if abs(number) >= 1e15 else np.format_float_positional(short, trim="-")
    scientific = np.format_float_scientific(short, trim="-")
    return scientific if len(fixed) - len(scientific) > penalty else fixed


class _Objects:
    """Reads the tree of objects from rdata's parser. rdata's own conversion to pandas would drop the value labels."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self._reading = reading
        self._size = path.stat().st_size
        self._expanded = 0
        self._parser = require("rdata.parser", "files")
        # R's compact forms of vectors, for which we replace rdata's readers.
        own = {
            b"compact_intseq": partial(self._sequence, "INT"),
            b"compact_realseq": partial(self._sequence, "REAL"),
            b"deferred_string": self._strings,
        }
        data = path.read_bytes()
        with failure_means_damage():
            parsed = self._parser.parse_data(
                data,
                altrep_constructor_dict={**self._parser.DEFAULT_ALTREP_MAP, **own},
                extension=".rda" if data.startswith(b"RD") else ".rds",
            )
        self.top = parsed.object
        self._encoding = reading.encoding or parsed.extra.encoding or "utf-8"

    def _vector(self, kind: str, values: Any) -> tuple[Any, Any]:
        return self._parser.RObjectInfo(self._parser.RObjectType[kind], False, False, False, 0, 0), values

    def _sequence(self, kind: str, state: Any) -> tuple[Any, Any]:
        """R stores 1:n as its length, start and step."""
        length, start, step = map(int, state.value)
        return self._vector(kind, range(start, start + step * length, step))

    def _strings(self, state: Any) -> tuple[Any, Any]:
        """R stores as.character(x) as x. rdata would write its NA as text, and its doubles with other digits."""
        original, settings = state.value[:2]
        if original.info.type.name == "INT":
            return self._vector("STR", self.values(original).cast(pa.string()))
        given = original.value
        if isinstance(given, range):
            given = self.values(original).to_numpy().astype(float)
        penalty = int(settings.value[0])  # R's option scipen
        is_na = np.isnan(given) & (given.astype("f8").view(np.uint64) % 2**32 == 1954)  # R's NA is one of the NaNs
        return self._vector("STR", pa.array([_as_character(x, penalty) for x in given.tolist()], mask=is_na))

    def text(self, item: Any) -> str | None:
        item = item.referenced_object or item
        if item.info.type.name == "SYM":
            return self.text(item.value)
        if item.info.gp & _LATIN1:
            encoding = "cp1252"
        elif item.info.gp:  # marked as UTF-8 or ASCII
            encoding = "utf-8"
        else:
            encoding = self._encoding
        try:
            return None if item.value is None else item.value.decode(encoding)
        except (UnicodeError, LookupError):
            raise FileError(f"its text is not {encoding}; name its own, as in {option('encoding', 'cp1252')}") from None

    def pairs(self, item: Any) -> Iterator[tuple[str, Any]]:
        """The names and values in one of R's linked lists, such as an object's attributes."""
        while item is not None and item.info.type.name == "LIST":
            name = self.text(item.tag) if item.tag else None
            value, item = item.value
            yield name or "", value

    def attribute(self, item: Any, name: str) -> list[Any]:
        found = dict(self.pairs(item.attributes)).get(name)
        return [] if found is None else self.values(found).to_pylist()

    def values(self, item: Any) -> Any:
        if item.info.type.name == "STR":
            return item.value if isinstance(item.value, pa.Array) else pa.array(map(self.text, item.value), pa.string())
        if isinstance(item.value, range):
            self._expanded += 8 * len(item.value)
            check_size(self._expanded, self._size, f"it holds a sequence of {len(item.value):,} numbers")
            return pa.array(np.arange(item.value.start, item.value.stop, item.value.step))
        data = np.ma.getdata(item.value)
        return pa.array(data, mask=np.ma.getmaskarray(item.value) | np.isnan(data))

    def _times(self, name: str, seconds: Any, zone: str | None) -> Any:
        """Times as R shows them: by the clock of the column's time zone."""
        try:
            clock = zoneinfo.ZoneInfo(zone or "")
        except (ValueError, LookupError, OSError):
            clock = zoneinfo.ZoneInfo("UTC")
            self._reading.notes.append(f"{name} is given in UTC, since it names no known time zone")
        # The zone's offset is looked up once for each distinct minute, within the years that Python can hold.
        moments, places = np.unique(np.nan_to_num(seconds // 60).clip(-6e8, 4e9) * 60, return_inverse=True)
        offsets = [(_EPOCH + datetime.timedelta(0, at)).astimezone(clock).utcoffset() for at in moments.tolist()]
        times = np.round(seconds * 1e6).astype("datetime64[us]") + np.array(offsets, "timedelta64[us]")[places]
        return pa.array(times, from_pandas=True)

    def column(self, name: str, item: Any, rows: int) -> RawColumn:
        classes = self.attribute(item, "class")
        attributes = dict(self.pairs(item.attributes))
        is_vector = item.info.type.name in ("STR", "INT", "REAL", "LGL")
        if not is_vector or math.prod(self.attribute(item, "dim")[1:]) != 1:
            return RawColumn(pa.nulls(rows), error=f"column {name!r} is a list or a matrix; leave the column out")
        if "integer64" in classes:
            bits = np.asarray(item.value).view(np.int64)
            return RawColumn(pa.array(bits, mask=bits == np.iinfo(np.int64).min))
        values = self.values(item)
        numbers = values.to_numpy(zero_copy_only=False)
        if "factor" in classes:
            levels = dict(enumerate(self.attribute(item, "levels"), 1))
            named = {code: level for code, level in levels.items() if level is not None}  # addNA makes NA a level
            return RawColumn(null_where(values, ~np.isin(numbers, list(named))), labels=named, is_category=True)
        if "Date" in classes:
            return RawColumn(pa.array(np.floor(numbers).astype("datetime64[D]"), from_pandas=True))
        if "POSIXct" in classes:
            return RawColumn(self._times(name, numbers, next(iter(self.attribute(item, "tzone")), None)))
        absent = np.isin(numbers, self.attribute(item, "na_values"))
        if bounds := self.attribute(item, "na_range"):
            absent |= (numbers >= bounds[0]) & (numbers <= bounds[1])
        names = self.attribute(attributes["labels"], "names") if "labels" in attributes else []
        labels = {
            code: name for code, name in zip(self.attribute(item, "labels"), names, strict=False) if code is not None
        }
        return RawColumn(null_where(values, absent), labels=labels)


def read(path: Path, reading: Reading) -> RawTable:
    objects = _Objects(path, reading)
    top = objects.top
    found = dict(objects.pairs(top)) or {"": top}
    if top.info.type.name == "VEC" and "data.frame" not in objects.attribute(top, "class"):
        found = dict(zip(objects.attribute(top, "names"), top.value, strict=False))
    frames = {name: item for name, item in found.items() if "data.frame" in objects.attribute(item, "class")}
    if not frames:
        raise FileError("it holds no data frame")
    chosen = next(iter(frames)) if len(frames) == 1 else reading.sheet
    if chosen not in frames:
        raise FileError(f"it holds the data frames {listed(frames)}; choose with {option('sheet', next(iter(frames)))}")
    items = dict(
        zip(reading.make_unique(objects.attribute(frames[chosen], "names")), frames[chosen].value, strict=True)
    )
    numbering = objects.attribute(frames[chosen], "row.names")
    # R stores the row names 1 to n as NA and then -n.
    rows = abs(numbering[1]) if numbering[:1] == [None] else len(numbering)
    if named := next((name for name in numbering if isinstance(name, str) and not name.isdigit()), None):
        reading.notes.append(f"passed over its row names, such as {named!r}; to keep them, make them a column in R")
    columns = {name: objects.column(name, items[name], rows) for name in reading.columns_to_read(list(items))}
    options_used = ("codes", "encoding", "sheet") if chosen == reading.sheet else ("codes", "encoding")
    return RawTable(list(items), columns, options_used)
