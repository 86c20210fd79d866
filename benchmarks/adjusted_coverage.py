"""How often do adjusted intervals cover the truth, and how wide are they?

Each population is sampled at three sizes, with one row a household and with one to five. `tuning` as an argument uses
the populations on which the method's choices were tried.
"""

import sys
import warnings

import numpy as np
import populations

SAMPLES = {500: 600, 3000: 400, 20_000: 200}
"""How many are drawn, at each number of rows."""
MEASURES = {
    "gini": "Gini",
    "income_share(0.9)": "top 10%",
    "income_share(0.99)": "top 1%",
    "theil": "Theil",
    "mean": "mean",
}


def outcomes(con, interval):
    """For each measure, the share of samples whose interval holds the truth, and the mean width."""
    found = con.execute(
        f"""SELECT measure, avg(coalesce(truth BETWEEN ci_low AND ci_high, false)::INT), avg(ci_high - ci_low)
        FROM svy_summary(drawn, y, w, {list(MEASURES)}, psu := psu, interval := '{interval}', by := ['draw'])
        JOIN truths USING (measure) GROUP BY measure"""
    ).fetchall()
    return np.array([next(row[1:] for row in found if row[0] == measure) for measure in MEASURES])


def main():
    con, rng = populations.connect(), np.random.default_rng(0)
    print(
        f"| incomes | rows | {' | '.join(MEASURES.values())} | Gini's width over t's |\n|{'---|' * (len(MEASURES) + 3)}"
    )
    for name, population in (populations.TUNING if "tuning" in sys.argv else populations.HELD_OUT).items():
        con.register("whole", populations.whole(population))
        truths = f"SELECT measure, estimate AS truth FROM svy_summary(whole, y, w, {list(MEASURES)})"
        con.execute(f"CREATE OR REPLACE TABLE truths AS {truths}")
        for rows, count in SAMPLES.items():
            found = []
            for members in (1, 5):
                con.register("drawn", populations.samples(population, count, rows, rng, members))
                found.append([outcomes(con, interval) for interval in ("t", "adjusted")])
            plain, adjusted = np.mean(found, axis=0)
            cells = (f"{own:.1%} ({t:.0%})" for own, t in zip(adjusted[:, 0], plain[:, 0], strict=True))
            print(f"| {name} | {rows:,} | {' | '.join(cells)} | {adjusted[0, 1] / plain[0, 1]:.2f} |", flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the t interval")
    main()
