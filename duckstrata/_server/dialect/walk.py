"""Translates a query by walking its syntax tree, and applying to each node the rule for its type.

A query's sources are visited first, and an expression's operands before the expression. So each rule meets operands
that are already translated, and whose types DuckDB can tell.
"""

import copy
from collections.abc import Callable
from dataclasses import replace

from duckstrata._engines.rewrite import duck_tree
from duckstrata._functions import FUNCTIONS
from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import (
    arguments,
    casts,
    clauses,
    functions,
    names,
    operators,
    rows,
    system,
    table_functions,
    tree,
    unknowns,
)
from duckstrata._server.dialect.context import Place, Translation, refuse
from duckstrata._server.dialect.kinds import Scope
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres.values import BY_NAME


def translate(query: Node, translation: Translation) -> Node:
    """A query's tree, changed so that DuckDB gives it the right meaning. It is the same object if nothing changes."""
    if translation.strict:
        _refuse_samples(query)
        _sort_nulls_as_largest(query)
        query = dict(query)  # it has been changed in place
    return _Walk(translation).query(query, Scope())


def _refuse_samples(query: Node) -> None:
    """Refuse TABLESAMPLE with a bare number, which is a percentage in PostgreSQL and a count of rows in DuckDB."""
    for node in duck_tree.nodes(query):
        if node.get("sample") and not node["sample"]["is_percentage"]:
            refuse("TABLESAMPLE", "filter by random(), or give a percent sign")


def _sort_nulls_as_largest(query: Node) -> None:
    """Put NULL first in a descending order, as PostgreSQL does. DuckDB always puts it last."""
    for node in duck_tree.nodes(query):
        if node.get("type") == "DESCENDING" and node["null_order"] == "ORDER_DEFAULT":
            node["null_order"] = "NULLS FIRST"


def _call(node: Node, place: Place) -> Node:
    if node.get("schema", "").lower() in system.SCHEMAS:
        node = tree.renamed(node, node["function_name"])
    return system.function(node, place) or functions.call(node, place)


def _window_call(node: Node, place: Place) -> Node:
    """A call with OVER. The bounds of its frame are counts, unless they are a RANGE."""
    for side in ("start", "end"):
        bound = node[f"{side}_expr"]
        if bound and "RANGE" not in node[side]:
            node = tree.changed(node, **{f"{side}_expr": unknowns.resolve(bound, BY_NAME["int8"], place)})
    return _call(node, place)


def _collate(node: Node, place: Place) -> Node:
    """Drop a COLLATE that asks for the order of bytes, which is DuckDB's own order."""
    collation = node["collation"].lower().removeprefix("pg_catalog.")
    if place.strict and collation in ("c", "posix", "default", "ucs_basic"):
        return node["child"]
    return node


# The rule for an expression, by its node's type, or else by its class.
_RULES: dict[str, Callable[[Node, Place], Node]] = {
    "PARAMETER": unknowns.parameter,
    "COLUMN_REF": system.column,
    "CAST": casts.cast,
    "COLLATE": _collate,
    "SUBQUERY": operators.any_of,
    "FUNCTION": _call,
    "WINDOW": _window_call,
    "ARRAY_EXTRACT": functions.call,
    "COMPARISON": operators.comparison,
    "BETWEEN": operators.comparison,
    "COMPARE_IN": operators.in_list,
    "COMPARE_NOT_IN": operators.in_list,
    "CONJUNCTION": operators.conditions,
    "OPERATOR_NOT": operators.conditions,
    "CASE": operators.choice,
    "OPERATOR_COALESCE": operators.choice,
    "ARRAY_CONSTRUCTOR": operators.choice,
}


