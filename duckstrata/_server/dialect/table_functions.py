"""Translation of PostgreSQL's functions in FROM, and of generate_series wherever it stands."""

from duckstrata._server.dialect import tree
from duckstrata._server.dialect.context import Place
from duckstrata._server.dialect.tree import Node

# Scalar functions that tools call in FROM, where PostgreSQL makes the value a table of one row.
_SCALAR = {"string_to_array", "current_schemas", "current_setting", "version", "now", "parse_ident"}
REPLACED = _SCALAR | {"pg_get_keywords", "pg_show_all_settings"}
"""The functions that may stand in FROM though DuckDB has no such table function, as a strict rule replaces them."""


def one_row(value: Node, alias: str, source: Node) -> Node:
    """A value as a source of one row and one column, which are both called ``alias``."""
    query = tree.query("SELECT 1") | {"select_list": [value | {"alias": alias}]}
    return tree.subquery(query, source | {"alias": alias})


def keywords(source: Node) -> Node:
    """The stand-in for pg_get_keywords(), which lists some words that DuckDB reserves and PostgreSQL does not."""
    return tree.subquery(tree.query("SELECT unnest(['qualify', 'pivot', 'unpivot', 'summarize']) AS word"), source)


def as_in_postgres(source: Node, name: str, place: Place) -> Node:
    """A call of the function ``name`` in FROM, whose column has the name and the type that PostgreSQL gives it."""
    if name in ("generate_series", "unnest") and source["alias"] and not source["column_name_alias"]:
        source = source | {"column_name_alias": [source["alias"]]}
    if name == "generate_series":
        return _series_in_from(source, place)
    return source


def _series_in_from(source: Node, place: Place) -> Node:
    call = source["function"]
    if _is_series_of_integers(call, place):  # this may be too long for a list
        query = tree.query("SELECT * REPLACE (generate_series::INTEGER AS generate_series) FROM t")
        inner = source | {"alias": "", "column_name_alias": []}
    elif series := _series_as_list(call, place):
        query = tree.query("FROM t")
        inner = source | {"function": tree.call("unnest", series), "alias": "s"}
        inner["column_name_alias"] = ["generate_series"]
    else:
        return source
    return tree.subquery(query | {"from_table": inner}, source | {"alias": source["alias"] or "generate_series"})


def series_in_select(call: Node, place: Place) -> Node:
    """The rule for generate_series outside FROM, where it gives rows in PostgreSQL and a list in DuckDB."""
    return tree.expression("unnest($1)", _series_as_list(call, place) or call)


def _is_series_of_integers(call: Node, place: Place) -> bool:
    """Whether generate_series gives INTEGERs in PostgreSQL. DuckDB's gives BIGINTs."""
    return all(place.duck_type(value) in ("INTEGER", "SMALLINT") for value in tree.arguments(call))


def _series_as_list(call: Node, place: Place) -> Node | None:
    """The list of the values that generate_series gives in PostgreSQL, or None if DuckDB's gives the same."""
    arguments = tree.arguments(call)
    if len(arguments) < 2 or not all(place.matches(value, "exact") for value in arguments):
        return None
    if any(place.kind(value) == "decimal" for value in arguments):  # DuckDB's takes no fractions
        default_step = tree.constant(1)  # becomes $3 if the call has only a start and a stop
        steps = "range(greatest(floor(pg.snap(($2 - $1)::DOUBLE // $3)) + 1, 0)::BIGINT)"
        return tree.expression(f"[$1 + $3 * __i FOR __i IN {steps}]", *arguments, default_step)
    if _is_series_of_integers(call, place):
        return tree.expression("$1::INTEGER[]", call)
    return None
