"""Move a grouped select's columns and keys into the plan."""

from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite import clauses
from duckstrata._engines.rewrite.pushdown.formulas import refusal
from duckstrata._engines.rewrite.pushdown.names import outputs, resolve_keys, sources_of, write_out_later_names
from duckstrata._engines.rewrite.pushdown.plan import Plan


def _lift_columns(select: Any, parts: list[Any], plan: Plan) -> None:
    sources, own = sources_of(select), []
    for part in parts:
        for column in part.find_all(exp.Column):
            inner, shadowed = column.parent_select, False
            while inner is not None and inner is not select:
                shadowed, inner = shadowed or column.table.lower() in sources_of(inner), inner.parent_select
            nested = column.parent_select not in (None, select)
            if not nested or (column.table.lower() in sources and not shadowed):
                own.append((column, nested))
    # region and t.region are one column, except where an outer join merges two.
    joins = [join for join in select.args.get("joins") or [] if join.side]
    merged = {name.name.lower() for join in joins for name in join.args.get("using") or []}
    qualified: dict[str, Any] = {}
    for column, _ in own:
        if column.table.lower() in sources and column.name.lower() not in merged and not any(j.method for j in joins):
            qualified.setdefault(column.name.lower(), column.copy())
    spellings: dict[str, Any] = {}  # names that differ only in case or quotes take the first one's spelling
    for column, nested in own:
        full = column if column.table else qualified.get(column.name.lower(), column)
        name = plan.column(spellings.setdefault(full.sql("duckdb", identify=True).lower(), full.copy()))
        column.replace(exp.column(name, plan.name(select) if nested else None))


def lift(select: Any, plan: Plan) -> None:
    """Make the select refer only to the plan's columns, and give the plan its keys."""
    if select.is_star or any(part.find(exp.Columns) for part in outputs(select)):
        raise refusal("* or COLUMNS beside an aggregate", "name the columns, or ")
    if (group := select.args.get("group")) and group.find(exp.Rollup, exp.Cube, exp.GroupingSets):
        raise refusal("ROLLUP, CUBE or GROUPING SETS")
    clauses.name_items(select)
    keys = resolve_keys(select)
    write_out_later_names(select, keys)
    _lift_columns(select, [*keys, *outputs(select)], plan)
    names = {key.unnest(): plan.column(key.unnest()) for key in keys if key.find(exp.Column, exp.Func)}
    for part in outputs(select):
        for node in list(part.walk(prune=lambda n: n in names or isinstance(n, exp.Query))):
            if node in names:
                node.replace(exp.column(names[node]))
    # A constant key makes one group, but none of an empty table.
    plan.keys = list(dict.fromkeys(names.values() or [plan.column(key) for key in keys[:1]]))
    select.set("group", exp.Group(expressions=list(map(exp.column, plan.keys))) if plan.keys else None)
