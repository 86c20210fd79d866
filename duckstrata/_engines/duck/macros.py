"""A declaration as DuckDB macros.

Python can register only scalar functions, so an aggregate is a macro that collects one list of records for each
group and hands it to a private Arrow function.
"""

from collections.abc import Sequence

from duckstrata._functions.model import REQUIRED, Argument, Column, Function
from duckstrata._kernels.base.arrays import OMITTED
from duckstrata._sql import identifier, literal

_SQL_TYPES = {"number": "DOUBLE", "label": "VARCHAR", "numbers": "DOUBLE[]"}
_BY = """if(typeof("by") = 'VARCHAR', ["by"::VARCHAR], TRY_CAST("by" AS VARCHAR[]))"""


def _parameters(arguments: Sequence[Argument]) -> list[str]:
    """DuckDB allows no required parameter after an optional one, so those default to NULL and are checked later."""
    parameters: list[str] = []
    for argument in arguments:
        if argument.default is not REQUIRED:
            parameters.append(f'"{argument.name}" := {literal(argument.default)}')
        else:
            parameters.append(f'"{argument.name}"' + (" := NULL" if any(":=" in p for p in parameters) else ""))
    return parameters


def _cast(column: Column) -> str:
    if column.type == "records":
        return f'"{column.name}"::STRUCT({", ".join(f"{identifier(name)} DOUBLE" for name in column.fields)})[]'
    if column.optional:
        return (
            f"""CASE WHEN typeof("{column.name}") = '"NULL"' THEN {OMITTED}::DOUBLE ELSE "{column.name}"::DOUBLE END"""
        )
    return f'"{column.name}"::{_SQL_TYPES[column.type]}'


def _value(column: Column) -> str:
    # Arrow reaches numpy without a copy only when it holds no NULL.
    keeps = column.type == "number" and not column.drops_missing
    return f"coalesce({_cast(column)}, 'NaN')" if keeps else _cast(column)


def _present(column: Column) -> str:
    """True on the rows that this column lets through."""
    value = _cast(column)
    if column.type == "numbers":
        return f"list_count({value}) = len({value}) AND NOT list_contains({value}, 'NaN'::DOUBLE)"
    return f"NOT isnan({value})" + (f" AND {value} <> 0" if column.drops_zero else "")


def forgotten(function: Function, column: Column) -> str:
    """The message for a required column that was left out."""
    return f"{function.name}: {column.name} is required; give it by name, as in {column.name} := ..."


def _collect(function: Function) -> str:
    fields = ", ".join(f'"{column.name}": {_value(column)}' for column in function.columns)
    condition = " AND ".join(_present(column) for column in function.columns if column.drops_missing)
    for column in function.columns:
        if column.default is REQUIRED and f'"{column.name}" := NULL' in _parameters(function.arguments):
            fault = f"error({literal(forgotten(function, column))})"
            condition = f"""CASE WHEN typeof("{column.name}") = '"NULL"' THEN {fault} ELSE {condition or True} END"""
    return f"list({{{fields}}})" + (f" FILTER ({condition})" if condition else "")


def _call(function: Function, stop: str) -> str:
    """The private function's arguments are the data, the options, the thread limit and the source of cancellation."""
    if function.kind == "aggregate":
        data = _collect(function)
        # A second aggregate makes DuckDB refuse OVER, which would carry a whole partition into Python for each row.
        last = f"{stop} + 0 * count(*)"
    else:
        data = "{" + ", ".join(f'"{column.name}": {_cast(column)}' for column in function.columns) + "}"
        last = stop
    options = [f'"{option.name}"::VARCHAR{"[]" * option.is_list}' for option in function.options]
    return f"{function.udf_name}({', '.join([data, *options])}, current_setting('threads'), {last})"


def _table_form(function: Function) -> str:
    """The aggregate under GROUP BY ``by``, spread into columns.

    COLUMNS reports a misspelt name but cannot be empty, hence the constant key; and it keeps the source's order of
    columns, hence the outer query, which puts them in the order asked for.
    """
    call = f"{function.name}({', '.join(identifier(a.name) for a in function.arguments)})"
    groups = (
        f"SELECT COLUMNS(list_append({_BY}, '__key')), {call} AS __result "
        'FROM (SELECT *, 1 AS __key FROM query_table("source")) GROUP BY ALL'
    )
    keys = f"""array_to_string(['__groups."' || replace(__name, '"', '""') || '", ' FOR __name IN {_BY}], '')"""
    if function.result.shape == "list":
        rows = (
            "(SELECT *, unnest(__result) AS __row, generate_subscripts(__result, 1) AS __place FROM __groups) __groups"
        )
        select, order = f"unnest(__row) FROM {rows}", "__place"
    else:
        # With no rows and no keys there is still one result, as for any aggregate.
        groups = f"FROM ({groups}) FULL JOIN (SELECT 1 AS __key WHERE len({_BY}) = 0) USING (__key)"
        value = "unnest(__result)" if function.result.shape == "record" else f"__result AS {function.name}"
        select, order = f"{value} FROM __groups", "__key"
    return f"WITH __groups AS ({groups}) FROM query('SELECT ' || {keys} || '{select} ORDER BY ' || {keys} || '{order}')"


def macros(function: Function, stop: str, temporary: bool = True) -> list[str]:
    """The statements that define the function. TEMP macros leave the user's database file untouched.

    ``stop`` is SQL for the number from `cancel.source`.
    """
    create = f"CREATE OR REPLACE {'TEMP ' * temporary}MACRO {function.name}"
    if function.kind == "table":
        return [f"{create}() AS TABLE SELECT unnest({function.udf_name}(1), max_depth := 2)"]
    statements = [f"{create}({', '.join(_parameters(function.arguments))}) AS {_call(function, stop)}"]
    if function.kind == "aggregate":
        parameters = ", ".join(_parameters(function.table_arguments))
        statements.append(f'{create}("source", {parameters}) AS TABLE {_table_form(function)}')
    return statements
