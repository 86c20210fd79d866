"""The real Superset, driven through its API."""

import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from real_superset import superset
from server_load import server
from support import close

pytestmark = pytest.mark.integration
PEOPLE = "SELECT *, make_date(year, 7, 1) AS day, day::TIMESTAMP AS moment FROM sample_households()"
GINI = {"expressionType": "SQL", "label": "Gini", "sqlExpression": "round(gini(disposable_income, weight)::numeric, 4)"}


@pytest.fixture(scope="module")
def tool(tmp_path_factory):
    folder = tmp_path_factory.mktemp("superset")
    design = "weight, stratum := state, line_from := disposable_income, samples := year"
    (folder / "init.sql").write_text(f"CREATE TABLE people AS FROM svy_design(({PEOPLE}), {design})")
    with superset(folder) as client, server("--init", folder / "init.sql") as process:
        uri = f"postgresql://duckstrata:secret@127.0.0.1:{process.port}/postgres"
        client.database = client.ask("database/", {"database_name": "duckstrata", "sqlalchemy_uri": uri})["id"]
        client.dataset = client.ask(
            "dataset/", {"database": client.database, "schema": "public", "table_name": "people"}
        )["id"]
        client.uri = uri
        yield client


def chart(tool, **query):
    found = tool.ask(
        "chart/data", {"datasource": {"id": tool.dataset, "type": "table"}, "queries": [{"metrics": [GINI], **query}]}
    )
    assert "result" in found, found
    return sorted(tuple(row.values()) for row in found["result"][0]["data"])


@pytest.mark.parametrize("column", ["day", "moment"])
def test_a_gini_by_region_with_a_time_range_and_a_filter(tool, con, column):
    filters = [
        {"col": column, "op": "TEMPORAL_RANGE", "val": "2013-01-01 : 2015-01-01"},
        {"col": "children", "op": ">", "val": 0},
    ]
    expected = con.execute(
        f"SELECT region, round(gini(disposable_income, weight), 4) FROM ({PEOPLE}) WHERE year > 2012 AND children > "
        "0 GROUP BY ALL ORDER BY ALL"
    ).fetchall()
    assert chart(tool, columns=["region"], filters=filters) == close(expected)


def test_a_region_filter_keeps_the_national_line_and_the_design(tool, survey):
    metrics = {"rate": "fgt(disposable_income, design)", "se": "(svy_fgt(disposable_income, design))[1].se"}
    metrics = [{"expressionType": "SQL", "label": label, "sqlExpression": sql} for label, sql in metrics.items()]
    filters = [{"col": "region", "op": "IN", "val": ["South"]}, {"col": "year", "op": "==", "val": 2014}]
    expected = survey.execute(
        "SELECT estimate, se FROM svy_fgt(y2014, disposable_income, weight, relative_line := 0.6, stratum := state, "
        "domain := region) WHERE domain = 'South'"
    ).fetchall()
    assert chart(tool, metrics=metrics, filters=filters) == close(expected)


def test_age_bands_and_a_time_grain(tool):
    band = {"expressionType": "SQL", "label": "band", "sqlExpression": "head_age / 10 * 10"}
    assert [row[0] for row in chart(tool, columns=[band])] == list(range(10, 90, 10))
    year = {
        "expressionType": "SQL",
        "label": "day",
        "sqlExpression": "day",
        "columnType": "BASE_AXIS",
        "timeGrain": "P1Y",
    }
    assert [row[1] for row in chart(tool, columns=[year])] == [0.4191, 0.4202, 0.4376]


def test_the_stop_button(tool):
    sql = "SELECT max(hash(i)) FROM generate_series(1, 10000000000000) AS t(i)"
    running = (
        "SELECT count(*) FROM pg_stat_activity WHERE state = 'active' AND query ILIKE 'SELECT%MAX(HASH%' AND "
        "pid <> pg_backend_pid()"
    )
    with ThreadPoolExecutor(1) as pool, psycopg.connect(tool.uri, autocommit=True) as pg:

        def wait_for(count):
            return any(pg.execute(running).fetchone() == (count,) or time.sleep(0.1) for _ in range(200))

        pool.submit(tool.ask, "sqllab/execute/", {"database_id": tool.database, "sql": sql, "client_id": "endless"})
        assert wait_for(1)
        assert tool.ask("query/stop", {"client_id": "endless"}) == {"result": "OK"}
        assert wait_for(0)
