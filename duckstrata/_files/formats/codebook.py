"""Fixed-width data with a DDI codebook, as IPUMS delivers them."""

import codecs
import contextlib
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._files.formats import delimited
from duckstrata._files.options import FileError, Reading, decoding, listed, option
from duckstrata._files.source import Raw, Source
from duckstrata._files.typing.arrays import without
from duckstrata._files.typing.cells import trimmed
from duckstrata._files.unpack import check_size, stem, suffix

_BLOCK = 1 << 24
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)$"
_BOUNDS = {"min": np.greater_equal, "minExclusive": np.greater, "max": np.less_equal, "maxExclusive": np.less}


def beside(origin: Path) -> Path | None:
    """The codebook of a file that may be fixed-width."""
    found = origin.with_name(stem(origin) + ".xml")
    return found if suffix(origin) in (".dat", ".txt", "") and found.is_file() else None


def _parse(path: Path) -> ElementTree.Element:
    with decoding():
        root = ElementTree.parse(path).getroot()
    if not root.tag.endswith("codeBook"):
        raise FileError(f"{path.name} is XML, but no DDI codebook")
    if any(found.get("type") == "hierarchical" for found in root.iterfind(".//{*}fileStrc")):
        raise FileError("it is a hierarchical extract, with records of several kinds; ask for a rectangular one")
    return root


def data_file(path: Path, origin: Path) -> Path:
    named = Path((_parse(path).findtext(".//{*}fileName") or "").strip()).name
    names = [
        name + end
        for name in (stem(origin) + ".dat", stem(origin) + ".csv", named)
        for end in ("", ".gz", ".bz2", ".xz")
    ]
    found = next((origin.parent / name for name in names if (origin.parent / name).is_file()), None)
    if found is None or found == origin:
        raise FileError(f"it is a codebook, and its data file {named or names[0]} is not beside it")
    return found


def _labels(variable: ElementTree.Element, is_text: bool) -> dict[Any, str]:
    pairs = [(c.findtext("{*}catValu") or "", c.findtext("{*}labl") or "") for c in variable.iterfind("{*}catgry")]
    # IPUMS gives the special codes of an amount as prose.
    pairs += re.findall(
        r"(?m)^\s*(-?\d[\d.]*) ?= ?(\S.*)$", "\n".join(i.text or "" for i in variable.iterfind("{*}codInstr"))
    )
    labels: dict[Any, str] = {}
    for code, label in pairs:
        with contextlib.suppress(ValueError):
            implied = 0 if "." in code else int(variable.get("dcml") or 0)
            labels.setdefault(code.strip() if is_text else float(code) / 10**implied, label.strip() or code.strip())
    return labels


def _without_missing(name: str, text: Any, variable: ElementTree.Element, decimals: int, reading: Reading) -> Any:
    """NULL for the codes and ranges that are declared missing.

    With implied decimals, a code without a point is matched digit for digit, and so is a bound as wide as the field.
    """
    codes = [c.findtext("{*}catValu") or "" for c in variable.iterfind("{*}catgry[@missing='Y']")]
    codes += [item.get("VALUE", "") for item in variable.iterfind("{*}invalrng/{*}item")]
    ranges = [each.attrib for each in variable.iterfind("{*}invalrng/{*}range")]
    if not (codes or ranges) or not len(text):
        return text
    cells = trimmed(text)
    as_written = pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, None).cast(pa.float64()).to_numpy()
    meant = as_written / np.where(pc.match_substring(cells, ".").to_numpy(), 1, 10**decimals)
    absent = pc.is_in(cells, pa.array([code.strip() for code in codes], cells.type)).to_numpy()
    width = pc.max(pc.utf8_length(cells)).as_py()
    for limits in [*ranges, *({"min": code, "max": code} for code in codes)]:
        given = {side: bound.strip() for side, bound in limits.items() if side in _BOUNDS and bound.strip()}
        if not given or not all(re.match(_NUMBER, bound) for bound in given.values()):
            continue
        by_value, by_digits = (
            np.all([_BOUNDS[side](numbers, float(bound)) for side, bound in given.items()], axis=0)
            for numbers in (meant, as_written)
        )
        is_plain = not any("." in bound for bound in given.values())
        is_wide = max(map(len, given.values())) >= width
        absent = absent | (by_digits if is_plain and (is_wide or limits not in ranges) else by_value)
        if is_plain and not is_wide and (by_value != by_digits).any():
            reading.notes.append(
                f"{name} has implied decimals, and its missing codes {listed(set(given.values()))} may or may not "
                "have them; check its values, and give any others with --missing"
            )
    return without(text, absent)


def _counts_characters(lines: list[bytes], width: int, encoding: str, reading: Reading) -> bool:
    """The codebook's places count bytes, unless the lengths of the lines show that they count UTF-8's characters."""
    wide = [line for line in lines if not line.isascii() and len(line.decode(encoding)) < len(line)]
    usual = {len(line) for line in lines if line.isascii()}
    if any(len(line.rstrip()) > width for line in wide) or (wide and usual == {len(x.decode(encoding)) for x in wide}):
        return True
    if any(len(line) < width for line in wide):
        reading.notes.append("its places are counted in bytes; if they count characters, pad its lines to one length")
    return False


