"""A grouped select's names: ordinals, aliases and ALL are resolved, and its columns move into the plan.

No schema is at hand. A name in GROUP BY that is also an alias is taken for the alias, unless the query shows that the
source has such a column.
"""

import functools
from collections.abc import Iterator
from typing import Any

import duckdb
from sqlglot import exp

from duckstrata._engines import calls
from duckstrata._engines.pushdown.formulas import refusal
from duckstrata._engines.pushdown.plan import Plan
from duckstrata._kernels.control import InputError


@functools.cache
def _aggregates() -> set[str]:
    with duckdb.connect() as con:
        found = con.execute("SELECT function_name FROM duckdb_functions() WHERE function_type = 'aggregate'")
        return {name for (name,) in found.fetchall()} | {"geomean", "geometric_mean", "wavg", "weighted_avg"}


def _is_aggregate(node: Any) -> bool:
    if isinstance(node, exp.Filter | exp.WithinGroup):
        known = True
    elif isinstance(node, exp.Anonymous):
        known = bool(calls.function_of(node)) or node.name.lower() in _aggregates()
    else:
        known = isinstance(node, exp.AggFunc)
    whole = node.parent if isinstance(node.parent, exp.Filter | exp.IgnoreNulls) else node
    return known and not (isinstance(whole.parent, exp.Window) and whole.arg_key == "this")


def _walk(node: Any, into_aggregates: bool = True) -> Iterator[Any]:
    return node.walk(prune=lambda n: isinstance(n, exp.Query) or (not into_aggregates and _is_aggregate(n)))


def has_aggregate(node: Any) -> bool:
    return any(map(_is_aggregate, _walk(node)))


def outputs(select: Any) -> list[Any]:
    """The parts of a select that are evaluated after grouping."""
    single = (select.args.get(key) for key in ("having", "qualify", "order", "distinct"))
    return [*select.expressions, *filter(None, single), *(select.args.get("windows") or [])]


def write_out_all(select: Any) -> None:
    """Turn GROUP BY ALL and ORDER BY ALL into positions."""
    if select.is_star:
        return
    group, order, places = select.args.get("group"), select.args.get("order"), list(enumerate(select.expressions, 1))
    if group and group.args.get("all"):
        totals = {item.alias.lower() for item in select.expressions if has_aggregate(item)}
        keys = []
        for place, item in places:
            names = {node.name.lower() for node in _walk(item) if isinstance(node, exp.Column)}
            reuses = not isinstance(item.unalias(), exp.Column) and names & totals
            if not (has_aggregate(item) or item.find(exp.Window) or reuses) and (names or item.find(exp.Query)):
                keys.append(exp.Literal.number(place))
        select.set("group", exp.Group(expressions=keys) if keys else None)
    if order and isinstance((first := order.expressions[0]).this, exp.Var | exp.Column) and first.this.sql() == "ALL":
        order.set("expressions", [exp.Ordered(**first.args | {"this": exp.Literal.number(n)}) for n, _ in places])


def _keys(select: Any) -> list[Any]:
    group = select.args.get("group")
    if not group:
        return []
    if group.find(exp.Rollup, exp.Cube, exp.GroupingSets):
        raise refusal("ROLLUP, CUBE or GROUPING SETS")
    aliases = {
        item.alias.lower(): item.this
        for item in select.expressions
        if isinstance(item, exp.Alias)
        and not has_aggregate(item)
        and item.alias.lower() not in {node.name.lower() for node in _walk(item) if isinstance(node, exp.Column)}
    }
    keys = []
    for written in group.expressions:
        for key in written.expressions if isinstance(written, exp.Tuple) else [written.unnest()]:
            if key.is_int:
                if not 1 <= key.to_py() <= len(select.expressions):
                    raise InputError(f"GROUP BY {key} is not a position in the select list")
                key = select.expressions[key.to_py() - 1].unalias()
            elif isinstance(key, exp.Column) and not key.table:
                key = aliases.get(key.name.lower(), key)
            keys.append(key.copy().unnest())
    return keys


