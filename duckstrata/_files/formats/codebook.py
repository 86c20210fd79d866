"""Fixed-width data with a DDI codebook, as IPUMS delivers them."""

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
from duckstrata._files.options import FileError, Reading, listed
from duckstrata._files.source import Raw, Source
from duckstrata._files.unpack import stem, suffix

_BLOCK = 1 << 24


def beside(origin: Path) -> Path | None:
    """The codebook of a file that may be fixed-width."""
    found = origin.with_name(stem(origin) + ".xml")
    return found if suffix(origin) in (".dat", ".txt", "") and found.is_file() else None


def _parse(path: Path) -> ElementTree.Element:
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


def _slices(path: Path, spans: list[tuple[int, int]], width: int, encoding: str) -> tuple[list[Any], set[int]]:
    """Each span of every line, as text, and the lengths that lines have."""
    pieces: list[list[Any]] = [[] for _ in spans]
    lengths = set[int]()
    with path.open("rb") as file:
        while block := file.readlines(_BLOCK):
            lines = [line.rstrip(b"\r\n\x1a") for line in block if not line.isspace()]
            if odd := next((line for line in lines if len(line.rstrip()) > width or len(line) < spans[0][0] + 1), None):
                raise FileError(f"a line has {len(odd):,} characters, but the codebook describes {width:,}")
            if lines and len(lines[-1]) < width == len(lines[0]) and not block[-1].endswith(b"\n"):
                raise FileError("it is cut short")
            lengths.update(map(len, lines))
            matrix = np.frombuffer(b"".join(line.ljust(width)[:width] for line in lines), np.uint8).reshape(-1, width)
            for parts, (start, end) in zip(pieces, spans, strict=True):
                cells = np.ascontiguousarray(matrix[:, start:end]).view(f"S{end - start}").ravel()
                parts.append(
                    pa.array(cells).cast(pa.string())
                    if matrix.max(initial=0) < 128
                    else pa.array(np.char.decode(cells, encoding))
                )
    return [pc.utf8_trim_whitespace(pa.chunked_array(parts, pa.string())) for parts in pieces], lengths


def _number(name: str, text: Any, decimals: int) -> Raw:
    text = pc.if_else(pc.is_in(text, pa.array(["", "."])), None, text)
    if strays := pc.filter(text, pc.invert(pc.match_substring_regex(text, r"^[-+]?(\d+\.?\d*|\.\d+)$")))[
        :1
    ].to_pylist():
        return Raw(
            text, fault=f"column {name!r} holds {strays[0]!r}, which is no number; is this the file's own codebook?"
        )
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
    else:
        places = {
            name: place for name, v in variables.items() for place in v.iterfind("{*}location") if place.get("StartPos")
        }
        if not places or len(places) < len(variables):
            raise FileError(f"{book.name} does not say where each column stands")
        starts = {name: int(place.get("StartPos", 0)) - 1 for name, place in places.items()}
        spans = {n: (starts[n], int(p.get("EndPos") or starts[n] + int(p.get("width", 0)))) for n, p in places.items()}
        wanted, width = reading.wanted(list(spans)), max(end for _, end in spans.values())
        if not all(0 <= start < end <= 1_000_000 for start, end in spans.values()):
            raise FileError(f"{book.name} gives a column an impossible place")
        values, lengths = _slices(path, [spans[name] for name in wanted], width, reading.encoding or "latin1")
        if cut := [n for n in wanted if n not in texts and any(spans[n][0] < end < spans[n][1] for end in lengths)]:
            reading.notes.append(f"some lines end inside {listed(cut)}, so those numbers may be cut short")
        columns = {
            name: Raw(text) if name in texts else _number(name, text, int(variables[name].get("dcml") or 0))
            for name, text in zip(wanted, values, strict=True)
        }
        source = Source(list(variables), columns)
    for name in source.columns.keys() & variables.keys():
        source.columns[name].labels = _labels(variables[name], name in texts)
    return replace(source, used=(*source.used, "codes", "encoding"))
