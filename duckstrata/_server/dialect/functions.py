"""The rules for calls, in tables.

A rule is the kinds of the arguments (see `kinds`; a star is any, and dots are any further ones) and what the call
becomes: SQL with $1, $2, ... for the arguments and $9 for the call itself, or a function. A leading ``=`` marks SQL
that gives a numeric. The first rule that fits applies, and a call that fits none stays as it is.
"""

from collections.abc import Callable

from duckstrata._functions import FUNCTIONS
from duckstrata._server.dialect import dates, operators, patterns, tree, unknowns
from duckstrata._server.dialect.context import Place, constant_text, numeric, refuse
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import routines
from duckstrata._server.postgres.values import BY_NAME

Rule = str | Callable[[Node, Place], Node]
Rules = dict[str, dict[str, Rule]]


def _to_digits(node: Node, place: Place) -> Node:
    """Rounding a DOUBLE by way of its decimal digits, so that 1.005 goes up."""
    value, digits = tree.arguments(node)
    count = tree.integer_of(digits)
    if count is None or not 0 <= count <= 16:
        return numeric(tree.with_arguments(node, [tree.make("pg.snap($1) * (1 + 2e-16)", value), digits]))
    kind = f"DECIMAL({22 + count}, {count})"
    if tree.name_of(node) == "round":
        return tree.make(f"printf('%.15g', $1::DOUBLE)::{kind}", value)
    return tree.make(f"trunc(printf('%.15g', $1::DOUBLE)::DECIMAL(38, 18), {count})::{kind}", value)


def _number_to_char(node: Node, place: Place) -> Node:
    value, picture = tree.arguments(node)
    if not routines.is_number_picture(text := constant_text(picture, "a format")):
        refuse(f"the number format {text!r}", "use FM, 9, 0, a comma and a point")
    digits = "printf('%.15g', $1::DOUBLE)" if place.matches(value, "floating|inexact") else "$1::VARCHAR"
    return tree.make(f"pg_number_text({digits}, $2)", value, picture)


def _percentile(node: Node, place: Place) -> Node:
    """DuckDB would interpolate between decimals at their own scale."""
    orders = node.get("order_bys", {}).get("orders")
    if not orders or not place.matches(orders[0]["expression"], "number"):
        return node
    first = orders[0] | {"expression": tree.make("$1::DOUBLE", orders[0]["expression"])}
    return tree.changed(node, order_bys=node["order_bys"] | {"orders": [first]})


def _mode(node: Node, place: Place) -> Node:
    """Of equally frequent values, PostgreSQL gives the first in the order."""
    if not (orders := node.get("order_bys", {}).get("orders")):
        return node
    return tree.make("list_mode($1)", tree.with_arguments(tree.renamed(node, "list"), [orders[0]["expression"]]))


def _integer_sum(node: Node, place: Place) -> Node:
    """A sum of BIGINTs is a numeric, and one of smaller integers a BIGINT."""
    return node if place.type_of(tree.arguments(node)[0]) == "BIGINT" else tree.make("$1::BIGINT", node)


def series(node: Node, place: Place) -> Node | None:
    """The list that generate_series gives in PostgreSQL, where DuckDB's has another type or takes no fractions."""
    given = tree.arguments(node)
    if len(given) < 2 or not all(place.matches(value, "exact") for value in given):
        return None
    if any(place.kind(value) == "decimal" for value in given):
        steps = "range(greatest(floor(pg.snap(($2 - $1)::DOUBLE // $3)) + 1, 0)::BIGINT)"
        return tree.make(f"[$1 + $3 * __i FOR __i IN {steps}]", *given, tree.constant(1))
    return tree.make("$1::INTEGER[]", node) if is_of_integers(node, place) else None


def is_of_integers(node: Node, place: Place) -> bool:
    return all(place.type_of(value) in ("INTEGER", "SMALLINT") for value in tree.arguments(node))


def _type_name(node: Node, place: Place) -> Node:
    kind = unknowns.type_of(tree.arguments(node)[0], place)
    return tree.constant(kind.sql_name if kind else "unknown")


