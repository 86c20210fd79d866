"""Builds the stand-ins for pg_catalog and information_schema, from which clients learn what is served.

The stand-ins show schemas, tables, views, columns, types and comments. Their columns are listed in `catalog_tables`.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from duckstrata._functions import FUNCTIONS
from duckstrata._server.postgres import routines, values
from duckstrata._server.postgres.catalog_tables import PG_CATALOG, PROCEDURE_COLUMNS, SYSTEM_OIDS, TABLES
from duckstrata._server.postgres.settings import AS_POSTGRES, DATABASE, DEFAULTS
from duckstrata._sql import identifier

SCHEMA = "memory.postgres"
"""Where DuckDB stores the stand-in tables, and the macros that imitate PostgreSQL's functions."""
TEMPORARY = "pg_temp"
"""The schema of a session's temporary views."""
WITH_COLUMN_TYPES = ("pg_attribute", "information_schema.columns")
"""The tables that are stored once for each database name, since a list is an array under one and JSON under the
other."""

# Object identifiers, in ranges that lie apart.
TEMPORARY_OID = 99
DATABASE_OIDS = {DATABASE: 16_000, AS_POSTGRES: 5}
_SCHEMA_OIDS = {"pg_catalog": PG_CATALOG, "information_schema": 13_000, "public": 2200}
_FIRST_PROCEDURE_OID = 2400
_FIRST_SCHEMA_OID = 14_000
_FIRST_RELATION_OID = 16_384
_FIRST_TEMPORARY_VIEW_OID = 2**30

_RELATION = f"{SCHEMA}.pg_class __c JOIN {SCHEMA}.pg_namespace __n ON __n.oid = __c.relnamespace"
_COMMENT = f"(SELECT __d.description FROM {SCHEMA}.pg_description __d WHERE __d.objoid = __oid AND __d.objsubid = {{}})"
# PostgreSQL's functions that look something up in the catalog.
MACROS = {
    "format_type(__oid, __mod)": f"(SELECT __t.sql_name FROM {SCHEMA}.pg_type __t WHERE __t.oid = __oid) || if("
    "__oid = 1700 AND __mod >= 4, '(' || ((__mod - 4) >> 16) || ',' || ((__mod - 4) & 65535) || ')', '')",
    "to_regclass(__name)": f"coalesce(TRY_CAST(__name AS INTEGER), MAP {SYSTEM_OIDS}"
    f"[replace(__name::VARCHAR, 'pg_catalog.', '')], (SELECT min(__c.oid) FROM {_RELATION} WHERE "
    """replace(__name::VARCHAR, '"', '') IN (__c.relname, __n.nspname || '.' || __c.relname)))""",
    "class_name(__oid)": f"(SELECT __c.relname FROM {SCHEMA}.pg_class __c WHERE __c.oid = __oid)",
    "to_regtype(__name)": f"(SELECT min(__t.oid) FROM {SCHEMA}.pg_type __t "
    "WHERE __name IN (__t.typname, __t.sql_name))",
    "pg_get_userbyid(__oid)": f"(SELECT __r.rolname FROM {SCHEMA}.pg_roles __r)",
    "pg_table_is_visible(__oid)": f"__oid IN (SELECT __c.oid FROM {_RELATION} WHERE __n.nspname = 'public')",
    "obj_description(__oid, __catalog := NULL)": _COMMENT.format(0),
    "col_description(__oid, __column)": _COMMENT.format("__column"),
    "pg_get_viewdef(__oid, __pretty := NULL)": f"(SELECT __v.definition FROM {_RELATION} JOIN {SCHEMA}.pg_views __v "
    "ON __v.viewname = __c.relname AND __v.schemaname = __n.nspname WHERE __c.oid = __oid)",
}


class Column(NamedTuple):
    """A column of a served table or view."""

    name: str
    type: str | tuple[values.PgType, int]
    """The name of a DuckDB type, or else a PostgreSQL type with its modifier."""
    not_null: bool = False
    comment: str | None = None


class Relation(NamedTuple):
    """A served table or view, as the catalog shows it."""

    schema: str
    name: str
    columns: list[Column]
    comment: str | None
    rows: int
    definition: str | None
    """A view's SQL, or None for a table."""


