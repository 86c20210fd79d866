"""The tables of translation rules for calls and operators, and `call`, which applies them.

A table maps a function's name to its rules. Each rule is a signature, and what a call that fits it becomes:

    "div": {"int int": "($1 // $2)::DECIMAL(19, 0)", ...}

A signature has a pattern for each argument: a kind of type or a group of kinds (see `kinds`), several with bars between
them, or a star for any. Three dots at its end allow further arguments. The first rule that fits applies, and a call
that fits none stays as it is.

What the call becomes is either a Python function or a template of SQL. In a template, $1, $2, ... are the arguments,
$call is the call itself, and ``pg.`` marks a macro from `routines`. `Numeric` marks a template that gives a numeric.
"""

from collections.abc import Callable
from typing import NamedTuple

from duckstrata._functions import FUNCTIONS
from duckstrata._server.dialect import arguments, dates, operators, patterns, table_functions, tree, unknowns
from duckstrata._server.dialect.context import Place, constant_text, refuse
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import routines


class Numeric(NamedTuple):
    """A template whose result, if it is a DOUBLE, stands for a PostgreSQL numeric."""

    template: str


Rule = str | Numeric | Callable[[Node, Place], Node]
Rules = dict[str, dict[str, Rule]]

# How the 38 digits of a DECIMAL are shared out for a rounded DOUBLE.
_MOST_DECIMALS = 16
_WHOLE_DIGITS = 22
_ENCODINGS = {"encode hex": "lower(hex($1))", "decode hex": "from_hex($1)", "decode base64": "from_base64($1)"}
_NEGATIVE_ROOT = "'cannot take square root of a negative number'"


def _round_to_decimals(node: Node, place: Place) -> Node:
    """round or trunc of a DOUBLE, by way of its decimal digits. So 1.005 goes up, though as a DOUBLE it is less."""
    value, decimals = tree.arguments(node)
    count = tree.integer_of(decimals)
    if count is None or not 0 <= count <= _MOST_DECIMALS:
        # No DECIMAL type can be named, so the value is moved away from zero by its last bit.
        nudged = tree.expression("pg.snap($1) * (1 + 2e-16)", value)
        return tree.as_numeric(tree.with_arguments(node, [nudged, decimals]))
    duck_type = f"DECIMAL({_WHOLE_DIGITS + count}, {count})"
    if tree.name_of(node) == "round":
        return tree.expression(f"printf('%.15g', $1::DOUBLE)::{duck_type}", value)
    return tree.expression(f"trunc(printf('%.15g', $1::DOUBLE)::DECIMAL(38, 18), {count})::{duck_type}", value)


def _number_to_char(node: Node, place: Place) -> Node:
    value, picture = tree.arguments(node)
    picture_text = constant_text(picture, "a format")
    if not routines.is_number_picture(picture_text):
        refuse(f"the number format {picture_text!r}", "use FM, 9, 0, a comma and a point")
    digits = "printf('%.15g', $1::DOUBLE)" if place.matches(value, "floating|inexact") else "$1::VARCHAR"
    return tree.expression(f"pg_number_text({digits}, $2)", value, picture)


def _other_to_char(node: Node, place: Place) -> Node:
    refuse("to_char of anything but a number, a date or a time")


def _percentile_cont(node: Node, place: Place) -> Node:
    """percentile_cont on DOUBLEs. DuckDB would interpolate between decimals at their own scale."""
    orders = node.get("order_bys", {}).get("orders")
    if not orders or not place.matches(orders[0]["expression"], "number"):
        return node
    order = orders[0] | {"expression": tree.expression("$1::DOUBLE", orders[0]["expression"])}
    return tree.changed(node, order_bys=node["order_bys"] | {"orders": [order]})


def _mode(node: Node, place: Place) -> Node:
    """mode() WITHIN GROUP, by way of a sorted list. Of equally frequent values, PostgreSQL gives the first in order."""
    orders = node.get("order_bys", {}).get("orders")
    if not orders:
        return node
    sorted_values = tree.with_arguments(tree.renamed(node, "list"), [orders[0]["expression"]])
    return tree.expression("list_mode($1)", sorted_values)


def _integer_sum(node: Node, place: Place) -> Node:
    """In PostgreSQL a sum of BIGINTs is a numeric, and a sum of smaller integers is a BIGINT."""
    (value,) = tree.arguments(node)
    return node if place.duck_type(value) == "BIGINT" else tree.expression("$1::BIGINT", node)


def _string_agg_without_separator(node: Node, place: Place) -> Node:
    value, _ = tree.arguments(node)
    return tree.with_arguments(node, [value, tree.constant("")])


def _json_agg(node: Node, place: Place) -> Node:
    return tree.expression("to_json($1)", tree.renamed(node, "list"))


def _pg_typeof(node: Node, place: Place) -> Node:
    (value,) = tree.arguments(node)
    pg_type = unknowns.pg_type_of(value, place)
    return tree.constant(pg_type.sql_name if pg_type else "unknown")