def _slices(
    path: Path, spans: list[tuple[int, int]], width: int, encoding: str, reading: Reading
) -> tuple[list[Any], set[int]]:
    """Each span of every line, as text, and the lengths that lines have."""
    pieces: list[list[Any]] = [[] for _ in spans]
    lengths = set[int]()
    with path.open("rb") as file:
        file.seek(3 if file.read(3) == codecs.BOM_UTF8 else 0)
        while block := file.readlines(_BLOCK):
            lines: list[Any] = [line.rstrip(b"\r\n\x1a") for line in block if not line.isspace()]
            check_size(len(lines) * width, path.stat().st_size, "is this the file's own codebook?")
            unit = "S"
            if _counts_characters(lines, width, encoding, reading):
                lines = [line.decode(encoding) for line in lines]
                unit = "U"
            if odd := next((line for line in lines if len(line.rstrip()) > width or len(line) < spans[0][0] + 1), None):
                raise FileError(f"a line has {len(odd):,} characters, but the codebook describes {width:,}")
            if lines and len(lines[-1]) < width == len(lines[0]) and not block[-1].endswith(b"\n"):
                raise FileError("it is cut short")
            lengths.update(map(len, lines))
            matrix = np.array(lines, f"{unit}{width}").view(f"{unit}1").reshape(-1, width)
            is_ascii = all(line.isascii() for line in lines)
            for parts, (start, end) in zip(pieces, spans, strict=True):
                cells = np.ascontiguousarray(matrix[:, start:end]).view(f"{unit}{end - start}").ravel()
                decoded = cells if is_ascii or unit == "U" else np.char.decode(cells, encoding)
                parts.append(pa.array(decoded).cast(pa.string()))
    return [pc.utf8_trim_whitespace(pa.chunked_array(parts, pa.string())) for parts in pieces], lengths


def _decoded(path: Path, spans: list[tuple[int, int]], width: int, reading: Reading) -> tuple[list[Any], set[int]]:
    try:
        return _slices(path, spans, width, reading.encoding or "utf-8", reading)
    except (UnicodeError, LookupError):
        if reading.encoding:
            raise FileError(f"its text is not {reading.encoding}; give another {option('encoding')}") from None
    reading.notes.append("read as latin1, since it is not UTF-8; --encoding overrides that")
    return _slices(path, spans, width, "latin1", reading)


def _number(name: str, text: Any, decimals: int) -> Raw:
    text = pc.if_else(pc.is_in(text, pa.array(["", "."])), None, text)
    if strays := pc.filter(text, pc.invert(pc.match_substring_regex(text, _NUMBER)))[:1].to_pylist():
        fault = f"column {name!r} holds {strays[0]!r}, which is no number; is this the file's own codebook?"
        return Raw(text, fault=fault)
    if not decimals:
        with contextlib.suppress(pa.ArrowInvalid):
            return Raw(text.cast(pa.int64()))
        if not pc.any(pc.match_substring_regex(text, r"[.+]")).as_py():  # an identifier of over 18 digits
            return Raw(text)
    return Raw(pc.divide(text.cast(pa.float64()), pc.if_else(pc.match_substring(text, "."), 1.0, 10.0**decimals)))


def read(path: Path, book: Path, reading: Reading) -> Source:
    found = _parse(book).findall(".//{*}var")
    variables = dict(
        zip(reading.distinct([(v.get("name") or v.get("ID") or "column").lower() for v in found]), found, strict=True)
    )
    texts = {n for n, v in variables.items() if any(f.get("type") == "character" for f in v.iterfind("{*}varFormat"))}
    if path.suffix.lower() == ".csv":
        source = delimited.read(path, replace(reading, header_row=1))
        for name in source.columns.keys() & variables.keys():
            raw = source.columns[name]
            raw.values = _without_missing(name, raw.values, variables[name], 0, reading)
    else:
        places = {
            name: place for name, v in variables.items() for place in v.iterfind("{*}location") if place.get("StartPos")
        }
        if not places or len(places) < len(variables):
            raise FileError(f"{book.name} does not say where each column stands")
        starts = {name: int(place.get("StartPos", 0)) - 1 for name, place in places.items()}
        spans = {n: (starts[n], int(p.get("EndPos") or starts[n] + int(p.get("width", 0)))) for n, p in places.items()}
        wanted = reading.wanted(list(spans))
        width = max(end for _, end in spans.values())
        if not all(0 <= start < end <= 1_000_000 for start, end in spans.values()):
            raise FileError(f"{book.name} gives a column an impossible place")
        values, lengths = _decoded(path, [spans[name] for name in wanted], width, reading)
        if cut := [n for n in wanted if n not in texts and any(spans[n][0] < end < spans[n][1] for end in lengths)]:
            reading.notes.append(f"some lines end inside {listed(cut)}, so those numbers may be cut short")
        source = Source(list(variables), {})
        for name, cells in zip(wanted, values, strict=True):
            decimals = int(variables[name].get("dcml") or 0)
            text = _without_missing(name, cells, variables[name], decimals, reading)
            source.columns[name] = Raw(text) if name in texts else _number(name, text, decimals)
    for name in source.columns.keys() & variables.keys():
        source.columns[name].labels = _labels(variables[name], name in texts)
    return replace(source, used=(*source.used, "codes", "encoding"))