def _is_output_name(column: Any, select: Any) -> bool:
    """A name that stands alone in ORDER BY means the output column."""
    alone = isinstance(column.parent, exp.Ordered) and column.parent.parent is select.args.get("order")
    return alone and not column.table and column.name.lower() in {item.alias.lower() for item in select.expressions}


def _write_out_aliases(select: Any, keys: list[Any]) -> None:
    grouped = {node.name.lower() for key in keys for node in _walk(key) if isinstance(node, exp.Column)}
    aliases: dict[str, Any] = {}
    for part in outputs(select):
        for column in [node for node in _walk(part, into_aggregates=False) if isinstance(node, exp.Column)]:
            name = column.name.lower()
            if name in aliases and name not in grouped and not column.table and not _is_output_name(column, select):
                column.replace(exp.paren(aliases[name].copy(), copy=False))
        if isinstance(part, exp.Alias):
            aliases.setdefault(part.alias.lower(), part.this)


def _sources(select: Any) -> set[str]:
    clauses = filter(None, [select.args.get("from_"), *(select.args.get("joins") or [])])
    return {clause.this.alias_or_name.lower() for clause in clauses}


def _lift_columns(select: Any, parts: list[Any], plan: Plan) -> None:
    sources, own = _sources(select), []
    for part in parts:
        for column in part.find_all(exp.Column):
            inner, shadowed = column.parent_select, False
            while inner is not None and inner is not select:
                shadowed, inner = shadowed or column.table.lower() in _sources(inner), inner.parent_select
            nested = column.parent_select not in (None, select)
            if (column.table.lower() in sources and not shadowed) if nested else not _is_output_name(column, select):
                own.append((column, nested))
    # region and t.region are one column, except where an outer join merges two.
    joins = [join for join in select.args.get("joins") or [] if join.side]
    merged = {name.name.lower() for join in joins for name in join.args.get("using") or []}
    spellings: dict[str, Any] = {}
    for column, _ in own:
        if column.table.lower() in sources and column.name.lower() not in merged and not any(j.method for j in joins):
            spellings.setdefault(column.name.lower(), column.copy())
    for column, nested in own:
        full = column if column.table else spellings.get(column.name.lower(), column)
        name = plan.column(spellings.setdefault(" " + full.sql("duckdb", identify=True).lower(), full.copy()))
        column.replace(exp.column(name, plan.name(select) if nested else None))


def lift(select: Any, plan: Plan) -> None:
    """Make the select refer only to the plan's columns, and give the plan its keys."""
    if select.is_star or any(part.find(exp.Columns) for part in outputs(select)):
        raise refusal("* or COLUMNS beside an aggregate", "name the columns, or ")
    write_out_all(select)
    keys = [exp.paren(key, copy=False) for key in _keys(select)]
    for item in list(select.expressions):
        if not isinstance(item, exp.Alias):
            name = item.this.copy() if isinstance(item, exp.Column) else item.sql("duckdb", normalize_functions="lower")
            item.replace(exp.alias_(item.copy(), name, quoted=None if isinstance(item, exp.Column) else True))
    _write_out_aliases(select, keys)
    _lift_columns(select, [*keys, *outputs(select)], plan)
    names = {key.unnest(): plan.column(key.unnest()) for key in keys if key.find(exp.Column, exp.Func)}
    for part in outputs(select):
        for node in list(part.walk(prune=lambda n: n in names or isinstance(n, exp.Query))):
            if node in names:
                node.replace(exp.column(names[node]))
    # A constant key makes one group, but none of an empty table.
    plan.keys = list(dict.fromkeys(names.values() or [plan.column(key) for key in keys[:1]]))
    select.set("group", exp.Group(expressions=list(map(exp.column, plan.keys))) if plan.keys else None)