def _mod(node: Node, place: Place) -> Node:
    return call(tree.expression("$1 % $2", *tree.arguments(node)), place)


def _power(node: Node, place: Place) -> Node:
    """A power that raises an error, as in PostgreSQL, where DuckDB would give NaN or an infinity."""
    node = operators.arithmetic(node, place)
    return tree.expression("pg.in_range($1)", node) | {"_numeric": place.is_inexact(node)}


def _encode_or_decode(node: Node, place: Place) -> Node:
    value, encoding = tree.arguments(node)
    conversion = f"{tree.name_of(node)} {constant_text(encoding, 'an encoding')}"
    if conversion not in _ENCODINGS:
        refuse(conversion)
    return tree.expression(_ENCODINGS[conversion], value)


def _renamed(name: str) -> Rule:
    """The rule that calls DuckDB's function of this name instead."""
    return lambda node, place: tree.renamed(node, name)


def _for_each(names: str, rules: dict[str, Rule]) -> Rules:
    """The same rules for several functions, whose names have spaces between them."""
    return dict.fromkeys(names.split(), rules)


# Under both database names: the rounding of numerics, the typing of parameters, and the functions that DuckDB lacks.
EVERYWHERE: Rules = {
    "floor": {"inexact": Numeric("floor(pg.snap($1))")},
    "ceil": {"inexact": Numeric("ceil(pg.snap($1))")},
    "ceiling": {"inexact": Numeric("ceiling(pg.snap($1))")},
    "round": {"inexact": Numeric("round(pg.snap($1))"), "inexact *": _round_to_decimals},
    "trunc": {"inexact": Numeric("trunc(pg.snap($1))"), "inexact *": _round_to_decimals},
    **_for_each("+ - * / // % ^ **", {"...": operators.arithmetic}),
    **_for_each("greatest least nullif ifnull list_value", {"...": operators.choice}),
    **_for_each("lag lead", {"* * *": operators.lag_or_lead}),
    "to_char": {"number *": _number_to_char, "moment|time|null *": dates.to_char, "* *": _other_to_char},
    **_for_each("to_date to_timestamp", {"* *": dates.from_text}),
    "width_bucket": {
        "* * * *": "pg.width_bucket($1, $2, $3, $4)",
        "* list": "CASE WHEN $1 IS NOT NULL THEN len([1 FOR __b IN $2 IF __b <= $1])::INTEGER END",
    },
    "div": {"int int": "($1 // $2)::DECIMAL(19, 0)", "* *": Numeric("trunc(pg.snap($1::DOUBLE // $2::DOUBLE))")},
    "btrim": {"...": _renamed("trim")},
    "every": {"...": _renamed("bool_and")},
    "initcap": {"*": "pg.initcap($1)"},
    "quote_ident": {"*": "pg.quote_ident($1)"},
    "quote_literal": {"*": "pg.quote_literal($1)"},
    "parse_ident": {"*": "pg.parse_ident($1)"},
    **_for_each("regexp_match regexp_substr", {"* *": patterns.first_match}),
    "regexp_like": {"...": _renamed("regexp_matches")},
    "array_upper": {"* *": "nullif(len($1), 0)"},
    "array_lower": {"* *": "CASE WHEN len($1) > 0 THEN 1 END"},
    "lpad": {"* *": "lpad($1, $2, ' ')"},
    "rpad": {"* *": "rpad($1, $2, ' ')"},
    **_for_each("clock_timestamp statement_timestamp", {"": "now()"}),
    **_for_each("json_build_object jsonb_build_object", {"...": _renamed("json_object")}),
    **_for_each("json_build_array jsonb_build_array", {"...": _renamed("json_array")}),
    **_for_each("json_agg jsonb_agg", {"*": _json_agg}),
}
# Only where a query must mean what it does in PostgreSQL: the names by which DuckDB means something else. These rules
# are tried first.
STRICT: Rules = {
    # Arithmetic
    "floor": {"int|real": "floor($1::DOUBLE)"},
    "ceil": {"int|real": "ceil($1::DOUBLE)"},
    "ceiling": {"int|real": "ceiling($1::DOUBLE)"},
    "round": {
        "int": "$1::DOUBLE",
        "floating": "round_even($1::DOUBLE, 0)",
        "int *": "round($1::DECIMAL(19, 0), $2)",
        "floating *": _round_to_decimals,
    },
    "trunc": {
        "int|real": "trunc($1::DOUBLE)",
        "int *": "trunc($1::DECIMAL(19, 0), $2)",
        "floating *": _round_to_decimals,
    },
    "sign": {"numeric": "sign($1)::DECIMAL(3, 0)", "*": "sign($1)::DOUBLE"},
    "nullif": {  # the result has the type in which the two are compared
        "int numeric": "nullif($1::DECIMAL(19, 0), $2)",
        "exact|inexact floating": "nullif($1::DOUBLE, $2)",
        "real number": "nullif($1, $2::DOUBLE)",
    },
    "ln": {"numeric": Numeric("ln(pg.positive($1))"), "*": "ln(pg.positive($1))"},
    "log10": {"numeric": Numeric("log10(pg.positive($1))"), "*": "log10(pg.positive($1))"},
    "log": {
        "numeric": Numeric("log(pg.positive($1))"),
        "*": "log(pg.positive($1))",
        "* *": Numeric("ln(pg.positive($2)) // ln(pg.positive($1))"),
    },
    "sqrt": {
        "numeric": Numeric(f"sqrt(pg.not_negative($1, {_NEGATIVE_ROOT}))"),
        "*": f"sqrt(pg.not_negative($1, {_NEGATIVE_ROOT}))",
    },
    "exp": {"numeric": Numeric("pg.in_range($call)"), "*": "pg.in_range($call)"},
    **_for_each("^ pow power", {"* *": _power}),
    **_for_each("asin acos", {"*": "pg.in_range($call)"}),
    "mod": {"* *": _mod},
    # Aggregates and windows
    "sum": {"int": _integer_sum, "real": "$call::REAL"},
    **_for_each("corr regr_slope regr_intercept regr_r2", {"* *": "nullif($call, 'NaN')"}),
    "quantile_cont": {"*": _percentile_cont},
    "mode": {"": _mode},
    "string_agg": {"* null": _string_agg_without_separator},
    "ntile": {"...": "$call::INTEGER"},
    # Text
    **_for_each("length char_length character_length strpos position", {"...": "$call::INTEGER"}),
    "||": {"* *": operators.concatenation},
    **{operator: {"* *": patterns.like} for operator in patterns.LIKE},
    **_for_each("~ regexp_matches regexp_full_match", {"* * ...": patterns.matches}),
    "!~": {"* *": patterns.does_not_match},
    "regexp_replace": {"* * * ...": patterns.replace},
    **_for_each("concat concat_ws", {"...": patterns.concat}),
    "format": {"* ...": patterns.format_text},
    **_for_each(
        "substring substr",
        {
            "* string": patterns.first_match,
            "* *": "pg.substring_from($1, $2::BIGINT, 2147483647)",
            "* * *": "pg.substring_from($1, $2::BIGINT, $3::BIGINT)",
        },
    ),
    "split_part": {
        "* * *": "split_part($1, $2, CASE WHEN $3 = 0 THEN error('field position must not be zero') ELSE $3 END)"
    },
    "octet_length": {"string": "strlen($1)"},
    "to_hex": {"*": "lower($call)"},
    **_for_each("encode decode", {"* *": _encode_or_decode}),
    # Arrays
    "string_to_array": {"* *": "CASE WHEN $1 = '' THEN [] WHEN $2 = '' THEN [$1] ELSE $call END"},
    "array_length": {"* *": "CASE WHEN $2 = 1 THEN nullif(len($1), 0)::INTEGER END"},
    "json_array_length": {"...": "$call::INTEGER"},
    "cardinality": {"list": "len($1)::INTEGER"},
    "array_extract": {"list *": "$1[CASE WHEN $2 > 0 THEN $2 END]"},
    "generate_series": {"* * ...": table_functions.series_in_select},
    # Dates and types
    "date_part": {"* *": dates.date_part},
    "date_trunc": {"* *": dates.date_trunc},
    "timezone": {"* *": dates.at_time_zone},
    "pg_typeof": {"*": _pg_typeof},
}


