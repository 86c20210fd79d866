"""Rewrite a query into plain window SQL, which needs no Python.

Each call becomes a sum over columns that window functions compute on every row. `formulas` has the sums, `plan` stacks
the columns in layers under the select, and `grouping` moves the select's own columns and keys into those layers.
"""

from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite import clauses, dialects, trees
from duckstrata._engines.rewrite.pushdown import formulas, grouping, names, records, scalars
from duckstrata._engines.rewrite.pushdown.plan import Plan, fill_templates, tighten
from duckstrata._kernels.base.control import InputError


def compile(sql: str, dialect: str) -> str:
    """The SQL, written in DuckDB's dialect, as plain SQL for another engine or for DuckDB without duckstrata.

    ``dialect`` is 'duckdb', 'postgres' or 'spark', which are tested, or 'snowflake', 'bigquery' or 'trino', which have
    not been run against the real service. It warns of each expression that is not tested on that engine.
    Raises ValueError for anything that cannot be compiled.
    """
    if dialect not in dialects.DIALECTS:
        raise InputError(f"dialect must be one of {', '.join(dialects.DIALECTS)}, not {dialect!r}")
    statements = trees.parse(sql, keeps_titles=dialects.DIALECTS[dialect].has_duckdbs_syntax)
    return ";\n\n".join(_statement(tree, dialect) for tree in statements)


def _statement(tree: Any, dialect: str) -> str:
    engine = dialects.DIALECTS[dialect]
    found = trees.find(tree)
    for node in found:
        if node.name.lower() not in (*formulas.FORMULAS, "equivalise"):
            raise formulas.refusal(node.name.lower())
    if found and any(mark.name in ("", "?") for mark in tree.find_all(exp.Placeholder)):
        raise InputError("the rewriting moves parameters, so number them, as in $1, in place of ?")
    trees.warn_of_likely_mistakes(tree)
    records.leave_out_pair_counts(tree)
    records.read_fields(tree, dialect)
    clauses.adapt(tree, dialect)
    for node in trees.find(tree):
        if node.name.lower() == "equivalise":
            node.replace(scalars.equivalise(trees.bind(node), Plan(dialect)))
    for select in reversed(list(tree.find_all(exp.Select))):
        if _own_calls(select):
            _rewrite(select, dialect)
        elif _groups_by_all(select) and not select.is_star and not engine.has_duckdbs_syntax:
            names.resolve_keys(select)
    if misplaced := trees.find(tree):
        raise InputError(f"{misplaced[0].name} is an aggregate: it belongs in a select list, HAVING or ORDER BY")
    engine.finish(tree)
    fill_templates(tree, dialect)
    tighten(tree, dialect)
    return trees.write(tree, dialect)


def _groups_by_all(select: Any) -> bool:
    group = select.args.get("group")
    return bool(group and group.args.get("all"))


def _own_calls(select: Any) -> list[Any]:
    """The calls of our functions that a select itself evaluates, leaving out those of its subqueries."""
    return [node for part in names.outputs(select) for node in trees.find(part) if node.parent_select is select]


def _rewrite(select: Any, dialect: str) -> None:
    """Put layers of window columns under the select, and sums of those columns in place of each call."""
    plan = Plan(dialect)
    grouping.lift(select, plan)
    for node in _own_calls(select):
        call = trees.bind(node)
        if any(names.has_aggregate(argument) for argument in call.arguments.values()):
            raise InputError(f"{call.function.name} cannot take another aggregate; compute that in a subquery")
        records.put(call, formulas.results(call, plan), plan)
    plan.put_under(select)
