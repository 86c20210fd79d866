"""What type an expression has. DuckDB is asked, by binding a small query that is never run.

A rule needs only the kind of type. PostgreSQL's numeric is a DECIMAL where that is exact, and otherwise a DOUBLE of the
kind ``inexact``, which rounds as a numeric does.
"""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from duckstrata._server.dialect import tree
from duckstrata._server.dialect.tree import Node

_KINDS = {
    "list": r".*\]",
    "int": r"U?(TINY|SMALL)INT|U?INTEGER|BIGINT",
    "decimal": r"DECIMAL.*|U?HUGEINT|UBIGINT",
    "float": "DOUBLE",
    "real": "FLOAT",
    "text": r"VARCHAR.*|ENUM.*",
    "timestamptz": "TIMESTAMP WITH TIME ZONE",
    "timestamp": "TIMESTAMP.*",
    "null": '"NULL"',
    **{name: name.upper() for name in ("date", "time", "interval", "boolean", "blob", "json")},
}
GROUPS = {
    "exact": {"int", "decimal"},
    "numeric": {"decimal", "inexact"},
    "number": {"int", "decimal", "inexact", "float", "real"},
    "floating": {"float", "real"},
    "moment": {"date", "timestamp", "timestamptz"},
    "string": {"text", "unknown"},
}
# These give a numeric if they get one and no float. The second set does only in PostgreSQL, and the third for integers
# too.
_KEEP = (
    "+ - * % abs round trunc floor ceil ceiling sum min max operator_coalesce case_expr nullif greatest least lag lead"
)
_KEEP_STRICTLY = "// ^ pow power sqrt ln log log10 exp first_value last_value nth_value"
_MAKE_STRICTLY = "avg stddev stddev_samp stddev_pop variance var_samp var_pop"


@dataclass
class Scope:
    """What a column's name can mean at some place in a query."""

    ctes: dict[str, Node] = field(default_factory=dict)
    source: Node | None = None
    outer: "Scope | None" = None
    aliases: dict[str, Node] = field(default_factory=dict)
    widens: bool = False
    """Whether this is the first part of a recursion whose later rows have more decimals."""

    def inside(self, source: Node | None = None) -> "Scope":
        return Scope(dict(self.ctes), source, self if self.source else self.outer, {}, self.widens)

    def select(self, item: Node) -> Node:
        query = tree.query("SELECT $1", item) | {"cte_map": {"map": list(self.ctes.values())}}
        return query | {"from_table": self.source} if self.source else query

    def inexact_columns(self, source: Node | None, table: str = "") -> set[str]:
        """The names of those that the subqueries and CTEs in a source give, or the one called ``table``."""
        if source and source["type"] == "JOIN":
            return self.inexact_columns(source["left"], table) | self.inexact_columns(source["right"], table)
        if source is None or table not in ("", (source.get("alias") or source.get("table_name", "")).lower()):
            return set()
        cte = self.ctes.get(source.get("table_name", "").lower(), {}).get("value", {})
        inner = source["subquery"]["node"] if source["type"] == "SUBQUERY" else cte.get("query_node", {})
        aliases = source.get("column_name_alias") or cte.get("aliases") or []
        renamed = {aliases[place] for place in inner.get("_inexact_places", ()) if place < len(aliases)}
        return {name.lower() for name in (*inner.get("_inexact", ()), *renamed)}


@functools.lru_cache(1024)
def kind_of_type(duck_type: str | None) -> str:
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, duck_type or "", re.S)), "other")


def is_unknown(node: Node) -> bool:
    """A quoted literal or an untyped parameter, which takes the type that its place asks for."""
    return node["class"] == "PARAMETER" or (node["class"] == "CONSTANT" and node["literal"]["kind"] == "STRING")


def values_of(node: Node) -> list[Node]:
    if node["class"] == "CASE":
        return [*(check["then_expr"] for check in node["case_checks"]), node["else_expr"]]
    return tree.arguments(node)


def _form_of_constant(node: Node) -> str | None:
    """What decides a constant's type, so that DuckDB is asked once for a long list of them."""
    if node["class"] == "CAST" and node["child"]["class"] == "CONSTANT":
        return str([(part.get("type_name"), part.get("text")) for part in tree.objects(node["type_expr"])])
    if node["class"] != "CONSTANT" or node["literal"]["kind"] not in ("INTEGER", "NUMERIC"):
        return None
    text = node["literal"]["text"]
    if re.fullmatch(r"-?\d{1,18}", text):
        return "INTEGER" if abs(int(text)) < 2**31 else text if abs(int(text)) == 2**31 else "BIGINT"
    return re.sub(r"\d", "9", text) if "." in text else text


