"""Do Bayesian intervals carry the survey's design? The coverage of 90% intervals when the weights or clusters matter.

python benchmarks/bayes_design.py [SAMPLES]

Incomes follow the mixture of `bayes_recovery`, so the model is right and only the sampling differs. Each cell also has
the mean posterior standard deviation over the spread of the estimates, which should be near 1.
"""

import sys

import numpy as np
import pyarrow as pa
from bayes_recovery import LINE, mixture_incomes, mixture_truth
from scipy import stats

import duckstrata

ROWS, DRAWS = 2000, 200
MEASURES = ("mean", "median", "gini", "headcount", "gap")


def by_income(chance):
    """Rows are kept with a chance that depends on their income, and weighted by its inverse."""

    def draw(rng):
        y = mixture_incomes(rng, 12 * ROWS)
        kept = np.flatnonzero(rng.random(len(y)) < chance(y))[:ROWS]
        return {"y": y[kept], "w": 1 / chance(y)[kept], "psu": np.arange(ROWS)}

    return draw


def clusters(count, correlation):
    def draw(rng):
        psu = np.arange(ROWS) % count
        score = np.sqrt(correlation) * rng.normal(size=count)[psu] + np.sqrt(1 - correlation) * rng.normal(size=ROWS)
        pool = np.sort(mixture_incomes(rng, 400_000))
        return {"y": pool[(stats.norm.cdf(score) * len(pool)).astype(int)], "w": np.ones(ROWS), "psu": psu}

    return draw


DESIGNS = {
    "Weights unrelated to income": by_income(lambda y: 1 / (1 + np.arange(len(y)) % 6)),
    "The poor undersampled, 1 to 6": by_income(lambda y: np.where(y < LINE, 1 / 6, 1)),
    "The poor oversampled, 6 to 1": by_income(lambda y: np.where(y < LINE, 1, 1 / 6)),
    "The rich undersampled, 1 to 6": by_income(lambda y: np.where(y > 45000, 1 / 6, 1)),
    "50 clusters of 40, correlation 0.2": clusters(50, 0.2),
}


def summaries(con, design, seed):
    con.register("t", pa.table(DESIGNS[design](np.random.default_rng(seed))))
    sql = f"SELECT bayes_indices(bayes_fit(y, w, draws := {DRAWS}, seed := {seed}, psu := psu), {LINE}) FROM t"
    return {found["measure"]: found for found in con.sql(sql).fetchall()[0][0]}


if __name__ == "__main__":
    connection, count, truth = duckstrata.connect(), int(sys.argv[1]) if sys.argv[1:] else 200, mixture_truth()
    connection.execute("SET enable_progress_bar = false")
    print(f"| design | {' | '.join(MEASURES)} |\n|---|{'---|' * len(MEASURES)}")
    for design in DESIGNS:
        runs, cells = [summaries(connection, design, seed) for seed in range(count)], []
        for name in MEASURES:
            estimate, sd, low, high = np.array(
                [[r[name][f] for f in ("estimate", "sd", "ci_low", "ci_high")] for r in runs]
            ).T
            cells.append(
                f"{np.mean((low <= truth[name]) & (truth[name] <= high)):.0%} ({sd.mean() / estimate.std():.2f})"
            )
        print(f"| {design} | {' | '.join(cells)} |", flush=True)
