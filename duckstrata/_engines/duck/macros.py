"""A declaration as DuckDB macros.

Python can register only scalar functions, so an aggregate is a macro that collects one list of records for each
group and hands it to a private Arrow function.
"""

from collections.abc import Sequence

from duckstrata._engines.duck import design_macros, row_macros
from duckstrata._engines.versions import IS_VERSION_1
from duckstrata._functions import likely_mistakes
from duckstrata._functions.design import CALIBRATION
from duckstrata._functions.model import REQUIRED, Argument, Column, Function
from duckstrata._kernels.base.arrays import OMITTED
from duckstrata._sql import identifier, literal

_SQL_TYPES = {"number": "DOUBLE", "label": "VARCHAR", "numbers": "DOUBLE[]"}
SLIP = "__duckstrata_slip"
PACK = "__duckstrata_pack"
REFUSE = "__duckstrata_refuse"


def _parameters(arguments: Sequence[Argument]) -> list[str]:
    """DuckDB allows no required parameter after an optional one, so those default to NULL and are checked later."""
    parameters: list[str] = []
    for argument in arguments:
        if argument.default is not REQUIRED:
            is_null_label = isinstance(argument, Column) and argument.type == "label" and argument.default is None
            parameters.append(
                f'"{argument.name}" := ' + ("NULL::BIGINT" if is_null_label else literal(argument.default))
            )
        else:
            parameters.append(f'"{argument.name}"' + (" := NULL" if any(":=" in p for p in parameters) else ""))
    return parameters


def _cast(column: Column, decimal: bool = False) -> str:
    name = identifier(column.name)
    if column.packed:
        return f"__duckstrata_packed({name}, {name})"
    if column.type == "label":
        return f"__duckstrata_label({name}, {name})"
    if column.name == "weight":
        return f"__duckstrata_{'decimal_' if decimal else ''}weight({name})"
    if column.type == "covariates":
        return name
    if column.type == "records":
        return f"{name}::STRUCT({', '.join(f'{identifier(field)} DOUBLE' for field in column.fields)})[]"
    value = f"__duckstrata_{column.type}({name})" if decimal else f"{name}::{_SQL_TYPES[column.type]}"
    if column.optional:
        return f"""CASE WHEN typeof({name}) = '"NULL"' THEN {OMITTED}::DOUBLE ELSE {value} END"""
    return value


def _given(function: Function, column: Column, decimal: bool = False) -> str:
    """An argument's value, or what a declared design has in its place."""
    if column.name == "line" and function.needs_line:
        return f"""__duckstrata_line('{function.name}', "line", "weight", {_cast(column, decimal)})"""
    if column.name == "calibration":
        return f"""__duckstrata_margins('{function.name}', "calibration")"""
    if column.packed and function.takes_design:
        return f"""__duckstrata_replicates('{function.name}', "replicates", "weight")"""
    return _cast(column, decimal)


def _value(function: Function, column: Column) -> str:
    # Arrow reaches numpy without a copy only when it holds no NULL.
    value = _given(function, column, function.reads_decimal(column))
    return f"coalesce({value}, 'NaN')" if column.type == "number" and not column.drops_missing else value


def _present(column: Column, value: str) -> str:
    """True on the rows that this column lets through."""
    if column.type == "numbers":
        return f"list_count({value}) = len({value}) AND NOT list_contains({value}, 'NaN'::DOUBLE)"
    return f"NOT isnan({value})" + (f" AND {value} <> 0" if column.drops_zero else "")


def forgotten(function: Function, column: Column) -> str:
    """The message for a required column that was left out."""
    return f"{function.name}: {column.name} is required; give it by name, as in {column.name} := ..."


def _guard(function: Function) -> str | None:
    """A condition that is true. While the query is planned, it refuses a misplaced design and warns of a lost name."""
    placed = [c for c in function.columns if c.name != "weight" and c.type != "records" and c.name[0] != "_"]
    suspects = [column.name for column in function.columns if likely_mistakes.is_suspect(function, column)]
    conditions = []
    if placed:
        types = " || ".join(f"typeof({identifier(column.name)})" for column in placed)
        conditions.append(f"__duckstrata_no_design('{function.name}', {types})")
    if IS_VERSION_1:  # it hides an argument's text from a macro
        return " AND ".join(conditions)
    if suspects:
        types = " || ".join(f"typeof({identifier(name)})" for name in suspects)
        texts = ", ".join(f"alias({identifier(name)})" for name in suspects)
        conditions.append(f"__duckstrata_lost_name('{function.name}', {types}, {literal(suspects)}, [{texts}])")
    if "domain" in suspects:
        conditions.append(f"""__duckstrata_known_bounds('{function.name}', alias("domain"))""")
    return " AND ".join(conditions)


def _record(function: Function) -> str:
    """The function's data on one row."""
    values = {column.name: _value(function, column) for column in function.columns}
    if function.takes_design:
        values["__unit"] = '__duckstrata_unit("weight")'
    if guard := _guard(function):
        first = next(iter(values))
        values[first] = f"CASE WHEN {guard} THEN {values[first]} END"
    return "{" + ", ".join(f'"{name}": {value}' for name, value in values.items()) + "}"


