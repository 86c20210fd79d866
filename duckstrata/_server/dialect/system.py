"""The rules for questions about the session, and for queries on the stand-in catalog.

A regclass, regtype or regproc is both a number and a name. Its node has each form as a note, ``_oid`` and ``_name``,
for a cast or a comparison to choose from.
"""

import json
import re

from duckstrata._server.dialect import names, tree
from duckstrata._server.dialect.context import Place, Work, constant_text
from duckstrata._server.dialect.kinds import Scope
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import catalog, catalog_tables
from duckstrata._server.postgres.settings import DATABASE, VERSION
from duckstrata._sql import tokens

SCHEMAS = ("pg_catalog", "information_schema")
_MACROS = {signature.partition("(")[0] for signature in catalog.MACROS}
_CONSTANTS = {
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
_PRIVILEGE = re.compile(r"has_\w+_privilege")
_MARKS = {*SCHEMAS, "regclass", "regtype", "pg_get_keywords", "pg_stat_activity", "quote_ident", "array_upper"}
_MARKS |= {"pg_my_temp_schema", "pg_show_all_settings"}
_MARKS |= {*catalog_tables.TABLES, *_MACROS, *_CONSTANTS}
_ACTIVITY = {"pid": "INTEGER", "datid": "INTEGER", "backend_start": "TIMESTAMPTZ", "query_start": "TIMESTAMPTZ"}
_ACTIVITY |= dict.fromkeys(("datname", "usename", "application_name", "client_addr", "state", "query"), "VARCHAR")
_FORMS = {
    "regclass": ("pg.to_regclass($1)", "pg.class_name($1)"),
    "regtype": ("pg.to_regtype($1)", "pg.format_type($1, NULL)"),
}
_FORMS["regnamespace"] = (
    "(SELECT __n.oid FROM pg.pg_namespace __n WHERE __n.nspname = $1)",
    "(SELECT __n.nspname FROM pg.pg_namespace __n WHERE __n.oid = $1)",
)


def is_catalog_query(sql: str) -> bool:
    words = (text.strip('"').lower() for _, text in tokens(sql))
    return any(word in _MARKS or _PRIVILEGE.fullmatch(word) for word in words)


def _about_session(name: str, given: list[Node], work: Work) -> Node | None:
    client = work.client
    settings = work.client.settings
    texts = [tree.text_of(value) for value in given]
    is_true = bool(given) and any(str(n.get("text")).lower() in ("true", "t") for n in tree.objects(given[-1]))
    if name == "current_setting" and texts and texts[0] is not None:
        found = (
            tree.constant(settings.get(texts[0]))
            if settings.has(texts[0])
            else tree.null()
            if len(given) > 1 and is_true
            else None
        )
        return found and tree.make("$1::VARCHAR", found)
    if name == "set_config" and len(given) == 3:
        work.assignments.append(
            (constant_text(given[0], "a setting"), constant_text(given[1], "a setting's value"), is_true)
        )
        return tree.make("$1::VARCHAR", given[1])
    if name == "current_schemas":
        return tree.constant((["pg_catalog"] if is_true else []) + settings.schemas)
    answers: dict[str, str | int] = {
        **{"version": VERSION, "current_schema": settings.schemas[0], "pg_backend_pid": client.process},
        "pg_my_temp_schema": catalog.TEMPORARY_OID if client.temporary_views else 0,
        **dict.fromkeys(("current_database", "current_catalog"), settings.database),
        **dict.fromkeys(("user", "current_user", "session_user", "current_role"), client.user),
    }
    return tree.constant(answers[name]) if name in answers and not given else None


def column(node: Node, place: Place) -> Node:
    *path, name = node["column_names"]
    if not path and name.lower().endswith(("user", "_role", "_schema", "_catalog")):
        served = name.lower() == "user" and place.type_of(
            tree.make("(SELECT 1)") | {"subquery": {"node": place.scope.select(tree.make("COLUMNS(['user'])"))}}
        )
        if not served and (found := _about_session(name.lower(), [], place.work)):
            return found
    if len(path) == 2 and path[0].lower() in SCHEMAS:
        node = tree.changed(node, column_names=[path[1], name])
    elif len(path) == 3 and path[0] == place.work.client.settings.database:
        node = tree.changed(node, column_names=[*path[1:], name])
    if place.work.strict and name in catalog_tables.PROCEDURE_COLUMNS:
        return node | {"_oid": node | {"column_names": [*node["column_names"][:-1], f"{name}_oid"]}}
    return node


def function(node: Node, place: Place) -> Node | None:
    name = tree.name_of(node)
    given = tree.arguments(node)
    if (found := _about_session(name, given, place.work)) or not place.work.strict:
        return found
    if name in _MACROS:
        return tree.call(f"pg.{name}", *(value.get("_oid", value) for value in given))
    if _PRIVILEGE.fullmatch(name) and given:
        return tree.make("regexp_matches(lower($1), 'select|usage|connect|execute')", given[-1])
    return tree.make(_CONSTANTS[name]) if name in _CONSTANTS else None


def cast(node: Node, place: Place) -> Node | None:
    name = node["type_expr"]["type_name"].lower()
    value = node["child"]
    text = (tree.text_of(value) or "").removeprefix("pg_catalog.")
    if name == "regproc":
        return tree.constant(text) if text else value
    if name == "regclass" and text in catalog_tables.SYSTEM_OIDS:
        return tree.constant(catalog_tables.SYSTEM_OIDS[text])
    if name in _FORMS:
        to_oid, to_name = _FORMS[name]
        is_number = place.kind(value) == "int"
        oid = value if is_number else tree.make(to_oid, tree.constant(text) if text else value)
        named = tree.make(f"coalesce({to_name}, $2::VARCHAR)", oid, value)
        return (named if is_number or name == "regtype" else oid) | {"_oid": oid, "_name": named}
    if "_oid" in value:
        return value.get("_name", value) if name in ("text", "varchar", "name") else value["_oid"]
    return None


def _catalog_name(source: Node) -> str | None:
    schema = source.get("schema_name", "").lower()
    name = source.get("table_name", "").lower()
    name = f"{schema}.{name}" if schema == "information_schema" else name if schema in ("", "pg_catalog") else ""
    return name if name in catalog_tables.TABLES or name == "pg_stat_activity" else None


def _with_temporary_views(name: str, work: Work) -> Node:
    """A stored catalog as a source, with the rows of this session's own views."""
    database = work.client.settings.database
    stored = tree.table(*catalog.SCHEMA.split("."), catalog.stored_name(name, database))
    rows = catalog.temporary_rows(work.client.temporary_views, work.client.user, database).get(name)
    if not rows:
        return stored
    texts = (tree.constant(json.dumps(item)) for item in (rows, [dict.fromkeys(rows[0], "VARCHAR")]))
    own = f"SELECT {catalog.select_list(name, rows[0])} FROM (SELECT unnest(from_json($1, $2), max_depth := 2))"
    both = tree.query(f"FROM t UNION ALL {own}", *texts)
    first, second = both["children"]
    return tree.subquery(both | {"children": [first | {"from_table": stored}, second]}, stored)


def table(source: Node, work: Work, scope: Scope) -> Node:
    database = work.client.settings.database
    name = _catalog_name(source)
    like = {"alias": source["alias"] or source["table_name"], "column_name_alias": source["column_name_alias"]}
    if not name or (not source["schema_name"] and name in scope.ctes):
        is_ours = source["catalog_name"] == database != DATABASE
        return source | tree.table(DATABASE, source["schema_name"], source["table_name"]) | like if is_ours else source
    if name == "pg_stat_activity":
        texts = (tree.constant(json.dumps(item)) for item in (work.client.activity(), [_ACTIVITY]))
        return tree.subquery(tree.query("SELECT unnest(from_json($1, $2), max_depth := 2)", *texts), like)
    stored = _with_temporary_views(name, work)
    own = [
        c
        for columns in catalog_tables.TABLES[name].values()
        for c in columns.split()
        if c.endswith("_catalog") or c == "catalog_name"
    ]
    if not own:
        return stored | like
    replaced = tree.query(f"SELECT * REPLACE ({', '.join(f'$1 AS {c}' for c in own)})", tree.constant(database))
    return tree.subquery(replaced | {"from_table": stored}, like)


def is_empty(source: Node, scope: Scope) -> bool:
    """Whether a source or a query can have no rows, because it is drawn from an empty catalog."""
    if source["type"] == "SUBQUERY":
        return is_empty(source["subquery"]["node"], scope)
    if source["type"] == "JOIN":
        sides = {"INNER": ("left", "right"), "LEFT": ("left",), "RIGHT": ("right",)}.get(source["join_type"], ())
        return any(is_empty(source[side], scope) for side in sides)
    if source["type"] != "SELECT_NODE":
        cte = scope.ctes.get(source.get("table_name", "").lower())
        return "_empty" in cte["value"]["query_node"] if cte else _catalog_name(source) in catalog_tables.EMPTY
    totals = (tree.name_of(n) for n in tree.objects(source["select_list"], False) if n.get("class") == "FUNCTION")
    if not source["group_expressions"] and any(
        re.fullmatch(r"count.*|sum|min|max|\w+_agg|bool_\w+", n) for n in totals
    ):
        return False
    return is_empty(source["from_table"], scope)


def without_rows(query: Node, work: Work) -> Node:
    """The same columns and no rows. This spares us PostgreSQL's index and constraint functions, which get no input."""
    items = [
        i if names.spreads(i) else tree.null() | {"alias": names.column_name(i, work)} for i in query["select_list"]
    ]
    kept = {key: query[key] for key in ("from_table", "cte_map") if any(map(names.spreads, items))}
    return tree.query("SELECT 1 WHERE false") | {"select_list": items} | kept
