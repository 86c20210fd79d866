import duckdb
import peers
import pytest

import duckstrata

OTHERS = [pytest.param(name, marks=pytest.mark.integration) for name in ("postgres", "spark", "bigquery")]


@pytest.fixture(scope="module", params=["duckdb", *OTHERS])
def compiled(request, reference):
    """Compile a query, and run it on an engine that knows nothing of duckstrata."""
    if request.param == "duckdb":
        engine = duckdb.connect()
        for name in peers.TABLES:
            engine.from_arrow(reference.table(name).to_arrow_table()).create(name)
    else:
        engine = request.getfixturevalue(request.param)

    def answer(sql):
        sql = duckstrata.compile(sql, request.param)
        if request.param == "bigquery":
            return engine(sql)
        return peers.spark_rows(engine.sql(sql)) if request.param == "spark" else engine.execute(sql).fetchall()

    answer.dialect = request.param
    return answer
