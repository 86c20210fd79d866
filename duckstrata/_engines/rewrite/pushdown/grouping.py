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


def _own_columns(select: Any, parts: list[Any]) -> list[tuple[Any, bool]]:
    """The columns in these parts that come from the select's own source, and whether each stands in a subquery."""
    sources = sources_of(select)
    own = []
    for part in parts:
        for column in itertools.filterfalse(trees.is_variable, part.find_all(exp.Column)):
            table = column.table.lower()
            is_shadowed = False  # by a subquery's own table of the same name
            inner = column.parent_select
            while inner is not None and inner is not select:
                is_shadowed = is_shadowed or table in sources_of(inner)
                inner = inner.parent_select
            is_nested = column.parent_select not in (None, select)
            if not is_nested or (table in sources and not is_shadowed):
                own.append((column, is_nested))
    return own


def _lift_columns(select: Any, parts: list[Any], plan: Plan) -> None:
    """Replace each column of the select's source, in these parts, by a column of the plan."""
    sources = sources_of(select)
    own = _own_columns(select, parts)
    # region and t.region are one column, except where an outer join merges two.
    outer_joins = [join for join in select.args.get("joins") or [] if join.side]
    merged = {name.name.lower() for join in outer_joins for name in join.args.get("using") or []}
    has_natural_join = any(join.method for join in outer_joins)
    qualified: dict[str, Any] = {}
    for column, _ in own:
        if column.table.lower() in sources and column.name.lower() not in merged and not has_natural_join:
            qualified.setdefault(column.name.lower(), column.copy())
    spellings: dict[str, Any] = {}  # names that differ only in case or quotes take the first one's spelling
    for column, is_nested in own:
        full = column if column.table else qualified.get(column.name.lower(), column)
        spelling = spellings.setdefault(full.sql("duckdb", identify=True).lower(), full.copy())
        name = plan.column(spelling)
        column.replace(exp.column(name, plan.name(select) if is_nested else None))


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
    """Turn grouping sets into a plain GROUP BY. Each row goes in once for each set, with NULL for the keys it lacks."""
    group = select.args["group"]
    keys = [key.unnest() for key in keys]
    if any(not part.expressions for part in group.find_all(exp.Rollup, exp.Cube)):
        raise refusal("WITH ROLLUP or WITH CUBE", "write GROUP BY ROLLUP (...), or ")
    sets = _sets(group, dict(zip(map(id, written_keys(group)), keys, strict=True)))
    numbers = " UNION ALL ".join(f"SELECT {number} AS __set" for number in range(len(sets)))
    select.append("joins", exp.Join(this=plan.parse(numbers).subquery("__sets"), kind="CROSS"))
    number = plan.column(exp.column("__set"))
    set_has_key = {}
    for key in keys:
        numbers_with_key = [str(place) for place, members in enumerate(sets) if key in members]
        set_has_key[key] = f"{number} IN ({', '.join(numbers_with_key)})"
    names = {key: plan.column(f"CASE WHEN {test} THEN {plan.column(key)} END") for key, test in set_has_key.items()}
    for part in outputs(select):
        for node in list(part.walk(prune=lambda n: n in names or isinstance(n, exp.Query) or is_aggregate(n))):
            if isinstance(node, exp.Grouping | exp.GroupingId):  # a bit for each key that the set lacks
                bits = []
                for power, key in enumerate(reversed(node.expressions)):
                    bits.append(f"CASE WHEN {set_has_key[key.unnest()]} THEN 0 ELSE {2**power} END")
                node.replace(plan.parse(f"({' + '.join(bits)})"))
            elif node in names:
                node.replace(exp.column(names[node]))
    plan.keys = [number, *names.values()]
    grouping = ", ".join(plan.keys)
    # The grand total has a row even when the source has none.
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
    group = select.args.get("group")
    if group and group.find(exp.Rollup, exp.Cube, exp.GroupingSets):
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