def _collect(function: Function) -> str:
    conditions = [_present(column, _given(function, column)) for column in function.columns if column.drops_missing]
    if option := likely_mistakes.option_at_risk(function):
        conditions.append(f"""__duckstrata_option_as_weight('{function.name}', "weight", "{option.name}")""")
    condition = " AND ".join(conditions)
    for column in function.columns:
        is_late = column.default is REQUIRED and f'"{column.name}" := NULL' in _parameters(function.arguments)
        if is_late and not (column.name == "line" and function.needs_line):
            is_left_out = f"""typeof("{column.name}") = '"NULL"' """
            check = f"__duckstrata_true_unless({is_left_out}, {literal(forgotten(function, column))})"
            condition = f"CASE WHEN {check} THEN {condition or True} END"
    return f"list({_record(function)})" + (f" FILTER ({condition})" if condition else "")


def _call(function: Function, data: str | None = None) -> str:
    """The private function's call.

    It gets the data, the options, any design's facts, the thread limit, what cancels it, and when its query started.
    """
    if function.kind == "aggregate":
        data = data or _collect(function)
        # A second aggregate makes DuckDB refuse OVER, which would carry a whole partition into Python for each row.
        last = "__duckstrata_source() + 0 * count(*)"
        if column := likely_mistakes.column_at_risk(function):
            last += f""" * __duckstrata_weight_as_column('{function.name}', "{column.name}", "weight")::INTEGER"""
    else:
        data = "{" + ", ".join(f'"{c.name}": {_cast(c, function.reads_decimal(c))}' for c in function.columns) + "}"
        last = "__duckstrata_source()"
    options = [f'"{option.name}"::VARCHAR{"[]" * option.is_list}' for option in function.options]
    if function.takes_design:
        options.append(f'__duckstrata_facts("weight", "weight", "{function.columns[0].name}")')
    return f"{function.udf_name}({', '.join([data, *options])}, current_setting('threads'), {last}, epoch_us(now()))"


def _groups() -> str:
    """An aggregate's call under GROUP BY the list of keys.

    COLUMNS reports a misspelt name but cannot be empty, hence the constant key. A COLUMNS in the call itself makes
    several results, of which only one could be shown.
    """
    several = "COLUMNS(...) matches several columns, but the table form takes one; use the aggregate form, or UNPIVOT"
    groups = (
        "SELECT COLUMNS(list_append(__by, '__key')), __call AS \"__result\\0\" "
        "FROM (SELECT *, 1 AS __key FROM query_table(__source)) GROUP BY ALL"
    )
    return (
        "FROM (SELECT COLUMNS(list_append(__by, '__key')), "
        f"COLUMNS(lambda __c: __c ^@ '__result' AND __c <> '__result__key') AS __result FROM ({groups})) "
        "WHERE CASE WHEN contains(typeof(struct_pack(*COLUMNS('^__result'))), '__result_1') "
        f"THEN error(__name || ': {several}') ELSE true END"
    )


def _table_form(shape: str) -> str:
    """The groups spread into columns. They have their keys in the source's order, hence the outer query."""
    groups = "FROM __duckstrata_groups(__name, __source, __by, __call)"
    keys = """array_to_string(['__groups."' || replace(__each, '"', '""') || '", ' FOR __each IN __by], '')"""
    if shape == "list":
        rows = (
            "(SELECT *, unnest(__result) AS __row, generate_subscripts(__result, 1) AS __place FROM __groups) __groups"
        )
        select = f"unnest(__row) FROM {rows}"
        order = "__place"
    else:
        # With no rows and no keys there is still one result, as for any aggregate.
        groups = f"FROM ({groups}) FULL JOIN (SELECT 1 AS __key WHERE len(__by) = 0) USING (__key)"
        value = "unnest(__result)" if shape == "record" else "__result AS ' || __name || '"
        select = f"{value} FROM __groups"
        order = "__key"
    return f"WITH __groups AS ({groups}) FROM query('SELECT ' || {keys} || '{select} ORDER BY ' || {keys} || '{order}')"


def _create(temporary: bool) -> str:
    """TEMP macros leave the user's database file untouched."""
    return f"CREATE OR REPLACE {'TEMP ' * temporary}MACRO "


