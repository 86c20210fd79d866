"""Stand-ins for pg_catalog and information_schema: schemas, tables, views, columns, types and comments.

The served data have no keys, indexes, triggers or privileges to show, so those catalogs are empty.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from duckstrata._functions import FUNCTIONS
from duckstrata._server.postgres import routines, values
from duckstrata._server.postgres.settings import AS_POSTGRES, DATABASE, DEFAULTS
from duckstrata._sql import identifier, literal

SCHEMA = "memory.postgres"
OWNER = 10
PG_CATALOG = 11
SYSTEM_OIDS = {"pg_type": 1247, "pg_attribute": 1249, "pg_proc": 1255, "pg_class": 1259, "pg_namespace": 2615}
TEMPORARY = "pg_temp"
TEMPORARY_OID = 99
"""The schema of a session's temporary views."""
WITH_COLUMN_TYPES = ("pg_attribute", "information_schema.columns")
"""These are stored once for each database name, since a list is an array under one and JSON under the other."""
DATABASE_OIDS = {DATABASE: 16_000, AS_POSTGRES: 5}
PROCEDURE_COLUMNS = {"typinput": "in", "typoutput": "out", "typreceive": "recv", "typsend": "send"}
"""Each holds a procedure's name, and has a column beside it with the number."""

# Each catalog's columns, grouped under the type and value that they have where a row gives none.
_ZERO = "0"
_FALSE = "false"
_TRUE = "true"
_TEXT = "NULL::VARCHAR"
_TEXTS = "NULL::VARCHAR[]"
_NUMBERS = "NULL::INTEGER[]"
_NO_NUMBER = "NULL::INTEGER"
_OWNER = str(OWNER)
_CONSTRAINT = "constraint_catalog constraint_schema constraint_name"
_TABLE = "table_catalog table_schema table_name"
_COLUMNS: dict[str, dict[str, str]] = {
    "pg_namespace": {_ZERO: "oid", _TEXT: "nspname", _OWNER: "nspowner", _TEXTS: "nspacl"},
    "pg_class": {
        _ZERO: "oid relnamespace reltype reloftype relam relfilenode reltablespace relpages relallvisible "
        "reltoastrelid relnatts relchecks relrewrite",
        "0::FLOAT": "reltuples",
        _TEXT: "relname relkind relpartbound",
        _FALSE: "relhasindex relisshared relhasrules relhastriggers relhassubclass relrowsecurity relforcerowsecurity "
        "relispartition",
        _TRUE: "relispopulated",
        _OWNER: "relowner",
        "'p'": "relpersistence",
        "'d'": "relreplident",
        _TEXTS: "relacl reloptions",
    },
    "pg_attribute": {
        "0::UINTEGER": "atttypid",
        _ZERO: "attrelid attlen attnum attndims atttypmod attinhcount attcollation",
        "-1": "attstattarget",
        _TEXT: "attname",
        _FALSE: "attbyval attnotnull atthasdef atthasmissing attisdropped",
        _TRUE: "attislocal",
        "''": "attidentity attgenerated attcompression",
        "'p'": "attstorage",
        "'i'": "attalign",
        _TEXTS: "attacl attoptions attfdwoptions",
    },
    "pg_type": {
        _ZERO: "oid typlen typrelid typelem typarray typbasetype typndims typcollation "
        + " ".join(f"{name}_oid" for name in PROCEDURE_COLUMNS),
        _TEXT: "typname typcategory typinput typoutput typreceive typsend typdefault typdefaultbin sql_name",
        str(PG_CATALOG): "typnamespace",
        _OWNER: "typowner",
        _FALSE: "typbyval typispreferred typnotnull",
        _TRUE: "typisdefined",
        "-1": "typtypmod",
        "'b'": "typtype",
        "','": "typdelim",
        "'i'": "typalign",
        "'p'": "typstorage",
        _TEXTS: "typacl",
    },
    "pg_proc": {
        _ZERO: "oid prolang pronargs prorettype",
        _TEXT: "proname prosrc proargdefaults",
        str(PG_CATALOG): "pronamespace",
        _OWNER: "proowner",
        "'f'": "prokind",
        _FALSE: "proretset",
        _NUMBERS: "proargtypes proallargtypes",
        _TEXTS: "proargnames proargmodes proacl",
    },
    "pg_description": {_ZERO: "objoid objsubid", str(SYSTEM_OIDS["pg_class"]): "classoid", _TEXT: "description"},
    "pg_database": {
        _ZERO: "oid dattablespace",
        _TEXT: "datname daticulocale",
        _OWNER: "datdba",
        "6": "encoding",
        "'c'": "datlocprovider",
        "'C'": "datcollate datctype",
        _FALSE: "datistemplate",
        _TRUE: "datallowconn",
        "-1": "datconnlimit",
        _TEXTS: "datacl",
    },
    "pg_roles": {
        _OWNER: "oid",
        _TEXT: "rolname rolvaliduntil",
        _FALSE: "rolsuper rolcreaterole rolcreatedb rolreplication rolbypassrls",
        _TRUE: "rolinherit rolcanlogin",
        "-1": "rolconnlimit",
    },
    "pg_user": {_OWNER: "usesysid", _TEXT: "usename", _FALSE: "usesuper usecreatedb"},
    "pg_settings": {_TEXT: "name setting unit short_desc"},
    "pg_tables": {_TEXT: "schemaname tablename tableowner tablespace", _FALSE: "hasindexes hasrules hastriggers"},
    "pg_views": {_TEXT: "schemaname viewname viewowner definition"},
    "pg_stat_user_tables": {_ZERO: "relid", "0::BIGINT": "n_live_tup", _TEXT: "schemaname relname"},
    "information_schema.schemata": {_TEXT: "catalog_name schema_name schema_owner"},
    "information_schema.tables": {_TEXT: f"{_TABLE} table_type", "'NO'": "is_insertable_into is_typed"},
    "information_schema.views": {_TEXT: f"{_TABLE} view_definition", "'NO'": "is_updatable"},
    "information_schema.columns": {
        _TEXT: f"{_TABLE} column_name is_nullable data_type udt_name column_default collation_name domain_name "
        "character_set_name identity_generation generation_expression",
        _NO_NUMBER: "ordinal_position character_maximum_length character_octet_length numeric_precision "
        "numeric_precision_radix numeric_scale datetime_precision",
        literal(DATABASE): "udt_catalog",
        "'pg_catalog'": "udt_schema",
        "'NO'": "is_identity is_updatable",
        "'NEVER'": "is_generated",
    },
    "information_schema.character_sets": {_TEXT: "character_set_name"},
}
EMPTY: dict[str, dict[str, str]] = {
    "pg_index": {
        _ZERO: "indexrelid indrelid indnatts indnkeyatts",
        _FALSE: "indisunique indisprimary indisexclusion indimmediate indisclustered indisvalid indcheckxmin "
        "indisready indislive indisreplident",
        _NUMBERS: "indkey indclass indoption",
        _TEXT: "indexprs indpred",
    },
    "pg_constraint": {
        _ZERO: "oid connamespace conrelid contypid conindid conparentid confrelid",
        _TEXT: "conname contype confupdtype confdeltype confmatchtype conbin",
        _FALSE: "condeferrable condeferred convalidated",
        _NUMBERS: "conkey confkey",
    },
    "pg_attrdef": {_ZERO: "oid adrelid adnum", _TEXT: "adbin"},
    "pg_collation": {_ZERO: "oid collnamespace", _TEXT: "collname"},
    "pg_enum": {_ZERO: "oid enumtypid enumsortorder", _TEXT: "enumlabel"},
    "pg_range": {_ZERO: "rngtypid rngsubtype rngmultitypid"},
    "pg_am": {_ZERO: "oid", _TEXT: "amname amtype"},
    "pg_depend": {_ZERO: "classid objid objsubid refclassid refobjid refobjsubid", _TEXT: "deptype"},
    "pg_inherits": {_ZERO: "inhrelid inhparent inhseqno"},
    "pg_tablespace": {_ZERO: "oid spcowner", _TEXT: "spcname"},
    "pg_shdescription": {_ZERO: "objoid classoid", _TEXT: "description"},
    "pg_extension": {_ZERO: "oid extnamespace", _TEXT: "extname extversion"},
    "pg_foreign_table": {_ZERO: "ftrelid ftserver", _TEXTS: "ftoptions"},
    "pg_trigger": {_ZERO: "oid tgrelid", _FALSE: "tgisinternal", _TEXT: "tgname tgenabled"},
    "pg_sequence": {_ZERO: "oid seqrelid seqtypid"},
    "pg_auth_members": {_ZERO: "oid roleid member"},
    "pg_stat_gssapi": {_ZERO: "pid", _FALSE: "gss_authenticated encrypted"},
    "pg_matviews": {_TEXT: "schemaname matviewname"},
    **{
        f"pg_{name}": {_ZERO: "oid"}
        for name in [
            *("sequences", "indexes", "opclass", "policy", "rewrite", "statistic_ext", "stats"),
            *("publication", "publication_rel", "publication_namespace", "partitioned_table", "replication_slots"),
        ]
    },
    "information_schema.table_constraints": {_TEXT: f"{_CONSTRAINT} {_TABLE} constraint_type"},
    "information_schema.key_column_usage": {_TEXT: f"{_CONSTRAINT} {_TABLE} column_name", _ZERO: "ordinal_position"},
    "information_schema.constraint_column_usage": {_TEXT: f"{_CONSTRAINT} {_TABLE} column_name"},
    "information_schema.referential_constraints": {
        _TEXT: f"{_CONSTRAINT} unique_constraint_schema unique_constraint_name"
    },
    "information_schema.routines": {_TEXT: "routine_schema routine_name routine_type"},
    "information_schema.sequences": {_TEXT: "sequence_schema sequence_name"},
}
TABLES = _COLUMNS | EMPTY

