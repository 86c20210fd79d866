"""The jobs that surveys bring, each beside a peer in the same run: [JOB ...].

`acs` is a file the size of the American Community Survey. `states` takes the path of an older checkout in OLD.
SIZE=10000 makes weights that need 32 bits, as in the CPS; those of the ACS, and the default, need 16.
"""

import os
import subprocess
import sys

import numpy as np
from measuring import database, measure

ROWS, REPLICATES = 1_000_000, 80
SIZE = int(os.environ.get("SIZE", "10"))
NAMES = [f"r{number}" for number in range(REPLICATES)]
LIST = f"replicates := [{', '.join(NAMES)}]"
DESIGN = "stratum := stratum, psu := psu"
STATES = """
import timeit, duckstrata
con = duckstrata.connect().execute("SET enable_progress_bar = false")
con.execute('''CREATE TABLE t AS SELECT k, disposable_income / sqrt(household_size) AS y, weight
               FROM sample_households(), range(150) t(k) WHERE hash(k, disposable_income, weight) % 14 = 0''')
sql = "SELECT k, stratify(y, weight) FROM t GROUP BY k"
print(min(timeit.repeat(lambda: con.sql(sql).fetchall(), number=1, repeat=3)))
"""


def survey(rows, replicates):
    con = database(rows, 51)
    each = f"({SIZE} * w * (0.3 + 0.7 * (hash(rowid, {{}}) % 3)))::INTEGER"
    columns = "".join(f", {each.format(n)} AS {name}" for n, name in enumerate(NAMES))
    con.execute(
        f"CREATE OR REPLACE TABLE t AS SELECT y, g, ({SIZE} * w)::INTEGER AS w, (rowid % 500)::INTEGER AS stratum, "
        f"(rowid // 500 % 40)::INTEGER AS psu {columns * replicates} FROM t"
    )
    return con


def query(items, rows=ROWS, rest=""):
    con = survey(rows, "r0" in items)
    return lambda: con.sql(f"SELECT {items} FROM t {rest}").fetchall()


def numpy_loop():
    con = survey(ROWS, True)

    def task():
        columns = con.sql(f"SELECT y, w, {', '.join(NAMES)} FROM t").fetchnumpy()
        order = np.argsort(y := columns.pop("y"))
        y, found = y[order], []
        for weight in columns.values():
            w = weight[order].astype(float)
            money, c = w * y, np.cumsum(w)
            found.append((2 * np.dot(money, c) - np.dot(money, w)) / (c[-1] * money.sum()) - 1)
        return np.sqrt(4 / REPLICATES * ((np.array(found[1:]) - found[0]) ** 2).sum())

    return task


def line(job, ours, peer, theirs, digits=2):
    print(f"| {job} | {ours:.{digits}f} | {peer} | {theirs:.{digits}f} | {ours / theirs:.2f} |", flush=True)


def replicates():
    ours, peer = measure(query, f"svy_gini(y, w, {LIST})[1].se", repeats=3), measure(numpy_loop, repeats=3)
    np.testing.assert_allclose(ours[2][0][0], peer[2], rtol=1e-6)
    line("`svy_gini`, 80 integer replicate weights", ours[0], "A numpy loop, from the same table", peer[0])
    line("Its extra memory, in MB", ours[1] / 1e6, "The replicates as doubles", 8 * ROWS * REPLICATES / 1e6, 0)


def domains():
    sums = ", ".join(f"sum(y * {name})" for name in ("w", *NAMES))
    ours, peer = (
        measure(query, f"svy_mean(y, w, domain := g, {LIST})", repeats=3),
        measure(query, sums, ROWS, "GROUP BY g"),
    )
    line("`svy_mean` by 51 domains, on that table", ours[0], "81 plain sums", peer[0])


def design():
    gini, twin, summary = (
        measure(query, call)[0] for call in ("gini(y, w)", f"svy_gini(y, w, {DESIGN})", f"svy_summary(y, w, {DESIGN})")
    )
    line("`svy_gini`, 500 strata of 40 PSUs", twin, "`gini`", gini, 3)
    line("`svy_summary`, nine key figures", summary, "That `svy_gini`", twin, 3)


def states():
    def seconds(folder):
        return float(subprocess.run([sys.executable, "-c", STATES], cwd=folder, capture_output=True, check=True).stdout)

    line(
        "`stratify`, 150 groups of about 1,300 real incomes",
        seconds("."),
        "The checkout in OLD",
        seconds(os.environ.get("OLD", ".")),
    )


def acs():
    seconds, peak, _ = measure(query, f"svy_summary(y, w, domain := g, {LIST})", 3_300_000, repeats=1)
    print(
        f"\nThe key figures by state, from 3,300,000 rows: {seconds:.0f} s, and {peak / 1e9:.1f} GB beyond the table."
    )


if __name__ == "__main__":
    print("| job | seconds | peer | seconds | ratio |\n|---|---|---|---|---|")
    for job in (replicates, domains, design, states, acs):
        if job.__name__ in (sys.argv[1:] or [job.__name__]):
            job()
