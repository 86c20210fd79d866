"""COPY ... TO STDOUT, as text, CSV or binary. Only the query inside it reaches DuckDB, so it can reach no file."""

import re
import struct
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass

from duckstrata._server.base import wire
from duckstrata._server.base.errors import SqlError
from duckstrata._sql import tokens, unquote

_COPY_OUT = b"H"
_COPY_DATA = b"d"
_COPY_DONE = b"c"
_BINARY_START = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_BINARY_END = b"\xff\xff"
_ESCAPES = {b"\\": b"\\\\", b"\n": b"\\n", b"\r": b"\\r", b"\t": b"\\t", b"\b": b"\\b", b"\f": b"\\f", b"\v": b"\\v"}
_SWITCHES = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


@dataclass
class Copy:
    """A COPY statement: its query, and how the rows are to be written."""

    query: str
    format: str = "text"
    header: bool = False
    delimiter: bytes = b"\t"
    null: bytes = b"\\N"
    quote: bytes = b'"'
    escape: bytes = b'"'
    force_quote: bool = False

    def _cell(self, value: bytes | None, force_quote: bool) -> bytes:
        if value is None:
            return self.null
        if self.format == "text":
            special = b"[\\\\\n\r\t\b\f\v" + re.escape(self.delimiter) + b"]"
            return re.sub(special, lambda found: _ESCAPES.get(found[0], b"\\" + found[0]), value)
        reads_as_a_marker = value in (self.null, b"\\.")  # of NULL, or of the end of the data
        has_special = any(byte in value for byte in b"\r\n" + self.delimiter + self.quote)
        if force_quote or reads_as_a_marker or has_special:
            special = b"[" + re.escape(self.quote + self.escape) + b"]"
            return self.quote + re.sub(special, lambda found: self.escape + found[0], value) + self.quote
        return value

    def _line(self, cells: Sequence[bytes | None], force_quote: bool) -> bytes:
        if self.format == "binary":
            return wire.data_row(cells)[wire.HEADER_BYTES :]  # a DataRow message, without its kind and length
        return self.delimiter.join(self._cell(cell, force_quote) for cell in cells) + b"\n"

    def messages(self, names: list[str], rows: Iterable[Sequence[bytes | None]]) -> Generator[bytes, None, int]:
        """Yield the messages from CopyOutResponse to CopyDone, and return the number of rows."""
        is_binary = self.format == "binary"
        column_formats = [is_binary] * len(names)
        yield wire.message(_COPY_OUT, struct.pack(f"!?H{len(names)}H", is_binary, len(names), *column_formats))
        if self.header:
            yield wire.message(_COPY_DATA, self._line([name.encode() for name in names], force_quote=False))
        start = _BINARY_START if is_binary else b""  # clients expect it in one message with the first row
        count = 0
        for cells in rows:
            yield wire.message(_COPY_DATA, start + self._line(cells, self.force_quote))
            start = b""
            count += 1
        if is_binary:
            yield wire.message(_COPY_DATA, start + _BINARY_END)
        yield wire.message(_COPY_DONE)
        return count


def _options(words: list[str]) -> dict[str, str]:
    """COPY's options by name, from either spelling: (FORMAT csv, HEADER), or WITH CSV HEADER."""
    waiting = [word for word in words if word.lower() not in ("with", "as", "(", ")", ",")]
    found = {}
    while waiting:
        name = waiting.pop(0).lower()
        if name in ("csv", "binary"):
            found["format"] = name
        elif name == "header":
            has_value = waiting and waiting[0].strip("'").lower() in _SWITCHES
            found[name] = waiting.pop(0) if has_value else "true"
        elif name in ("format", "delimiter", "null", "quote", "escape", "encoding", "force_quote") and waiting:
            found[name] = waiting.pop(0)
        else:
            raise SqlError("0A000", f"the COPY option {name!r} is not supported by this server")
    return {name: _text(word) for name, word in found.items()}


def _text(word: str) -> str:
    """An option's value: a quoted one without its quotes, and any other in lower case."""
    if word[:2].lower() == "e'":
        return re.sub(r"\\(.)", lambda found: {"t": "\t", "n": "\n"}.get(found[1], found[1]), unquote(word[1:]))
    return unquote(word) if word[0] in "'\"" else word.lower()


def _place_of_to_stdout(words: list[str]) -> int:
    """Where TO STDOUT stands among the words after COPY, outside any brackets."""
    lowered = [word.lower() for word in words]
    depth = 0
    for place, word in enumerate(lowered):
        if word == "(":
            depth += 1
        elif word == ")":
            depth -= 1
        elif depth == 0 and place > 0 and lowered[place : place + 2] == ["to", "stdout"]:
            return place
    raise SqlError("25006", "COPY can only go TO STDOUT: this server is read-only, and reaches no file")


def parse(sql: str) -> Copy:
    """Read ``COPY table``, ``COPY table (columns)`` or ``COPY (query)``, then TO STDOUT and any options."""
    after_copy = tokens(sql)[1:]
    starts = [start for start, _ in after_copy]
    words = [word for _, word in after_copy]
    to = _place_of_to_stdout(words)
    if "(" in words[:to]:
        opening = starts[words.index("(")]
        table = sql[starts[0] : opening]
        in_brackets = sql[opening + 1 : starts[to - 1]]
    else:
        table = sql[starts[0] : starts[to]]
        in_brackets = "*"
    query = f"SELECT {in_brackets}\nFROM {table}" if table else in_brackets.strip()

    options = _options(words[to + 2 :])
    copy = Copy(query, options.pop("format", "text").lower())
    if copy.format == "csv":
        copy.delimiter = b","
        copy.null = b""
    copy.header = _SWITCHES[options.pop("header", "off").lower()]
    copy.force_quote = "force_quote" in options
    options.setdefault("escape", options.get("quote", '"'))
    for name in {"delimiter", "null", "quote", "escape"} & set(options):
        setattr(copy, name, options[name].encode())
    if copy.format not in ("text", "csv", "binary") or (copy.header and copy.format == "binary"):
        raise SqlError("22023", "COPY's format must be text, csv, or binary without a header")
    if any(len(mark) != 1 for mark in (copy.delimiter, copy.quote, copy.escape)):
        raise SqlError("0A000", "COPY's delimiter, quote and escape must each be one byte")
    if options.get("force_quote", "*") != "*" or options.get("encoding", "utf8").lower().replace("-", "") != "utf8":
        raise SqlError("0A000", "COPY supports only FORCE_QUOTE * and the encoding UTF8")
    return copy
