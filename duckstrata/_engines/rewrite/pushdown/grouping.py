"""Move a grouped select's columns and keys into the plan."""

import itertools
from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite import clauses, trees
from duckstrata._engines.rewrite.pushdown.formulas import refusal
from duckstrata._engines.rewrite.pushdown.names import (
    is_aggregate,
    outputs,
    resolve_keys,
    sources_of,
    write_out_later_names,
    written_keys,
)
from duckstrata._engines.rewrite.pushdown.plan import Plan


def _lift_columns(select: Any, parts: list[Any], plan: Plan) -> None:
    sources = sources_of(select)
    own = []
    for part in parts:
        for column in itertools.filterfalse(trees.is_variable, part.find_all(exp.Column)):
            inner = column.parent_select
            shadowed = False
            while inner is not None and inner is not select:
                shadowed = shadowed or column.table.lower() in sources_of(inner)
                inner = inner.parent_select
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


def _sets(node: Any, value: dict[int, Any]) -> list[set[Any]]:
    """The grouping sets of a part of GROUP BY. ``value`` has the expression for each written key."""
    if id(node) in value:
        return [{value[id(node)]}]
    parts = [_sets(part, value) for part in node.iter_expressions()]
    if isinstance(node, exp.GroupingSets):
        return [each for part in parts for each in part]
    if isinstance(node, exp.Rollup):
        return [set().union(*(part[0] for part in parts[:count])) for count in range(len(parts), -1, -1)]
    if isinstance(node, exp.Cube):
        parts = [[*part, set()] for part in parts]
    return [set().union(*chosen) for chosen in itertools.product(*parts)]


def _lift_sets(select: Any, keys: list[Any], plan: Plan) -> None:
    """Each row goes in once for each grouping set, with NULL for the keys that the set lacks."""
    group = select.args["group"]
    keys = [key.unnest() for key in keys]
    if any(not part.expressions for part in group.find_all(exp.Rollup, exp.Cube)):
        raise refusal("WITH ROLLUP or WITH CUBE", "write GROUP BY ROLLUP (...), or ")
    sets = _sets(group, dict(zip(map(id, written_keys(group)), keys, strict=True)))
    numbers = " UNION ALL ".join(f"SELECT {number} AS __set" for number in range(len(sets)))
    select.append("joins", exp.Join(this=plan.parse(numbers).subquery("__sets"), kind="CROSS"))
    number = plan.column(exp.column("__set"))
    holds = {key: f"{number} IN ({', '.join(str(n) for n, s in enumerate(sets) if key in s)})" for key in keys}
    names = {key: plan.column(f"CASE WHEN {holds[key]} THEN {plan.column(key)} END") for key in holds}
    for part in outputs(select):
        for node in list(part.walk(prune=lambda n: n in names or isinstance(n, exp.Query) or is_aggregate(n))):
            if isinstance(node, exp.Grouping | exp.GroupingId):
                bits = enumerate(reversed([key.unnest() for key in node.expressions]))
                node.replace(
                    plan.parse(f"({' + '.join(f'CASE WHEN {holds[k]} THEN 0 ELSE {2**n} END' for n, k in bits)})")
                )
            elif node in names:
                node.replace(exp.column(names[node]))
    plan.keys = [number, *names.values()]
    grouping = ", ".join(plan.keys)
    if set() in sets and plan.engine.totals_no_rows:
        grouping = f"GROUPING SETS (({grouping}), ())"
        select.having(f"{number} IS NOT NULL OR count(*) = 0", copy=False)
    select.set("group", plan.parse(f"SELECT 1 GROUP BY {grouping}").args["group"])


def lift(select: Any, plan: Plan) -> None:
    """Make the select refer only to the plan's columns, and give the plan its keys."""
    if select.is_star or any(part.find(exp.Columns) for part in outputs(select)):
        raise refusal("* or COLUMNS beside an aggregate", "name the columns, or ")
    clauses.name_items(select)
    keys = resolve_keys(select)
    write_out_later_names(select, keys)
    _lift_columns(select, [*keys, *outputs(select)], plan)
    if (group := select.args.get("group")) and group.find(exp.Rollup, exp.Cube, exp.GroupingSets):
        _lift_sets(select, keys, plan)
        return
    names = {key.unnest(): plan.column(key.unnest()) for key in keys if key.find(exp.Column, exp.Func)}
    for part in outputs(select):
        for node in list(part.walk(prune=lambda n: n in names or isinstance(n, exp.Query))):
            if node in names:
                node.replace(exp.column(names[node]))
    # A constant key makes one group, but none of an empty table.
    plan.keys = list(dict.fromkeys(names.values() or [plan.column(key) for key in keys[:1]]))
    select.set("group", exp.Group(expressions=list(map(exp.column, plan.keys))) if plan.keys else None)
