"""PostgreSQL's one-dimensional arrays, in its text and binary formats."""

import re
import struct
from collections.abc import Callable
from typing import Any

from duckstrata._server.base.wire import Fields, length_prefixed

# An item that can be written without quotes, such as 1.5 or north.
_BARE_ITEM = r'[^\s{}",\\]+'
# An item as a client writes it. Group 1 is the inside of a quoted one, such as "a \"b\"", and group 2 is a bare one.
_ITEM = r'\s*+(?:"((?:[^"\\]|\\.)*+)"\s*+|([^"{},]++))'
# A whole array, such as {1,"a b",NULL}.
_ARRAY = rf"\{{(?:{_ITEM}(?:,{_ITEM})*+)?\s*\}}"


def _item_text(item: str | None) -> str:
    if item is None:
        return "NULL"
    if re.fullmatch(_BARE_ITEM, item) and item.upper() != "NULL":
        return item
    escaped = re.sub(r'["\\]', r"\\\g<0>", item)
    return f'"{escaped}"'


def as_text(items: list[str | None]) -> bytes:
    return ("{" + ",".join(map(_item_text, items)) + "}").encode()


def parse(text: str) -> list[str | None]:
    """The items of an array literal, such as {1,"a b",NULL}. Raises ValueError for any other text."""
    literal = text.strip()
    if not re.fullmatch(_ARRAY, literal, re.S):
        raise ValueError(text)
    items: list[str | None] = []
    for quoted, padded in re.findall(_ITEM, literal[1:-1].strip(), re.S):
        bare = padded.strip()
        if bare.upper() == "NULL":
            items.append(None)
        elif bare:
            items.append(bare)
        else:
            items.append(re.sub(r"\\(.)", r"\1", quoted))
    return items


def pack(items: list[Any], item_oid: int, pack_item: Callable[[Any], bytes]) -> bytes:
    """An array in the binary format. An empty array has no dimensions."""
    dimensions = 1 if items else 0
    has_nulls = None in items
    header = struct.pack("!iiI", dimensions, has_nulls, item_oid)
    if items:
        header += struct.pack("!ii", len(items), 1)  # the length, and the index of the first item
    return header + b"".join(length_prefixed(None if item is None else pack_item(item)) for item in items)


def unpack(data: bytes, unpack_item: Callable[[bytes], Any]) -> list[Any]:
    """The items of an array in the binary format."""
    fields = Fields(data)
    dimensions = fields.int32()
    fields.int32()  # whether any item is NULL
    fields.int32()  # the type of the items
    if dimensions not in (0, 1):
        raise ValueError(dimensions)
    count = 0
    if dimensions:
        count = fields.int32()
        fields.int32()  # the index of the first item
    items = [fields.value() for _ in range(count)]
    fields.end()
    return [None if item is None else unpack_item(item) for item in items]
