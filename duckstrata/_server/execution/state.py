"""Prepared statements and portals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from duckstrata._server.base import wire
from duckstrata._server.postgres import values
from duckstrata._server.postgres.values import PgType
from duckstrata._sql import tokens, unquote


class Output(NamedTuple):
    name: str
    type: PgType = values.TEXT
    modifier: int = -1

    @property
    def info(self) -> wire.ColumnInfo:
        return wire.ColumnInfo(self.name, self.type.oid, self.type.size, self.modifier)


@dataclass
class Statement:
    """A query for DuckDB, or else a command that the session answers itself."""

    sql: str
    types: list[PgType | None]
    is_query: bool = False
    columns: list[Output] | None = None
    """What the client has been told that the statement returns, which every later result must match."""

    @property
    def words(self) -> list[str]:
        """Its tokens: quoted ones without their quotes, the others in lower case."""
        return [unquote(text) if text[0] in "'\"" else text.lower() for _, text in tokens(self.sql)]


@dataclass
class Portal:
    """A statement with its arguments, and the rows that it has not sent yet."""

    statement: Statement
    arguments: Sequence[Any]
    columns: list[Output] | None
    binary: list[bool]
    held: bool = False
    tag: str = "SELECT {}"
    rows: Iterator[bytes] | None = None

    def close(self) -> None:
        getattr(self.rows, "close", lambda: None)()
