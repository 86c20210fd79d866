"""A query rewritten for Spark: each call becomes a scalar Arrow UDF, over ``collect_list`` if it is an aggregate."""

from collections.abc import Collection
from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite import clauses, trees
from duckstrata._functions.model import Column, Function, Result
from duckstrata._kernels.base.arrays import OMITTED
from duckstrata._kernels.base.control import InputError

_TYPES = {"VARCHAR": "STRING", "DOUBLE[]": "ARRAY<DOUBLE>"}


def result_type(result: Result) -> str:
    types = {field.name: _TYPES.get(field.type, field.type) for field in result.fields}
    if result.shape == "number":
        return types[result.fields[0].name]
    record = "STRUCT<" + ", ".join(f"`{name}`: {kind}" for name, kind in types.items()) + ">"
    return record if result.shape == "record" else f"ARRAY<{record}>"


def _cast(column: Column, value: Any, decimal: bool) -> str:
    """An argument in the type that the UDF takes. With ``decimal``, a FLOAT is read as its shortest decimal."""
    text = trees.write(value, "spark")
    if column.type == "covariates":
        return text
    if column.type == "records":
        fields = ", ".join(f"'{name}', CAST(__row.`{name}` AS DOUBLE)" for name in column.fields)
        if isinstance(value, exp.Null):
            text = "CAST(NULL AS ARRAY<STRUCT<" + ", ".join(f"`{name}`: DOUBLE" for name in column.fields) + ">>)"
        return f"transform({text}, __row -> named_struct({fields}))"
    if column.optional and isinstance(value, exp.Null):
        text = repr(OMITTED)
    kind = {"number": "DOUBLE", "label": "STRING", "numbers": "ARRAY<DOUBLE>"}[column.type]
    if decimal and not isinstance(value, exp.Null | exp.Literal):
        single = kind.replace("DOUBLE", "FLOAT").lower()
        shortest = f"CAST({text} AS {kind.replace('DOUBLE', 'STRING')})"
        return f"CASE WHEN typeof({text}) = '{single}' THEN CAST({shortest} AS {kind}) ELSE CAST({text} AS {kind}) END"
    return f"CAST({text} AS {kind})"


def _present(column: Column, value: str) -> str:
    """SQL that is true on the rows that this column lets through. In Spark, isnan(NULL) is false."""
    if column.type == "numbers":
        return f"forall({value}, __item -> __item IS NOT NULL AND NOT isnan(__item))"
    return f"{value} IS NOT NULL AND NOT isnan({value})" + (f" AND {value} <> 0" if column.drops_zero else "")


def _call(call: trees.Call) -> str:
    function = call.function
    values = {c: _cast(c, call.arguments[c.name], function.reads_decimal(c)) for c in function.columns}
    data = "named_struct(" + ", ".join(f"'{column.name}', {value}" for column, value in values.items()) + ")"
    if function.kind == "aggregate":
        conditions = [_present(column, value) for column, value in values.items() if column.drops_missing]
        if call.condition:
            conditions.append(f"({trees.write(call.condition, 'spark')})")
        data = f"collect_list(CASE WHEN {' AND '.join(conditions) or 'true'} THEN {data} END)"
    options = []
    for option in function.options:
        option_type = "ARRAY<STRING>" if option.is_list else "STRING"
        options.append(f"CAST({trees.write(call.arguments[option.name], 'spark')} AS {option_type})")
    return f"{function.udf_name}({', '.join([data, *options])})"


def _spread_lists(tree: Any) -> None:
    """DuckDB's two ways to spread a list of records over columns are both Spark's ``inline``."""
    for node in list(tree.find_all(exp.Explode)):
        twice = isinstance(node.this, exp.Explode)
        values = node.this.this if twice else node.this
        deep = any(option.expression not in (exp.false(), exp.Literal.number(1)) for option in node.expressions)
        function = trees.source_of(values, tree) if twice or deep else None
        if function and function.result.shape == "list":
            whole = node.parent if isinstance(node.parent, exp.Alias) else node
            whole.replace(exp.Anonymous(this="inline", expressions=[values]))


def _write_out(tree: Any, aliases: Collection[str]) -> None:
    """Put an item of a select list in place of its alias, in that select's windows and later items."""
    for select in tree.find_all(exp.Select):
        known: dict[str, Any] = {}
        parts = list(select.expressions)
        if qualify := select.args.get("qualify"):
            parts.append(qualify)
        parts += select.args.get("windows") or []
        for part in parts:
            for column in [c for c in part.find_all(exp.Column) if c.parent_select is select and not c.table]:
                name = column.name.lower()
                if name in known:
                    value = exp.paren(known[name])
                    column.replace(exp.alias_(value, column.this) if column is part else value)
            if isinstance(part, exp.Alias) and part.alias.lower() in aliases:
                known[part.alias.lower()] = part.this


def rewrite(query: str, aliases: Collection[str] = ()) -> tuple[str, set[Function]]:
    """The query in Spark's dialect, and the functions that it needs. A table function becomes a view's name.

    ``aliases`` are names that are known to be no columns, and that Spark cannot resolve where they stand.
    """
    tree, *others = trees.parse(query)
    if others:
        raise InputError("give one statement at a time")
    trees.warn_of_likely_mistakes(tree)
    _write_out(tree, aliases)
    clauses.adapt(tree, "spark")
    _spread_lists(tree)
    used = set()
    for node in trees.find(tree):
        call = trees.bind(node)
        used.add(call.function)
        if call.function.kind == "table":
            text = call.function.udf_name
            if not node.parent.alias:
                node.parent.set("alias", exp.TableAlias(this=exp.to_identifier(call.function.name)))
        else:
            text = _call(call)
        call.node.replace(exp.var(text))
    return trees.write(tree, "spark"), used
