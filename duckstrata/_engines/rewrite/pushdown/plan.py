"""Layers of row-level columns, each over the ones before it, that end in the query's own GROUP BY.

No layer drops or joins rows, so the source is read once, NULL keys need no care, and other aggregates see every row.
"""

import re
from typing import Any, NamedTuple

import sqlglot
from sqlglot import exp

from duckstrata._engines.rewrite.dialects import DIALECTS

_NAME = re.compile(r"__c\d+")
_SOURCE = ("from_", "joins", "laterals", "where", "sample")


class _Column(NamedTuple):
    depth: int
    """The lowest layer that can compute it: one more than the deepest column that it uses."""
    node: Any


class Plan:
    """The columns under one select, named ``__c1``, ``__c2`` and so on. ``keys`` names those that it groups by."""

    def __init__(self, dialect: str) -> None:
        self.dialect = dialect
        self.engine = DIALECTS[dialect]
        self.keys: list[str] = []
        self._columns: dict[str, _Column] = {}
        self._known: dict[str, str] = {}
        """Each column's name, by the SQL of its value."""

    def parse(self, sql: str) -> Any:
        """Our own SQL, in DuckDB's dialect, with a `Dialect`'s templates as calls, such as ``__is_nan(value)``."""
        node = sqlglot.parse_one(sql, "duckdb")
        for division in node.find_all(exp.Div):  # of doubles, by something that is not zero
            division.args.update(safe=False, typed=self.engine.divides_by_type)
        ordering = sqlglot.Dialect.get_or_raise(self.dialect).NULL_ORDERING
        for key in node.find_all(exp.Ordered):  # rows with NULL count for nothing, so the engine's default will do
            key.set("nulls_first", ordering == ("nulls_are_large" if key.args.get("desc") else "nulls_are_small"))
        return node

    def column(self, value: Any) -> str:
        """The name of a column with this value, as text or a tree. Equal values share one, across calls too."""
        node = self.parse(value) if isinstance(value, str) else value.copy()
        text = node.sql("duckdb")
        if _NAME.fullmatch(text):
            return text
        if text not in self._known:
            depths = [self._columns[used].depth for used in self._inputs(node)]
            name = f"__c{len(self._columns) + 1}"
            self._known[text] = name
            self._columns[name] = _Column(1 + max(depths, default=-1), node)
        return self._known[text]

    def _inputs(self, node: Any) -> set[str]:
        """The names of the plan's columns that a node uses.

        A subquery's own layers reuse the names, so inside one only a name with a table is this plan's.
        """
        columns = node.find_all(exp.Column)
        return {c.name for c in columns if c.name in self._columns and (c.table or not _in_subquery(c, node))}

    def window(self, value: str, order: str = "", frame: str = "ROWS", within: str = "") -> str:
        """An aggregate over the group, or over its subgroup ``within``; up to each row if there is an order."""
        partition = [self._partition_key(key) for key in self.keys]
        if within:
            partition.append(within)
        parts = []
        if partition:
            parts.append(f"PARTITION BY {', '.join(partition)}")
        if order:
            parts.append(f"ORDER BY {order}")
            if frame:
                parts.append(f"{frame} BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW")
        return self.column(f"{value} OVER ({' '.join(parts)})")

    def _partition_key(self, key: str) -> str:
        """Where floats cannot be keys, all become text, since no schema says which are floats."""
        if self.engine.partitions_by_floats:
            return key
        return self.column(f"CASE WHEN __as_text({key}) IN ('-0', '-0.0') THEN '0' ELSE __as_text({key}) END")

    def _layers(self, select: Any) -> dict[str, int]:
        """The layer in which to compute each column that the select needs, directly or through others."""
        window_depths = [column.depth for column in self._columns.values() if isinstance(column.node, exp.Window)]
        last_window_layer = max(window_depths, default=0)
        needed_by = dict.fromkeys(self._inputs(select), len(self._columns))  # the last layer that may compute each
        layers = {}
        for name, (depth, node) in reversed(self._columns.items()):
            if name not in needed_by:
                continue
            # A window waits as long as it can, so that it shares its sort with the others in its layer.
            layer = min(needed_by[name], last_window_layer) if isinstance(node, exp.Window) else depth
            layers[name] = layer
            for used in self._inputs(node):
                needed_by[used] = min(needed_by.get(used, layer), layer - 1)
        return layers

    def put_under(self, select: Any) -> None:
        """Move the select's FROM and WHERE down, under the layers that it needs."""
        source = {key: select.args.pop(key, None) for key in _SOURCE}
        layers = self._layers(select)
        below: Any = None
        for layer in sorted({0, *layers.values()}):
            items = [exp.alias_(node, name) for name, (_, node) in self._columns.items() if layers.get(name) == layer]
            if below is None:
                query = exp.Select(expressions=items or [exp.alias_(exp.Literal.number(1), "__c0")], **source)
                if self.engine.repeats_subqueries and any(item.find(exp.Query) for item in items):
                    query = query.offset(0, copy=False)  # this keeps the layer apart
            else:
                query = exp.select("*", *items, copy=False).from_(below, copy=False)
            below = query.subquery(self.name(select), copy=False)
        select.set("from_", exp.From(this=below))

    @staticmethod
    def name(select: Any) -> str:
        """The alias of the layers under a select."""
        return f"__rows{select.depth}"


def fill_templates(tree: Any, dialect: str) -> None:
    """Replace each call such as ``__is_nan(value)`` by the `Dialect`'s template of that name."""
    for call in reversed(list(tree.find_all(exp.Anonymous))):
        if call.name.startswith("__") and (template := getattr(DIALECTS[dialect], call.name[2:], None)):
            texts = dict(zip(("value", "message"), (a.sql(dialect) for a in call.expressions), strict=False))
            call.replace(exp.var(f"({template.format(**texts)})"))


def tighten(tree: Any, dialect: str) -> None:
    """Keep our own brackets on one line; sqlglot gives each pair three."""
    for node in list(tree.find_all(exp.Paren)):
        names = [column.name for column in node.find_all(exp.Column)]
        is_ours = bool(names) and all(map(_NAME.fullmatch, names))
        if is_ours and not node.find(exp.Query) and not node.find_ancestor(exp.Qualify):
            node.replace(exp.var(node.sql(dialect)))


def _in_subquery(column: Any, top: Any) -> bool:
    node = column
    while node is not top:
        node = node.parent
        if isinstance(node, exp.Select) and node is not top:
            return True
    return False
