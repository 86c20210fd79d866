import pytest

import duckstrata


@pytest.fixture
def con():
    with duckstrata.connect() as connection:
        connection.execute("SET enable_progress_bar = false")
        yield connection


@pytest.fixture
def survey(con):
    """The connection, with the sample as `survey` and its last year as `y2014`."""
    con.execute("CREATE TABLE survey AS FROM sample_households(); CREATE TABLE y2014 AS FROM survey WHERE year = 2014")
    return con
