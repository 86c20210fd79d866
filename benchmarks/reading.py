"""The CPU time of duckstrata.load over that of DuckDB's own CSV reader, and of pandas for a Stata file.

python benchmarks/reading.py [ROWS]
"""

import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

import duckstrata

ROWS = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
AMOUNT = "(hash(i, {0}) % 10000000) / 100"
# A third of the columns are spelt this way. The others are small whole numbers and short words.
SPELLINGS = {
    "1234.56": (f"({AMOUNT})::DECIMAL(9, 2)", ROWS, 30),
    "Whole numbers, and one `.5` at the end": (
        f"if(i = {ROWS - 1}, '.5', (hash(i, {{0}}) % 99999)::VARCHAR)",
        ROWS,
        30,
    ),
    "17 digits": (f"{AMOUNT} / 7", ROWS, 30),
    "1.234,56 €": (f"translate(format('{{{{:,.2f}}}} €', {AMOUNT}), ',.', '.,')", ROWS, 30),
    "1234.56, in 3,000 columns": (f"({AMOUNT})::DECIMAL(9, 2)", 2000, 3000),
}


def cpu(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def compare(name, ours, peer):
    mine, theirs = cpu(ours), cpu(peer)
    print(f"| {name} | {mine:.1f} | {theirs:.1f} | {mine / theirs:.1f} |", flush=True)


if __name__ == "__main__":
    con, load = duckdb.connect().execute("SET enable_progress_bar = false"), duckstrata.load
    print("| file | ours, s | peer, s | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "t.csv")
        for name, (spelling, rows, width) in SPELLINGS.items():
            forms = (spelling, "hash(i, {0}) % 90", "['north', 'south', 'east'][1 + (hash(i, {0}) % 3)::INT]")
            items = ", ".join(f"{forms[at % 3].format(at)} AS c{at}" for at in range(width))
            con.execute(f"COPY (SELECT {items} FROM range({rows}) t(i)) TO '{path}' (DELIMITER ';')")
            compare(
                name, lambda: load(con, "t", path), lambda: con.execute(f"CREATE OR REPLACE TABLE u AS FROM '{path}'")
            )
        path = Path(folder, "t.dta")
        frame = pd.DataFrame(np.random.default_rng(0).random((ROWS // 5, 300))).add_prefix("c")
        frame.astype({f"c{at}": ("float32", "int16")[at % 2] for at in range(200)}).to_stata(
            path, version=118, write_index=False
        )
        compare(
            "3 of 300 columns in Stata",
            lambda: load(con, "t", path, columns=["c0", "c1", "c299"]),
            lambda: pd.read_stata(path),
        )
