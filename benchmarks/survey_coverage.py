"""How often do the 95% intervals of each svy_ twin cover the truth?

The household sample, with its weights, is the population. Within each region, households are sorted by a noisy
version of their income and cut into PSUs of 10, so that a PSU's members resemble each other. Each of 500 samples draws
75 PSUs a region with replacement: 3,000 households. With the argument `adjusted`, only the last table is made.
"""

import sys
import warnings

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
ADJUSTED = {
    "A rare rate": ("svy_fgt", "positive, w, line := 500"),
    "In steps of 5,000": ("svy_weighted_median", "5000 * round(y / 5000), w"),
}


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


def adjusted(con):
    print("\n| twin | case | `'t'` | `'adjusted'` |\n|---|---|---|---|")
    for case, (twin, given) in ADJUSTED.items():
        rates = (f"{intervals(con, twin, given, interval=kind)[0].mean():.1%}" for kind in ("t", "adjusted"))
        print(f"| `{twin}` | {case} | {' | '.join(rates)} |", flush=True)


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
    warnings.filterwarnings("ignore", "the t interval")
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
