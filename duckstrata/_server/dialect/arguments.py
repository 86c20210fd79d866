"""The types that parameters and quoted literals take when they are the arguments of a call."""

from duckstrata._functions import FUNCTIONS
from duckstrata._functions.model import Argument, Column
from duckstrata._server.dialect import tree, unknowns
from duckstrata._server.dialect.context import Place
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres.values import BY_NAME, PgType

# The PostgreSQL type of each argument of a built-in function. A dash leaves that argument as it is. A key such as
# "round/1" holds for calls with that number of arguments, and outranks the bare name.
_BUILT_IN = {
    **dict.fromkeys(("abs", "floor", "ceil", "ceiling", "sign", "sqrt", "ln", "log10", "exp"), "float8"),
    **dict.fromkeys(("quantile_cont", "quantile_disc", "to_timestamp/1", "round/1", "trunc/1", "log/1"), "float8"),
    **dict.fromkeys(("round", "trunc"), "numeric int4"),
    **dict.fromkeys(("left", "right", "lpad", "rpad", "repeat", "lag", "lead", "nth_value", "array_extract"), "- int4"),
    **dict.fromkeys(("substr", "substring/3"), "- int4 int4"),
    **dict.fromkeys(("pow", "power"), "float8 float8"),
    **dict.fromkeys(("div", "log"), "numeric numeric"),
    **dict.fromkeys(("ntile", "chr", "pg_terminate_backend", "pg_cancel_backend"), "int4"),
    **dict.fromkeys(("date_trunc", "date_part"), "- timestamptz"),
    "split_part": "- - int4",
    "make_date": "int4 int4 int4",
    "width_bucket/4": "numeric numeric numeric int4",
}
# The built-in functions whose arguments take their type from one another.
_OF_ONE_TYPE = ("range", "generate_series", "mod")
# The PostgreSQL type for each type of column that duckstrata's functions declare. Any other column stays untyped.
_FOR_COLUMNS = {"number": BY_NAME["float8"], "numbers": BY_NAME["_float8"]}


def with_types(call: Node, place: Place, is_table_form: bool = False) -> Node:
    """A call in which each argument that needs a type has the one that the function takes, where that is known.

    ``is_table_form`` says that one of duckstrata's functions is called in FROM, where its first argument is a table.
    """
    name = tree.name_of(call)
    if name in FUNCTIONS:
        return _for_duckstrata_function(call, place, is_table_form)
    if name in _OF_ONE_TYPE:
        return _with_one_type(call, place)
    values = list(tree.arguments(call))
    type_names = _BUILT_IN.get(f"{name}/{len(values)}") or _BUILT_IN.get(name, "")
    for position, type_name in enumerate(type_names.split()[: len(values)]):
        values[position] = unknowns.resolve(values[position], BY_NAME.get(type_name), place)
    return tree.with_arguments(call, values)


def _for_duckstrata_function(call: Node, place: Place, is_table_form: bool) -> Node:
    """Type the parameters by the function's declaration, and warn of an argument such as 1 / 2, which is 0."""
    name = tree.name_of(call)
    declared = FUNCTIONS[name].table_arguments if is_table_form else FUNCTIONS[name].arguments
    by_name = {argument.name: argument for argument in declared}
    by_position = dict(enumerate(declared, start=1 if is_table_form else 0))
    values = tree.arguments(call)
    for position, value in enumerate(values):
        given_name = call["arguments"][position]["name"]
        argument = by_name.get(given_name.lower()) if given_name else by_position.get(position)
        if argument is None:
            continue
        if unknowns.is_parameter(value):
            values[position] = unknowns.resolve(value, _declared_type(argument), place)
        if tree.name_of(value) == "//" and None not in map(tree.integer_of, tree.arguments(value)):
            warning = f"{name}: {argument.name} is a division of integers, which truncates; write 1 / 2.0"
            place.translation.client.warn(warning)
    return tree.with_arguments(call, values)


def _declared_type(argument: Argument) -> PgType | None:
    if isinstance(argument, Column):
        return _FOR_COLUMNS.get(argument.type)
    if argument.is_number:
        # A whole number is a numeric, so that the function can refuse a fraction that an integer type would round.
        return BY_NAME["numeric" if argument.is_whole else "float8"]
    if argument.is_list:
        return BY_NAME["_text"]
    if argument.default is False:
        return BY_NAME["bool"]
    return None


def _with_one_type(call: Node, place: Place) -> Node:
    """A call whose arguments share a type, except that the step of a series of times is an interval."""
    values = tree.arguments(call)
    telling = [value for value in values if place.strict or "_parameter" in value]
    is_series_of_times = len(values) == 3 and any(place.matches(value, "moment|interval") for value in telling)
    if not is_series_of_times:
        return tree.with_arguments(call, unknowns.resolve_together(values, place, default=BY_NAME["int8"]))

    if place.strict and not any(place.kind(value) == "timestamp" for value in values):
        # PostgreSQL reads a date as a timestamptz here, and DuckDB as a timestamp.
        for position, value in enumerate(values):
            if place.kind(value) == "date":
                values[position] = tree.expression("$1::TIMESTAMPTZ", value)
    step = unknowns.resolve(values[2], BY_NAME["interval"], place)
    start, stop = unknowns.resolve_together(values[:2], place, default=BY_NAME["timestamptz"])
    return tree.with_arguments(call, [start, stop, step])