def _renamed(name: str) -> Rule:
    return lambda node, place: tree.renamed(node, name)


def _as_operator(sign: str) -> Rule:
    return lambda node, place: call(tree.make(f"$1 {sign} $2", *tree.arguments(node)), place)


def _power(node: Node, place: Place) -> Node:
    node = operators.arithmetic(node, place)
    return tree.make("pg.in_range($1)", node) | {"_numeric": place.work.kinds.is_inexact(node, place.scope)}


def _encoded(node: Node, place: Place) -> Node:
    forms = {"encode hex": "lower(hex($1))", "decode hex": "from_hex($1)", "decode base64": "from_base64($1)"}
    name = f"{tree.name_of(node)} {constant_text(tree.arguments(node)[1], 'an encoding')}"
    return tree.make(forms.get(name) or refuse(name), tree.arguments(node)[0])


_WHOLE = ("floor", "ceil", "ceiling", "round", "trunc")
# Under both names: rounding what was cast to a bare numeric, and the functions that DuckDB does not have.
EVERYWHERE: Rules = {
    **{name: {"inexact": f"={name}(pg.snap($1))"} for name in _WHOLE},
    **{name: {"inexact": f"={name}(pg.snap($1))", "inexact *": _to_digits} for name in ("round", "trunc")},
    **{name: {"...": operators.arithmetic} for name in operators.ARITHMETIC},
    **{name: {"...": operators.choice} for name in ("greatest", "least", "nullif", "ifnull", "list_value")},
    **{name: {"* * *": operators.with_default} for name in ("lag", "lead")},
    "to_char": {
        "number *": _number_to_char,
        "moment|null *": dates.to_char,
        "time *": dates.to_char,
        "* *": lambda node, place: refuse("to_char of anything but a number, a date or a time"),
    },
    "to_date": {"* *": dates.from_text},
    "to_timestamp": {"* *": dates.from_text},
    "width_bucket": {
        "* * * *": "pg.width_bucket($1, $2, $3, $4)",
        "* list": "CASE WHEN $1 IS NOT NULL THEN len([1 FOR __b IN $2 IF __b <= $1])::INTEGER END",
    },
    "div": {"int int": "($1 // $2)::DECIMAL(19, 0)", "* *": "=trunc(pg.snap($1::DOUBLE // $2::DOUBLE))"},
    "btrim": {"...": _renamed("trim")},
    "every": {"...": _renamed("bool_and")},
    "initcap": {"*": "pg.initcap($1)"},
    "quote_ident": {"*": "pg.quote_ident($1)"},
    "quote_literal": {"*": "pg.quote_literal($1)"},
    "parse_ident": {"*": "pg.parse_ident($1)"},
    "regexp_match": {"* *": patterns.first_match},
    "regexp_substr": {"* *": patterns.first_match},
    "regexp_like": {"...": _renamed("regexp_matches")},
    "array_upper": {"* *": "nullif(len($1), 0)"},
    "array_lower": {"* *": "CASE WHEN len($1) > 0 THEN 1 END"},
    "lpad": {"* *": "lpad($1, $2, ' ')"},
    "rpad": {"* *": "rpad($1, $2, ' ')"},
    "clock_timestamp": {"": "now()"},
    "statement_timestamp": {"": "now()"},
    **{f"{kind}_build_object": {"...": _renamed("json_object")} for kind in ("json", "jsonb")},
    **{f"{kind}_build_array": {"...": _renamed("json_array")} for kind in ("json", "jsonb")},
    **{
        f"{kind}_agg": {"*": lambda node, _: tree.make("to_json($1)", tree.renamed(node, "list"))}
        for kind in ("json", "jsonb")
    },
}
# Where DuckDB has the name, and means something else by it.
STRICT: Rules = {
    **{name: {"int|real": f"{name}($1::DOUBLE)"} for name in _WHOLE},
    "round": {
        "int": "$1::DOUBLE",
        "floating": "round_even($1::DOUBLE, 0)",
        "int *": "round($1::DECIMAL(19, 0), $2)",
        "floating *": _to_digits,
    },
    "trunc": {"int|real": "trunc($1::DOUBLE)", "int *": "trunc($1::DECIMAL(19, 0), $2)", "floating *": _to_digits},
    "sign": {"numeric": "sign($1)::DECIMAL(3, 0)", "*": "sign($1)::DOUBLE"},
    # The result has the type in which the two are compared.
    "nullif": {
        "int numeric": "nullif($1::DECIMAL(19, 0), $2)",
        "exact|inexact floating": "nullif($1::DOUBLE, $2)",
        "real number": "nullif($1, $2::DOUBLE)",
    },
    "sum": {"int": _integer_sum, "real": "$9::REAL"},
    **{
        name: {"...": "$9::INTEGER"}
        for name in ("length", "char_length", "character_length", "strpos", "position", "ntile", "json_array_length")
    },
    **{name: {"numeric": f"={name}(pg.positive($1))", "*": f"{name}(pg.positive($1))"} for name in ("ln", "log10")},
    "log": {
        "numeric": "=log(pg.positive($1))",
        "*": "log(pg.positive($1))",
        "* *": "=ln(pg.positive($2)) // ln(pg.positive($1))",
    },
    "sqrt": {
        kinds: mark + "sqrt(pg.not_negative($1, 'cannot take square root of a negative number'))"
        for kinds, mark in (("numeric", "="), ("*", ""))
    },
    "exp": {"numeric": "=pg.in_range($9)", "*": "pg.in_range($9)"},
    **{name: {"* *": _power} for name in ("^", "pow", "power")},
    **{name: {"*": "pg.in_range($9)"} for name in ("asin", "acos")},
    "mod": {"* *": _as_operator("%")},
    **{name: {"* *": "nullif($9, 'NaN')"} for name in ("corr", "regr_slope", "regr_intercept", "regr_r2")},
    "quantile_cont": {"*": _percentile},
    "mode": {"": _mode},
    "string_agg": {"* null": lambda node, _: tree.with_arguments(node, [tree.arguments(node)[0], tree.constant("")])},
    "||": {"* *": operators.concatenation},
    **{name: {"* *": patterns.like} for name in patterns.LIKE},
    **{name: {"* * ...": patterns.matches} for name in ("~", "regexp_matches", "regexp_full_match")},
    "!~": {"* *": lambda node, place: tree.make("NOT $1", patterns.matches(tree.renamed(node, "~"), place))},
    "regexp_replace": {"* * * ...": patterns.replace},
    **{name: {"...": patterns.concat} for name in ("concat", "concat_ws")},
    "format": {"* ...": patterns.format_text},
    **{
        name: {
            "* string": patterns.first_match,
            "* *": "pg.substring_from($1, $2::BIGINT, 2147483647)",
            "* * *": "pg.substring_from($1, $2::BIGINT, $3::BIGINT)",
        }
        for name in ("substring", "substr")
    },
    "split_part": {
        "* * *": "split_part($1, $2, CASE WHEN $3 = 0 THEN error('field position must not be zero') ELSE $3 END)"
    },
    "string_to_array": {"* *": "CASE WHEN $1 = '' THEN [] WHEN $2 = '' THEN [$1] ELSE $9 END"},
    "array_length": {"* *": "CASE WHEN $2 = 1 THEN nullif(len($1), 0)::INTEGER END"},
    "cardinality": {"list": "len($1)::INTEGER"},
    "octet_length": {"string": "strlen($1)"},
    "to_hex": {"*": "lower($9)"},
    **{name: {"* *": _encoded} for name in ("encode", "decode")},
    "array_extract": {"list *": "$1[CASE WHEN $2 > 0 THEN $2 END]"},
    "generate_series": {"* * ...": lambda node, place: tree.make("unnest($1)", series(node, place) or node)},
    "date_part": {"* *": dates.part},
    "date_trunc": {"* *": dates.truncated},
    "timezone": {"* *": dates.at_time_zone},
    "pg_typeof": {"*": _type_name},
}
# The type of each argument that is open. A dash leaves it open, and "same" takes it from the other arguments.
_ARGUMENT_TYPES = {
    **dict.fromkeys(
        ("abs", "floor", "ceil", "ceiling", "sign", "sqrt", "ln", "log10", "exp", "quantile_cont"), "float8"
    ),
    **dict.fromkeys(("quantile_disc", "to_timestamp/1", "round/1", "trunc/1", "log/1"), "float8"),
    **dict.fromkeys(("round", "trunc"), "numeric int4"),
    **dict.fromkeys(("left", "right", "lpad", "rpad", "repeat", "lag", "lead", "nth_value", "array_extract"), "- int4"),
    **dict.fromkeys(("substr", "substring/3"), "- int4 int4"),
    **dict.fromkeys(("pow", "power"), "float8 float8"),
    **dict.fromkeys(("div", "log"), "numeric numeric"),
    **dict.fromkeys(("ntile", "chr", "pg_terminate_backend", "pg_cancel_backend"), "int4"),
    **dict.fromkeys(("date_trunc", "date_part"), "- timestamptz"),
    **dict.fromkeys(("range", "generate_series", "mod"), "same"),
    "split_part": "- - int4",
    "make_date": "int4 int4 int4",
    "width_bucket/4": "numeric numeric numeric int4",
}


