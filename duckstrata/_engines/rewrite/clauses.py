"""DuckDB's clauses and operators that sqlglot's translation alone would break, or change the meaning of."""

from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite import calls
from duckstrata._kernels.base.control import InputError

_WITHOUT_QUALIFY = ("postgres", "spark", "trino")


def name_items(select: Any) -> None:
    """Give each item of the select list an alias, so that rewriting it does not rename its column."""
    for item in list(select.expressions):
        if isinstance(item, exp.Column):
            item.replace(exp.alias_(item, item.this))
        elif not isinstance(item, exp.Alias):
            item.replace(calls.named_by_text(item))


def _has_named_columns(select: Any) -> bool:
    return not select.is_star and not any(item.find(exp.Explode, exp.Columns) for item in select.expressions)


def _order_by_position(query: Any) -> None:
    order, select = query.args["order"], query if isinstance(query, exp.Select) else query.find(exp.Select)
    first = order.expressions[0]
    if first.this.sql() == "ALL" and _has_named_columns(select):
        places = range(1, len(select.expressions) + 1)
        order.set("expressions", [exp.Ordered(**first.args | {"this": exp.Literal.number(n)}) for n in places])
    for key in order.expressions:
        if isinstance(key.this, exp.PositionalColumn):
            key.set("this", key.this.this)


def _finish_outside(select: Any) -> None:
    """Leave QUALIFY, DISTINCT, ORDER BY and LIMIT to an outer query, which gets what they need as hidden columns."""
    name_items(select)
    names = [exp.Column(this=item.args["alias"].copy()) for item in select.expressions]
    for place, key in enumerate(order.expressions if (order := select.args.get("order")) else ()):
        if not key.this.is_int and key.this not in names:
            select.append("expressions", exp.alias_(key.this, f"__order{place}"))
            key.set("this", exp.column(f"__order{place}"))
    if qualify := select.args.pop("qualify", None):
        select.append("expressions", exp.alias_(qualify.this, "__qualifies"))
    outer = ("order", "limit", "offset", "with_", "distinct")
    inner = exp.Select(**{key: select.args.pop(key) for key in list(select.args) if key not in outer})
    select.set("expressions", names)
    select.set("from_", exp.From(this=inner.subquery("__inner", copy=False)))
    if qualify:
        select.where("__qualifies", copy=False)


def _for_postgres(node: Any) -> None:
    if isinstance(node, exp.Placeholder) and node.name.isdigit():
        node.replace(exp.var(f"${node.name}"))
    elif isinstance(node, exp.Round):  # of a double, PostgreSQL takes no digits and rounds halves to even
        digits = [node.args["decimals"]] if node.args.get("decimals") else []
        exact = exp.Cast(this=node.this, to=exp.var("NUMERIC"))
        node.replace(exp.cast(exp.Anonymous(this="ROUND", expressions=[exact, *digits]), "DOUBLE"))
    elif isinstance(node, exp.IntDiv) and not node.find(exp.Sum):  # both truncate integers, and nothing else
        node.replace(exp.Div(this=node.this, expression=node.expression, typed=True))


def adapt(tree: Any, dialect: str) -> None:
    for query in list(tree.find_all(exp.Select, exp.SetOperation)):
        if order := query.args.get("order"):
            _order_by_position(query)
        sorts_groups = order and calls.find(order) and query.args.get("having") and not query.args.get("distinct")
        if query.args.get("qualify") and dialect in _WITHOUT_QUALIFY:
            if _has_named_columns(query):
                _finish_outside(query)
            elif query.args.get("limit") or query.args.get("distinct"):
                raise InputError(f"for {dialect}, name the columns of a query that has QUALIFY with LIMIT or DISTINCT")
        elif dialect == "spark" and sorts_groups and _has_named_columns(query):
            # After HAVING, Spark cannot sort by an aggregate that is not selected.
            _finish_outside(query)
    for node in reversed(list(tree.bfs())):
        if dialect == "postgres":
            _for_postgres(node)
        elif dialect == "spark" and isinstance(node.parent, exp.Table) and node.args.get("is_end_exclusive"):
            bounds = [node.args[key] for key in ("start", "end", "step") if node.args.get(key)]
            node.replace(exp.Anonymous(this="range", expressions=bounds))
