"""Real clients and tools: psql, the JDBC driver, dbt, SQLAlchemy's DuckDB dialect and JupySQL."""

import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import sqlalchemy
from server_load import server
from support import DATA, ROOT, need, need_module, value

import duckstrata

pytestmark = pytest.mark.integration
JDBC = Path("/usr/share/java/postgresql.jar")


def output(*command, cwd=None):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", cwd=cwd, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (r"\dt", "public|loaded|table|duckstrata\npublic|t|table|duckstrata\n"),
        (r"\d", "public|stored|view"),
        (r"\d t", "y|integer||not null|\nlabel|text|||\namount|numeric(8,2)|||\n"),
        (r"\d+ poverty", "poverty_rate|double precision"),
        (r"\dn", "other|"),
        (r"\l", "duckstrata|duckstrata|UTF8"),
        ("SELECT gini(y) FROM t", "0.25\n"),
    ],
)
def test_psql(served, database, command, expected):
    need(shutil.which("psql"), "psql")
    assert expected in output("psql", "-XAt", f"{served.dsn} dbname={database}", "-c", command)


def test_jdbc(served, database):
    need(shutil.which("javac") and JDBC.exists(), "a JDK and Debian's libpostgresql-jdbc-java")
    found = output("java", "-cp", JDBC, DATA / "Browse.java", f"jdbc:postgresql://127.0.0.1:{served.port}/{database}")
    assert found.splitlines() == [
        f"catalogs: {database}",
        "schemas: information_schema other pg_catalog public",
        "tables: loaded t",
        "views: people poverty",
        "columns: y int4 10 Income label text 2147483647 null amount numeric 8 null",
        *(f"{kind}:" for kind in ("primary", "foreign", "indexes", "functions", "procedures")),
        "types: true true",
        "described: float8",
        *["query: 0.25 1.50 2024-02-29"] * 8,
        "fetched: 4 true",
    ]


def test_the_dbt_example(tmp_path):
    need_module("dbt")
    project = shutil.copytree(ROOT / "examples" / "dbt", tmp_path / "project")
    assert "PASS=4" in output(Path(sys.executable).with_name("dbt"), "build", "--no-version-check", cwd=project)
    with duckstrata.connect(project / "inequality.duckdb") as con:
        assert value(con, "SELECT count(*) FROM poverty_by_region JOIN inequality_by_year USING (year)") == 12


def test_sqlalchemys_duckdb_dialect(tmp_path):
    need_module("duckdb_sqlalchemy")
    engine = sqlalchemy.create_engine(f"duckdb:///{tmp_path}/x.duckdb")
    duckstrata.sqlalchemy.enable(engine)
    with engine.begin() as first, engine.connect() as second:
        first.exec_driver_sql("CREATE VIEW v AS SELECT gini(y) AS g FROM (VALUES (1), (3)) t(y)")
        assert (first.exec_driver_sql("FROM v").scalar(), second.exec_driver_sql("SELECT gini(1)").scalar()) == (
            0.25,
            0,
        )
    assert [column["name"] for column in sqlalchemy.inspect(engine).get_columns("v")] == ["g"]
    engine.dispose()


def test_jupysql(tmp_path, monkeypatch):
    need_module("sql.magic")
    monkeypatch.setenv("PLOOMBER_STATS_ENABLED", "false")
    monkeypatch.setenv("PLOOMBER_VERSION_CHECK_DISABLED", "true")
    (tmp_path / "notebook.ipy").write_text(
        "import duckstrata\nduckstrata.sqlalchemy.enable()\n%load_ext sql\n%sql duckdb://\n"
        "found = %sql SELECT gini(y, weight := 2) AS g FROM (VALUES (1), (3)) t(y)\nprint(found.dict())\n"
    )
    assert "{'g': (0.25,)}" in output(
        sys.executable, "-m", "IPython", "--ipython-dir", tmp_path, "notebook.ipy", cwd=tmp_path
    )


@pytest.mark.integration
def test_the_r_example_gives_our_numbers(con):
    need(shutil.which("Rscript"), "R")
    with server("--init", ROOT / "examples" / "dashboard.sql") as process:
        environment = os.environ | {"PGPORT": str(process.port), "DUCKSTRATA_PASSWORD": "secret"}
        done = subprocess.run(
            ["Rscript", ROOT / "examples" / "from_r.R"], env=environment, capture_output=True, text=True
        )
    assert done.returncode == 0, done.stderr
    south = """WITH y AS (FROM sample_households() WHERE year = 2014) SELECT estimate, se
        FROM svy_fgt(y, disposable_income, weight, relative_line := 0.6, stratum := state, domain := region)
        WHERE domain = 'South'"""
    for number in (0.437587, 121862, *con.sql(south).fetchall()[0]):
        assert any(math.isclose(float(shown), number, rel_tol=1e-5) for shown in re.findall(r"[\d.]+", done.stdout))


def test_pgadmin_can_log_in_and_list_tables(pg):
    """These are the places in its queries that other tools do not use."""
    for sql, expected in {
        "SELECT set_config('bytea_output', 'hex', false) FROM pg_show_all_settings() WHERE name = 'bytea_output'": [
            ("hex",)
        ],
        "SELECT gss_authenticated, encrypted FROM pg_catalog.pg_stat_gssapi WHERE pid = pg_backend_pid()": [],
        "SELECT count(*), pg_is_wal_replay_paused() FROM pg_catalog.pg_replication_slots": [(0, False)],
        "SELECT (SELECT count(*) FROM pg_trigger WHERE tgrelid = c.oid) FROM pg_class c WHERE relname = 't'": [(0,)],
        "SELECT at.attname FROM pg_attribute at WHERE AT.attrelid = 't'::regclass AND attnum = 1": [("y",)],
    }.items():
        assert pg.execute(sql).fetchall() == expected
