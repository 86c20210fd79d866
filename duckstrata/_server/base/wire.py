"""PostgreSQL's wire protocol as bytes: reading a client's messages, and building the server's.

A message is one byte for its type, four for its length (which counts those four), and a body.
"""

import contextlib
import socket
import struct
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from duckstrata._server.base.errors import SqlError, violation

HEADER_BYTES = 5
"""The size of a message's type and length."""
_CHUNK_BYTES = 2**16
_LONGEST_REPORT = 10_000
_NULL = struct.pack("!i", -1)


class Disconnected(Exception):
    """The client has gone, or has stopped reading."""


class Fields:
    """Reads a message's body from left to right. Anything short, or left over, is a protocol violation."""

    def __init__(self, body: bytes) -> None:
        self._body = body
        self._position = 0

    def take(self, count: int) -> bytes:
        if not 0 <= count <= len(self._body) - self._position:
            raise violation("a message is shorter than its fields")
        start = self._position
        self._position += count
        return self._body[start : self._position]

    def int16(self) -> int:
        return int.from_bytes(self.take(2))

    def int32(self) -> int:
        return int.from_bytes(self.take(4), signed=True)

    def string(self) -> str:
        """A string that ends with a zero byte."""
        end = self._body.find(0, self._position)
        if end < 0:
            raise violation("a string in a message has no terminator")
        return self.take(end + 1 - self._position)[:-1].decode()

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
        return self.take(len(self._body) - self._position)

    def end(self) -> None:
        """Check that the whole body has been read."""
        if self.rest():
            raise violation("a message is longer than its fields")


class Channel:
    """A client's socket, which reads whole messages and buffers those that it sends."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self.send_time = 10.0
        self._unsent = bytearray()

    def _read(self, count: int) -> bytes:
        # Nothing is read ahead, so bytes sent before a TLS handshake cannot pass for encrypted ones.
        data = bytearray()
        while len(data) < count:
            try:
                chunk = self.socket.recv(min(count - len(data), _CHUNK_BYTES))
            except OSError as error:
                raise Disconnected from error
            if not chunk:
                raise Disconnected
            data += chunk
        return bytes(data)

    def read_body(self, limit: int) -> Fields:
        """Read a length and its body. A body that is too long is refused before any of it is read."""
        length = int.from_bytes(self._read(4))
        if not 4 <= length <= limit:
            raise violation(f"a message of {length:,} bytes is outside the limit of 4 to {limit:,}")
        return Fields(self._read(length - 4))

    def read_message(self, kinds: Iterable[bytes], limit: int) -> tuple[bytes, Fields]:
        """The type and body of the next message, whose type must be one of ``kinds``."""
        kind = self._read(1)
        if kind not in kinds:
            raise violation(f"unexpected message type {kind!r}")
        return kind, self.read_body(limit)

    def send(self, data: bytes) -> None:
        self._unsent += data
        if len(self._unsent) > _CHUNK_BYTES:
            self.flush()

    def flush(self) -> None:
        data = self._unsent
        self._unsent = bytearray()
        try:
            self.socket.settimeout(self.send_time)
            self.socket.sendall(data)
            self.socket.settimeout(None)
        except OSError as error:
            raise Disconnected from error

    def linger(self) -> None:
        """Read and discard what the client is still sending, for up to a second.

        Closing a socket with unread data would reset the connection, and the client would lose our last error.
        """
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)
            self.socket.settimeout(0.1)
            deadline = time.monotonic() + 1
            while time.monotonic() < deadline and self.socket.recv(_CHUNK_BYTES):
                pass


class ColumnInfo(NamedTuple):
    """What a RowDescription message says of a column. The numbers describe its type."""

    name: str
    oid: int
    size: int
    modifier: int


def message(kind: bytes, *parts: bytes | str) -> bytes:
    """A message of the given type. Bytes are sent as they are, and a string is ended with a zero byte."""
    body = b"".join(part if isinstance(part, bytes) else _terminated(part) for part in parts)
    return kind + struct.pack("!i", len(body) + 4) + body


def _terminated(text: str) -> bytes:
    return text.replace("\0", "").encode(errors="replace") + b"\0"


def authentication(code: int, data: bytes = b"") -> bytes:
    """An Authentication message, whose code names the step of the login."""
    return message(b"R", struct.pack("!i", code), data)


def report(severity: str, state: str, text: str) -> bytes:
    """A NoticeResponse message for a warning, and an ErrorResponse for anything graver."""
    kind = b"N" if severity == "WARNING" else b"E"
    return message(kind, b"S", severity, b"V", severity, b"C", state, b"M", text[:_LONGEST_REPORT], b"\0")


def row_description(columns: Sequence[ColumnInfo] | None, binary: Sequence[bool]) -> bytes:
    """A RowDescription message, or NoData for a statement that has no columns."""
    if columns is None:
        return message(b"n")
    parts: list[bytes | str] = []
    for column, is_binary in zip(columns, binary, strict=True):
        parts.append(column.name)
        # The two zeros say that the column is not traced to a column of a table.
        parts.append(struct.pack("!ihihih", 0, 0, column.oid, column.size, column.modifier, is_binary))
    return message(b"T", struct.pack("!H", len(columns)), *parts)


def length_prefixed(value: bytes | None) -> bytes:
    """A value after its length. NULL is a length of -1."""
    return _NULL if value is None else len(value).to_bytes(4) + value


def data_row(values: Sequence[bytes | None]) -> bytes:
    """A DataRow message. Its length counts four bytes for itself, and two for the number of values."""
    body = b"".join(map(length_prefixed, values))
    return struct.pack("!ciH", b"D", len(body) + 6, len(values)) + body


def spread_formats(formats: list[bool], count: int) -> list[bool]:
    """Whether each of ``count`` values is binary. No format code means text throughout, and one applies to all."""
    if len(formats) == count:
        return formats
    if len(formats) > 1:
        raise SqlError("08P01", f"there are {len(formats)} format codes for {count} values")
    is_binary = formats[0] if formats else False
    return [is_binary] * count
