"""What holds under both database names, and what the name duckstrata keeps of DuckDB's dialect."""

import datetime as dt
import os
import random
import re
import threading
from decimal import Decimal

import generated
import psycopg
import pytest
from comparing import answer
from psycopg import errors
from support import close, value


@pytest.fixture(params=["ours", "duck"])
def both(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            "SELECT round(0.42589::DOUBLE::numeric, 4), x::decimal, 1e16::numeric FROM t",
            "0.4259 0.4190645 10000000000000000",
        ),
        ("SELECT 123456789::float - 123456788::float, (123456789::real)::bigint", "1 123456792"),
        ("SELECT count(*) FROM t WHERE n < $1 * 10.0 -- 0.6", "1"),
        (
            "SELECT min(a), min(b) FROM (SELECT a, lag(a, 1, $2) OVER () b FROM (VALUES (1.5), ($1)) q(a)) -- "
            "0.25 0.125",
            "0.25 0.125",
        ),
        (
            "WITH RECURSIVE c(v) AS (SELECT 100::numeric UNION ALL SELECT v * 1.25 FROM c WHERE v < 150) SELECT "
            "max(v)::float FROM c",
            "156.25",
        ),
        ("SELECT count(*) FROM t WHERE d < $1 OR $2 = n -- 0.00012 7", "3"),
        ("SELECT count(*) FROM t WHERE n = ANY($1::int[]) OR n = ANY($2) -- {7} {35}", "2"),
        ("SELECT round(atkinson(n, epsilon := $1)::numeric, 4) FROM t -- 0.5", "0.2460"),
        ("SELECT gini FROM gini(t, n * $1, by := $2) -- 2 {b}", "0"),
        (
            "SELECT to_char(to_date('2014-02-03', 'YYYY-MM-DD'), 'DD/Mon'), div(7, 2), width_bucket(2.5, 0, 10, 5)",
            "03/Feb 3 2",
        ),
        ("SELECT count(*) FROM t WHERE ts < to_timestamp($1, 'YYYY-MM-DD') -- 2014-01-06", "2"),
    ],
)
def test_digits_parameters_and_functions(both, line, expected):
    assert answer(both, line).get("rows", [[]])[0] == expected.split(), answer(both, line)


def test_duckstrata_keeps_duckdbs_meaning_and_names(duck):
    found = answer(
        duck, r"SELECT n / 2, n + $1, 1 AS Abc, s LIKE '%\_%', n::numeric / 4 AS q FROM t ORDER BY x DESC -- 1"
    )
    assert found["names"] == ["(n / 2)", "(n + $1)", "Abc", r"(s ~~ '%\_%')", "q"]
    assert found["rows"][0] == ["17.5", "36", "1", "f", "8.75"]
    assert answer(duck, "SELECT 1 UNION ALL SELECT $1 -- Total")["rows"] == [["1"], ["Total"]]
    assert duck.execute("SELECT 1::numeric / 4, 1.5::numeric, [1]").fetchone() == (0.25, Decimal("1.5"), [1])


@pytest.mark.parametrize(
    "test", ["n < $1", "n BETWEEN 0 AND $1", "coalesce(n, $1) < 6.7 AND n > 0", "n + $1 < 13.7 AND n < 7"]
)
def test_a_fraction_beside_an_integer_is_exact_or_refused(duck, ours, test):
    line = f"SELECT count(*) FROM t WHERE {test} -- 6.6"
    assert (answer(duck, line)["rows"], answer(ours, line)["state"]) == ([["1"]], "22P02")


def test_a_parameter_is_not_rounded_to_fit_another_function(duck):
    assert answer(duck, "SELECT list_contains([1, 2], $1), n IN ($1) FROM t WHERE id = 2 -- 1.6")["rows"] == [
        ["f", "f"]
    ]


def test_parameter_types_come_from_their_places(both):
    sql = (
        "SELECT fgt(x, line := $1, alpha := $2), stratify(n, max_classes := $3, method := $4) FROM (SELECT *, n AS "
        "x2 FROM t) u WHERE x2 IN ($5, 1) AND $6 < x / 2 AND dt BETWEEN $7 AND $7 AND id = ANY($8) AND s LIKE $9 AND "
        "$10 IS NULL "
        "AND $10 = b LIMIT $11"
    )
    both.pgconn.prepare(b"", sql.encode())
    described = both.pgconn.describe_prepared(b"")
    found = [both.adapters.types[described.param_type(at)].name for at in range(described.nparams)]
    assert found == ["float8", "float8", "numeric", "text", "int4", "float8", "date", "int4", "text", "bool", "int8"]


def test_our_functions_and_stored_views_under_the_name_postgres(served):
    with psycopg.connect(served.dsn, dbname="postgres", autocommit=True) as pg:
        sql = (
            "SELECT gini(y), (gini_decompose(y, label)).n, weighted_quantile(y, p := 1), gini_decompose(y, "
            "label) FROM t"
        )
        cursor = pg.execute(sql)
        assert [column.name for column in cursor.description] == ["gini", "n", "weighted_quantile", "gini_decompose"]
        assert cursor.fetchone()[:3] == (0.25, 2, 3)
        assert pg.execute("SELECT * FROM gini(t, y / 2, by := ARRAY['label'])").fetchall() == [("a", None), ("b", 0)]
        assert pg.execute("SELECT unnest(gini_decompose(y, label)) FROM t").fetchone() == (0.25, 0, 0.25, 0, 2, 2)
        assert pg.execute("SELECT half FROM halves").fetchone() == (1.5,)
        notices = []
        pg.add_notice_handler(lambda notice: notices.append(notice.message_primary))
        assert pg.execute("SELECT atkinson(y, epsilon := 1 / 2) FROM t").fetchone() == (0,)
        assert notices == ["atkinson: epsilon is a division of integers, which truncates; write 1 / 2.0"]