class _Walk:
    """The walk over one query. Each method takes a part of the tree, and returns its translation."""

    def __init__(self, translation: Translation) -> None:
        self._translation = translation
        self._strict = translation.strict

    def _place(self, scope: Scope) -> Place:
        return Place(self._translation, scope)

    def _children(self, node: Node, scope: Scope) -> Node:
        """A node whose nearest expressions and queries are translated."""

        def visit(child: Node) -> Node:
            return self.query(child, scope) if tree.is_query(child) else self._expression(child, scope)

        return tree.map_children(node, visit)

    def _expression(self, node: Node, scope: Scope) -> Node:
        alias = node["alias"]
        if self._strict:
            if test_of_fields := rows.by_fields(node):
                return self._expression(test_of_fields | {"alias": alias}, scope)
            if node["class"] in ("FUNCTION", "WINDOW"):
                node = clauses.with_filtered_arguments(node)
        node = self._children(node, scope)
        if rule := _RULES.get(node["type"]) or _RULES.get(node["class"]):
            try:
                node = rule(node, self._place(scope))
            except SqlError:
                # While the parameters have no values, a rule may refuse what it will accept once they have.
                if self._translation.arguments is not None:
                    raise
        return node if node["alias"] == alias else node | {"alias": alias}

    # Queries

    def query(self, node: Node, outer: Scope) -> Node:
        scope = outer.inside()
        old_ctes = node["cte_map"]["map"]
        ctes = []
        for entry in old_ctes:
            cte = self._cte(entry, scope)
            scope.ctes[entry["key"].lower()] = cte
            ctes.append(cte)
        if tree.old_if_same(ctes, old_ctes) is not old_ctes:
            node = tree.changed(node, cte_map={"map": ctes})
        if node["type"] == "SELECT_NODE":
            return self._select(node, scope)
        return self._set_operation(node, scope)

    def _set_operation(self, node: Node, scope: Scope) -> Node:
        """A UNION or the like, or the two parts of a recursive query."""
        parts: Node
        if node["type"] == "RECURSIVE_CTE_NODE":
            first_part = self._first_part(node, scope)
            parts = self._children(tree.without(node, "cte_map", "left"), scope) | {"left": first_part}
        else:
            parts = self._children(tree.without(node, "cte_map"), scope)
        if self._strict and parts.get("children") and node["setop_type"] != "UNION_BY_NAME":
            parts["children"] = unknowns.resolve_by_column(parts["children"], self._place(scope))
        node = tree.changed(node, **self._with_typed_limits(parts, scope))
        if "children" in node:
            first_query = node["children"][0]
            for note in ("_inexact_names", "_inexact_positions"):
                if note in first_query:
                    node[note] = first_query[note]
        return node

    def _cte(self, entry: Node, outer: Scope) -> Node:
        """An entry of a WITH clause."""
        query = entry["value"]["query_node"]
        is_recursive = query["type"] == "RECURSIVE_CTE_NODE"
        query = self._recursion(entry, outer) if is_recursive else self.query(query, outer)
        return tree.changed(entry, value=tree.changed(entry["value"], query_node=query))

    def _recursion(self, entry: Node, outer: Scope, widens: bool = False) -> Node:
        """The query of a recursive WITH entry, whose columns have the types of its first part.

        If those types would round the later rows, the query is translated again with ``widens``.
        """
        query = copy.deepcopy(entry["value"]["query_node"])  # the notes on types must not reach a second try
        if widens:
            query["_widens"] = True
        scope = outer.inside()
        first_part = entry["value"] | {"query_node": self._first_part(query, scope)}
        scope.ctes[entry["key"].lower()] = entry | {"value": first_part}
        query = self.query(query, scope)
        if not widens and operators.needs_more_digits(query["left"], query["right"], self._place(scope)):
            return self._recursion(entry, outer, widens=True)
        return query

    def _first_part(self, recursion: Node, scope: Scope) -> Node:
        return self.query(recursion["left"], replace(scope, widens="_widens" in recursion))

    def _widened(self, value: Node, scope: Scope) -> Node:
        """A numeric with fifteen decimals, if it is in the first part of a recursion that needs them."""
        if not scope.widens or tree.has_star(value):
            return value
        if (self._strict or value.get("_numeric")) and self._place(scope).kind(value) == "decimal":
            return tree.expression("$1::DECIMAL(38, 15)", value) | {"alias": value["alias"]}
        return value

    def _with_typed_limits(self, parts: Node, scope: Scope) -> Node:
        """The parts of a query, in which an untyped LIMIT or OFFSET is a BIGINT."""
        modifiers = []
        for modifier in parts["modifiers"]:
            for key in ("limit", "offset"):
                if modifier.get(key):
                    count = unknowns.resolve(modifier[key], BY_NAME["int8"], self._place(scope))
                    modifier = tree.changed(modifier, **{key: count})
            modifiers.append(modifier)
        return parts if modifiers == parts["modifiers"] else parts | {"modifiers": modifiers}

    def _select(self, node: Node, scope: Scope) -> Node:
        is_empty = self._strict and system.is_empty(node, scope)
        if is_empty:
            node = system.without_rows(node, self._translation)
        source = self._source(node["from_table"], scope, to_the_left=None)
        scope.source = source
        select_list = node["select_list"]
        if self._strict:
            select_list = clauses.with_join_keys_first(select_list, source, self._place(scope))
        items = [self._select_item(item, scope) for item in select_list]
        other_parts = self._children(tree.without(node, "cte_map", "from_table", "select_list"), scope)
        other_parts = self._with_typed_limits(other_parts, scope)
        items = tree.old_if_same(items, node["select_list"])
        node = tree.changed(node, **other_parts, from_table=source, select_list=items)
        self._note_inexact_columns(node, scope)
        if is_empty:
            node["_empty"] = True
        return node

    def _note_inexact_columns(self, query: Node, scope: Scope) -> None:
        """Note on a SELECT which of its columns are DOUBLEs that stand for numerics."""
        place = self._place(scope)
        column_names = []
        positions = []
        for position, item in enumerate(query["select_list"]):
            if place.is_inexact(item):
                column_names.append(item["alias"] or item.get("column_names", [""])[-1])
                positions.append(position)
        if any(map(tree.has_star, query["select_list"])):  # an item's position then does not tell its column
            column_names += scope.inexact_columns(scope.source)
            positions = []
        query["_inexact_names"] = column_names
        query["_inexact_positions"] = positions

    def _select_item(self, item: Node, scope: Scope) -> Node:
        """An item of the select list, under the name that it has before it is translated."""
        translated = self._widened(self._expression(item, scope), scope)
        if item["alias"]:
            scope.aliases[item["alias"].lower()] = translated
            return translated
        if tree.has_star(item) or (translated is item and not self._strict):
            return translated
        if self._strict or item["class"] == "COLUMN_REF":
            name = names.column_name(item, self._translation)
            if self._uses_outer_column(item, name, scope):  # DuckDB would take the alias for that column
                return translated
        else:  # DuckDB names a column by its expression
            name = tree.to_sql(tree.query("SELECT $1", item)).removeprefix("SELECT ")
        return translated | {"alias": name}

    def _uses_outer_column(self, item: Node, name: str, scope: Scope) -> bool:
        if scope.outer is None:
            return False
        for node in duck_tree.nodes(item):
            if node.get("column_names") == [name]:
                return not self._translation.types.is_in_source(node, scope)
        return False

    # Sources

    def _source(self, source: Node, scope: Scope, to_the_left: Node | None) -> Node:
        """A part of a FROM clause. A lateral one can read the columns of the source ``to_the_left``."""
        lateral = scope.inside(to_the_left)
        if source["type"] == "JOIN":
            left = self._source(source["left"], scope, to_the_left)
            right = self._source(source["right"], scope, left)
            join = tree.changed(source, left=left, right=right)
            if not source["condition"]:
                return join
            both_sides = lateral.inside(join | {"condition": tree.expression("true")})
            return tree.changed(join, condition=self._expression(source["condition"], both_sides))
        if source["type"] == "BASE_TABLE":
            return system.table(source, self._place(scope)) if self._strict else source
        if source["type"] == "TABLE_FUNCTION":
            return self._table_function(source, lateral)
        if source["type"] == "EXPRESSION_LIST":
            return self._values(self._children(source, lateral), lateral)
        if "source" in source:  # a PIVOT
            inner = self._source(source["source"], scope, to_the_left)
            other_parts = self._children(tree.without(source, "source"), scope.inside(inner))
            return tree.changed(source, source=inner, **other_parts)
        return self._children(source, lateral)

    def _values(self, source: Node, scope: Scope) -> Node:
        """A VALUES list, in which each column has one type, and no parameter is rounded to fit it."""
        old_rows = source["values"]
        if len({len(row) for row in old_rows}) > 1:  # DuckDB will refuse it
            return source
        place = self._place(scope)
        columns = [unknowns.resolve_together(list(column), place) for column in zip(*old_rows, strict=True)]
        new_rows = []
        for row in zip(*columns, strict=True):
            new_rows.append([self._widened(value, scope) for value in row])
        return source if new_rows == old_rows else tree.changed(source, values=new_rows)

    def _table_function(self, source: Node, scope: Scope) -> Node:
        call = source["function"]
        name = tree.name_of(call)
        if name in FUNCTIONS and tree.arguments(call):
            call, scope = self._table_form(call, scope)
        elif self._strict and name in table_functions.REPLACED:
            return self._replaced_function(source, scope)
        else:
            call = self._children(call, scope)
        if call["schema"].lower() in system.SCHEMAS:
            call = tree.renamed(call, name)
        place = self._place(scope)
        source = tree.changed(source, function=arguments.with_types(call, place, is_table_form=name in FUNCTIONS))
        return table_functions.as_in_postgres(source, name, place) if self._strict else source

    def _table_form(self, call: Node, scope: Scope) -> tuple[Node, Scope]:
        """A call in FROM of one of duckstrata's functions, and the scope of its arguments.

        The first argument names a table, as a name or as text. The others are about the rows of that table.
        """
        table, *others = tree.arguments(call)
        if table["class"] != "COLUMN_REF":
            table = self._expression(table, scope)
        path = table.get("column_names") or (tree.text_of(table) or "").split(".")[-3:]
        scope = scope.inside(tree.table(*path))
        others = [self._expression(value, scope) for value in others]
        return tree.with_arguments(call, [table, *others]), scope

    def _replaced_function(self, source: Node, scope: Scope) -> Node:
        """The source that stands in for a call of a function that DuckDB cannot have in FROM."""
        call = source["function"]
        name = tree.name_of(call)
        alias = source["alias"] or name
        if name == "pg_show_all_settings":
            return system.table(tree.table("pg_settings") | {"alias": alias}, self._place(scope))
        if name == "pg_get_keywords":
            return table_functions.keywords(source)
        return table_functions.one_row(self._expression(call, scope), alias, source)
