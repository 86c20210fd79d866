import gc
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest
from support import close, value

import duckstrata

GINI = "SELECT gini(y) FROM (VALUES (1), (3)) t(y)"


def test_register_returns_a_plain_connection_and_may_repeat():
    con = duckdb.connect()
    assert duckstrata.register(duckstrata.register(con)) is con
    assert type(duckstrata.connect(config={"threads": 1})) is duckdb.DuckDBPyConnection
    assert value(con, GINI) == 0.25


def test_cursors_register_and_run_at_once():
    con = duckdb.connect()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: value(duckstrata.register(con.cursor()), GINI), range(8))) == [0.25] * 8


def test_the_file_is_untouched_and_its_views_work_again(tmp_path):
    path = tmp_path / "survey.duckdb"
    with duckstrata.connect(path) as con:
        con.execute("CREATE TABLE t AS FROM (VALUES (1, 'a'), (3, 'a')) t(y, g)")
        con.execute("CREATE VIEW a AS SELECT gini(y) FROM t; CREATE VIEW b AS SELECT gini FROM gini(t, y, by := ['g'])")
    before = path.read_bytes()
    for read_only in (True, False):
        with duckstrata.connect(path, read_only=read_only) as con:
            assert value(con, "FROM a") == value(con, "FROM b") == 0.25
        assert path.read_bytes() == before
    with duckdb.connect(path) as con:
        assert value(con, "SELECT count(*) FROM duckdb_functions() WHERE function_name LIKE '%gini%'") == 0


def test_functions_outlive_the_connection_that_added_them(tmp_path):
    first, second = (duckstrata.connect(tmp_path / "shared.duckdb") for _ in range(2))
    first.close()
    del first
    gc.collect()
    assert value(second, GINI) == 0.25


def test_an_open_transaction_survives():
    con = duckdb.connect()
    con.execute("BEGIN; CREATE TABLE kept AS SELECT 7")
    duckstrata.register(duckstrata.register(con)).execute("COMMIT")
    assert (value(con, "FROM kept"), value(con, GINI)) == (7, 0.25)


def test_the_sample_needs_no_file_access():
    con = duckstrata.connect(config={"enable_external_access": False})
    assert value(con, "SELECT count(*) FILTER (weight * market_income > 0) > 0 FROM sample_households()")


@pytest.mark.parametrize(
    "settings",
    [
        "SET arrow_large_buffer_size = true",
        "SET arrow_output_version = '1.5'; SET produce_arrow_string_view = true; SET arrow_output_list_view = true",
        "SET arrow_lossless_conversion = true",
        "SET preserve_insertion_order = false; SET integer_division = true",
    ],
)
def test_settings_do_not_change_results(con, settings):
    sql = "SELECT gini_by_group(wages, region, weight) FROM sample_households()"
    assert value(duckstrata.connect().execute(settings), sql) == close(value(con, sql))


def test_an_event_loops_wake_up_descriptor_is_left_in_place():
    program = """if True:
        import signal, socket, duckstrata
        _, own = socket.socketpair()
        own.setblocking(False)
        signal.set_wakeup_fd(own.fileno())
        duckstrata.connect()
        print(signal.set_wakeup_fd(-1) == own.fileno())"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "True\n"


CTRL_C = """
import asyncio, signal, duckstrata
from duckstrata._engines.duck import cancel

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
con = duckstrata.connect()

async def handle_a_signal():
    asyncio.get_running_loop().add_signal_handler(signal.SIGWINCH, print)

asyncio.run(handle_a_signal())
watcher = cancel.watcher

seen = []
cancel.watcher = lambda *given: seen.append(given) or watcher(*given)
con.execute("SELECT gini(range) FROM range(9)").fetchall()
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print(watcher(*seen[0])())  # a kernel of that query, which starts only now
print(con.execute("SELECT gini(range) FROM range(2)").fetchone()[0])
"""


def test_a_kernel_sees_a_ctrl_c_from_before_its_start_even_after_an_event_loop():
    done = subprocess.run([sys.executable, "-c", CTRL_C], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "0.5"], done.stderr
