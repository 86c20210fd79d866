"""A compiled Gini over 200 million rows, in plain DuckDB under a 2 GB memory limit: [ROWS] [GROUPS].

Incomes are a shuffle of 1..n in each group and weights are equal, so the Gini is exactly (n - 1) / 3n. DuckDB spills to
the temporary folder.
"""

import resource
import sys
import tempfile
import time

import duckdb

import duckstrata


def main(rows=200_000_000, groups=50):
    n = rows // groups
    sql = duckstrata.compile("SELECT region, gini(income, weight) FROM survey GROUP BY ALL", "duckdb")
    with tempfile.TemporaryDirectory() as folder:
        con = duckdb.connect(config={"memory_limit": "2GB", "temp_directory": folder})
        con.execute(
            f"CREATE VIEW survey AS SELECT (i % {groups})::INTEGER AS region, 1 + (i // {groups}) * 982451653 % "
            f"{n} AS income, 1.5 + i % {groups} AS weight FROM range({n * groups}) t(i)"
        )
        start = time.perf_counter()
        found = con.execute(sql).fetchall()
        seconds = time.perf_counter() - start
        con.close()
    error = max(abs(gini / ((n - 1) / (3 * n)) - 1) for _, gini in found)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{rows:,} rows in {len(found)} groups: {seconds:.0f} s, peak memory {peak:.1f} GB, relative error {error:.0e}"
    )
    sys.exit(error > 1e-9)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
