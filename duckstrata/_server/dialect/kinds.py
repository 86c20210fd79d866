"""Finds the type of an expression, by having DuckDB bind a small query that is never run.

Most translation rules need only the *kind* of a type. The kinds are the keys of `_TYPE_PATTERNS`, and three more:

    inexact   a DOUBLE that stands for a PostgreSQL numeric, and is rounded as a numeric is
    unknown   a quoted literal or an untyped parameter, which takes the type that its place asks for
    other     any other type, or an expression that DuckDB cannot bind
"""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from duckstrata._engines.rewrite import duck_tree
from duckstrata._server.dialect import tree
from duckstrata._server.dialect.tree import Node

# The names of the DuckDB types of each kind. The first pattern that matches decides.
_TYPE_PATTERNS = {
    "list": r".*\]",
    "int": r"U?(TINY|SMALL)INT|U?INTEGER|BIGINT",
    "decimal": r"DECIMAL.*|U?HUGEINT|UBIGINT",
    "float": "DOUBLE",
    "real": "FLOAT",
    "text": r"VARCHAR.*|ENUM.*",
    "timestamptz": "TIMESTAMP WITH TIME ZONE",
    "timestamp": "TIMESTAMP.*",
    "null": '"NULL"',
    "date": "DATE",
    "time": "TIME",
    "interval": "INTERVAL",
    "boolean": "BOOLEAN",
    "blob": "BLOB",
    "json": "JSON",
}
GROUPS = {
    "exact": {"int", "decimal"},
    "numeric": {"decimal", "inexact"},
    "number": {"int", "decimal", "inexact", "float", "real"},
    "floating": {"float", "real"},
    "moment": {"date", "timestamp", "timestamptz"},
    "string": {"text", "unknown"},
}
"""Names for sets of kinds, which a rule can use in place of a kind."""

# Operators and functions that give a numeric if they get one, and no float.
_KEEP_NUMERIC = {"+", "-", "*", "%", "abs", "round", "trunc", "floor", "ceil", "ceiling", "sum", "min", "max"}
_KEEP_NUMERIC |= {"operator_coalesce", "case_expr", "nullif", "greatest", "least", "lag", "lead"}
# Under the strict rules, these do so too.
_KEEP_NUMERIC_IF_STRICT = {"//", "^", "pow", "power", "sqrt", "ln", "log", "log10", "exp"}
_KEEP_NUMERIC_IF_STRICT |= {"first_value", "last_value", "nth_value"}
# Under the strict rules, these give a numeric even for integers.
_MAKE_NUMERIC_IF_STRICT = {"avg", "stddev", "stddev_samp", "stddev_pop", "variance", "var_samp", "var_pop"}


@dataclass
class Scope:
    """What the name of a table or a column can mean at some place in a query."""

    ctes: dict[str, Node] = field(default_factory=dict)
    """The entries of the WITH clauses that are in force, by name in lower case."""
    source: Node | None = None
    """The FROM clause."""
    outer: "Scope | None" = None
    """The scope of the enclosing query, whose columns a subquery can read."""
    aliases: dict[str, Node] = field(default_factory=dict)
    """The earlier items of the select list, by alias in lower case."""
    widens: bool = False
    """Whether this is the first part of a recursion whose later rows have more decimals."""

    def inside(self, source: Node | None = None) -> "Scope":
        """The scope of a query that is nested at this place."""
        outer = self if self.source else self.outer
        return Scope(ctes=dict(self.ctes), source=source, outer=outer, widens=self.widens)

    def select(self, item: Node) -> Node:
        """The query that selects one expression from this scope's source."""
        query = tree.query("SELECT $1", item) | {"cte_map": {"map": list(self.ctes.values())}}
        if self.source:
            query["from_table"] = self.source
        return query

    def inexact_columns(self, source: Node | None, table: str = "") -> set[str]:
        """The names of the inexact columns of the subqueries and CTEs in a source, or of the one called ``table``."""
        if source is None:
            return set()
        if source["type"] == "JOIN":
            return self.inexact_columns(source["left"], table) | self.inexact_columns(source["right"], table)
        table_name = source.get("table_name", "")
        if table and table != (source.get("alias") or table_name).lower():
            return set()
        cte = self.ctes.get(table_name.lower(), {}).get("value", {})
        query = source["subquery"]["node"] if source["type"] == "SUBQUERY" else cte.get("query_node", {})
        names = list(query.get("_inexact_names", ()))
        aliases = source.get("column_name_alias") or cte.get("aliases") or []
        names += [aliases[position] for position in query.get("_inexact_positions", ()) if position < len(aliases)]
        return {name.lower() for name in names}

    def has_inexact_column(self, column: Node) -> bool:
        """Whether a column reference names an inexact column of this scope's source, or of an outer one's."""
        *path, name = column["column_names"]
        table = path[-1].lower() if path else ""
        if name.lower() in self.inexact_columns(self.source, table):
            return True
        return self.outer is not None and self.outer.has_inexact_column(column)


@functools.lru_cache(1024)
def kind_of_type(duck_type: str | None) -> str:
    for kind, pattern in _TYPE_PATTERNS.items():
        if re.fullmatch(pattern, duck_type or "", re.S):
            return kind
    return "other"


def is_unknown(node: Node) -> bool:
    """Whether a node is a quoted literal or an untyped parameter, whose type PostgreSQL calls unknown."""
    return node["class"] == "PARAMETER" or tree.is_constant(node, "STRING")


