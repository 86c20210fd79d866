"""The server as psycopg and SQLAlchemy see it."""

import datetime as dt
import math
import uuid
from decimal import Decimal

import psycopg
import pytest
import sqlalchemy
from psycopg import errors
from psycopg.types.json import Json
from server_load import server
from support import close

# How Grafana asks whether a table is on the search path.
PATH = "string_to_array(current_setting('search_path'), ',')"
ON_PATH = (
    """quote_ident(table_schema) IN (SELECT CASE WHEN trim(s[i]) = '"$user"' THEN user ELSE trim(s[i]) END """
    f"FROM generate_series(array_lower({PATH}, 1), array_upper({PATH}, 1)) AS i, {PATH} s)"
)
VALUES = [
    *(True, 7, -70_000, 2**40, 0.1, 1e300, math.inf, "Zürich 'x' $1", "", b"\x00\xff", uuid.UUID(int=5)),
    *map(Decimal, ("0.00", "-12345.678", "0.000001", "100000000", "1" * 30)),
    *(dt.date(1999, 12, 31), dt.time(1, 2, 3, 4), dt.datetime(2024, 2, 29, 1, 2, 3, 456), dt.timedelta(3, 3700, 5)),
    dt.datetime(2024, 7, 1, 12, tzinfo=dt.timezone(dt.timedelta(hours=2))),
]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("marker", ["%t", "%b"])
def test_values_go_both_ways_in_both_formats(pg, marker, binary):
    assert list(pg.execute("SELECT " + ", ".join([marker] * len(VALUES)), VALUES, binary=binary).fetchone()) == VALUES
    sql = f"SELECT {marker} AS lists, y = ANY({marker}), {marker} FROM t WHERE label = {marker}"
    found = pg.execute(sql, [[1.5, None], [1, 2], Json({"a": 1}), "a"], binary=binary).fetchall()
    assert found == [([1.5, None], True, {"a": 1})]


@pytest.mark.parametrize("binary", [False, True])
def test_duckdbs_own_types_and_nulls(pg, binary):
    kinds = [
        "BOOL",
        "INT",
        "DOUBLE",
        "DECIMAL",
        "VARCHAR",
        "BLOB",
        "UUID",
        "DATE",
        "TIME",
        "TIMESTAMP",
        "TIMESTAMPTZ",
        "INTERVAL",
        "INT[]",
    ]
    assert set(pg.execute("SELECT " + ", ".join(f"NULL::{kind}" for kind in kinds), binary=binary).fetchone()) == {None}
    sql = (
        "SELECT sum(y), 255::UTINYINT, 'a'::ENUM('a'), gini_decompose(y, label), INTERVAL 14 MONTH, 'nan'::FLOAT FROM t"
    )
    *found, nan = pg.execute(sql, binary=binary).fetchone()
    record = {"gini": 0.25, "within_groups": 0, "between_groups": 0.25, "overlap": 0, "n": 2, "n_groups": 2}
    assert (found, math.isnan(nan)) == ([4, 255, "a", record, dt.timedelta(425)], True)


def test_stored_loaded_and_initial_objects_are_all_in_public(pg):
    assert pg.execute('FROM public.stored, duckstrata.public.loaded, other."Odd name"').fetchall() == [(0.5, 5, 7)]
    assert [pg.execute(f"SELECT count(*) FROM {v}").fetchone()[0] for v in ("inequality", "poverty", "deciles")] == [
        12,
        12,
        30,
    ]


def test_prepared_statements_with_options_as_parameters(pg):
    for p, expected in ((0.0, 1), (0.5, 2), (1.0, 3)):
        assert pg.execute("SELECT weighted_quantile(y, p := %s) FROM t", [p], prepare=True).fetchone() == (expected,)
    assert pg.execute("FROM gini(t, y, by := %s)", [["label"]]).fetchall() == [("a", 0), ("b", 0)]
    assert pg.execute("SELECT %s + 1", ["2"]).fetchone() == (3,)


def test_results_stream_in_order(pg):
    count = 0
    for count, (number,) in enumerate(pg.cursor().stream("SELECT i FROM range(300000) t(i) ORDER BY -i"), 1):
        assert number == 300_000 - count
    assert count == 300_000


@pytest.mark.parametrize(
    ("sql", "error", "message"),
    [
        ("SELECT gini(y, -1) FROM t", errors.InvalidParameterValue, "^gini: 2 rows have a negative weight"),
        ("SELEC 1", errors.SyntaxError, "syntax error"),
        ("FROM absent", errors.UndefinedTable, "absent"),
        ("SELECT absent FROM t", errors.UndefinedColumn, "absent"),
        ("SELECT ginni(1)", errors.UndefinedFunction, "ginni"),
        ("SELECT y, count(*) FROM t", errors.GroupingError, "GROUP BY"),
        ("SELECT if(i < 900000, '1', 'x')::INT FROM range(999999) t(i)", errors.InvalidTextRepresentation, "'x'"),
        ("SET client_encoding = 'LATIN1'", errors.InvalidParameterValue, "UTF8"),
    ],
)
def test_errors_have_a_fitting_state(pg, sql, error, message):
    with pytest.raises(error, match=message):
        pg.execute(sql)
    assert pg.execute("SELECT 1").fetchone() == (1,)