class Kinds:
    """``bind`` gives the type of a query's first column, or None if the query has a fault."""

    def __init__(self, bind: Callable[[str], str | None], strict: bool) -> None:
        self._bind = bind
        self._strict = strict
        self._of_constants: dict[str, str | None] = {}

    def is_own(self, column: Node, scope: Scope) -> bool:
        """Whether a name is that of one column of this query's own source."""
        return scope.source is not None and self._bind(tree.write(scope.select(column))) is not None

    def type_of(self, node: Node, scope: Scope) -> str | None:
        if "_type" not in node and (form := _form_of_constant(node)):
            if form not in self._of_constants:
                self._of_constants[form] = self._find(node, scope)
            node["_type"] = self._of_constants[form]
        elif "_type" not in node:
            node["_type"] = self._find(node, scope)
        return node["_type"]

    def _find(self, node: Node, scope: Scope) -> str | None:
        if node["class"] == "PARAMETER":
            return None
        if node["class"] in ("COLUMN_REF", "SUBQUERY") or any(
            a["class"] in ("LAMBDA", "STAR") for a in values_of(node)
        ):
            return self._in_scope(node, scope)
        columns: list[str] = []

        def stand_in(operand: Node) -> Node:
            """Any column of the same type will do, and the answer is then the same for many queries."""
            if operand["class"] == "CONSTANT":
                return operand
            columns.append(f"NULL::{self.type_of(operand, scope) or 'VARCHAR'} AS c{len(columns)}")
            return tree.make(f"c{len(columns) - 1}") | {"alias": operand["alias"]}

        bare = node | {key: None for key in ("filter", "filter_expr") if key in node}
        if node["class"] == "CAST":
            bare["child"] = tree.null()
        sql = tree.write(tree.query("SELECT $1", tree.rebuilt(bare, stand_in)))
        return self._bind(f"{sql} FROM (SELECT {', '.join(columns) or 1})")

    def _in_scope(self, node: Node, scope: Scope) -> str | None:
        item = node
        level = scope
        while True:
            query = level.select(item)
            if found := self._bind(tree.write(query)):
                return found
            if level.outer is None:
                alias = scope.aliases.get(".".join(node.get("column_names", ())).lower())
                return self.type_of(alias, Scope(scope.ctes, scope.source, scope.outer)) if alias else None
            item = tree.make("(SELECT 1)") | {"subquery": {"node": query}}
            level = level.outer

    def of(self, node: Node, scope: Scope) -> str:
        if is_unknown(node):
            return "unknown"
        if node["class"] == "CONSTANT" and node["literal"]["kind"] == "NULL_LITERAL":
            return "null"
        return "inexact" if self.is_inexact(node, scope) else kind_of_type(self.type_of(node, scope))

    def is_inexact(self, node: Node, scope: Scope) -> bool:
        if "_numeric" not in node:
            node["_numeric"] = self._gives_numeric(node, scope)
        return node["_numeric"] and self.type_of(node, scope) == "DOUBLE"

    def _gives_numeric(self, node: Node, scope: Scope) -> bool:
        name = tree.name_of(node)
        if node["class"] == "CONSTANT":
            return self._strict and node["literal"]["kind"] == "NUMERIC"
        if node["class"] == "COLUMN_REF":
            level: Scope | None = scope
            table, column = (part.lower() for part in ["", *node["column_names"]][-2:])
            while level and column not in level.inexact_columns(level.source, table):
                level = level.outer
            return level is not None
        if node["class"] == "SUBQUERY":
            return 0 in node["subquery"]["node"].get("_inexact_places", ())
        if not self._strict:
            found = name in _KEEP.split() and any(self.is_inexact(value, scope) for value in values_of(node))
            return found and not any(self.of(value, scope) in GROUPS["floating"] for value in values_of(node))
        if name not in f"{_KEEP} {_KEEP_STRICTLY} {_MAKE_STRICTLY}".split():
            return False
        kinds = {self.of(value, scope) for value in values_of(node)}
        return not kinds & GROUPS["floating"] and bool(kinds & GROUPS["numeric"] or name in _MAKE_STRICTLY.split())