_RELATION = f"{SCHEMA}.pg_class __c JOIN {SCHEMA}.pg_namespace __n ON __n.oid = __c.relnamespace"
_COMMENT = f"(SELECT __d.description FROM {SCHEMA}.pg_description __d WHERE __d.objoid = __oid AND __d.objsubid = {{}})"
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
    name: str
    type: str | tuple[values.PgType, int]
    """DuckDB's, or else PostgreSQL's with its modifier."""
    not_null: bool = False
    comment: str | None = None


class Relation(NamedTuple):
    schema: str
    name: str
    columns: list[Column]
    comment: str | None
    rows: int
    definition: str | None
    """None for a table."""


def describe(con: duckdb.DuckDBPyConnection, schema: str, name: str, home: str) -> Relation:
    """The relation that is served under this name and stored at ``home``."""

    def facts(source: str, columns: str, key: str = "table_name") -> list[Any]:
        parts = (f"""'"' || replace({part}, '"', '""') || '"'""" for part in ("database_name", "schema_name", key))
        return con.execute(
            f"SELECT {columns} FROM {source}() WHERE concat_ws('.', {', '.join(parts)}) = ?", [home]
        ).fetchall()

    stored = {column: rest for column, *rest in facts("duckdb_columns", "column_name, NOT is_nullable, comment")}
    columns = [
        Column(n, t, *stored.get(n, (False, None))) for n, t, *_ in con.execute(f"DESCRIBE FROM {home}").fetchall()
    ]
    (own,) = facts("duckdb_tables", "comment, estimated_size, NULL") or facts(
        "duckdb_views", "comment, 0, sql", "view_name"
    )
    return Relation(schema, name, columns, *own)