def describe(con: duckdb.DuckDBPyConnection, schema: str, name: str, stored_path: str) -> Relation:
    """The relation that is served as ``schema.name``. ``stored_path`` is its full name in DuckDB, with quotes."""

    def look_up(function: str, columns: str, name_column: str = "table_name") -> list[Any]:
        path_columns = ("database_name", "schema_name", name_column)
        quoted = ", ".join(f"""'"' || replace({part}, '"', '""') || '"'""" for part in path_columns)
        sql = f"SELECT {columns} FROM {function}() WHERE concat_ws('.', {quoted}) = ?"
        return con.execute(sql, [stored_path]).fetchall()

    details = {
        column_name: (not_null, comment)
        for column_name, not_null, comment in look_up("duckdb_columns", "column_name, NOT is_nullable, comment")
    }
    columns = []
    for column_name, duck_type, *_ in con.execute(f"DESCRIBE FROM {stored_path}").fetchall():
        not_null, comment = details.get(column_name, (False, None))
        columns.append(Column(column_name, duck_type, not_null, comment))
    entries = look_up("duckdb_tables", "comment, estimated_size, NULL")
    if not entries:
        entries = look_up("duckdb_views", "comment, 0, sql", "view_name")
    [(comment, row_count, definition)] = entries
    return Relation(schema, name, columns, comment, row_count, definition)


class _Rows(dict[str, list[dict[str, Any]]]):
    """The rows of each catalog table, by the table's name. A row leaves out the columns that have their default."""

    def add(self, table: str, **row: Any) -> None:
        self.setdefault(table, []).append(row)


def _all_rows(relations: list[Relation], user: str, database: str) -> _Rows:
    """The whole catalog, as a client of this database name sees it."""
    rows = _Rows({name: [] for name in TABLES})
    schema_oids = dict(_SCHEMA_OIDS)
    for oid, relation in enumerate(relations, _FIRST_SCHEMA_OID):
        schema_oids.setdefault(relation.schema, oid)
    for name, oid in schema_oids.items():
        rows.add("pg_namespace", oid=oid, nspname=name)
        rows.add("information_schema.schemata", catalog_name=DATABASE, schema_name=name, schema_owner=user)
    _add_types_and_procedures(rows)
    for name, setting in DEFAULTS.items():
        rows.add("pg_settings", name=name, setting=setting)
    for name, oid in DATABASE_OIDS.items():
        rows.add("pg_database", oid=oid, datname=name)
    rows.add("pg_roles", rolname=user)
    rows.add("pg_user", usename=user)
    rows.add("information_schema.character_sets", character_set_name="UTF8")
    for oid, relation in enumerate(relations, _FIRST_RELATION_OID):
        _add_relation(rows, relation, oid, schema_oids[relation.schema], user)
        _add_columns(rows, relation, oid, database)
    return rows


def _procedure_prefix(pg_type: values.PgType) -> str:
    """How the names of a type's input and output procedures begin, as in int4in, date_in and array_in."""
    if pg_type.element:
        return "array_"
    if pg_type.name == "numeric" or (pg_type.category in "DTU" and pg_type.name != "bytea"):
        return pg_type.name + "_"
    return pg_type.name


def _add_types_and_procedures(rows: _Rows) -> None:
    procedure_oids: dict[str, int] = {}
    for pg_type in values.BY_OID.values():
        procedures: dict[str, str | int] = {}
        for column, ending in PROCEDURE_COLUMNS.items():
            name = _procedure_prefix(pg_type) + ending
            procedure_oids.setdefault(name, _FIRST_PROCEDURE_OID + len(procedure_oids))
            procedures[column] = name
            procedures[f"{column}_oid"] = procedure_oids[name]
        rows.add(
            "pg_type",
            oid=pg_type.oid,
            typname=pg_type.name,
            sql_name=pg_type.sql_name,
            typlen=pg_type.size,
            typcategory=pg_type.category,
            typelem=pg_type.element.oid if pg_type.element else None,
            typarray=pg_type.array_oid,
            **procedures,
        )
    for oid, name in enumerate([*procedure_oids, *FUNCTIONS], _FIRST_PROCEDURE_OID):
        is_aggregate = name in FUNCTIONS and FUNCTIONS[name].kind == "aggregate"
        rows.add("pg_proc", oid=oid, proname=name, prokind="a" if is_aggregate else "f", prorettype=values.JSON.oid)


def _table_key(relation: Relation) -> dict[str, str]:
    """The columns by which information_schema identifies a relation."""
    return {"table_catalog": DATABASE, "table_schema": relation.schema, "table_name": relation.name}


