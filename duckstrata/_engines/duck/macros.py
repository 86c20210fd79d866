"""A function's declaration as DuckDB macros.

Python can register only scalar functions, so an aggregate is a macro that collects one list of records for each
group and hands it to a private Arrow function. In outline, ``gini(income, weight)`` becomes::

    __duckstrata_gini(list({income: ..., weight: ...}) FILTER (the row is usable), ...)

The other ``__duckstrata_`` names in the SQL here are defined in `helper_macros` and `design_macros`.
"""

from collections.abc import Mapping, Sequence

from duckstrata._engines.duck import design_macros, row_macros
from duckstrata._engines.duck.helper_macros import create_macro
from duckstrata._engines.duck.row_aggregates import as_aggregate
from duckstrata._engines.versions import IS_VERSION_1
from duckstrata._functions import likely_mistakes
from duckstrata._functions.model import REQUIRED, Argument, Column, Function
from duckstrata._kernels.base.arrays import OMITTED
from duckstrata._sql import identifier, literal

_SQL_TYPES = {"number": "DOUBLE", "label": "VARCHAR", "numbers": "DOUBLE[]"}


def macros(function: Function, temporary: bool = True) -> list[str]:
    """The statements that define the function, once those of `helper_macros.helpers` have run."""
    create = create_macro(function.name, temporary)
    if function.kind == "table":
        return [f"{create}() AS TABLE SELECT unnest({function.udf_name}(1), max_depth := 2)"]
    if function.keeps_rows:
        return [f'{create}("source", {_parameters(function.table_arguments)}) AS TABLE {_kept_rows(function)}']
    statements = [f"{create}({_parameters(function.arguments)}) AS {_udf_call(function)}"]
    if function.kind == "aggregate":
        statements.append(
            f'{create}("source", {_parameters(function.table_arguments)}) AS TABLE {_table_form(function)}'
        )
    return statements


def _table_form(function: Function) -> str:
    """The query of an aggregate's table form, which calls the aggregate's own macro."""
    arguments = ", ".join(identifier(argument.name) for argument in function.arguments)
    return (
        f"FROM __duckstrata_{function.result.shape}_table"
        f"""('{function.name}', "source", __duckstrata_keys("by"), {function.name}({arguments}))"""
    )


def _kept_rows(function: Function) -> str:
    """The query of a function that keeps its source's rows."""
    aggregate = as_aggregate(function)
    if function.kind != "design":
        return row_macros.body(function, _udf_call(aggregate))
    # The design's query holds each row's record in its column __given.
    usable = "NOT isnan(__given.weight) AND NOT isnan(__given.multiplier)"
    call = _udf_call(aggregate, f"list(__given) FILTER ({usable})")
    return design_macros.body(function, _record(aggregate), call)


def _required_after_optional(arguments: Sequence[Argument]) -> list[str]:
    """The names of the required arguments that follow an optional one.

    DuckDB allows no such parameter, so these default to NULL, and are checked when the function is called.
    """
    names = []
    follows_optional = False
    for argument in arguments:
        if argument.default is not REQUIRED:
            follows_optional = True
        elif follows_optional:
            names.append(argument.name)
    return names


def _parameters(arguments: Sequence[Argument]) -> str:
    """A macro's parameters, with their defaults."""
    checked_later = _required_after_optional(arguments)
    parameters = []
    for argument in arguments:
        if argument.name in checked_later:
            default = " := NULL"
        elif argument.default is REQUIRED:
            default = ""
        elif isinstance(argument, Column) and argument.type == "label" and argument.default is None:
            default = " := NULL::BIGINT"  # labels travel fastest as whole numbers
        else:
            default = f" := {literal(argument.default)}"
        parameters.append(f'"{argument.name}"{default}')
    return ", ".join(parameters)


def _udf_call(function: Function, data: str | None = None) -> str:
    """The call of the private Python function. ``data`` replaces an aggregate's usual list of rows.

    Its arguments are the data, the options, any design's facts, the thread limit, the number that says what cancels
    it, and when its query started.
    """
    source = "__duckstrata_source()"
    if function.kind == "aggregate":
        data = data or _collect(function)
        # A second aggregate makes DuckDB refuse OVER, which would carry a whole partition into Python for each row.
        source += " + 0 * count(*)"
        if column := likely_mistakes.column_at_risk(function):
            # This factor is there for its warning. It changes nothing, since it multiplies 0.
            source += f""" * __duckstrata_weight_as_column('{function.name}', "{column.name}", "weight")::INTEGER"""
    else:
        data = _struct({column.name: _cast(column, function.reads_decimal(column)) for column in function.columns})
    arguments = [data]
    for option in function.options:
        text_type = "VARCHAR[]" if option.is_list else "VARCHAR"
        arguments.append(f'"{option.name}"::{text_type}')
    if function.takes_design:
        arguments.append(f'__duckstrata_facts("weight", "weight", "{function.columns[0].name}")')
    arguments += ["current_setting('threads')", source, "epoch_us(now())"]
    return f"{function.udf_name}({', '.join(arguments)})"


