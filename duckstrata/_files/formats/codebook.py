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
from duckstrata._files.options import FileError, Reading, failure_means_damage, listed, option
from duckstrata._files.raw import RawColumn, RawTable
from duckstrata._files.typing.arrays import null_where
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
    with failure_means_damage():
        root = ElementTree.parse(path).getroot()
    if not root.tag.endswith("codeBook"):
        raise FileError(f"{path.name} is XML, but no DDI codebook")
    if any(found.get("type") == "hierarchical" for found in root.iterfind(".//{*}fileStrc")):
        raise FileError("it is a hierarchical extract, with records of several kinds; ask for a rectangular one")
    return root


def data_file(path: Path, origin: Path) -> Path:
    """The data file beside a codebook. ``path`` is the unpacked codebook, and ``origin`` the file that it came from."""
    named = Path((_parse(path).findtext(".//{*}fileName") or "").strip()).name
    names = []
    for name in (stem(origin) + ".dat", stem(origin) + ".csv", named):
        names += [name + compression for compression in ("", ".gz", ".bz2", ".xz")]
    found = next((origin.parent / name for name in names if (origin.parent / name).is_file()), None)
    if found is None or found == origin:
        raise FileError(f"it is a codebook, and its data file {named or names[0]} is not beside it")
    return found


def _labels(variable: ElementTree.Element, is_text: bool) -> dict[Any, str]:
    """A variable's value labels, by code. A number's code is scaled by its implied decimals, as its values are."""
    pairs = []
    for category in variable.iterfind("{*}catgry"):
        pairs.append((category.findtext("{*}catValu") or "", category.findtext("{*}labl") or ""))
    # IPUMS gives the special codes of an amount as prose, with a line such as "9999999 = N/A" for each.
    instructions = "\n".join(element.text or "" for element in variable.iterfind("{*}codInstr"))
    pairs += re.findall(r"(?m)^\s*(-?\d[\d.]*) ?= ?(\S.*)$", instructions)
    labels: dict[Any, str] = {}
    for code, label in pairs:
        with contextlib.suppress(ValueError):
            implied = 0 if "." in code else int(variable.get("dcml") or 0)
            labels.setdefault(code.strip() if is_text else float(code) / 10**implied, label.strip() or code.strip())
    return labels


def _within(numbers: Any, bounds: dict[str, str]) -> Any:
    """Which numbers satisfy all of these bounds, whose names are those of `_BOUNDS`."""
    return np.all([_BOUNDS[side](numbers, float(bound)) for side, bound in bounds.items()], axis=0)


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
        by_value = _within(meant, given)
        by_digits = _within(as_written, given)
        has_point = any("." in bound for bound in given.values())
        fills_field = max(map(len, given.values())) >= width
        is_single_code = limits not in ranges
        matches_digits = not has_point and (fills_field or is_single_code)
        absent = absent | (by_digits if matches_digits else by_value)
        if not has_point and not fills_field and (by_value != by_digits).any():
            reading.notes.append(
                f"{name} has implied decimals, and its missing codes {listed(set(given.values()))} may or may not "
                "have them; check its values, and give any others with --missing"
            )
    return null_where(text, absent)


def _counts_characters(lines: list[bytes], width: int, encoding: str, reading: Reading) -> bool:
    """The codebook's places count bytes, unless the lengths of the lines show that they count UTF-8's characters."""
    multibyte = [line for line in lines if not line.isascii() and len(line.decode(encoding)) < len(line)]
    if any(len(line.rstrip()) > width for line in multibyte):
        return True
    ascii_lengths = {len(line) for line in lines if line.isascii()}
    if multibyte and ascii_lengths == {len(line.decode(encoding)) for line in multibyte}:
        return True
    if any(len(line) < width for line in multibyte):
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
            unit = "S"  # numpy's letter for bytes; U is that for characters
            if _counts_characters(lines, width, encoding, reading):
                lines = [line.decode(encoding) for line in lines]
                unit = "U"
            first_start, _ = spans[0]
            misfits = (line for line in lines if len(line.rstrip()) > width or len(line) <= first_start)
            if misfit := next(misfits, None):
                raise FileError(f"a line has {len(misfit):,} characters, but the codebook describes {width:,}")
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
    """`_slices` in the encoding that was given, or else in UTF-8 and failing that in latin1."""
    try:
        return _slices(path, spans, width, reading.encoding or "utf-8", reading)
    except (UnicodeError, LookupError):
        if reading.encoding:
            raise FileError(f"its text is not {reading.encoding}; give another {option('encoding')}") from None
    reading.notes.append("read as latin1, since it is not UTF-8; --encoding overrides that")
    return _slices(path, spans, width, "latin1", reading)