def helpers(stop: str, temporary: bool = True) -> list[str]:
    """The private macros that all functions share. ``stop`` is SQL for the number from `cancel.source`."""
    definitions = [
        f"source() AS {stop}",
        # DuckDB's own error() is volatile. A call that held it could not be used by its alias, nor joined by a hash.
        # The planner also works out branches that no row takes. A NULL message spares it the call to Python.
        f"error(__when, __message) AS CASE WHEN {REFUSE}(CASE WHEN __when THEN __message END) THEN NULL END",
        f"true_unless(__when, __message) AS coalesce({REFUSE}(CASE WHEN __when THEN __message END), true)",
        "number(__x) AS CASE WHEN typeof(__x) = 'FLOAT' THEN __x::VARCHAR::DOUBLE ELSE __x::DOUBLE END",
        "numbers(__x) AS CASE WHEN typeof(__x) LIKE 'FLOAT[%' THEN __x::VARCHAR[]::DOUBLE[] ELSE __x::DOUBLE[] END",
        # Text is slow to make and to collect, so whole numbers travel as they are.
        "typed_label(__x BIGINT) AS __x, (__x) AS __x::VARCHAR",
        f"""pack_any(__x) AS CASE WHEN typeof(__x) <> '"NULL"' THEN {PACK}(__x::DOUBLE[]) END""",
        f"typed_packed(__x INTEGER[]) AS {PACK}(__x), (__x) AS {PACK}(__x::DOUBLE[])",
        # An alias or an outer query's column has no type yet when an overload is chosen, and fits any that names one.
        # So the first step sends those the general way, through a type that nothing has.
        "label(__x STRUCT(__unknown BOOLEAN), __y) AS __y::VARCHAR, (__x, __y) AS __duckstrata_typed_label(__y)",
        "packed(__x STRUCT(__unknown BOOLEAN), __y) AS __duckstrata_pack_any(__y), (__x, __y) AS "
        "__duckstrata_typed_packed(__y)",
        *design_macros.HELPERS,
        f"""margins(__name, __x) AS CASE WHEN regexp_matches(typeof(__x), '^"NULL"$|^[^VE].*\\]$') THEN __x::DOUBLE[]
            WHEN __x IS NULL OR list_count(TRY_CAST(__x AS DOUBLE[])) = list_count(TRY_CAST(__x AS VARCHAR[]))
            THEN TRY_CAST(__x AS DOUBLE[])
            ELSE __duckstrata_error(__x IS NOT NULL, __name || {literal(": " + CALIBRATION)}) END""",
        "keys(__by) AS if(typeof(__by) = 'VARCHAR', [__by::VARCHAR], TRY_CAST(__by AS VARCHAR[]))",
        # No row takes this branch. The planner works it out all the same, once, if the weight is a constant.
        f"option_as_weight(__name, __weight, __option) AS CASE WHEN alias(__weight) = '' THEN {SLIP}(__name, "
        "'option_as_weight', __duckstrata_number(__weight), coalesce(__option::VARCHAR, ''), "
        "__duckstrata_source()) ELSE true END",
        # In a macro, alias() gives an argument's own text.
        f"lost_name(__name, __types, __columns, __texts) AS {SLIP}(CASE WHEN regexp_matches(__types, "
        "'BOOLEAN|\\[\\]') THEN __name END, 'lost_name', __columns, __texts, __duckstrata_source()) IS NOT false",
        f"known_bounds(__name, __text) AS {SLIP}(CASE WHEN contains(lower(__text), 'quantile_group') THEN __name END, "
        "'known_bounds', 'domain', __text, __duckstrata_source()) IS NOT false",
        "weight_as_column(__name, __column, __weight) AS CASE WHEN any_value(alias(__weight)) = '1' AND "
        f"regexp_matches(any_value(alias(__column)), {literal(likely_mistakes.LIKE_A_WEIGHT)}) THEN {SLIP}(__name, "
        "'weight_as_column', any_value(alias(__column)), '1', __duckstrata_source()) ELSE true END",
        f"groups(__name, __source, __by, __call) AS TABLE {_groups()}",
        *(
            f"{shape}_table(__name, __source, __by, __call) AS TABLE {_table_form(shape)}"
            for shape in ("number", "record", "list")
        ),
    ]
    return [f"{_create(temporary)}__duckstrata_{definition}" for definition in definitions]


def macros(function: Function, temporary: bool = True) -> list[str]:
    """The statements that define the function, once the `helpers` are there."""
    create = _create(temporary) + function.name
    if function.kind == "table":
        return [f"{create}() AS TABLE SELECT unnest({function.udf_name}(1), max_depth := 2)"]
    if function.keeps_rows:
        parameters = ", ".join(_parameters(function.table_arguments))
        if function.kind == "design":
            usable = "NOT isnan(__given.weight) AND NOT isnan(__given.multiplier)"
            call = _call(function.collecting, f"list(__given) FILTER ({usable})")
            body = design_macros.body(function, _record(function.collecting), call)
        else:
            body = row_macros.body(function, _call(function.collecting))
        return [f'{create}("source", {parameters}) AS TABLE {body}']
    statements = [f"{create}({', '.join(_parameters(function.arguments))}) AS {_call(function)}"]
    if function.kind == "aggregate":
        call = f"{function.name}({', '.join(identifier(a.name) for a in function.arguments)})"
        table = f"""__duckstrata_{function.result.shape}_table('{function.name}', "source", __duckstrata_keys("by")"""
        parameters = ", ".join(_parameters(function.table_arguments))
        statements.append(f'{create}("source", {parameters}) AS TABLE FROM {table}, {call})')
    return statements
