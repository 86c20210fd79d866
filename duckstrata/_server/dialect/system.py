"""Translation rules for questions about the session, such as current_user, and for queries on the stand-in catalog.

A regclass, regtype or regproc is both a number and a name. Its node has each form as a note, ``_oid`` and ``_name``,
for a cast or a comparison to choose from.
"""

import json
import re
from typing import Any

from duckstrata._engines.rewrite import duck_tree
from duckstrata._server.dialect import names, tree
from duckstrata._server.dialect.context import Assignment, Client, Place, Translation, constant_text
from duckstrata._server.dialect.kinds import Scope
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import catalog, catalog_tables
from duckstrata._server.postgres.settings import DATABASE, VERSION
from duckstrata._sql import tokens

SCHEMAS = ("pg_catalog", "information_schema")
_CATALOG_MACROS = {signature.partition("(")[0] for signature in catalog.MACROS}
# Functions whose answer is always the same on this server, with that answer as SQL.
_FIXED_ANSWERS = {
    **dict.fromkeys(("pg_type_is_visible", "pg_function_is_visible", "pg_collation_is_visible", "pg_has_role"), "true"),
    **dict.fromkeys(("pg_is_in_recovery", "pg_is_other_temp_schema", "pg_relation_is_publishable"), "false"),
    **dict.fromkeys(("pg_table_size", "pg_relation_size", "pg_total_relation_size"), "NULL::BIGINT"),
    **dict.fromkeys(("pg_get_expr", "pg_get_constraintdef", "pg_get_indexdef", "pg_get_partkeydef"), "NULL::VARCHAR"),
    **dict.fromkeys(("pg_get_serial_sequence", "pg_size_pretty", "shobj_description"), "NULL::VARCHAR"),
    **dict.fromkeys(("pg_get_function_result", "pg_get_function_arguments"), "NULL::VARCHAR"),
    "pg_is_wal_replay_paused": "false",
    "pg_encoding_to_char": "'UTF8'",
    "pg_advisory_unlock_all": "NULL",
}
_PRIVILEGE_FUNCTION = re.compile(r"has_\w+_privilege")
# A query that holds any of these words is taken for a tool's query on the catalog.
_CATALOG_WORDS = {
    *SCHEMAS,
    *catalog_tables.TABLES,
    *_CATALOG_MACROS,
    *_FIXED_ANSWERS,
    "regclass",
    "regtype",
    "pg_get_keywords",
    "pg_my_temp_schema",
    "pg_show_all_settings",
    "pg_stat_activity",
    "quote_ident",
    "array_upper",
}
_ACTIVITY_COLUMNS = {
    **dict.fromkeys(("pid", "datid"), "INTEGER"),
    **dict.fromkeys(("backend_start", "query_start"), "TIMESTAMPTZ"),
    **dict.fromkeys(("datname", "usename", "application_name", "client_addr", "state", "query"), "VARCHAR"),
}
# For each type that identifies an object: SQL for the number of a name, and SQL for the name of a number.
_OID_TYPES = {
    "regclass": ("pg.to_regclass($1)", "pg.class_name($1)"),
    "regtype": ("pg.to_regtype($1)", "pg.format_type($1, NULL)"),
    "regnamespace": (
        "(SELECT __n.oid FROM pg.pg_namespace __n WHERE __n.nspname = $1)",
        "(SELECT __n.nspname FROM pg.pg_namespace __n WHERE __n.oid = $1)",
    ),
}
_AGGREGATE = re.compile(r"count.*|sum|min|max|\w+_agg|bool_\w+")
# The sides of a join that leave it empty if they are.
_NEEDED_SIDES = {"INNER": ("left", "right"), "LEFT": ("left",), "RIGHT": ("right",)}
# A query for rows that are given as JSON, to be filled by `_json_operands`.
_ROWS_FROM_JSON = "SELECT unnest(from_json($1, $2), max_depth := 2)"


def is_catalog_query(sql: str) -> bool:
    """Whether a query is about the catalog. Tools write those for PostgreSQL, whatever the database's name."""
    words = (text.strip('"').lower() for _, text in tokens(sql))
    return any(word in _CATALOG_WORDS or _PRIVILEGE_FUNCTION.fullmatch(word) for word in words)


# The session


def _ends_with_true(arguments: list[Node]) -> bool:
    """Whether a call's last argument is true, in any spelling and under any cast."""
    if not arguments:
        return False
    return any(str(node.get("text")).lower() in ("true", "t") for node in duck_tree.nodes(arguments[-1]))


