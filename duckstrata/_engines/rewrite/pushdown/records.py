"""Records on engines that may have none: a field is computed alone, and a whole record is a struct or JSON."""

from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite import trees
from duckstrata._engines.rewrite.dialects import DIALECTS
from duckstrata._engines.rewrite.pushdown.formulas import refusal
from duckstrata._engines.rewrite.pushdown.plan import Plan
from duckstrata._functions import FUNCTIONS
from duckstrata._functions.model import Field, Function
from duckstrata._kernels.base.control import InputError, warn


def _access(node: Any) -> tuple[Any, str] | None:
    """The record and the field's name, if this is one of the ways to read a field."""
    if isinstance(node, exp.Column) and node.table:
        return exp.Column(this=node.args["table"].copy(), table=node.args.get("db")), node.name
    if isinstance(node, exp.Dot | exp.StructExtract):
        return node.this, node.expression.name
    if isinstance(node, exp.Bracket) and node.expressions[0].is_string:
        return node.this, node.expressions[0].name
    return None


def _field(function: Function, name: str) -> Field:
    fields = {field.name: field for field in function.result.fields if function.result.shape == "record"}
    if name.lower() not in fields:
        raise InputError(f"{function.name} has no field {name}; its fields are: {', '.join(fields) or 'none'}")
    return fields[name.lower()]


def read_fields(tree: Any, dialect: str) -> None:
    """Rewrite each read of a field from a column that holds one of our records.

    In the select that names the record, that becomes a field of the call itself. A record that is only read by field
    notes which ones, so that the others need not be compilable.
    """
    tables = trees.table_names(tree)
    for node in reversed(list(tree.bfs())):
        access = _access(node)
        if access is None:
            continue
        record, name = access
        record = record.unnest()
        if not isinstance(record, exp.Column) or (not record.table and record.name.lower() in tables):
            continue
        function = trees.source_of(record, tree)
        if not function or function.result.shape != "record":
            continue
        field = _field(function, name)
        select = node.parent_select
        named = [a for a in tree.find_all(exp.Alias) if a.alias.lower() == record.name.lower() and trees.find(a)]
        if own := [alias for alias in named if alias.parent is select and not record.table]:
            value = trees.field_of(own[0].this, field.name)
        elif template := DIALECTS[dialect].json_field:
            text = template.format(record=record.sql(dialect), field=field.name)
            value = exp.cast(exp.maybe_parse(text, dialect=dialect), field.type)
        else:
            value = trees.field_of(record, field.name)
        for column in value.find_all(exp.Column):
            column.meta["read_by_field"] = True
        for alias in named:
            alias.meta.setdefault("fields", []).append(field.name)
        is_select_item = node.parent is select and node.arg_key == "expressions"
        node.replace(exp.alias_(value, field.name) if is_select_item else value)
    _keep_records_that_are_used_whole(tree)


def _keep_records_that_are_used_whole(tree: Any) -> None:
    """Drop the note of which fields are read from each record that the query may also return or compare."""
    used_whole = {column.name.lower() for column in tree.find_all(exp.Column) if not column.meta.get("read_by_field")}
    compares_rows = any(operation.args.get("distinct") for operation in tree.find_all(exp.SetOperation))
    may_use_any_column = compares_rows or tree.find(exp.Distinct, exp.Columns)
    for alias in [alias for alias in tree.find_all(exp.Alias) if "fields" in alias.meta]:
        subquery = alias.parent.find_ancestor(exp.CTE, exp.Subquery)
        if not subquery or may_use_any_column or alias.alias.lower() in used_whole:
            del alias.meta["fields"]
            continue
        inside = list(subquery.find_all(exp.Select))
        if any(select.is_star and select not in inside for select in tree.find_all(exp.Select)):
            del alias.meta["fields"]


def put(call: trees.Call, results: dict[str, str], plan: Plan) -> None:
    """Replace the call, or the read of one of its fields, with the SQL for it."""
    function = call.function
    node = call.node
    while isinstance(node.parent, exp.Paren):
        node = node.parent
    access = _access(node.parent) if node.arg_key == "this" else None
    if access:
        node = node.parent
        fields = [_field(function, access[1])]
    else:
        wanted = node.parent.meta.get("fields")
        fields = [field for field in function.result.fields if not wanted or field.name in wanted]
    if missing := [field.name for field in fields if field.name not in results]:
        raise refusal(f"{function.name}'s {' and '.join(missing)}", "ask for its other fields by name, or ")
    values = {field.name: exp.cast(plan.parse(results[field.name]), field.type) for field in fields}
    if access or function.result.shape == "number":
        node.replace(*values.values())
        return
    node.replace(exp.case().when(plan.parse(f"{results['n']} IS NOT NULL"), plan.engine.record(values)))


def leave_out_pair_counts(tree: Any) -> None:
    """Make the pair counts of `apk_rerank` NULL where its table form gives them unasked.

    Counting pairs would take a join of all rows with all.
    """
    names = ("reranked_pairs", "incidence")
    for select in [s for s in tree.find_all(exp.Select) if s.meta.get("table_form") == "apk_rerank"]:
        if not any(column.name.lower() in names for column in tree.find_all(exp.Column)):
            for item in [item for item in select.expressions if item.alias in names]:
                item.set("this", exp.cast(exp.null(), _field(FUNCTIONS["apk_rerank"], item.alias).type))
            if select.parent_select.is_star:
                warn.get()(f"apk_rerank: {' and '.join(names)} cannot be compiled, and are NULL; name the other fields")
