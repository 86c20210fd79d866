"""Two known limits of the Bayesian functions, measured.

The growth curve of `bayes_lorenz_gic` on real incomes, which Kakwani's form does not fit exactly: the sample's 2012 and
2014 are the populations. And how often `curves_differ` is true for two samples of one population.
"""

import numpy as np
import pyarrow as pa

import duckstrata

SAMPLES, ROWS = 200, 6000
con, rng = duckstrata.connect(), np.random.default_rng(0)


def ask(sql, a, b):
    con.register("t", pa.table({"a": a, "b": b}))
    return con.sql(sql).fetchall()[0][0]


if __name__ == "__main__":
    years = "SELECT disposable_income FROM sample_households() WHERE year = ? AND disposable_income > 0"
    before, after = (con.execute(years, [year]).fetchnumpy()["disposable_income"] for year in (2012, 2014))
    p = np.arange(1, 20) / 20
    truth, covered = np.log(np.quantile(after, p) / np.quantile(before, p)), []
    for _ in range(SAMPLES):
        sql = "SELECT bayes_lorenz_gic(bayes_lorenz_fit(a, draws := 200), bayes_lorenz_fit(b, draws := 200), 20) FROM t"
        curve = ask(sql, rng.choice(before, ROWS), rng.choice(after, ROWS))
        covered.append(
            [r["sd"] is not None and r["ci_low"] <= t <= r["ci_high"] for r, t in zip(curve, truth, strict=True)]
        )
    for at in (0, 1, 4, 9, 14, 17, 18):
        print(f"bayes_lorenz_gic at p = {p[at]}: 90% intervals cover {np.mean(covered, axis=0)[at]:.0%}")
    sql = "SELECT bayes_tip_dominance(bayes_fit(a, 1, 1, 200), bayes_fit(b, 1, 1, 200), 12000).curves_differ FROM t"
    differ = [ask(sql, *rng.lognormal(10, 0.7, (2, ROWS))) for _ in range(SAMPLES)]
    print(f"curves_differ is true for {np.mean(differ):.0%} of pairs from one log-normal")