def _current_setting(arguments: list[Node], client: Client) -> Node | None:
    """The answer to current_setting(name, missing_ok), or None to leave the call to DuckDB."""
    name = tree.text_of(arguments[0])
    if name is None:
        return None
    if client.settings.has(name):
        return tree.expression("$1::VARCHAR", tree.constant(client.settings.get(name)))
    if len(arguments) > 1 and _ends_with_true(arguments):
        return tree.expression("$1::VARCHAR", tree.null())
    return None


def _session_function(name: str, arguments: list[Node], translation: Translation) -> Node | None:
    """The answer to a call that asks about the session or changes a setting, or None for any other call."""
    client = translation.client
    settings = client.settings
    if name == "current_setting" and arguments:
        return _current_setting(arguments, client)
    if name == "set_config" and len(arguments) == 3:
        setting = constant_text(arguments[0], "a setting")
        value = constant_text(arguments[1], "a setting's value")
        translation.assignments.append(Assignment(setting, value, is_local=_ends_with_true(arguments)))
        return tree.expression("$1::VARCHAR", arguments[1])
    if name == "current_schemas":
        implicit = ["pg_catalog"] if _ends_with_true(arguments) else []
        return tree.constant(implicit + settings.schemas)
    if arguments:
        return None
    answers: dict[str, str | int] = {
        "version": VERSION,
        "current_schema": settings.schemas[0],
        "pg_backend_pid": client.process,
        "pg_my_temp_schema": catalog.TEMPORARY_OID if client.temporary_views else 0,
        **dict.fromkeys(("current_database", "current_catalog"), settings.database),
        **dict.fromkeys(("user", "current_user", "session_user", "current_role"), client.user),
    }
    return tree.constant(answers[name]) if name in answers else None


def _session_keyword(name: str, place: Place) -> Node | None:
    """The value of a keyword such as current_user, which DuckDB parses as a column. None for any other name."""
    if not name.endswith(("user", "_role", "_schema", "_catalog")):
        return None
    if name == "user":  # a real column of this name comes first
        query = place.scope.select(tree.expression("COLUMNS(['user'])"))
        if place.duck_type(tree.scalar_subquery(query)):
            return None
    return _session_function(name, [], place.translation)


# Expressions


def column(node: Node, place: Place) -> Node:
    """The rule for a column's name. It loses a system schema or the database's name, which DuckDB would not find."""
    *path, name = node["column_names"]
    if not path and (value := _session_keyword(name.lower(), place)):
        return value
    starts_with_system_schema = len(path) == 2 and path[0].lower() in SCHEMAS
    starts_with_database = len(path) == 3 and path[0] == place.translation.client.settings.database
    if starts_with_system_schema or starts_with_database:
        path = path[1:]
        node = tree.changed(node, column_names=[*path, name])
    if place.strict and name in catalog_tables.PROCEDURE_COLUMNS:
        oid_column = node | {"column_names": [*path, f"{name}_oid"]}
        return node | {"_oid": oid_column}
    return node


def function(node: Node, place: Place) -> Node | None:
    """The translation of a call that asks about the session or the catalog, or None for any other call."""
    name = tree.name_of(node)
    arguments = tree.arguments(node)
    if answer := _session_function(name, arguments, place.translation):
        return answer
    if not place.strict:
        return None
    if name in _CATALOG_MACROS:
        return tree.call(f"pg.{name}", *(value.get("_oid", value) for value in arguments))
    if _PRIVILEGE_FUNCTION.fullmatch(name) and arguments:  # the one user may read everything, and write nothing
        return tree.expression("regexp_matches(lower($1), 'select|usage|connect|execute')", arguments[-1])
    if name in _FIXED_ANSWERS:
        return tree.expression(_FIXED_ANSWERS[name])
    return None


def cast(node: Node, place: Place) -> Node | None:
    """The translation of a cast to or from a type such as regclass, or None for any other cast."""
    type_name = node["type_expr"]["type_name"].lower()
    value = node["child"]
    text = (tree.text_of(value) or "").removeprefix("pg_catalog.")
    if type_name == "regproc":
        return tree.constant(text) if text else value
    if type_name == "regclass" and text in catalog_tables.SYSTEM_OIDS:
        return tree.constant(catalog_tables.SYSTEM_OIDS[text])
    if type_name in _OID_TYPES:
        to_oid, to_name = _OID_TYPES[type_name]
        is_number = place.kind(value) == "int"
        oid = value
        if not is_number:
            oid = tree.expression(to_oid, tree.constant(text) if text else value)
        name = tree.expression(f"coalesce({to_name}, $2::VARCHAR)", oid, value)
        default_form = name if is_number or type_name == "regtype" else oid
        return default_form | {"_oid": oid, "_name": name}
    if "_oid" not in value:
        return None
    if type_name in ("text", "varchar", "name"):
        return value.get("_name", value)
    return value["_oid"]