def _collect(function: Function) -> str:
    """The aggregate that makes a list of a group's usable rows."""
    conditions = [_is_usable(function, column) for column in function.columns if column.drops_missing]
    if option := likely_mistakes.option_at_risk(function):
        conditions.append(f"""__duckstrata_option_as_weight('{function.name}', "weight", "{option.name}")""")
    condition = " AND ".join(conditions)
    checked_later = _required_after_optional(function.arguments)
    for column in function.columns:
        has_own_check = column.name == "line" and function.needs_line  # since a design's median can stand for it
        if column.name in checked_later and not has_own_check:
            is_left_out = f"""typeof("{column.name}") = '"NULL"' """
            message = f"{function.name}: {column.name} is required; give it by name, as in {column.name} := ..."
            check = f"__duckstrata_true_unless({is_left_out}, {literal(message)})"
            condition = f"CASE WHEN {check} THEN {condition or 'True'} END"
    if not condition:
        return f"list({_record(function)})"
    return f"list({_record(function)}) FILTER ({condition})"


def _is_usable(function: Function, column: Column) -> str:
    """A condition that is true on the rows that this column lets through."""
    value = _given_or_declared(function, column)
    if column.type == "numbers":
        return f"list_count({value}) = len({value}) AND NOT list_contains({value}, 'NaN'::DOUBLE)"
    if column.drops_zero:
        return f"NOT isnan({value}) AND {value} <> 0"
    return f"NOT isnan({value})"


def _record(function: Function) -> str:
    """An aggregate's data on one row, as a record with a field for each column."""
    values = {}
    for column in function.columns:
        value = _given_or_declared(function, column, function.reads_decimal(column))
        if column.type == "number" and not column.drops_missing:
            value = f"coalesce({value}, 'NaN')"  # Arrow reaches numpy without a copy only when it holds no NULL
        values[column.name] = value
    if function.takes_design:
        values["__unit"] = '__duckstrata_unit("weight")'
    if checks := _planning_checks(function):
        first = function.columns[0].name
        values[first] = f"CASE WHEN {' AND '.join(checks)} THEN {values[first]} END"
    return _struct(values)


def _planning_checks(function: Function) -> list[str]:
    """Conditions that are always true, and that DuckDB works out at most once for each vector of rows.

    They refuse a design in any place but the weight's, and warn of likely mistakes in how the call was typed.
    """
    conditions = []
    takes_no_design = [
        column.name
        for column in function.columns
        if column.name != "weight" and column.type != "records" and not column.name.startswith("_")
    ]
    if takes_no_design:
        conditions.append(f"__duckstrata_no_design('{function.name}', {_types_of(takes_no_design)})")
    if IS_VERSION_1:  # DuckDB 1 hides an argument's text from a macro
        return conditions
    suspects = [column.name for column in function.columns if likely_mistakes.is_suspect(function, column)]
    if suspects:
        conditions.append(_lost_name_check(function, suspects))
    if "domain" in suspects:
        conditions.append(f"""__duckstrata_known_bounds('{function.name}', alias("domain"))""")
    return conditions


def _lost_name_check(function: Function, suspects: list[str]) -> str:
    """The condition that warns if one of these arguments is a comparison or a list that was meant to have a name."""
    texts = ", ".join(f"alias({identifier(name)})" for name in suspects)
    may_be_one = f"regexp_matches({_types_of(suspects)}, 'BOOLEAN|\\[\\]')"
    looks_like_one = f"regexp_matches(concat_ws(';', {texts}), {literal(likely_mistakes.like_a_lost_name(function))})"
    return (
        f"__duckstrata_lost_name('{function.name}', {may_be_one} AND {looks_like_one}, {literal(suspects)}, [{texts}])"
    )


def _given_or_declared(function: Function, column: Column, as_decimal: bool = False) -> str:
    """An argument's value on a row, or what a declared design has in its place."""
    if column.name == "line" and function.needs_line:
        return f"""__duckstrata_line('{function.name}', "line", "weight", {_cast(column, as_decimal)})"""
    if column.name == "calibration":
        return f"""__duckstrata_margins('{function.name}', "calibration")"""
    if column.packed and function.takes_design:
        return f"""__duckstrata_replicates('{function.name}', "replicates", "weight")"""
    return _cast(column, as_decimal)


def _cast(column: Column, as_decimal: bool = False) -> str:
    """An argument in the type in which it goes to Python. ``as_decimal`` reads a FLOAT as its shortest decimal."""
    name = identifier(column.name)
    if column.packed:
        return f"__duckstrata_packed({name}, {name})"
    if column.type == "label":
        return f"__duckstrata_label({name}, {name})"
    if column.name == "weight":
        return f"__duckstrata_decimal_weight({name})" if as_decimal else f"__duckstrata_weight({name})"
    if column.type == "covariates":
        return name
    if column.type == "records":
        fields = ", ".join(f"{identifier(field)} DOUBLE" for field in column.fields)
        return f"{name}::STRUCT({fields})[]"
    value = f"__duckstrata_{column.type}({name})" if as_decimal else f"{name}::{_SQL_TYPES[column.type]}"
    if column.optional:
        return f"""CASE WHEN typeof({name}) = '"NULL"' THEN {OMITTED}::DOUBLE ELSE {value} END"""
    return value


def _struct(values: Mapping[str, str]) -> str:
    """SQL for a record with these fields."""
    return "{" + ", ".join(f'"{name}": {value}' for name, value in values.items()) + "}"


def _types_of(names: Sequence[str]) -> str:
    """SQL for the types of these arguments, as one text."""
    return " || ".join(f"typeof({identifier(name)})" for name in names)
