"""What a translation rule can know: the client's session, the query's text, and the types at its place in the query."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import tree
from duckstrata._server.dialect.kinds import GROUPS, Scope, TypeFinder
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres.catalog import Relation
from duckstrata._server.postgres.settings import Settings
from duckstrata._server.postgres.values import PgType

_PREVIEW_BYTES = 60  # enough for the first words of any expression


@dataclass(frozen=True)
class Client:
    """The session whose query is translated."""

    settings: Settings
    user: str
    process: int
    own_macros: Collection[str]
    """The functions that the served database defines. No rule replaces one."""
    activity: Callable[[], list[dict[str, Any]]]
    """Gives the rows of pg_stat_activity."""
    warn: Callable[[str], None]
    temporary_views: list[Relation]


class Assignment(NamedTuple):
    """A change of a setting that a call of set_config asks for. A local one lasts until the transaction ends."""

    name: str
    value: str
    is_local: bool


@dataclass
class Translation:
    """The state of the translation of one query."""

    client: Client
    sql: bytes
    """The query's text, as bytes because the syntax tree gives its positions in bytes."""
    strict: bool
    """Whether the query must mean what it does in PostgreSQL."""
    types: TypeFinder
    parameter_types: list[PgType | None]
    """The type of $1, $2, ... The rules fill in those that are None."""
    arguments: Sequence[Any] | None
    """The parameters' values, or None if the translation is only to find their types."""
    assignments: list[Assignment] = field(default_factory=list)
    """The changes of settings to make if the query is run."""

    def text_at(self, node: Node) -> str:
        """The client's text from where a node starts, in lower case; empty for a node that a rule has built.

        The tree alone does not tell every spelling from another, such as FLOAT from REAL.
        """
        if not node.get("query_location_length"):
            return ""
        start = node.get("query_location", 0)
        return self.sql[start : start + _PREVIEW_BYTES].decode(errors="ignore").lower()


@dataclass(frozen=True)
class Place:
    """A place in the query that is being translated. Every rule gets one, and asks it about its operands' types."""

    translation: Translation
    scope: Scope

    @property
    def strict(self) -> bool:
        return self.translation.strict

    def kind(self, node: Node) -> str:
        """The kind of an expression's type, such as int or text. The module `kinds` lists them."""
        return self.translation.types.kind(node, self.scope)

    def duck_type(self, node: Node) -> str | None:
        """An expression's type in DuckDB, or None if it cannot be found."""
        return self.translation.types.duck_type(node, self.scope)

    def is_inexact(self, node: Node) -> bool:
        """Whether an expression is a DOUBLE that stands for a PostgreSQL numeric."""
        return self.translation.types.is_inexact(node, self.scope)

    def matches(self, node: Node, pattern: str) -> bool:
        """Whether an expression's kind fits a pattern: kinds or groups of them, as in ``int|floating``, or a star."""
        if pattern == "*":
            return True
        kind = self.kind(node)
        return any(kind in GROUPS.get(name, {name}) for name in pattern.split("|"))


def refuse(what: str, remedy: str = "") -> NoReturn:
    """Raise the error for something that PostgreSQL can do and this server cannot."""
    message = f"{what} is not supported by this server"
    if remedy:
        message += f"; {remedy}"
    raise SqlError("0A000", message)


def constant_text(node: Node, what: str) -> str:
    """The text of an operand that must be a string constant. ``what`` names it in the error if it is not."""
    text = tree.text_of(node)
    if text is None:
        refuse(f"{what} that is not a constant")
    return text
