"""Bytes on the wire: framing, the fields of a client's messages, and the server's messages."""

import contextlib
import socket
import struct
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from duckstrata._server.base.errors import SqlError, violation


class Disconnected(Exception):
    """The client has gone, or has stopped reading."""


class Fields:
    """Reads a message's body from left to right. Anything short, or left over, is a protocol violation."""

    def __init__(self, body: bytes) -> None:
        self._body = body
        self._at = 0

    def take(self, count: int) -> bytes:
        if not 0 <= count <= len(self._body) - self._at:
            raise violation("a message is shorter than its fields")
        self._at += count
        return self._body[self._at - count : self._at]

    def int16(self) -> int:
        return int.from_bytes(self.take(2))

    def int32(self) -> int:
        return int.from_bytes(self.take(4), signed=True)

    def string(self) -> str:
        end = self._body.find(0, self._at)
        if end < 0:
            raise violation("a string in a message has no terminator")
        return self.take(end + 1 - self._at)[:-1].decode()

    def value(self) -> bytes | None:
        """A length and that many bytes; a length of -1 is NULL."""
        length = self.int32()
        return None if length == -1 else self.take(length)

    def formats(self) -> list[bool]:
        """A counted list of format codes, true for binary."""
        codes = [self.int16() for _ in range(self.int16())]
        if any(code > 1 for code in codes):
            raise SqlError("22023", "a format code must be 0 for text or 1 for binary")
        return [code == 1 for code in codes]

    def rest(self) -> bytes:
        return self.take(len(self._body) - self._at)

    def end(self) -> None:
        if self.rest():
            raise violation("a message is longer than its fields")


class Channel:
    """A socket with whole messages in, and buffered messages out."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self.send_time = 10.0
        self._out = bytearray()

    def _read(self, count: int) -> bytes:
        # Nothing is read ahead, so bytes sent before a TLS handshake cannot pass for encrypted ones.
        data = bytearray()
        while len(data) < count:
            try:
                piece = self.socket.recv(min(count - len(data), 1 << 16))
            except OSError as error:
                raise Disconnected from error
            if not piece:
                raise Disconnected
            data += piece
        return bytes(data)

    def read_body(self, limit: int) -> Fields:
        """A length and its body. One that is too long is refused before any of it is read."""
        length = int.from_bytes(self._read(4))
        if not 4 <= length <= limit:
            raise violation(f"a message of {length:,} bytes is outside the limit of 4 to {limit:,}")
        return Fields(self._read(length - 4))

    def read_message(self, kinds: Iterable[bytes], limit: int) -> tuple[bytes, Fields]:
        kind = self._read(1)
        if kind not in kinds:
            raise violation(f"unexpected message type {kind!r}")
        return kind, self.read_body(limit)

    def send(self, data: bytes) -> None:
        self._out += data
        if len(self._out) > 1 << 16:
            self.flush()

    def flush(self) -> None:
        data = self._out
        self._out = bytearray()
        try:
            self.socket.settimeout(self.send_time)
            self.socket.sendall(data)
            self.socket.settimeout(None)
        except OSError as error:
            raise Disconnected from error

    def linger(self) -> None:
        """Take in what is still on its way. Closing with unread data would reset the connection, and lose our error."""
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)
            self.socket.settimeout(0.1)
            deadline = time.monotonic() + 1
            while time.monotonic() < deadline and self.socket.recv(1 << 16):
                pass


class ColumnInfo(NamedTuple):
    name: str
    oid: int
    size: int
    modifier: int


def message(kind: bytes, *parts: bytes | str) -> bytes:
    """Strings get their terminator."""
    body = b"".join(p if isinstance(p, bytes) else p.replace("\0", "").encode(errors="replace") + b"\0" for p in parts)
    return kind + struct.pack("!i", len(body) + 4) + body


def authentication(code: int, data: bytes = b"") -> bytes:
    return message(b"R", struct.pack("!i", code), data)


def report(severity: str, state: str, text: str) -> bytes:
    kind = b"N" if severity == "WARNING" else b"E"
    return message(kind, b"S", severity, b"V", severity, b"C", state, b"M", text[:10_000], b"\0")


def row_description(columns: Sequence[ColumnInfo] | None, binary: Sequence[bool]) -> bytes:
    if columns is None:
        return message(b"n")
    parts = (
        part
        for column, form in zip(columns, binary, strict=True)
        for part in (column.name, struct.pack("!ihihih", 0, 0, column.oid, column.size, column.modifier, form))
    )
    return message(b"T", struct.pack("!H", len(columns)), *parts)


def counted(value: bytes | None) -> bytes:
    return b"\xff\xff\xff\xff" if value is None else len(value).to_bytes(4) + value


def data_row(values: Sequence[bytes | None]) -> bytes:
    body = b"".join(map(counted, values))
    return struct.pack("!ciH", b"D", len(body) + 6, len(values)) + body


def spread_formats(formats: list[bool], count: int) -> list[bool]:
    """No code means text throughout, and one code applies to all."""
    if len(formats) not in (0, 1, count):
        raise SqlError("08P01", f"there are {len(formats)} format codes for {count} values")
    return formats if len(formats) == count else (formats or [False]) * count
