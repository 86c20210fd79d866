"""The jobs that surveys bring, each beside a peer in the same run: [JOB ...].

`acs` is a file the size of the American Community Survey. `with_r` needs R and its survey package.
SIZE=10000 makes weights that need 32 bits, as in the CPS; those of the ACS, and the default, need 16.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
from measuring import database, measure

ROWS, REPLICATES = 1_000_000, 80
SIZE = int(os.environ.get("SIZE", "10"))
NAMES = [f"r{number}" for number in range(REPLICATES)]
LIST = f"replicates := [{', '.join(NAMES)}]"
DESIGN = "stratum := stratum, psu := psu"
R_ROWS = 100_000
R_SCRIPT = """
suppressMessages(library(survey))
t <- read.csv(commandArgs(TRUE)[1])
seconds <- system.time({
  design <- svrepdesign(data = t, weights = ~w, repweights = "^r[0-9]+$", type = "successive-difference", mse = TRUE)
  found <- svyby(~y, ~g, design, svymean)
})[["elapsed"]]
cat(seconds, format(mean(SE(found)), digits = 12))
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


def best_time(con, sql):
    """The best of five runs. The first few are slowed by memory that the process has not touched before."""
    return min(timeit.repeat(lambda: con.execute(sql).fetchall(), number=1, repeat=5))


def dashboard():
    con = survey(ROWS, True)
    mean, whole = (best_time(con, f"FROM svy_{name}(t, y, w, domain := g, {LIST})") for name in ("mean", "summary"))
    line("The nine key figures by 51 states, on that table", whole, "That `svy_mean`", mean)

    def table_bytes():
        return con.execute("SELECT memory_usage_bytes FROM duckdb_memory() WHERE tag = 'IN_MEMORY_TABLE'").fetchone()[0]

    source = table_bytes()
    declare = f"CREATE OR REPLACE TABLE d AS SELECT g, y, design FROM svy_design(t, w, {LIST}, line_from := y)"
    line("Declaring that design", best_time(con, declare), "Those key figures", whole)
    line("Its stored state, income and `design`, in MB", (table_bytes() - source) / 1e6, "The source", source / 1e6, 0)
    by_state = best_time(con, "FROM svy_summary(d, y, design, by := ['g'])")
    line("The key figures by state, from the stored design", by_state, "Those key figures", whole)
    one_state = best_time(con, "SELECT svy_summary(y, design) FROM d WHERE g = 7")
    line("One state of them, under `WHERE`", one_state, "Those key figures", whole)


def intervals_and_slopes():
    con = survey(ROWS, False)
    calls = (f"svy_gini(t, y, w, {DESIGN}, interval := '{kind}')" for kind in ("t", "adjusted"))
    plain, adjusted = (best_time(con, f"FROM {call}") for call in calls)
    line("`svy_gini` with `interval := 'adjusted'`", adjusted, "The t interval", plain)
    terms = ", ".join(f"hash(rowid, {number}) % 1000 / 10" for number in range(20))
    con.execute(f"CREATE TABLE wide AS SELECT *, [{terms}] AS x FROM t")
    slopes = best_time(con, f"FROM svy_regress(wide, y, x, w, 'gini', {DESIGN})")
    line("`svy_regress` of the Gini index on 20 terms", slopes, "`svy_gini`", plain)


def with_r():
    if not shutil.which("Rscript"):
        return
    con = survey(R_ROWS, True)
    sql = f"SELECT avg(se) FROM svy_mean(t, y, w, domain := g, {LIST})"
    with tempfile.TemporaryDirectory() as folder:
        con.execute(f"COPY t TO '{folder}/t.csv'")
        Path(folder, "job.R").write_text(R_SCRIPT)
        done = subprocess.run(["Rscript", "job.R", "t.csv"], cwd=folder, capture_output=True, check=True)
    seconds, error = map(float, done.stdout.split())
    np.testing.assert_allclose(con.execute(sql).fetchone()[0], error, rtol=1e-8)
    line(f"`svy_mean` by state, on {R_ROWS:,} such rows", best_time(con, sql), "`svyby` in R's survey", seconds)


def acs():
    seconds, peak, _ = measure(query, f"svy_summary(y, w, domain := g, {LIST})", 3_300_000, repeats=1)
    print(
        f"\nThe key figures by state, from 3,300,000 rows: {seconds:.0f} s, and {peak / 1e9:.1f} GB beyond the table."
    )


if __name__ == "__main__":
    print("| job | seconds | peer | seconds | ratio |\n|---|---|---|---|---|")
    for job in (replicates, domains, dashboard, with_r, design, intervals_and_slopes, acs):
        if job.__name__ in (sys.argv[1:] or [job.__name__]):
            job()