def _constant_key(node: Node) -> str | None:
    """A key that constants share only if they have the same type, so that DuckDB is asked once for a long list of them.

    None for a node that is neither a number nor a cast of a constant.
    """
    if node["class"] == "CAST" and node["child"]["class"] == "CONSTANT":
        return str([(part.get("type_name"), part.get("text")) for part in duck_tree.nodes(node["type_expr"])])
    if not (tree.is_constant(node, "INTEGER") or tree.is_constant(node, "NUMERIC")):
        return None
    text = node["literal"]["text"]
    if re.fullmatch(r"-?\d{1,18}", text):
        size = abs(int(text))
        if size == 2**31:  # an INTEGER or a BIGINT, by its sign
            return text
        return "INTEGER" if size < 2**31 else "BIGINT"
    if "." in text:  # only the number of digits on each side of the point matters
        return re.sub(r"\d", "9", text)
    return text


class TypeFinder:
    """Finds the types of one query's expressions, and notes each on its node.

    ``bind`` takes a query's SQL, and gives the type of its first column, or None if the query has a fault.
    """

    def __init__(self, bind: Callable[[str], str | None], strict: bool) -> None:
        self._bind = bind
        self._strict = strict
        self._constant_types: dict[str, str | None] = {}

    def is_in_source(self, column: Node, scope: Scope) -> bool:
        """Whether a name is that of exactly one column of the scope's own source, and not of an outer query."""
        return scope.source is not None and self._bind(tree.to_sql(scope.select(column))) is not None

    def duck_type(self, node: Node, scope: Scope) -> str | None:
        if "_type" in node:
            return node["_type"]
        if key := _constant_key(node):
            if key not in self._constant_types:
                self._constant_types[key] = self._ask_duckdb(node, scope)
            node["_type"] = self._constant_types[key]
        else:
            node["_type"] = self._ask_duckdb(node, scope)
        return node["_type"]

    def _ask_duckdb(self, node: Node, scope: Scope) -> str | None:
        if node["class"] == "PARAMETER":
            return None
        has_lambda_or_star = any(value["class"] in ("LAMBDA", "STAR") for value in tree.results_or_arguments(node))
        if node["class"] in ("COLUMN_REF", "SUBQUERY") or has_lambda_or_star:
            return self._bind_in_scope(node, scope)
        return self._bind_with_stand_ins(node, scope)

    def _bind_with_stand_ins(self, node: Node, scope: Scope) -> str | None:
        """Bind an expression with NULLs of the same types for its operands. Many queries then share a cached answer."""
        columns: list[str] = []

        def stand_in(operand: Node) -> Node:
            if operand["class"] == "CONSTANT":
                return operand
            duck_type = self.duck_type(operand, scope) or "VARCHAR"
            name = f"c{len(columns)}"
            columns.append(f"NULL::{duck_type} AS {name}")
            return tree.expression(name) | {"alias": operand["alias"]}

        # Neither a FILTER nor the operand of a cast has a bearing on the type.
        bare = node | {key: None for key in ("filter", "filter_expr") if key in node}
        if node["class"] == "CAST":
            bare["child"] = tree.null()
        sql = tree.to_sql(tree.query("SELECT $1", tree.map_children(bare, stand_in)))
        select_list = ", ".join(columns) or "1"
        return self._bind(f"{sql} FROM (SELECT {select_list})")

    def _bind_in_scope(self, node: Node, scope: Scope) -> str | None:
        """Bind an expression on the real source, then within each outer query in turn, and at last as an alias."""
        item = node
        level = scope
        while True:
            query = level.select(item)
            if duck_type := self._bind(tree.to_sql(query)):
                return duck_type
            if level.outer is None:
                break
            item = tree.scalar_subquery(query)
            level = level.outer
        name = ".".join(node.get("column_names", ())).lower()
        if name not in scope.aliases:
            return None
        scope_without_aliases = Scope(scope.ctes, scope.source, scope.outer)  # an alias may name itself
        return self.duck_type(scope.aliases[name], scope_without_aliases)

    def kind(self, node: Node, scope: Scope) -> str:
        if is_unknown(node):
            return "unknown"
        if tree.is_constant(node, "NULL_LITERAL"):
            return "null"
        if self.is_inexact(node, scope):
            return "inexact"
        return kind_of_type(self.duck_type(node, scope))

    def is_inexact(self, node: Node, scope: Scope) -> bool:
        """Whether an expression is a DOUBLE that stands for a PostgreSQL numeric."""
        if "_numeric" not in node:
            node["_numeric"] = self._gives_numeric(node, scope)
        return node["_numeric"] and self.duck_type(node, scope) == "DOUBLE"

    def _gives_numeric(self, node: Node, scope: Scope) -> bool:
        if node["class"] == "CONSTANT":
            return self._strict and tree.is_constant(node, "NUMERIC")
        if node["class"] == "COLUMN_REF":
            return scope.has_inexact_column(node)
        if node["class"] == "SUBQUERY":
            return 0 in node["subquery"]["node"].get("_inexact_positions", ())
        name = tree.name_of(node)
        operands = tree.results_or_arguments(node)
        if not self._strict:
            if name not in _KEEP_NUMERIC or not any(self.is_inexact(operand, scope) for operand in operands):
                return False
            return not any(self.kind(operand, scope) in GROUPS["floating"] for operand in operands)
        if name not in _KEEP_NUMERIC | _KEEP_NUMERIC_IF_STRICT | _MAKE_NUMERIC_IF_STRICT:
            return False
        kinds = {self.kind(operand, scope) for operand in operands}
        if kinds & GROUPS["floating"]:
            return False
        return name in _MAKE_NUMERIC_IF_STRICT or bool(kinds & GROUPS["numeric"])
