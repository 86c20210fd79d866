"""The walk over a query: sources first, so that each expression is met with the types of its columns known."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from duckstrata._functions import FUNCTIONS
from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import casts, clauses, functions, names, operators, rows, system, tree, unknowns
from duckstrata._server.dialect.context import Place, Work, refuse
from duckstrata._server.dialect.kinds import Scope
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres.values import BY_NAME

REPLACED_IN_FROM = {
    "pg_get_keywords",
    "pg_show_all_settings",
    "string_to_array",
    "current_schemas",
    "current_setting",
    "version",
    "now",
    "parse_ident",
}
_ONE_COLUMN = {"generate_series", "unnest"}


def _function(node: Node, place: Place) -> Node:
    if node.get("schema", "").lower() in system.SCHEMAS:
        node = tree.renamed(node, node["function_name"])
    for side in ("start", "end") if node["class"] == "WINDOW" else ():
        if node[f"{side}_expr"] and "RANGE" not in node[side]:
            node = tree.changed(node, **{f"{side}_expr": unknowns.settle(node[f"{side}_expr"], BY_NAME["int8"], place)})
    return system.function(node, place) or functions.call(node, place)


def _collate(node: Node, place: Place) -> Node:
    is_ours = node["collation"].lower().removeprefix("pg_catalog.") in ("c", "posix", "default", "ucs_basic")
    return node["child"] if is_ours and place.work.strict else node


# By a node's type, or else by its class.
_RULES: dict[str, Callable[[Node, Place], Node]] = {
    "PARAMETER": unknowns.parameter,
    "COLUMN_REF": system.column,
    "CAST": casts.cast,
    "COLLATE": _collate,
    "SUBQUERY": operators.any_of,
    **dict.fromkeys(("FUNCTION", "WINDOW"), _function),
    "ARRAY_EXTRACT": functions.call,
    **dict.fromkeys(("COMPARISON", "BETWEEN", "COMPARE_IN", "COMPARE_NOT_IN"), operators.comparison),
    **dict.fromkeys(("CONJUNCTION", "OPERATOR_NOT"), operators.conditions),
    **dict.fromkeys(("CASE", "OPERATOR_COALESCE", "ARRAY_CONSTRUCTOR"), operators.choice),
}


def _nulls_first(query: Node) -> None:
    """PostgreSQL sorts NULL as the largest value."""
    for node in tree.objects(query):
        if node.get("type") == "DESCENDING" and node["null_order"] == "ORDER_DEFAULT":
            node["null_order"] = "NULLS FIRST"
        if node.get("sample") and not node["sample"]["is_percentage"]:
            refuse("TABLESAMPLE", "filter by random(), or give a percent sign")


def _series(source: Node, place: Place) -> Node:
    """generate_series in FROM, with PostgreSQL's types. A series of integers may be too long for a list."""
    call = source["function"]
    inner = source | {"alias": "", "column_name_alias": []}
    if functions.is_of_integers(call, place):
        query = tree.query("SELECT * REPLACE (generate_series::INTEGER AS generate_series) FROM t")
    elif values := functions.series(call, place):
        query = tree.query("FROM t")
        inner = inner | {
            "function": tree.call("unnest", values),
            "column_name_alias": ["generate_series"],
            "alias": "s",
        }
    else:
        return source
    return tree.subquery(query | {"from_table": inner}, source | {"alias": source["alias"] or "generate_series"})


def translate(query: Node, work: Work) -> Node:
    """The query in DuckDB's meaning: the same object if nothing has to change."""
    if work.strict:
        _nulls_first(query)
    return _Walk(work).query(dict(query) if work.strict else query, Scope())