_Rows = dict[str, list[dict[str, Any]]]
"""Those of each catalog."""


def _rows(relations: list[Relation], user: str, database: str) -> _Rows:
    rows: _Rows = {name: [] for name in TABLES}

    def add(table: str, **row: Any) -> None:
        rows[table].append(row)

    schemas = {"pg_catalog": PG_CATALOG, "information_schema": 13_000, "public": 2200}
    for number, relation in enumerate(relations):
        schemas.setdefault(relation.schema, 14_000 + number)
    for name, oid in schemas.items():
        add("pg_namespace", oid=oid, nspname=name)
        add("information_schema.schemata", catalog_name=DATABASE, schema_name=name, schema_owner=user)
    procedures: dict[str, int] = {}
    for kind in values.BY_OID.values():
        family = (
            "array_" if kind.element else kind.name + ("_" if kind.category in "DTU" and kind.name != "bytea" else "")
        )
        named = {column: family.replace("numeric", "numeric_") + end for column, end in PROCEDURE_COLUMNS.items()}
        add(
            "pg_type",
            **{"oid": kind.oid, "typname": kind.name, "sql_name": kind.sql_name, "typlen": kind.size},
            **{"typcategory": kind.category, "typelem": kind.element and kind.element.oid, "typarray": kind.array_oid},
            **named,
            **{f"{column}_oid": procedures.setdefault(name, 2400 + len(procedures)) for column, name in named.items()},
        )
    for oid, name in enumerate([*procedures, *FUNCTIONS], 2400):
        is_aggregate = name in FUNCTIONS and FUNCTIONS[name].kind == "aggregate"
        add("pg_proc", oid=oid, proname=name, prokind="a" if is_aggregate else "f", prorettype=values.JSON.oid)
    rows["pg_settings"] = [{"name": name, "setting": setting} for name, setting in DEFAULTS.items()]
    rows["pg_database"] = [{"oid": oid, "datname": name} for name, oid in DATABASE_OIDS.items()]
    add("pg_roles", rolname=user)
    add("pg_user", usename=user)
    add("information_schema.character_sets", character_set_name="UTF8")
    for name, more in _relation_rows(relations, user, database, schemas, 16_384).items():
        rows[name] += more
    return rows


