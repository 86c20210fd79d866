"""Translation of two clauses that mean something else in PostgreSQL: FILTER, and a star over JOIN ... USING."""

from duckstrata._engines.rewrite import duck_tree
from duckstrata._server.dialect import tree
from duckstrata._server.dialect.context import Place
from duckstrata._server.dialect.tree import Node

# The keys of a star that are set when it is anything more than a bare *, such as t.* or * EXCLUDE (x).
_STAR_OPTIONS = ("relation_name", "exclude_list", "replace_list", "columns", "qualified_exclude_list", "rename_list")


def with_filtered_arguments(call: Node) -> Node:
    """An aggregate whose arguments are evaluated only on the rows that pass its FILTER, as in PostgreSQL.

    DuckDB evaluates them on all rows, so sum(1 / n) FILTER (WHERE n <> 0) would fail.
    """
    condition = call.get("filter") or call.get("filter_expr")
    if not condition:
        return call
    if any(node.get("function_name") == "random" for node in duck_tree.nodes(condition)):
        return call  # a second copy of the condition would pick other rows

    def filtered(value: Node) -> Node:
        classes = {node.get("class") for node in duck_tree.nodes(value)}
        computes_on_columns = value["class"] != "COLUMN_REF" and "COLUMN_REF" in classes
        if computes_on_columns and "STAR" not in classes:
            return tree.expression("CASE WHEN $1 THEN $2 END", condition, value)
        return value

    orderings = {key: call[key] for key in ("order_bys", "arg_orders") if key in call}
    call = tree.changed(call, **tree.map_children(orderings, filtered))
    return tree.with_arguments(call, [filtered(value) for value in tree.arguments(call)])


def _join_keys(source: Node) -> list[str]:
    """The USING columns that PostgreSQL puts first: those of the last join, and then those of the joins to its left."""
    if source["type"] != "JOIN" or source["join_type"] in ("SEMI", "ANTI"):
        return []
    return list(dict.fromkeys([*source["using_columns"], *_join_keys(source["left"])]))


def _is_bare_star(item: Node) -> bool:
    return item["class"] == "STAR" and not any(item[option] for option in _STAR_OPTIONS)


def with_join_keys_first(select_list: list[Node], source: Node, place: Place) -> list[Node]:
    """A select list in which each bare star gives the USING columns first, as in PostgreSQL."""
    keys = _join_keys(source)
    if not keys or not any(map(_is_bare_star, select_list)):
        return select_list
    key_columns = [tree.expression("k") | {"column_names": [key]} for key in keys]
    if not all(place.translation.types.is_in_source(column, place.scope) for column in key_columns):
        return select_list  # a further table has a column of the same name, so the key cannot be named
    items = []
    for item in select_list:
        if _is_bare_star(item):
            items += [*key_columns, item | {"exclude_list": keys}]
        else:
            items.append(item)
    return items