# Tables


def _catalog_name(source: Node) -> str | None:
    """The name in `catalog_tables` of the table that a source reads, or pg_stat_activity. None for any other source."""
    schema = source.get("schema_name", "").lower()
    name = source.get("table_name", "").lower()
    if schema == "information_schema":
        name = f"{schema}.{name}"
    elif schema not in ("", "pg_catalog"):
        return None
    return name if name in catalog_tables.TABLES or name == "pg_stat_activity" else None


def _json_operands(rows: list[dict[str, Any]], column_types: dict[str, str]) -> tuple[Node, Node]:
    return tree.constant(json.dumps(rows)), tree.constant(json.dumps([column_types]))


def _with_temporary_views(name: str, client: Client) -> Node:
    """A stored catalog table as a source, with the rows that this session's temporary views add to it."""
    database = client.settings.database
    stored = tree.table(*catalog.SCHEMA.split("."), catalog.stored_name(name, database))
    rows = catalog.temporary_rows(client.temporary_views, client.user, database).get(name)
    if not rows:
        return stored
    column_types = dict.fromkeys(rows[0], "VARCHAR")
    template = f"FROM t UNION ALL SELECT {catalog.select_list(name, column_types)} FROM ({_ROWS_FROM_JSON})"
    union = tree.query(template, *_json_operands(rows, column_types))
    stored_part, temporary_part = union["children"]
    return tree.subquery(union | {"children": [stored_part | {"from_table": stored}, temporary_part]}, stored)


def _database_name_columns(name: str) -> list[str]:
    """The columns of a catalog table that hold the database's name."""
    columns = " ".join(catalog_tables.TABLES[name].values()).split()
    return [column for column in columns if column.endswith("_catalog") or column == "catalog_name"]


def table(source: Node, place: Place) -> Node:
    """The strict rule for a table in FROM. A table of the catalog is replaced by its stand-in."""
    client = place.translation.client
    database = client.settings.database
    name = _catalog_name(source)
    aliases = {"alias": source["alias"] or source["table_name"], "column_name_alias": source["column_name_alias"]}
    is_cte = not source["schema_name"] and name in place.scope.ctes
    if name is None or is_cte:
        if database != DATABASE and source["catalog_name"] == database:  # DuckDB knows only the one name
            return source | tree.table(DATABASE, source["schema_name"], source["table_name"]) | aliases
        return source
    if name == "pg_stat_activity":
        activity = tree.query(_ROWS_FROM_JSON, *_json_operands(client.activity(), _ACTIVITY_COLUMNS))
        return tree.subquery(activity, aliases)
    stand_in = _with_temporary_views(name, client)
    replacements = ", ".join(f"$1 AS {column}" for column in _database_name_columns(name))
    if not replacements:
        return stand_in | aliases
    query = tree.query(f"SELECT * REPLACE ({replacements})", tree.constant(database))
    return tree.subquery(query | {"from_table": stand_in}, aliases)


def is_empty(source: Node, scope: Scope) -> bool:
    """Whether a source or a query can have no rows, because it is drawn from a catalog table that is always empty."""
    if source["type"] == "SUBQUERY":
        return is_empty(source["subquery"]["node"], scope)
    if source["type"] == "JOIN":
        return any(is_empty(source[side], scope) for side in _NEEDED_SIDES.get(source["join_type"], ()))
    if source["type"] == "SELECT_NODE":
        return not _always_has_a_row(source) and is_empty(source["from_table"], scope)
    if cte := scope.ctes.get(source.get("table_name", "").lower()):
        return "_empty" in cte["value"]["query_node"]
    return _catalog_name(source) in catalog_tables.EMPTY


def _always_has_a_row(query: Node) -> bool:
    """Whether a query has an aggregate and no GROUP BY."""
    if query["group_expressions"]:
        return False
    nodes = duck_tree.nodes(query["select_list"], into_queries=False)
    return any(node.get("class") == "FUNCTION" and _AGGREGATE.fullmatch(tree.name_of(node)) for node in nodes)


def without_rows(query: Node, translation: Translation) -> Node:
    """A query with the same column names and no rows, in place of one that `is_empty`.

    The query's expressions are dropped, so PostgreSQL's functions on indexes and constraints need no imitation.
    """
    items = []
    for item in query["select_list"]:
        if tree.has_star(item):
            items.append(item)
        else:
            items.append(tree.null() | {"alias": names.column_name(item, translation)})
    empty = tree.query("SELECT 1 WHERE false") | {"select_list": items}
    if any(map(tree.has_star, items)):  # a star needs its source
        empty |= {"from_table": query["from_table"], "cte_map": query["cte_map"]}
    return empty