def _relation_rows(relations: list[Relation], user: str, database: str, schemas: dict[str, int], first: int) -> _Rows:
    """``schemas`` has each schema's number, and ``first`` is that of the first relation."""
    rows: _Rows = {}

    def add(table: str, **row: Any) -> None:
        rows.setdefault(table, []).append(row)

    for oid, (schema, name, columns, comment, count, definition) in enumerate(relations, first):
        keys = {"table_catalog": DATABASE, "table_schema": schema, "table_name": name}
        relkind = "v" if definition else "r"
        add(
            "pg_class",
            oid=oid,
            relname=name,
            relnamespace=schemas[schema],
            relkind=relkind,
            relnatts=len(columns),
            reltuples=count,
        )
        add("information_schema.tables", **keys, table_type="VIEW" if definition else "BASE TABLE")
        if definition:
            add("pg_views", schemaname=schema, viewname=name, viewowner=user, definition=definition)
            add("information_schema.views", **keys, view_definition=definition)
        else:
            add("pg_tables", schemaname=schema, tablename=name, tableowner=user)
            add("pg_stat_user_tables", relid=oid, schemaname=schema, relname=name, n_live_tup=count)
        for number, text in enumerate([comment, *(column.comment for column in columns)]):
            if text:
                add("pg_description", objoid=oid, objsubid=number, description=text)
        for number, column in enumerate(columns, 1):
            given = column.type
            kind, modifier = values.for_duckdb(given, database == AS_POSTGRES) if isinstance(given, str) else given
            precision, scale = divmod(modifier - 4, 1 << 16) if modifier > 0 else (None, None)
            add(
                "pg_attribute",
                **{"attrelid": oid, "attname": column.name, "attnum": number, "attnotnull": column.not_null},
                **{"atttypid": kind.oid, "atttypmod": modifier, "attlen": kind.size},
            )
            add(
                "information_schema.columns",
                **keys | {"column_name": column.name, "ordinal_position": number, "udt_name": kind.name},
                **{
                    "data_type": "ARRAY" if kind.element else kind.sql_name,
                    "is_nullable": "NO" if column.not_null else "YES",
                },
                **{"numeric_precision": precision, "numeric_scale": scale},
            )
    return rows


def temporary_rows(views: list[Relation], user: str, database: str) -> _Rows:
    """What one session's temporary views add to the catalogs."""
    rows = _relation_rows(views, user, database, {TEMPORARY: TEMPORARY_OID}, 2**30)
    for row in rows.get("pg_class", ()):
        row["relpersistence"] = "t"
    return rows | {"pg_namespace": [{"oid": TEMPORARY_OID, "nspname": TEMPORARY}]} if views else {}


def stored_name(name: str, database: str) -> str:
    return f"{name} of {database}" if name in WITH_COLUMN_TYPES else name


def select_list(name: str, given: Collection[str]) -> str:
    """A catalog's columns, from a source that has only the ``given`` ones."""
    columns = []
    for default, names in TABLES[name].items():
        for column in names.split():
            value = (
                f"coalesce(cast_to_type({identifier(column)}, {default}), {default})" if column in given else default
            )
            columns.append(f"{value} AS {identifier(column)}")
    return ", ".join(columns)


def build(con: duckdb.DuckDBPyConnection, relations: list[Relation], user: str) -> None:
    con.execute(f"CREATE SCHEMA {SCHEMA}")
    stored = {
        stored_name(name, database): (name, rows)
        for database in (DATABASE, AS_POSTGRES)
        for name, rows in _rows(relations, user, database).items()
    }
    for table, (name, rows) in stored.items():
        con.register("__rows", pa.Table.from_pylist(rows) if rows else pa.table({"none": pa.array([], pa.int8())}))
        columns = select_list(name, rows[0] if rows else ())
        con.execute(f"CREATE TABLE {SCHEMA}.{identifier(table)} AS SELECT {columns} FROM __rows")
    con.unregister("__rows")
    for signature, body in (routines.MACROS | MACROS).items():
        con.execute(f"CREATE MACRO {SCHEMA}.{signature} AS {body.replace('pg.', f'{SCHEMA}.')}")