def _number(name: str, text: Any, decimals: int) -> RawColumn:
    """A numeric field's values. One that is written without a point has ``decimals`` implied decimals."""
    text = pc.if_else(pc.is_in(text, pa.array(["", "."])), None, text)
    strays = pc.filter(text, pc.invert(pc.match_substring_regex(text, _NUMBER)))[:1].to_pylist()
    if strays:
        error = f"column {name!r} holds {strays[0]!r}, which is no number; is this the file's own codebook?"
        return RawColumn(text, error=error)
    if not decimals:
        with contextlib.suppress(pa.ArrowInvalid):
            return RawColumn(text.cast(pa.int64()))
        if not pc.any(pc.match_substring_regex(text, r"[.+]")).as_py():  # an identifier of over 18 digits
            return RawColumn(text)
    divisor = pc.if_else(pc.match_substring(text, "."), 1.0, 10.0**decimals)
    return RawColumn(pc.divide(text.cast(pa.float64()), divisor))


def _is_text(variable: ElementTree.Element) -> bool:
    return any(element.get("type") == "character" for element in variable.iterfind("{*}varFormat"))


def _spans(variables: dict[str, ElementTree.Element], book: Path) -> dict[str, tuple[int, int]]:
    """Where each variable starts and ends in a line, as the bounds of a Python slice."""
    spans = {}
    for name, variable in variables.items():
        for location in variable.iterfind("{*}location"):
            if location.get("StartPos"):
                start = int(location.get("StartPos", 0)) - 1
                end = int(location.get("EndPos") or start + int(location.get("width", 0)))
                spans[name] = (start, end)
    if not spans or len(spans) < len(variables):
        raise FileError(f"{book.name} does not say where each column stands")
    if not all(0 <= start < end <= 1_000_000 for start, end in spans.values()):
        raise FileError(f"{book.name} gives a column an impossible place")
    return spans


def _read_fixed_width(path: Path, book: Path, variables: dict[str, ElementTree.Element], reading: Reading) -> RawTable:
    spans = _spans(variables, book)
    wanted = reading.columns_to_read(list(spans))
    width = max(end for _, end in spans.values())
    cells_by_column, line_lengths = _decoded(path, [spans[name] for name in wanted], width, reading)

    table = RawTable(list(variables), {})
    cut_short = []
    for name in wanted:
        start, end = spans[name]
        if not _is_text(variables[name]) and any(start < length < end for length in line_lengths):
            cut_short.append(name)
    if cut_short:
        reading.notes.append(f"some lines end inside {listed(cut_short)}, so those numbers may be cut short")
    for name, cells in zip(wanted, cells_by_column, strict=True):
        variable = variables[name]
        decimals = int(variable.get("dcml") or 0)
        text = _without_missing(name, cells, variable, decimals, reading)
        table.columns[name] = RawColumn(text) if _is_text(variable) else _number(name, text, decimals)
    return table


def read(path: Path, book: Path, reading: Reading) -> RawTable:
    """A fixed-width or CSV data file, with the labels and missing codes of its codebook."""
    elements = _parse(book).findall(".//{*}var")
    names = [(element.get("name") or element.get("ID") or "column").lower() for element in elements]
    variables = dict(zip(reading.make_unique(names), elements, strict=True))
    if path.suffix.lower() == ".csv":
        table = delimited.read(path, replace(reading, header_row=1))
        for name in table.columns.keys() & variables.keys():
            column = table.columns[name]
            column.values = _without_missing(name, column.values, variables[name], 0, reading)
    else:
        table = _read_fixed_width(path, book, variables, reading)
    for name in table.columns.keys() & variables.keys():
        table.columns[name].labels = _labels(variables[name], _is_text(variables[name]))
    return replace(table, options_used=(*table.options_used, "codes", "encoding"))
