"""Clauses that mean something else in PostgreSQL: FILTER, and a star over JOIN ... USING."""

from collections.abc import Callable

from duckstrata._server.dialect import tree
from duckstrata._server.dialect.tree import Node


def with_protected_arguments(call: Node) -> Node:
    """PostgreSQL evaluates an aggregate's arguments only on the rows that pass its FILTER, and DuckDB on all."""
    condition = call.get("filter") or call.get("filter_expr")
    if not condition or any(node.get("function_name") == "random" for node in tree.objects(condition)):
        return call

    def protected(value: Node) -> Node:
        kinds = {node.get("class") for node in tree.objects(value)}
        if value["class"] == "COLUMN_REF" or "COLUMN_REF" not in kinds or "STAR" in kinds:
            return value
        return tree.make("CASE WHEN $1 THEN $2 END", condition, value)

    place = {key: call[key] for key in ("order_bys", "arg_orders") if key in call}
    call = tree.changed(call, **tree.rebuilt(place, protected))
    return tree.with_arguments(call, [protected(value) for value in tree.arguments(call)])


def _join_keys(source: Node) -> list[str]:
    """The USING columns that PostgreSQL puts first: those of the last join, and then those of the joins to its left."""
    if source["type"] != "JOIN" or source["join_type"] in ("SEMI", "ANTI"):
        return []
    return list(dict.fromkeys([*source["using_columns"], *_join_keys(source["left"])]))


def with_join_keys_first(items: list[Node], source: Node, is_one_column: Callable[[Node], bool]) -> list[Node]:
    """A select list. A key that a further table has too cannot be named, and then nothing is moved."""
    keys = _join_keys(source)
    columns = [tree.make("k") | {"column_names": [key]} for key in keys]
    extras = ("relation_name", "exclude_list", "replace_list", "columns", "qualified_exclude_list", "rename_list")
    stars = [item["class"] == "STAR" and not any(item[extra] for extra in extras) for item in items]
    if not (keys and any(stars) and all(map(is_one_column, columns))):
        return items
    found: list[Node] = []
    for item, is_star in zip(items, stars, strict=True):
        found += [*columns, item | {"exclude_list": keys}] if is_star else [item]
    return found