def test_transactions_savepoints_and_cursors(pg):
    with pg.transaction():
        pg.execute("SET LOCAL application_name = 'inner'")
        with pytest.raises(errors.InFailedSqlTransaction), pg.transaction():
            with pytest.raises(errors.UndefinedTable):
                pg.execute("FROM absent")
            pg.execute("SELECT 1")
        with pg.cursor("named") as cursor:
            cursor.execute("FROM range(%s)", [10**12])
            cursor.scroll(2)
            assert cursor.fetchmany(2) == [(2,), (3,)]
        assert pg.execute("SHOW application_name").fetchone() == ("inner",)
    assert pg.info.parameter_status("application_name") == ""


def test_settings_stay_with_their_client(pg, served):
    hour = "SELECT hour(TIMESTAMPTZ '2024-01-01 12:00+00'), current_setting('timezone')"
    pg.execute("SET TIME ZONE 'Asia/Tokyo'")
    with psycopg.connect(served.dsn) as other:
        assert (pg.execute(hour).fetchone(), other.execute(hour).fetchone()) == ((21, "Asia/Tokyo"), (12, "UTC"))
    pg.execute("DISCARD ALL")
    assert pg.execute(hour).fetchone() == (12, "UTC")


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        (
            "SET extra_float_digits = 3; SET DateStyle TO 'ISO'; SET client_min_messages TO warning; SHOW DateStyle",
            "ISO, MDY",
        ),
        (
            "SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL READ UNCOMMITTED; SHOW TRANSACTION "
            "ISOLATION LEVEL",
            "read uncommitted",
        ),
        ("SET SESSION AUTHORIZATION DEFAULT; RESET ALL; CLOSE ALL; UNLISTEN *; SELECT pg_advisory_unlock_all()", None),
        ("SELECT pg_catalog.set_config('search_path', 'other', false); SELECT n FROM \"Odd name\"", 7),
        ("SELECT current_setting('server_version_num')::int / 100", 1500),
        ("SELECT character_set_name FROM INFORMATION_SCHEMA.character_sets", "UTF8"),
        (
            "SELECT count(*) FROM pg_type a JOIN pg_proc p ON p.oid = a.typreceive LEFT JOIN pg_range ON "
            "rngtypid = a.oid WHERE proname = 'array_recv' AND typname = '_int4'",
            1,
        ),
        (
            "SELECT col_description(CAST(CAST(format('%I.%I', table_schema, table_name) AS regclass) AS oid), "
            "ordinal_position) FROM information_schema.columns WHERE table_name = 't' AND table_schema !~ "
            "'^information_schema|pg_'",
            "Income",
        ),
        (
            "SELECT n_live_tup FROM pg_class c JOIN pg_stat_user_tables s USING (relname) WHERE c.oid = "
            "'public.t'::regclass",
            2,
        ),
        (
            "SELECT has_table_privilege(current_user, 't', 'select') AND NOT has_any_column_privilege('t', 'update')",
            True,
        ),
        (
            "SELECT array_agg(attname ORDER BY attnum) FROM pg_attribute WHERE attrelid = 't'::regclass",
            ["y", "label", "amount"],
        ),
    ],
)
def test_what_drivers_and_bi_tools_ask_on_connecting(either, sql, expected):
    cursor = either.execute(sql)
    while cursor.nextset():
        pass
    assert cursor.fetchone()[0] == expected


