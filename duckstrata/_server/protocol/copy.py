"""COPY ... TO STDOUT, as text, CSV or binary. Only the query inside it reaches DuckDB, so it can reach no file."""

import re
import struct
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass

from duckstrata._server.base import wire
from duckstrata._server.base.errors import SqlError
from duckstrata._sql import tokens, unquote

_SIGNATURE = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_ESCAPES = {b"\\": b"\\\\", b"\n": b"\\n", b"\r": b"\\r", b"\t": b"\\t", b"\b": b"\\b", b"\f": b"\\f", b"\v": b"\\v"}
_SWITCHES = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


@dataclass
class Copy:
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
        if (
            force_quote
            or value in (self.null, b"\\.")
            or any(c in value for c in b"\r\n" + self.delimiter + self.quote)
        ):
            special = b"[" + re.escape(self.quote + self.escape) + b"]"
            return self.quote + re.sub(special, lambda found: self.escape + found[0], value) + self.quote
        return value

    def _line(self, cells: Sequence[bytes | None], force_quote: bool) -> bytes:
        if self.format == "binary":
            return wire.data_row(cells)[5:]
        return self.delimiter.join(self._cell(cell, force_quote) for cell in cells) + b"\n"

    def messages(self, names: list[str], rows: Iterable[Sequence[bytes | None]]) -> Generator[bytes, None, int]:
        """All that the server sends before its tag; returns the number of rows."""
        binary = self.format == "binary"
        count = 0
        yield wire.message(b"H", struct.pack(f"!?H{len(names)}H", binary, len(names), *[binary] * len(names)))
        if self.header:
            yield wire.message(b"d", self._line([name.encode() for name in names], False))
        start = _SIGNATURE * binary  # clients expect it in one message with the first row
        for cells in rows:
            yield wire.message(b"d", start + self._line(cells, self.force_quote))
            start = b""
            count = count + 1
        yield wire.message(b"d", start + b"\xff\xff") * binary + wire.message(b"c")
        return count


def _options(words: list[str]) -> dict[str, str]:
    """Both spellings: (FORMAT csv, HEADER), and WITH CSV HEADER."""
    waiting = [word for word in words if word.lower() not in ("with", "as", "(", ")", ",")]
    found = {}
    while waiting:
        name = waiting.pop(0).lower()
        if name in ("csv", "binary"):
            found["format"] = name
        elif name == "header":
            found[name] = waiting.pop(0) if waiting and waiting[0].strip("'").lower() in _SWITCHES else "true"
        elif name in ("format", "delimiter", "null", "quote", "escape", "encoding", "force_quote") and waiting:
            found[name] = waiting.pop(0)
        else:
            raise SqlError("0A000", f"the COPY option {name!r} is not supported by this server")
    return {name: _text(word) for name, word in found.items()}


def _text(word: str) -> str:
    if word[:2].lower() == "e'":
        return re.sub(r"\\(.)", lambda found: {"t": "\t", "n": "\n"}.get(found[1], found[1]), unquote(word[1:]))
    return unquote(word) if word[0] in "'\"" else word.lower()


def parse(sql: str) -> Copy:
    found = tokens(sql)[1:]
    depth = 0
    for at, (position, word) in enumerate(found):
        depth += {"(": 1, ")": -1}.get(word, 0)
        if (
            depth == 0
            and at
            and word.lower() == "to"
            and [text.lower() for _, text in found[at + 1 : at + 2]] == ["stdout"]
        ):
            end = position
            break
    else:
        raise SqlError("25006", "COPY can only go TO STDOUT: this server is read-only, and reaches no file")
    opening = next((position for position, word in found[:at] if word == "("), end)
    source = sql[found[0][0] : opening]
    inside = sql[opening + 1 : found[at - 1][0]] if opening < end else "*"
    options = _options([word for _, word in found[at + 2 :]])
    copy = Copy(f"SELECT {inside}\nFROM {source}" if source else inside.strip(), options.pop("format", "text").lower())
    if copy.format == "csv":
        copy.delimiter, copy.null = b",", b""
    copy.header, copy.force_quote = _SWITCHES[options.pop("header", "off").lower()], "force_quote" in options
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
