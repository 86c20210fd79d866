"""What is beyond us is refused at once, under a cap on memory, and the connection goes on working."""

import subprocess
import sys

import pytest
from support import run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on address space")

PROGRAM = """
import re, resource, sys, duckdb, duckstrata
con = duckstrata.connect(config={"threads": 1})
con.execute("CREATE TABLE t AS SELECT i, 1 + hash(i) % 99991 AS y FROM range(30000) t(i)")
con.execute("SELECT gini(y) FROM t").fetchall()
import scipy.special, scipy.linalg
used = int(re.search(r"VmSize:\\s+(\\d+)", open("/proc/self/status").read())[1]) << 10
resource.setrlimit(resource.RLIMIT_AS, (used + (1200 << 20),) * 2)
for sql in sys.argv[1:]:
    try:
        con.execute(sql).fetchall()
    except duckdb.Error as error:
        print(error)
    print("then", con.sql("SELECT gini(y) FROM (VALUES (1), (3)) t(y)").fetchall(), end="\\0")
"""


CASES = {
    "SELECT gini_by_pair(y, i) FROM t": "more than the 2,000",
    "SELECT apk_by_pair(y, y, i) FROM t": "more than the 2,000",
    "SELECT contributions_by_pair(y, i) FROM t": "more than the 2,000",
    "SELECT contributions_by_band(y, i, bands := 1000) FROM t": "the limit is 20,000,000",
    "SELECT lorenz_curve(y, points := 1e9) FROM t": "from 1 to 100,000",
    "SELECT tip_curve(y, 1, 9, points := 100000) FROM t GROUP BY i": "the limit is 20,000,000",
    "SELECT bayes_fit(y, draws := 1e9) FROM t": "from 1 to 100,000",
    "SELECT bayes_fit(y, components := 21) FROM t": "from 1 to 20",
    "SELECT bayes_tip(bayes_fit(y, components := 1), 9, points := 100000) FROM t": "fewer points or draws",
    "SELECT bayes_poverty_dynamics(y, i % 2, i // 2, line := 9) FROM t": "2,000",
    "SELECT lorenz_curve(y, 1, 100000) FROM t GROUP BY i % 190": "lorenz_curve: out of memory; run it on fewer",
    "SET memory_limit = '100MB'; SELECT gini(i) FROM range(30000000) t(i)": "Out of Memory",
}


@pytest.mark.slow  # builds large tables
def test_beyond_a_limit():
    done = subprocess.run([sys.executable, "-c", PROGRAM, *CASES], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    for message, printed in zip(CASES.values(), done.stdout.split("\0")[:-1], strict=True):
        assert message in printed
        assert printed.endswith("then [(0.25,)]")


def test_the_command_line_points_to_compile():
    done = run("query", "SET memory_limit = '100MB'; SELECT gini(i) FROM range(30000000) t(i)")
    assert (done.returncode, "duckstrata compile" in done.stderr) == (1, True)