@pytest.mark.slow  # reflects every served table
def test_sqlalchemy_reflection(served, database):
    engine = sqlalchemy.create_engine(
        "postgresql+psycopg://", creator=lambda: psycopg.connect(served.dsn, dbname=database)
    )
    inspector, metadata = sqlalchemy.inspect(engine), sqlalchemy.MetaData()
    assert inspector.get_schema_names() == ["information_schema", "other", "public"]
    assert (sorted(inspector.get_table_names()), inspector.get_table_names("other")) == (["loaded", "t"], ["Odd name"])
    assert "twice" in inspector.get_view_definition("stored")
    metadata.reflect(engine, views=True)
    table = metadata.tables["t"]
    assert [(c.name, str(c.type), c.nullable, c.comment) for c in table.c] == [
        ("y", "INTEGER", False, "Income"),
        ("label", "TEXT", True, None),
        ("amount", "NUMERIC(8, 2)", True, None),
    ]
    assert metadata.tables["poverty"].comment.startswith("The share")
    with engine.connect() as connection:
        assert connection.scalar(sqlalchemy.select(sqlalchemy.func.gini(table.c.y)).where(table.c.y > 0)) == close(0.25)
    engine.dispose()


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        pytest.param(
            "SELECT a.typname, e.typname FROM pg_type a JOIN pg_proc p ON p.oid = a.typreceive LEFT JOIN pg_range ON "
            "rngtypid = a.oid JOIN pg_type e ON e.oid = a.typelem WHERE p.proname = 'array_recv' AND e.oid = 701",
            [("_float8", "float8")],
            id="Npgsql finds arrays by their receiver",
        ),
        pytest.param(
            "SELECT pg_type.oid, enumlabel FROM pg_enum JOIN pg_type ON pg_type.oid = enumtypid ORDER BY oid",
            [],
            id="Npgsql asks for enums",
        ),
        pytest.param("select character_set_name from INFORMATION_SCHEMA.character_sets", [("UTF8",)], id="Power BI"),
        pytest.param(
            "select pg_catalog.has_any_column_privilege(current_user, tablename, 'select') as select, "
            "has_table_privilege(current_user, tablename, 'delete') as delete from pg_tables where tablename = 't'",
            [(True, False)],
            id="Metabase asks for privileges",
        ),
        pytest.param(
            "SELECT COL_DESCRIPTION(CAST(CAST(FORMAT('%I.%I', table_schema, table_name) AS REGCLASS) AS OID), "
            "ordinal_position) FROM information_schema.columns WHERE table_schema !~ '^pg_' AND column_name = 'y'",
            [("Income",)],
            id="Metabase asks for comments",
        ),
        pytest.param("SELECT oid, typbasetype FROM pg_type WHERE typname = 'lo'", [], id="ODBC"),
        pytest.param(
            f"SELECT CASE WHEN {ON_PATH} THEN quote_ident(table_name) ELSE quote_ident(table_schema) || '.' || "
            'quote_ident(table_name) END AS "table" FROM information_schema.tables WHERE length(table_name) IN (1, 8) '
            f"ORDER BY CASE WHEN {ON_PATH} THEN 0 ELSE 1 END, 1",
            [("t",), ('other."Odd name"',)],
            id="Grafana picks a table",
        ),
        *(
            pytest.param(
                'SELECT quote_ident(column_name) AS "column", data_type AS "type" FROM information_schema.columns '
                f"WHERE CASE WHEN array_length(parse_ident('{name}'), 1) = 2 THEN quote_ident(table_schema) = "
                f"(parse_ident('{name}'))[1] AND quote_ident(table_name) = (parse_ident('{name}'))[2] "
                f"ELSE quote_ident(table_name) = '{name}' AND {ON_PATH} END",
                [("x", "bigint")],
                id=f"Grafana picks a column of {name}",
            )
            for name in ("loaded", "public.loaded")
        ),
        pytest.param(
            "SELECT i.*, i.indkey AS keys, c.relname, tc.relname AS tabrelname, "
            "pg_catalog.pg_stat_get_numscans(i.indexrelid) AS scans FROM pg_catalog.pg_index i "
            "JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid JOIN pg_catalog.pg_class tc ON tc.oid = i.indrelid "
            "LEFT JOIN pg_description d ON i.indexrelid = d.objoid WHERE i.indrelid = 16384 ORDER BY tabrelname",
            [],
            id="DBeaver lists indexes",
        ),
    ],
)
def test_what_bi_tools_ask_on_connecting(either, sql, expected):
    assert either.execute(sql).fetchall() == expected


def test_a_declared_design_can_be_listed_selected_and_filtered(either, survey):
    kinds = either.execute("SELECT column_name, data_type FROM information_schema.columns WHERE table_name = 'people'")
    assert dict(kinds.fetchall())["design"] == "json"
    assert either.execute("SELECT * FROM people LIMIT 1").fetchone()[-1]["weight"] > 0
    metrics = "fgt(income, design), (svy_fgt(income, design))[1].se, sum((design).weight) > 0"
    found = either.execute(f"SELECT {metrics} FROM people WHERE year = 2014 AND region = %s", ["South"]).fetchall()
    expected = survey.execute(
        "SELECT estimate, se, true FROM svy_fgt(y2014, disposable_income / sqrt(household_size), "
        "weight * household_size, relative_line := 0.6, stratum := state, domain := region) WHERE domain = 'South'"
    )
    assert found == [pytest.approx(expected.fetchall()[0])]


@pytest.mark.slow  # starts a server of its own
def test_a_list_has_one_type_in_the_catalog_and_in_results(tmp_path):
    (tmp_path / "init.sql").write_text("CREATE TABLE lists AS SELECT [1, 2] AS items")
    listed = "SELECT atttypid FROM pg_attribute WHERE attrelid = 'lists'::regclass"
    with server("--init", tmp_path / "init.sql") as process:
        for database, oid in (("postgres", 1007), ("duckstrata", 114)):  # an array of integers, and JSON
            with psycopg.connect(process.dsn, dbname=database) as pg:
                assert pg.execute("SELECT items FROM lists").description[0].type_code == oid
                assert pg.execute(listed).fetchall() == [(oid,)]