def _add_relation(rows: _Rows, relation: Relation, oid: int, schema_oid: int, user: str) -> None:
    schema, name, columns, comment, row_count, definition = relation
    key = _table_key(relation)
    rows.add(
        "pg_class",
        oid=oid,
        relname=name,
        relnamespace=schema_oid,
        relkind="v" if definition else "r",
        relnatts=len(columns),
        reltuples=row_count,
    )
    rows.add("information_schema.tables", **key, table_type="VIEW" if definition else "BASE TABLE")
    if definition:
        rows.add("pg_views", schemaname=schema, viewname=name, viewowner=user, definition=definition)
        rows.add("information_schema.views", **key, view_definition=definition)
    else:
        rows.add("pg_tables", schemaname=schema, tablename=name, tableowner=user)
        rows.add("pg_stat_user_tables", relid=oid, schemaname=schema, relname=name, n_live_tup=row_count)
    if comment:
        rows.add("pg_description", objoid=oid, objsubid=0, description=comment)


def _add_columns(rows: _Rows, relation: Relation, oid: int, database: str) -> None:
    for number, column in enumerate(relation.columns, 1):
        if isinstance(column.type, str):
            pg_type, modifier = values.for_duckdb(column.type, arrays=database == AS_POSTGRES)
        else:
            pg_type, modifier = column.type
        precision, scale = values.precision_and_scale(modifier)
        rows.add(
            "pg_attribute",
            attrelid=oid,
            attname=column.name,
            attnum=number,
            attnotnull=column.not_null,
            atttypid=pg_type.oid,
            atttypmod=modifier,
            attlen=pg_type.size,
        )
        rows.add(
            "information_schema.columns",
            **_table_key(relation),
            column_name=column.name,
            ordinal_position=number,
            udt_name=pg_type.name,
            data_type="ARRAY" if pg_type.element else pg_type.sql_name,
            is_nullable="NO" if column.not_null else "YES",
            numeric_precision=precision,
            numeric_scale=scale,
        )
        if column.comment:
            rows.add("pg_description", objoid=oid, objsubid=number, description=column.comment)


def temporary_rows(views: list[Relation], user: str, database: str) -> _Rows:
    """The rows that one session's temporary views add to the catalog."""
    rows = _Rows()
    if not views:
        return rows
    rows.add("pg_namespace", oid=TEMPORARY_OID, nspname=TEMPORARY)
    for oid, view in enumerate(views, _FIRST_TEMPORARY_VIEW_OID):
        _add_relation(rows, view, oid, TEMPORARY_OID, user)
        _add_columns(rows, view, oid, database)
    for row in rows["pg_class"]:
        row["relpersistence"] = "t"
    return rows


def stored_name(name: str, database: str) -> str:
    """The name in `SCHEMA` of the catalog table that a client of this database name reads."""
    return f"{name} of {database}" if name in WITH_COLUMN_TYPES else name


def select_list(name: str, given: Collection[str]) -> str:
    """SQL for all the columns of a catalog table, from a source that has only the ``given`` ones."""
    columns = []
    for default, names in TABLES[name].items():
        for column in names.split():
            value = default
            if column in given:
                value = f"coalesce(cast_to_type({identifier(column)}, {default}), {default})"
            columns.append(f"{value} AS {identifier(column)}")
    return ", ".join(columns)


def build(con: duckdb.DuckDBPyConnection, relations: list[Relation], user: str) -> None:
    """Create `SCHEMA`, with the catalog's tables and the macros that imitate PostgreSQL's functions."""
    con.execute(f"CREATE SCHEMA {SCHEMA}")
    stored = {}
    for database in (DATABASE, AS_POSTGRES):
        for name, rows in _all_rows(relations, user, database).items():
            stored[stored_name(name, database)] = (name, rows)
    for table, (name, rows) in stored.items():
        if rows:
            con.register("__rows", pa.Table.from_pylist(rows))
            columns = select_list(name, rows[0])
        else:  # DuckDB cannot read a table without columns
            con.register("__rows", pa.table({"none": pa.array([], pa.int8())}))
            columns = select_list(name, ())
        con.execute(f"CREATE TABLE {SCHEMA}.{identifier(table)} AS SELECT {columns} FROM __rows")
    con.unregister("__rows")
    for signature, body in (routines.MACROS | MACROS).items():
        con.execute(f"CREATE MACRO {SCHEMA}.{signature} AS {body.replace('pg.', f'{SCHEMA}.')}")
