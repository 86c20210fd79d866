"""How often does a test at 5% claim a difference that is not there, and how often does it find one that is?

Each figure is for interval := 'adjusted', with the t test's in brackets. `tuning` as an argument uses the populations
on which the method's choices were tried, and `reports` counts the reports that make a claim instead.
"""

import sys
import warnings

import numpy as np
import populations

from duckstrata._report.data import Data
from duckstrata._report.findings import Findings
from duckstrata._report.request import Request

SAMPLES, REPORTS = 600, 100
MEASURES = {
    "gini": "Gini",
    "income_share(0.9)": "top 10%",
    "mean": "mean",
    "weighted_median": "median",
    "fgt": "poverty rate",
}
STEPS = "5000 * round(y / 5000)"
SEPARATE = "domain := side, versus := false, stratum := side, line_by := side"
# Each has its rows, the rows of a household, a query on them, the income, and the rest of the call.
NULLS = {
    "3,000 against 3,000 rows, in steps of 5,000": (
        6000,
        1,
        "SELECT *, psu % 2 = 0 AS side FROM drawn",
        STEPS,
        SEPARATE,
    ),
    "200 against 2,000 rows": (2200, 1, "SELECT *, psu < 20 AS side FROM drawn", "y", SEPARATE),
    "500 against 5,000, several a household": (5500, 5, "SELECT *, psu < 17 AS side FROM drawn", "y", SEPARATE),
    "2,000 of 2,200 against the whole": (2200, 1, "FROM drawn", "y", "domain := CASE WHEN psu >= 20 THEN 1 END"),
    "Two waves of a panel of 2,000": (
        2000,
        1,
        "SELECT * REPLACE (y * exp(0.2 * sin(z * if(side, 1e4, 1.7e4))) AS y) "
        "FROM drawn, unnest([true, false]) t(side)",
        "y",
        "domain := side, versus := false, line_by := side",
    ),
}


def rejections(con, source, income, rest, measures):
    """For each measure, the share of samples with a p-value under 5%: adjusted, and by the t test."""
    found = []
    for interval in ("adjusted", "t"):
        design = f"psu := psu, interval := '{interval}', by := ['draw']"
        call = f"svy_compare(s, {income}, w, {list(measures)}, {rest}, {design})"
        sql = f"WITH s AS ({source}) SELECT measure, avg(coalesce(p_value < 0.05, false)::INT) FROM {call} GROUP BY 1"
        rates = dict(con.execute(sql).fetchall())
        found.append([rates[measure] for measure in measures])
    return np.array(found)


def cells(rates):
    return " | ".join(f"{own:.1%} ({t:.0%})" for own, t in np.transpose(rates))


def false_claims(con, family, rng):
    print(f"| no difference; the worst of the five populations | {' | '.join(MEASURES.values())} |\n|{'---|' * 6}")
    for title, (rows, members, source, income, rest) in NULLS.items():
        found = []
        for population in family.values():
            con.register("drawn", populations.samples(population, SAMPLES, rows, rng, members))
            found.append(rejections(con, source, income, rest, MEASURES))
        print(f"| {title} | {cells(np.max(found, axis=0))} |", flush=True)


def rare_rates_and_random_groups(con, family, rng):
    print("\n| no difference | false claims |\n|---|---|")
    con.register("drawn", populations.samples(family["Log-normal"], 2 * SAMPLES, 3060, rng))
    rest = f"domain := psu < 6, versus := false, line := {family['Log-normal'](0.96)}"
    print(f"| A rate of 4%, in 60 against 3,000 rows | {cells(rejections(con, 'FROM drawn', 'y', rest, ['fgt']))} |")
    found = []
    for population in family.values():
        con.register("drawn", populations.samples(population, SAMPLES, 2000, rng))
        sql = """SELECT avg((ci_low > 0)::INT) FROM svy_gini_decompose(drawn, y, hash(z) % 9, w, psu := psu,
                 interval := '{}', by := ['draw']) WHERE measure = 'between_groups'"""
        found.append([con.execute(sql.format(interval)).fetchall()[0] for interval in ("adjusted", "t")])
    print(f"| `between_groups` of 9 random groups; the worst population | {cells(np.max(found, axis=0))} |", flush=True)


def power(con, family, rng):
    print(f"\n| a real difference, at exponent 3 | {' | '.join(list(MEASURES.values())[:3])} |\n|{'---|' * 4}")
    con.register("drawn", populations.samples(family["Exponent 3"], SAMPLES, 4000, rng))
    stretched = "SELECT *, psu % 2 = 0 AS side, if(side, 40000 * (y / 40000) ^ 1.15, y) AS income FROM drawn"
    rates = rejections(con, stretched, "income", SEPARATE, list(MEASURES)[:3])
    print(f"| 2,000 against 2,000 rows whose log incomes spread 15% more | {cells(rates)} |")
    reform = "y + 2000 * sin(z * 1e4) - 0.002 * greatest(y - 60000, 0) + 150 * (y < 40000)::INT"
    rates = rejections(con, "FROM drawn", reform, "baseline := y", list(MEASURES)[:3])
    print(f"| A small reform under `baseline`, on 4,000 rows | {cells(rates)} |", flush=True)


def reports(con, family, rng):
    print(f"| incomes | reports with a claim, of {REPORTS} | in steps of 5,000 |\n|---|---|---|")
    for name, population in family.items():
        con.register("drawn", populations.samples(population, REPORTS, 4500, rng))
        counts = dict.fromkeys(("y", STEPS), 0)
        for income in counts:
            for draw in range(REPORTS):
                groups = "2020 + psu % 3 AS year, least(hash(z) % 12, 4) AS g"
                survey = f"SELECT {income} AS y, w, psu, {groups} FROM drawn WHERE draw = {draw}"
                con.execute(f"BEGIN; CREATE TABLE survey AS {survey}")
                request = Request(income="y", weight="w", by=("year",), subgroup="g", psu="psu")
                counts[income] += Findings(Data(con, request)).claims > 0
                con.execute("ROLLBACK")
        print(f"| {name} | {' | '.join(map(str, counts.values()))} |", flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the t interval")
    parts = [reports] if "reports" in sys.argv else [false_claims, rare_rates_and_random_groups, power]
    for part in parts:
        part(
            populations.connect(),
            populations.TUNING if "tuning" in sys.argv else populations.HELD_OUT,
            np.random.default_rng(0),
        )
