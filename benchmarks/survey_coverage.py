"""How often do the 95% intervals of each svy_ twin cover the truth?

The household sample, with its weights, is the population. Within each region, households are sorted by a noisy
version of their income and cut into PSUs of 10, so that a PSU's members resemble each other. Each of 500 samples draws
75 PSUs a region with replacement: 3,000 households. With the argument `adjusted`, only the last table is made.
"""

import sys

import numpy as np
import pyarrow as pa

import duckstrata
from duckstrata._functions import FUNCTIONS, survey

SAMPLES, PSUS, PSU_SIZE = 500, 75, 10
SPECIAL = {
    "theil": ["positive, w"],
    "mld": ["positive, w"],
    "atkinson": ["positive, w"],
    "generalized_entropy": ["y, w, alpha := 2"],
    "weighted_quantile": ["y, w, p := 0.1", "y, w, p := 0.9"],
    "income_share": ["y, w, high := 0.5", "y, w, low := 0.9"],
    "quintile_ratio": ["y, w", "y, w, method := 'eurostat'"],
    "concentration": ["y, x, w"],
    "ratio": ["y, x, w"],
    "apk": ["x, y, w"],
    "fgt": ["y, w, line := 20000", "y, w, relative_line := 0.6", "y, w, alpha := 1, relative_line := 0.6"],
    "watts": ["positive, w, line := 20000", "positive, w, relative_line := 0.6"],
    "sst": ["y, w, line := 20000", "y, w, relative_line := 0.6"],
    "median_poverty_gap": ["y, w, line := 20000", "y, w, relative_line := 0.6"],
}
ADJUSTED = [
    *(
        ("svy_gini", "y, w"),
        ("svy_income_share", "y, w, low := 0.9"),
        ("svy_palma", "y, w"),
        ("svy_theil", "positive, w"),
    ),
    ("svy_fgt", "positive, w, line := 500"),
    ("svy_weighted_median", "5000 * round(y / 5000), w"),
]


def build(cap):
    """A connection with the population, its incomes capped at this quantile, and the samples."""
    con, rng = duckstrata.connect(), np.random.default_rng(0)
    con.execute("SET enable_progress_bar = false")
    con.execute(
        f"""CREATE TABLE population AS
        WITH caps AS (SELECT weighted_quantile(disposable_income, weight, {cap}) cap FROM sample_households())
        SELECT region, market_income x, least(disposable_income, cap) y, nullif(greatest(y, 0), 0) positive, weight w,
            (row_number() OVER (PARTITION BY region ORDER BY y + hash(x, w) % 300000, y, x, w) - 1)
            // {PSU_SIZE} cluster
        FROM sample_households(), caps"""
    )
    sizes = con.execute("SELECT region, max(cluster) + 1 FROM population GROUP BY ALL ORDER BY ALL").fetchall()
    draws = [
        {"draw": draw, "region": region, "psu": psu, "cluster": int(cluster), "factor": size / PSUS}
        for draw in range(SAMPLES)
        for region, size in sizes
        for psu, cluster in enumerate(rng.integers(0, size, PSUS))
    ]
    con.register("draws", pa.Table.from_pylist(draws))
    con.execute(
        "CREATE TABLE samples AS SELECT * REPLACE (w * factor AS w) FROM draws JOIN population USING (region, cluster)"
    )
    return con


def intervals(con, name, arguments, domain="'all'", where="true", interval="t"):
    """Whether each sample's interval holds the truth, and its width."""
    found = con.execute(
        f"""WITH whole AS (FROM population WHERE {where})
        SELECT coalesce(truth BETWEEN ci_low AND ci_high, false), ci_high - ci_low
        FROM {name}(samples, {arguments}, stratum := region, psu := psu, domain := {domain}, interval := '{interval}',
        by := ['draw']),
             (SELECT estimate AS truth FROM {name}(whole, {arguments})) ORDER BY draw"""
    ).fetchall()
    return np.array(found, float).T


def coverage(con, *arguments):
    return intervals(con, *arguments)[0].mean()


def log_normal():
    """The same design, on incomes with a sigma of 0.7."""
    con = build(1)
    for table in ("population", "samples"):
        con.execute(
            f"CREATE OR REPLACE TABLE {table} AS SELECT * REPLACE (exp(10 + 0.7 * z) AS y, exp(10 + 0.7 * z) AS "
            "positive) FROM (SELECT *, sqrt(-2 * ln((hash(1, rowid) % 999983 + 1) / 999984)) * cos(hash(rowid, 2) % "
            "99991) AS z "
            f"FROM {table})"
        )
    return con


def adjusted(real):
    print("\n| twin | options | `'t'` | `'adjusted'` | width over `'t'`: median (mean) | on log-normal incomes |")
    print("|---|---|---|---|---|---|")
    smooth = log_normal()
    for twin, given in ADJUSTED:
        plain, wide, *others = (
            intervals(c, twin, given, interval=kind) for c in (real, smooth) for kind in ("t", "adjusted")
        )
        widths = [
            f"{np.median(b[1]) / np.median(a[1]):.2f} ({b[1].mean() / a[1].mean():.2f})"
            if twin not in ("svy_fgt", "svy_weighted_median")
            else ""
            for a, b in ((plain, wide), others)
        ]
        options = (
            "in steps of 5,000" if "round" in given else "a rare rate" if "line" in given else given.partition("w, ")[2]
        )
        cells = [
            f"{plain[0].mean():.1%}",
            f"{wide[0].mean():.1%}",
            *widths,
        ]
        print(f"| `{twin}` | {options} | {' | '.join(cells)} |", flush=True)


def small_domains(con):
    """A domain made of some of the PSUs drawn. It is a random part of its regions, so it shares their true value."""
    print("\n| PSUs in the domain | `svy_mean`, one stratum | `svy_mean`, four strata | `svy_gini`, one stratum |")
    print("|---|---|---|---|")
    for count in (2, 4, 8, 20):
        cells = []
        for name, regions in (("svy_mean", 1), ("svy_mean", 4), ("svy_gini", 1)):
            where = "region = 'South'" if regions == 1 else "true"
            domain = f"CASE WHEN {where} AND psu < {count // regions} THEN 'part' END"
            cells.append(f"{coverage(con, name, 'y, w', domain, where):.1%}" if count >= regions else "")
        print(f"| {count} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    populations = [build(1), build(0.99)]
    if "adjusted" not in sys.argv:
        print("| twin | options | as they are | top 1% capped |\n|---|---|---|---|")
        for twin in (name for name, f in FUNCTIONS.items() if f.result is survey.RESULT and name != "svy_total"):
            for given in SPECIAL.get(twin[4:], ["y, w"]):
                rates = [coverage(population, twin, given) for population in populations]
                cells = [f"{rate:.1%}" if 0.92 <= rate <= 0.98 else f"**{rate:.1%}**" for rate in rates]
                options = given.partition("w, ")[2]
                print(f"| `{twin}` | {options and f'`{options}`'} | {' | '.join(cells)} |", flush=True)
        small_domains(populations[1])
    adjusted(populations[0])
