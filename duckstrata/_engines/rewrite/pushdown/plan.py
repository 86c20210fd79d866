"""Layers of row-level columns, each over the ones before it, that end in the query's own GROUP BY.

No layer drops or joins rows, so the source is read once, NULL keys need no care, and other aggregates see every row.
"""

import re
from typing import Any

import sqlglot
from sqlglot import exp

from duckstrata._engines.rewrite.dialects import DIALECTS

_NAME = re.compile(r"__c\d+")
_SOURCE = ("from_", "joins", "laterals", "where", "sample")


class Plan:
    def __init__(self, dialect: str) -> None:
        self.dialect = dialect
        self.engine = DIALECTS[dialect]
        self.keys: list[str] = []
        self._columns: dict[str, tuple[int, Any]] = {}
        self._known: dict[str, str] = {}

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
            layers = (self._columns[name][0] for name in self._inputs(node))
            self._known[text] = name = f"__c{len(self._columns) + 1}"
            self._columns[name] = 1 + max(layers, default=-1), node
        return self._known[text]

    def _inputs(self, node: Any) -> set[str]:
        """Ours are qualified inside a subquery, whose own layers reuse the names."""
        columns = node.find_all(exp.Column)
        return {c.name for c in columns if c.name in self._columns and (c.table or not _in_subquery(c, node))}

    def window(self, value: str, order: str = "", frame: str = "ROWS", within: str = "") -> str:
        """An aggregate over the group, or over its subgroup ``within``; up to each row if there is an order."""
        partition = ", ".join([*map(self._partition_key, self.keys), *([within] if within else [])])
        parts = [f"PARTITION BY {partition}" if partition else "", f"ORDER BY {order}" if order else ""]
        parts.append(f"{frame} BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW" if order and frame else "")
        return self.column(f"{value} OVER ({' '.join(parts)})")

    def _partition_key(self, key: str) -> str:
        """Where floats cannot be keys, all become text, since no schema says which are floats."""
        if self.engine.partitions_by_floats:
            return key
        return self.column(f"CASE WHEN __as_text({key}) IN ('-0', '-0.0') THEN '0' ELSE __as_text({key}) END")

    def put_under(self, select: Any) -> None:
        """Move the select's FROM and WHERE down, under the layers that it needs."""
        source = {key: select.args.pop(key, None) for key in _SOURCE}
        last = max((depth for depth, node in self._columns.values() if isinstance(node, exp.Window)), default=0)
        latest = dict.fromkeys(self._inputs(select), len(self._columns))
        layers = {}
        for name, (depth, node) in reversed(self._columns.items()):
            if name in latest:
                # A window waits as long as it can, so that it shares its sort with the others in its layer.
                layers[name] = min(latest[name], last) if isinstance(node, exp.Window) else depth
                for used in self._inputs(node):
                    latest[used] = min(latest.get(used, layers[name]), layers[name] - 1)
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
    for call in reversed(list(tree.find_all(exp.Anonymous))):
        if call.name.startswith("__") and (template := getattr(DIALECTS[dialect], call.name[2:], None)):
            texts = dict(zip(("value", "message"), (a.sql(dialect) for a in call.expressions), strict=False))
            call.replace(exp.var(f"({template.format(**texts)})"))


def tighten(tree: Any, dialect: str) -> None:
    """Keep our own brackets on one line; sqlglot gives each pair three."""
    for node in list(tree.find_all(exp.Paren)):
        names = [column.name for column in node.find_all(exp.Column)]
        if (
            names
            and all(map(_NAME.fullmatch, names))
            and not node.find(exp.Query)
            and not node.find_ancestor(exp.Qualify)
        ):
            node.replace(exp.var(node.sql(dialect)))


def _in_subquery(column: Any, top: Any) -> bool:
    node = column
    while node is not top:
        node = node.parent
        if isinstance(node, exp.Select) and node is not top:
            return True
    return False
