"""The tables of pg_catalog and information_schema that the server imitates, and the columns of each.

The served data have no keys, indexes, triggers or privileges to show, so the tables for those are `EMPTY`.
"""

from duckstrata._server.postgres.settings import DATABASE
from duckstrata._sql import literal

# PostgreSQL's object identifiers for its first user, for the schema pg_catalog, and for five of that schema's tables.
OWNER = 10
PG_CATALOG = 11
SYSTEM_OIDS = {"pg_type": 1247, "pg_attribute": 1249, "pg_proc": 1255, "pg_class": 1259, "pg_namespace": 2615}
PROCEDURE_COLUMNS = {"typinput": "in", "typoutput": "out", "typreceive": "recv", "typsend": "send"}
"""The columns of pg_type that name a procedure, and how that name ends. Each has a twin, such as typinput_oid."""

# A table's columns are grouped under their default: SQL that gives their type, and their value where a row has none.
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
_FILLED: dict[str, dict[str, str]] = {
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
_WITH_ONLY_AN_OID = (
    "pg_sequences",
    "pg_indexes",
    "pg_opclass",
    "pg_policy",
    "pg_rewrite",
    "pg_statistic_ext",
    "pg_stats",
    "pg_publication",
    "pg_publication_rel",
    "pg_publication_namespace",
    "pg_partitioned_table",
    "pg_replication_slots",
)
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
    **{name: {_ZERO: "oid"} for name in _WITH_ONLY_AN_OID},
    "information_schema.table_constraints": {_TEXT: f"{_CONSTRAINT} {_TABLE} constraint_type"},
    "information_schema.key_column_usage": {_TEXT: f"{_CONSTRAINT} {_TABLE} column_name", _ZERO: "ordinal_position"},
    "information_schema.constraint_column_usage": {_TEXT: f"{_CONSTRAINT} {_TABLE} column_name"},
    "information_schema.referential_constraints": {
        _TEXT: f"{_CONSTRAINT} unique_constraint_schema unique_constraint_name"
    },
    "information_schema.routines": {_TEXT: "routine_schema routine_name routine_type"},
    "information_schema.sequences": {_TEXT: "sequence_schema sequence_name"},
}
TABLES = _FILLED | EMPTY