def test_a_rounded_index_has_its_digits(either, survey):
    sql = "SELECT round(gini(income, weight)::numeric, 4) FROM people"
    expected = value(
        survey, "SELECT gini(disposable_income / sqrt(household_size), weight * household_size) FROM survey"
    )
    assert float(either.execute(sql).fetchone()[0]) == close(round(expected, 4))


@pytest.mark.parametrize(
    ("zone", "minutes"),
    [
        ("-7", -420),
        ("+2", 120),
        ("5.5", 330),
        ("'+02:00'", -120),
        ("'UTC+3'", -180),
        ("INTERVAL '-08:00' HOUR TO MINUTE", -480),
        ("'asia/tokyo'", 540),
    ],
)
def test_set_time_zone_counts_as_postgresql_does(both, zone, minutes):
    both.execute(f"SET TIME ZONE {zone}")
    found = both.execute("SELECT TIMESTAMPTZ '2024-01-01 12:00+00'::timestamp").fetchone()[0]
    assert found == dt.datetime(2024, 1, 1, 12) + dt.timedelta(minutes=minutes)


COPIES = [
    "COPY t TO STDOUT",
    "COPY public.t (id, s) TO STDOUT WITH CSV HEADER",
    "COPY (SELECT id, n, x, s, dt, ts, tz, b FROM t) TO STDOUT (FORMAT binary)",
    "COPY (SELECT 1 WHERE false) TO STDOUT WITH BINARY",
    """COPY (SELECT E'a\\tb\\n"\\\\' AS "x,y", '' AS e, NULL AS n) TO STDOUT (FORMAT csv, HEADER true, NULL 'NA', """
    """FORCE_QUOTE *)""",
    """COPY (SELECT E'a\\tb\\n|\\\\', '', NULL) TO STDOUT WITH DELIMITER '|'""",
]


def copied(pg, sql):
    with pg.cursor() as cursor:
        with cursor.copy(sql) as copy:
            data = b"".join(copy)
        return data, cursor.rowcount


def test_copy(both):
    assert copied(both, "COPY (SELECT id, s FROM t WHERE id IN (2, 3)) TO STDOUT CSV HEADER") == (
        b"id,s\n2,south\n3,\n",
        2,
    )
    assert copied(both, COPIES[-1]) == (b"a\\tb\\n\\|\\\\||\\N\n", 1)
    with pytest.raises(errors.InvalidTextRepresentation):
        copied(both, "COPY (SELECT if(i < 9000, '1', 'x')::INT FROM range(9999) t(i)) TO STDOUT")
    assert both.execute("SELECT 1").fetchone() == (1,)


@pytest.mark.integration
def test_copy_gives_postgresqls_bytes(both, theirs):
    assert [copied(both, sql) for sql in COPIES] == [copied(theirs, sql) for sql in COPIES]


@pytest.mark.parametrize(("call", "error"), [("cancel", errors.QueryCanceled), ("terminate", errors.AdminShutdown)])
def test_one_client_stops_anothers_query(ours, duck, call, error):
    process, found = duck.execute("SELECT pg_backend_pid()").fetchone()[0], []

    def stop():
        sql = (
            f"SELECT pg_{call}_backend(pid) FROM pg_stat_activity WHERE pid = '{process}' AND query LIKE '%range%' "
            "AND state = 'active'"
        )
        for _ in range(600):
            found.extend(ours.execute(sql).fetchall())
            if found or threading.Event().wait(0.1):
                return

    stopper = threading.Thread(target=stop)
    stopper.start()
    with pytest.raises(error):
        duck.execute("SELECT max(hash(i)) FROM range(10000000000000) t(i)")
    stopper.join()
    assert (found, duck.closed) == ([(True,)], call == "terminate")


@pytest.mark.slow  # sends hundreds of queries
def test_fuzzed_sql_gets_an_answer_and_spares_other_sessions(both, dialect_server):
    """XX000 would be a fault of our own."""
    rng, faults = random.Random(0), []
    seeds = [
        *(generated.query(rng) for _ in range(60)),
        *COPIES,
        "SET TIME ZONE INTERVAL '1' HOUR",
        "SELECT 't'::regclass::oid",
    ]
    words = sorted({word for seed in seeds for word in re.findall(r"'[^']*'|\$?\w+|\S", seed)} - {"stdout", "STDOUT"})
    with psycopg.connect(dialect_server.dsn) as other:
        other.execute("SET application_name = 'spared'")
        for _ in range(int(os.environ.get("DUCKSTRATA_FUZZ", 300))):
            sql, _, parameters = rng.choice(seeds).partition(" -- ")
            parts = re.findall(r"'[^']*'|::|\$?[\w.]+|\S", sql.replace("STDOUT", "'f'"))
            at = rng.randrange(len(parts))
            parts[at : at + rng.choice([0, 1, 1, 1, 2])] = rng.choices(words, k=rng.choice([0, 1, 1, 1]))
            if (found := answer(both, f"{' '.join(parts)} -- {parameters}")).get("state") == "XX000":
                faults.append((" ".join(parts), found["error"]))
        assert other.execute("SHOW application_name").fetchone() == ("spared",)
    assert faults == []