def typed_arguments(node: Node, place: Place, in_from: bool = False) -> Node:
    """The call with a type for each open argument that has one."""
    name = tree.name_of(node)
    given = tree.arguments(node)
    if function := FUNCTIONS.get(name):
        declared = function.table_arguments if in_from else function.arguments
        by_name = {argument.name: argument for argument in declared}
        for at, (argument, value) in enumerate(zip(node["arguments"], given, strict=True)):
            position = at - in_from
            known = (
                by_name.get(argument["name"].lower())
                if argument["name"] or not 0 <= position < len(declared)
                else declared[position]
            )
            if known and (value["class"] == "PARAMETER" or "_parameter" in value):
                given[at] = unknowns.settle(value, unknowns.declared_type(known), place)
            if known and tree.name_of(value) == "//" and None not in map(tree.integer_of, tree.arguments(value)):
                place.work.client.warn(
                    f"{name}: {known.name} is a division of integers, which truncates; write 1 / 2.0"
                )
        return tree.with_arguments(node, given)
    types = (_ARGUMENT_TYPES.get(f"{name}/{len(given)}") or _ARGUMENT_TYPES.get(name, "")).split()
    if types == ["same"]:
        is_timed = len(given) == 3 and any(
            place.matches(v, "moment|interval") for v in given if place.work.strict or "_parameter" in v
        )
        if is_timed and place.work.strict and not any(place.kind(value) == "timestamp" for value in given):
            given = [tree.make("$1::TIMESTAMPTZ", v) if place.kind(v) == "date" else v for v in given]
        steps = [unknowns.settle(given.pop(), BY_NAME["interval"], place)] if is_timed else []
        return tree.with_arguments(
            node, [*unknowns.alike(given, place, BY_NAME["timestamptz" if is_timed else "int8"]), *steps]
        )
    kinds = [BY_NAME.get(kind) for kind in types] + [None] * len(given)
    return tree.with_arguments(node, [unknowns.settle(v, k, place) for v, k in zip(given, kinds, strict=False)])


def _fits(signature: str, given: list[Node], place: Place) -> bool:
    patterns = signature.removesuffix("...").split()
    counted = len(given) >= len(patterns) if signature.endswith("...") else len(given) == len(patterns)
    return counted and all(place.matches(value, pattern) for value, pattern in zip(given, patterns, strict=False))


def call(node: Node, place: Place) -> Node:
    name = tree.name_of(node)
    if name in place.work.client.own_macros:
        return node
    node = typed_arguments(node, place)
    given = tree.arguments(node)
    for signature, rule in (
        *(STRICT.get(name, {}).items() if place.work.strict else ()),
        *EVERYWHERE.get(name, {}).items(),
    ):
        if _fits(signature, given, place):
            if not isinstance(rule, str):
                return rule(node, place)
            found = tree.make(rule.removeprefix("="), *(given + [node] * 9)[:9])
            return numeric(found) if rule.startswith("=") else found
    return node if name in FUNCTIONS or "arguments" not in node else unknowns.as_numbers(node, place)
