"""duckstrata beside window SQL, pandas and polars, on the same data: [CASE ...].

Each starts with the data in its own format and all cores. A peer with two good forms is given the faster.
"""

import subprocess
import sys
import time

import numpy as np
from measuring import database, measure, table

CASES = {
    "groups": (
        10_000_000,
        60,
        [
            "gini_decompose(y, s, w)",
            "apk_rerank(x, y, s, w)",
            "stratify(y * (1 + s * s), w)",
            "stratify(x * exp(-y / 5e4), w)",
        ],
    ),
    "one": (10_000_000, 1, []),
    "many": (
        5_000_000,
        100_000,
        [f"{name}(y, w)" for name in ("bonferroni", "zenga", "theil", "atkinson", "palma", "weighted_median")]
        + ["concentration(y, x, w)", "sst(y, w, 15000)", "gini_decompose(y, s, w)"],
    ),
}


def sql(rows, groups, call=None):
    key, con = "g" if groups > 1 else "0", database(rows, groups)
    source = "t"
    if call and "(t, " in call:  # it keeps rows
        source, call = call, "sum(COLUMNS(*))"
    if not call:
        call = "sum(w * y * (2 * c - w)) / (sum(w) * sum(w * y)) - 1"
        partition = "PARTITION BY g" if groups > 1 else ""
        source = f"(SELECT g, y, w, sum(w) OVER ({partition} ORDER BY y ROWS UNBOUNDED PRECEDING) AS c FROM t)"
    query = f"SELECT {key} AS k, {call} FROM {source} GROUP BY ALL ORDER BY k"
    return lambda: con.sql(query).to_arrow_table()[1]


def with_pandas(rows, groups, form):
    frame = table(rows, groups).select(["g", "y", "w"]).to_pandas()

    def gini(part):
        y, w = part["y"].to_numpy(), part["w"].to_numpy()
        order = np.argsort(y)
        y, w = y[order], w[order]
        money, c = w * y, np.cumsum(w)
        return money @ (2 * c - w) / (c[-1] * money.sum()) - 1

    def in_columns():
        part = frame.take(np.argsort(frame["y"].to_numpy()))
        money, c = part.w * part.y, part.groupby("g", sort=False).w.cumsum()
        sums = part.assign(money=money, pairs=money * (2 * c - part.w)).groupby("g")[["w", "money", "pairs"]].sum()
        return sums.pairs / (sums.w * sums.money) - 1

    return in_columns if form else (lambda: [gini(frame)]) if groups == 1 else lambda: frame.groupby("g").apply(gini)


def with_polars(rows, groups, form):
    import polars as pl

    frame = pl.from_arrow(table(rows, groups).select(["g", "y", "w"])).lazy()
    y, w = pl.col("y"), pl.col("w")
    if form:
        order = y.arg_sort()
        y, w = y.gather(order), w.gather(order)
    else:
        frame = frame.sort("y")
    gini = ((w * y * (2 * w.cum_sum() - w)).sum() / (pl.col("w").sum() * (pl.col("w") * pl.col("y")).sum()) - 1).alias(
        "v"
    )
    query = frame.group_by("g").agg(gini).sort("g") if groups > 1 else frame.select(gini)
    return lambda: query.collect()["v"].to_numpy()


def compare(rows, groups, others):
    found = {"window SQL": measure(sql, rows, groups)}
    for name, peer in (("pandas and numpy", with_pandas), ("polars", with_polars)):
        found[name] = min((measure(peer, rows, groups, form, repeats=3) for form in (0, 1)), key=lambda m: m[0])
    found["`gini`"] = measure(sql, rows, groups, "gini(y, w)")
    for _, _, answer in found.values():
        np.testing.assert_allclose(np.asarray(answer), np.asarray(found["window SQL"][2]), rtol=1e-9)
    found["collecting the lists alone"] = measure(sql, rows, groups, "len(list({y: y, w: w}))")
    found |= {
        f"`{call.partition('(')[0]}`" + (", one skewed mode" if "exp" in call else ""): measure(
            sql, rows, groups, call, repeats=3
        )
        for call in others
    }
    print(
        f"\n| {rows:,} rows in {groups:,} group{'s' if groups > 1 else ''} | seconds | over window SQL | bytes a row "
        "|\n|---|---|---|---|"
    )
    for name, (seconds, peak, _) in found.items():
        print(f"| {name} | {seconds:.2f} | {seconds / found['window SQL'][0]:.2f} | {peak / rows:.0f} |", flush=True)


def start_up(module):
    times = []
    for _ in range(7):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", f"import {module}; {module}.connect()"], check=True)
        times.append(time.perf_counter() - start)
    return min(times)


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        compare(*CASES[case])
    print(f"\nImport and connect() add {start_up('duckstrata') - start_up('duckdb'):.2f} s to DuckDB's own.")
