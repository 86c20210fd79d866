"""What a rule can know: the session, the query's text, and the types at its place in the query."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import tree
from duckstrata._server.dialect.kinds import GROUPS, Kinds, Scope
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres.catalog import Relation
from duckstrata._server.postgres.settings import Settings
from duckstrata._server.postgres.values import PgType


@dataclass(frozen=True)
class Client:
    settings: Settings
    user: str
    process: int
    own_macros: Collection[str]
    """The functions that the served database defines. No rule replaces one."""
    activity: Callable[[], list[dict[str, Any]]]
    """The rows of pg_stat_activity."""
    warn: Callable[[str], None]
    temporary_views: list[Relation]


@dataclass
class Work:
    """One translation. Without ``arguments``, it only finds the ``types`` of the parameters."""

    client: Client
    sql: bytes
    strict: bool
    kinds: Kinds
    types: list[PgType | None]
    arguments: Sequence[Any] | None
    assignments: list[tuple[str, str, bool]] = field(default_factory=list)
    """What set_config asks for, to be done if the query is run."""

    def written(self, node: Node) -> str:
        """The client's text from where a node starts. The tree alone does not tell FLOAT from REAL, say."""
        start = node.get("query_location", 0)
        return self.sql[start : start + 60].decode(errors="ignore").lower() if node.get("query_location_length") else ""


@dataclass(frozen=True)
class Place:
    work: Work
    scope: Scope

    def kind(self, node: Node) -> str:
        return self.work.kinds.of(node, self.scope)

    def type_of(self, node: Node) -> str | None:
        return self.work.kinds.type_of(node, self.scope)

    def matches(self, node: Node, pattern: str) -> bool:
        """``pattern`` is kinds or groups of kinds with bars between them, or a star."""
        return pattern == "*" or any(self.kind(node) in GROUPS.get(name, (name,)) for name in pattern.split("|"))


def refuse(what: str, remedy: str = "") -> NoReturn:
    raise SqlError("0A000", f"{what} is not supported by this server{remedy and '; '}{remedy}")


def constant_text(node: Node, what: str) -> str:
    text = tree.text_of(node)
    return refuse(f"{what} that is not a constant") if text is None else text


def numeric(node: Node) -> Node:
    """A DOUBLE that stands for a numeric."""
    return node | {"_numeric": True}