def call(node: Node, place: Place) -> Node:
    """A call or an operator, translated by the first rule that fits it."""
    name = tree.name_of(node)
    if name in place.translation.client.own_macros:
        return node
    node = arguments.with_types(node, place)
    values = tree.arguments(node)
    tables = (STRICT, EVERYWHERE) if place.strict else (EVERYWHERE,)
    for table in tables:
        for signature, rule in table.get(name, {}).items():
            if _fits(signature, values, place):
                return _apply(rule, node, place)
    if name in FUNCTIONS or "arguments" not in node:
        return node
    return unknowns.with_parameters_as_numbers(node, place)


def _fits(signature: str, values: list[Node], place: Place) -> bool:
    kind_patterns = signature.removesuffix("...").split()
    if len(values) < len(kind_patterns):
        return False
    if len(values) > len(kind_patterns) and not signature.endswith("..."):
        return False
    return all(place.matches(value, pattern) for value, pattern in zip(values, kind_patterns, strict=False))


def _apply(rule: Rule, node: Node, place: Place) -> Node:
    if isinstance(rule, Numeric):
        return tree.as_numeric(_apply(rule.template, node, place))
    if isinstance(rule, str):
        operands = [*tree.arguments(node), node]
        return tree.expression(rule.replace("$call", f"${len(operands)}"), *operands)
    return rule(node, place)
