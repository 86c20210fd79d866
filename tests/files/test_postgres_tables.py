from decimal import Decimal

import pytest
from support import close, run

import duckstrata

SECRET = "s3cr%40et"


@pytest.fixture(scope="module")
def address(postgres):
    postgres.execute(
        """CREATE SCHEMA w; CREATE TYPE w.sex AS ENUM ('f', 'm'); CREATE DOMAIN w.cash AS numeric; CREATE ROLE reader
        LOGIN;
        CREATE TABLE w."Pay" ("Y" numeric(8, 2), free numeric, cash w.cash, sex w.sex, reps int[], single real, code
        char(3), hidden int);
        INSERT INTO w."Pay" VALUES (1.10, 1e-3, 2.5, 'f', '{1,2}', 1.9, '07', 1), (3.30, NULL, -9, 'm', '{3,4}', NULL,
        'abc', 2);
        GRANT USAGE ON SCHEMA w TO reader; GRANT SELECT ("Y", sex) ON w."Pay" TO reader"""
    )
    return f"postgresql://{{}}:{SECRET}@/postgres?host={postgres.info.host}&port={postgres.info.port}#"


@pytest.mark.integration
def test_types_and_options(con, address):
    duckstrata.load(con, "t", address.format("test") + 'w."Pay"', missing=["cash=-9"])
    assert con.table("t").fetchall() == [
        (Decimal("1.10"), 0.001, 2.5, "f", [1, 2], 1.9, "07", 1),
        (Decimal("3.30"), None, None, "m", [3, 4], None, "abc", 2),
    ]


@pytest.mark.integration
def test_an_enum_keeps_its_order_and_a_date_its_infinity(con, address, postgres):
    postgres.execute(
        """CREATE TYPE w.level AS ENUM ('low', 'high'); CREATE TABLE w.spells AS
        SELECT e::w.level, d::date, d::timestamp AS t, d::timestamptz AS z
        FROM (VALUES ('high', 'infinity'), ('low', '-infinity'), ('low', '2020-01-01'), (NULL, NULL)) v(e, d)"""
    )
    duckstrata.load(con, "t", address.format("test") + "w.spells")
    sql = "SELECT max(e), count(e), " + ", ".join(
        f"count(*) FILTER (WHERE {c} = '{s}infinity')" for c in "dtz" for s in ("", "-")
    )
    assert con.sql(f"{sql} FROM t").fetchall() == postgres.execute(f"{sql} FROM w.spells").fetchall()


@pytest.mark.integration
def test_every_function_reaches_a_table(con, address, reference):
    duckstrata.load(con, "survey", address.format("test") + "public.survey", columns=["wages", "weight"])
    sql = "SELECT zenga(wages, weight), stratification(wages, weight, 'gini_optimal') FROM survey"
    assert con.sql(sql).fetchall() == close(reference.sql(sql).fetchall())


@pytest.mark.integration
def test_only_the_columns_used_are_read_and_no_password_is_shown(address):
    table = "t=" + address.format("reader") + 'w."Pay"'
    assert run("query", "SELECT round(gini(y), 9) AS g FROM t", "--table", table, "--format", "csv").stdout.split() == [
        "g",
        "0.25",
    ]
    for given, fault in (
        (table, "permission denied"),
        (table + "x", ""),
        (table.replace("reader", "nobody"), "does not exist"),
        (table.replace("%40", "%zz"), ""),
    ):
        done = run("query", "FROM t", "--table", given)
        assert (done.returncode, fault in done.stderr, "s3cr" in done.stderr) == (1, True, False), done.stderr


@pytest.mark.parametrize(
    "given",
    [
        "t=postgresql://u:s3cr@et@h/d#t",
        "t=postgresql://u:s3cr#et@h/d",
        "t=postgresql://u:s3cr/et@h/d#t",
        "postgresql://u:s3cr@h/d#t",
        "postgresql://h/d?password=s3cr#t",
    ],
)
def test_a_malformed_address_is_refused_without_its_password(given):
    done = run("query", "FROM t", "--table", given)
    assert (bool(done.returncode), "s3cr" in done.stderr, "et@" in done.stderr) == (True, False, False)
