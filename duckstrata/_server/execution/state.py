"""What a session keeps between messages: prepared statements, and portals, which are statements being run."""

import re
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from duckstrata._server.base import wire
from duckstrata._server.base.errors import SqlError
from duckstrata._server.postgres import values
from duckstrata._server.postgres.values import PgType
from duckstrata._sql import tokens, unquote


class Output(NamedTuple):
    """A column of a result."""

    name: str
    type: PgType = values.TEXT
    modifier: int = -1
    """PostgreSQL's type modifier, such as a numeric's precision and scale, or -1 for none."""
    database: int = 0
    """Which loading of the served database it was described on. After a reload, its type may have changed."""

    @property
    def info(self) -> wire.ColumnInfo:
        return wire.ColumnInfo(self.name, self.type.oid, self.type.size, self.modifier)


@dataclass
class Statement:
    """A query for DuckDB, or else a command that the session answers itself."""

    sql: str
    types: list[PgType | None]
    """The type of $1, $2, ... None is a type that is left open, like that of a quoted literal."""
    is_query: bool = False
    columns: list[Output] | None = None
    """What the client has been told that the statement returns, which every later result must match."""

    @classmethod
    def of(cls, sql: str, declared: Sequence[int]) -> "Statement":
        """A statement whose first parameters have the types that the client declared, by their OIDs."""
        numbers = [int(text[1:]) for _, text in tokens(sql) if re.fullmatch(r"\$[0-9]{1,9}", text)]
        if any(not 1 <= number <= 65_535 for number in numbers):
            raise SqlError("42P02", "parameters are numbered from $1 to $65535")
        types = [values.BY_OID.get(oid) for oid in declared]
        return cls(sql, types + [None] * (max(numbers, default=0) - len(types)))

    @property
    def words(self) -> list[str]:
        """The statement's tokens: quoted ones without their quotes, the others in lower case."""
        return [unquote(text) if text[0] in "'\"" else text.lower() for _, text in tokens(self.sql)]


@dataclass
class Portal:
    """A statement with its arguments, and the rows that it has not sent yet."""

    statement: Statement
    arguments: Sequence[Any]
    columns: list[Output] | None
    binary: list[bool]
    """For each column, whether it is sent in binary and not as text."""
    held: bool = False
    """Whether it outlives its transaction, as a cursor WITH HOLD does."""
    tag: str = "SELECT {}"
    """What the client is told on completion. The number of rows replaces any braces."""
    rows: Iterator[bytes] | None = None

    def close(self) -> None:
        if isinstance(self.rows, Generator):
            self.rows.close()