class _Walk:
    def __init__(self, work: Work) -> None:
        self._work = work

    def below(self, item: Node, scope: Scope) -> Node:
        return tree.rebuilt(item, lambda n: self.query(n, scope) if tree.is_query(n) else self.expression(n, scope))

    def expression(self, node: Node, scope: Scope) -> Node:
        if self._work.strict and (fields := rows.by_fields(node)):
            return self.expression(fields | {"alias": node["alias"]}, scope)
        if self._work.strict and node["class"] in ("FUNCTION", "WINDOW"):
            node = clauses.with_protected_arguments(node)
        found = self.below(node, scope)
        rule = _RULES.get(node["type"]) or _RULES.get(node["class"])
        try:
            found = rule(found, Place(self._work, scope)) if rule else found
        except SqlError:
            if self._work.arguments is not None:  # a parameter's value may yet settle it
                raise
        return found if found["alias"] == node["alias"] else found | {"alias": node["alias"]}

    def query(self, node: Node, outer: Scope) -> Node:
        scope = outer.inside()
        entries = []
        for entry in node["cte_map"]["map"]:
            entries.append(self._cte(entry, scope))
            scope.ctes[entry["key"].lower()] = entries[-1]
        same = all(new is old for new, old in zip(entries, node["cte_map"]["map"], strict=True))
        node = node if same else tree.changed(node, cte_map={"map": entries})
        if node["type"] == "SELECT_NODE":
            return self._select(node, scope)
        start: Node = {"left": self._start(node, scope)} if node["type"] == "RECURSIVE_CTE_NODE" else {}
        parts = self.below({key: part for key, part in node.items() if key not in ("cte_map", *start)}, scope) | start
        if self._work.strict and parts.get("children") and node["setop_type"] != "UNION_BY_NAME":
            parts["children"] = unknowns.alike_by_column(parts["children"], Place(self._work, scope))
        node = tree.changed(node, **self._limited(parts, scope))
        first = node["children"][0] if "children" in node else {}
        node |= {key: first[key] for key in ("_inexact", "_inexact_places") if key in first}
        return node

    def _cte(self, entry: Node, outer: Scope, widens: bool = False) -> Node:
        inner = entry["value"]["query_node"]
        scope = outer
        if is_recursive := inner["type"] == "RECURSIVE_CTE_NODE":  # its columns have the types of its first part
            # A copy, because the notes on types must not reach a second try.
            inner = copy.deepcopy(inner) | ({"_widens": True} if widens else {})
            scope = outer.inside()
            start = entry["value"] | {"query_node": self._start(inner, scope)}
            scope.ctes[entry["key"].lower()] = entry | {"value": start}
        found = self.query(inner, scope)
        if (
            is_recursive
            and not widens
            and operators.needs_more_digits(found["left"], found["right"], Place(self._work, scope))
        ):
            return self._cte(entry, outer, widens=True)
        return tree.changed(entry, value=tree.changed(entry["value"], query_node=found))

    def _start(self, recursion: Node, scope: Scope) -> Node:
        return self.query(recursion["left"], replace(scope, widens="_widens" in recursion))

    def _widened(self, value: Node, scope: Scope) -> Node:
        """A recursion's later rows would be rounded to the digits of its first."""
        is_ours = scope.widens and (self._work.strict or value.get("_numeric")) and not names.spreads(value)
        if is_ours and self._work.kinds.of(value, scope) == "decimal":
            return tree.make("$1::DECIMAL(38, 15)", value) | {"alias": value["alias"]}
        return value

    def _values(self, source: Node, scope: Scope) -> Node:
        """Each column of VALUES has one type, to which no parameter is rounded."""
        if len(set(map(len, source["values"]))) > 1:
            return source
        columns = (
            unknowns.alike(list(column), Place(self._work, scope)) for column in zip(*source["values"], strict=True)
        )
        found = [[self._widened(value, scope) for value in row] for row in zip(*columns, strict=True)]
        return source if found == source["values"] else tree.changed(source, values=found)

    def _limited(self, parts: Node, scope: Scope) -> Node:
        def counted(modifier: Node) -> Node:
            keys = [key for key in ("limit", "offset") if modifier.get(key)]
            place = Place(self._work, scope)
            return tree.changed(
                modifier, **{key: unknowns.settle(modifier[key], BY_NAME["int8"], place) for key in keys}
            )

        modifiers = [counted(modifier) for modifier in parts["modifiers"]]
        return parts if modifiers == parts["modifiers"] else parts | {"modifiers": modifiers}

    def _select(self, node: Node, scope: Scope) -> Node:
        work = self._work
        is_empty = work.strict and system.is_empty(node, scope)
        node = system.without_rows(node, work) if is_empty else node
        scope.source = self._source(node["from_table"], scope, None)
        if work.strict:
            listed = clauses.with_join_keys_first(
                node["select_list"], scope.source, partial(work.kinds.is_own, scope=scope)
            )
            node = tree.changed(node, select_list=listed)
        items = [self._item(item, scope) for item in node["select_list"]]
        rest = {key: part for key, part in node.items() if key not in ("cte_map", "from_table", "select_list")}
        parts = self._limited(self.below(rest, scope), scope)
        same = all(new is old for new, old in zip(items, node["select_list"], strict=True))
        node = tree.changed(node, **parts, from_table=scope.source, select_list=node["select_list"] if same else items)
        places = [at for at, item in enumerate(items) if work.kinds.is_inexact(item, scope)]
        named = [items[at]["alias"] or items[at].get("column_names", [""])[-1] for at in places]
        if any(map(names.spreads, items)):
            named = [*named, *scope.inexact_columns(scope.source)]
            places = []
        node |= {"_inexact": named, "_inexact_places": places} | ({"_empty": True} if is_empty else {})
        return node

    def _item(self, item: Node, scope: Scope) -> Node:
        """An item of the select list, under the name that it has before it is translated."""
        found = self._widened(self.expression(item, scope), scope)
        if item["alias"]:
            scope.aliases[item["alias"].lower()] = found
        if item["alias"] or names.spreads(item) or (found is item and not self._work.strict):
            return found
        if self._work.strict or item["class"] == "COLUMN_REF":
            name = names.column_name(item, self._work)
            return found if self._hides_outer_column(name, item, scope) else found | {"alias": name}
        return found | {"alias": tree.write(tree.query("SELECT $1", item)).removeprefix("SELECT ")}

    def _hides_outer_column(self, name: str, item: Node, scope: Scope) -> bool:
        """Whether the item uses an outer query's column of this name. DuckDB would take an alias for it."""
        if scope.outer is None:
            return False
        column = next((node for node in tree.objects(item) if node.get("column_names") == [name]), None)
        return column is not None and not self._work.kinds.is_own(column, scope)

    def _source(self, source: Node, scope: Scope, beside: Node | None) -> Node:
        """``beside`` is what stands to its left, which a lateral source can read."""
        lateral = scope.inside(beside)
        if source["type"] == "JOIN":
            left = self._source(source["left"], scope, beside)
            joined = tree.changed(source, left=left, right=self._source(source["right"], scope, left))
            both = lateral.inside(joined | {"condition": tree.make("true")})
            return tree.changed(joined, condition=source["condition"] and self.expression(source["condition"], both))
        if source["type"] == "BASE_TABLE":
            return system.table(source, self._work, scope) if self._work.strict else source
        if source["type"] == "TABLE_FUNCTION":
            return self._table_function(source, lateral)
        if source["type"] == "EXPRESSION_LIST":
            return self._values(self.below(source, lateral), lateral)
        if "source" in source:  # a PIVOT
            inner = self._source(source["source"], scope, beside)
            rest = self.below({key: part for key, part in source.items() if key != "source"}, scope.inside(inner))
            return tree.changed(source, source=inner, **rest)
        return self.below(source, lateral)

    def _table_function(self, source: Node, scope: Scope) -> Node:
        call = source["function"]
        work = self._work
        name = tree.name_of(call)
        given = tree.arguments(call)
        if name in FUNCTIONS and given:  # the other arguments are about the rows of the first
            first = given[0] if given[0]["class"] == "COLUMN_REF" else self.expression(given[0], scope)
            scope = scope.inside(tree.table(*first.get("column_names") or (tree.text_of(first) or "").split(".")[-3:]))
            call = tree.with_arguments(call, [first, *(self.expression(value, scope) for value in given[1:])])
        elif work.strict and name == "pg_show_all_settings":
            return system.table(tree.table("pg_settings") | {"alias": source["alias"] or name}, work, scope)
        elif work.strict and name in REPLACED_IN_FROM - {"pg_get_keywords"}:
            alias = source["alias"] or name
            value = self.expression(call, scope) | {"alias": alias}
            return tree.subquery(tree.query("SELECT 1") | {"select_list": [value]}, source | {"alias": alias})
        elif work.strict and name == "pg_get_keywords":
            return tree.subquery(
                tree.query("SELECT unnest(['qualify', 'pivot', 'unpivot', 'summarize']) AS word"), source
            )
        else:
            call = self.below(call, scope)
        call = tree.renamed(call, name) if call["schema"].lower() in system.SCHEMAS else call
        source = tree.changed(source, function=functions.typed_arguments(call, Place(work, scope), name in FUNCTIONS))
        if work.strict and name in _ONE_COLUMN and source["alias"] and not source["column_name_alias"]:
            source = source | {"column_name_alias": [source["alias"]]}
        return _series(source, Place(work, scope)) if work.strict and name == "generate_series" else source
