"""Do the samplers recover planted parameters? The share of simulated data sets whose 90% interval holds the truth.

python benchmarks/bayes_recovery.py [DATA_SETS [SAMPLER ...]]

Each model's function simulates one data set and returns {quantity: (truth, summary)}. Unequal weights are log-normal
with a sigma of 0.6, and unrelated to income. bayes_design.py has `bayes_fit` under unequal weights.
"""

import sys

import numpy as np
import pyarrow as pa
from scipy import integrate, optimize, stats

import duckstrata
from duckstrata._kernels.bayes.dynamics import COHORT_LINK

DRAWS = 400
LINE = 12000


def ask(con, sql, **columns):
    if columns:
        con.register("t", pa.table(columns))
    return {found["measure"]: found for found in con.sql(sql).to_arrow_table().to_pylist()}


def weights(rng, n, unequal):
    return rng.lognormal(0, 0.6 * unequal, n)


def mixture_incomes(rng, n):
    kind = rng.choice(3, n, p=[0.03, 0.29, 0.68])
    return rng.lognormal(np.where(kind == 1, 9, 10.3), np.where(kind == 1, 0.8, 0.5)) * (kind > 0)


def mixture_truth():
    def cdf(y):
        return 0.03 + 0.29 * stats.norm.cdf(np.log(y), 9, 0.8) + 0.68 * stats.norm.cdf(np.log(y), 10.3, 0.5)

    mean, median = 0.29 * np.exp(9.32) + 0.68 * np.exp(10.425), optimize.brentq(lambda y: cdf(y) - 0.5, 1, 1e6)
    grid, poor = np.geomspace(1, 1e7, 4001), np.linspace(1e-9, LINE, 2001)
    return {
        "mean": mean,
        "median": median,
        "gini": integrate.simpson(cdf(grid) * (1 - cdf(grid)), x=grid) / mean,
        "headcount": cdf(LINE),
        "gap": integrate.simpson(cdf(poor), x=poor) / LINE,
        "sst": integrate.simpson(1 - (1 - cdf(poor)) ** 2, x=poor) / LINE,
        "growth at the median": 10.2 - np.log(median),
    }


def mixture(con, rng, unequal, n=2000):
    found = ask(
        con,
        f"""WITH f AS (SELECT bayes_fit(y, w, draws := {DRAWS}) a, bayes_fit(later, w, draws := {DRAWS}) b FROM t)
        SELECT unnest(r) FROM f, unnest(bayes_indices(a, {LINE})) u(r) UNION ALL BY NAME
        SELECT 'growth at the median' AS measure, unnest(bayes_gic(a, b, 2)[1]) FROM f""",
        y=mixture_incomes(rng, n),
        later=rng.lognormal(10.2, 0.6, n),
        w=weights(rng, n, unequal),
    )
    return {name: (value, found[name]) for name, value in mixture_truth().items()}


def lorenz(con, rng, unequal, n=2000):
    def quantile(p, alpha0):  # alpha1 = 1 and alpha2 = 0.75
        return 1 - alpha0 * p * (1 - p) ** 0.75 * (1 / p - 0.75 / (1 - p))

    found = ask(
        con,
        f"""WITH f AS (SELECT bayes_lorenz_fit(y, w, {DRAWS}) a, bayes_lorenz_fit(later, w, {DRAWS}) b FROM t),
        draws AS (UNPIVOT (SELECT unnest(a, recursive := true) FROM f)
                  ON mean, alpha0, alpha1, alpha2 INTO NAME measure VALUE v)
        SELECT measure, avg(v) estimate, stddev(v) sd, quantile_cont(v, 0.05) ci_low, quantile_cont(v, 0.95) ci_high
        FROM draws GROUP BY measure UNION ALL BY NAME
        SELECT 'growth at p = 0.25' AS measure, unnest(bayes_lorenz_gic(a, b, 4)[1]) FROM f""",
        y=100 * quantile(rng.random(n), 0.8),
        later=110 * quantile(rng.random(n), 0.7),
        w=weights(rng, n, unequal),
    )
    truth = {"mean": 100, "alpha0": 0.8, "alpha1": 1, "alpha2": 0.75}
    truth["growth at p = 0.25"] = np.log(1.1 * quantile(0.25, 0.7) / quantile(0.25, 0.8))
    return {name: (value, found[name]) for name, value in truth.items()}


def panel(con, rng, unequal, people=400):
    person = np.repeat(np.arange(people), rng.integers(1, 7, people))
    x, w = rng.normal(size=people)[person], weights(rng, people, unequal)[person]
    centre = 0.5 + 0.25 * x
    y = LINE * np.exp(centre + rng.normal(0, 0.5, people)[person] + rng.normal(0, 0.4, len(person)))
    sql = f"FROM bayes_chronic_poverty(t, y, person, w, {LINE}, covariates := [x], draws := {DRAWS})"
    found = ask(con, sql, y=y, person=person, w=w, x=x)
    total, chronic = (np.average(stats.norm.cdf(-centre / s), weights=w) for s in (np.hypot(0.5, 0.4), 0.5))
    return {
        name: (v, found[name]) for name, v in {"total": total, "chronic": chronic, "transient": total - chronic}.items()
    }


def dynamics(con, rng, unequal, n=6000, cohorts=40, rho=0.5):
    r = stats.truncnorm.rvs((-1 - rho) / COHORT_LINK, (1 - rho) / COHORT_LINK, rho, COHORT_LINK, random_state=rng)
    effects = 0.3 * rng.multivariate_normal([0, 0], [[1, r], [r, 1]], cohorts)
    later, cohort, x = np.arange(n) % 2 == 1, rng.integers(0, cohorts, n), rng.integers(0, 2, n)
    exposed, w = later & (rng.random(n) < 0.3), weights(rng, n, unequal)
    first, second = 0.3 + 0.3 * x + effects[cohort, 0], 0.4 + 0.2 * x + effects[cohort, 1]
    y = LINE * np.exp(np.where(later, second - 0.25 * exposed, first) + rng.normal(0, np.where(later, 0.7, 0.6)))
    sql = f"FROM bayes_poverty_dynamics(t, y, later, cohort, w, {LINE}, [x], exposed, draws := {DRAWS})"
    found = ask(con, sql, y=y, later=later, cohort=cohort, w=w, x=x, exposed=exposed)

    def rates(shift):
        """By the midpoint rule over each poor person's first-period error."""
        poor, edge = stats.norm.cdf(-first[later] / 0.6), -(second + shift)[later] / 0.7
        errors = stats.norm.ppf(poor * (np.arange(100)[:, None] + 0.5) / 100)
        both = poor * stats.norm.cdf((edge - rho * errors) / np.sqrt(1 - rho**2)).mean(axis=0)
        return np.array(
            [w[later] @ (stats.norm.cdf(edge) - both) / (w[later] @ (1 - poor)), w[later] @ both / (w[later] @ poor)]
        )

    names = ("rho", "entry", "persistence", "entry_effect", "persistence_effect")
    truth = (rho, *rates(-0.25 * exposed), *(rates(-0.25) - rates(0)))
    return {name: (value, found[name]) for name, value in zip(names, truth, strict=True)}


def poverty_line(con, rng, unequal, n=80):
    """The model takes no weights, so its second column is the 'log' model with a covariate."""
    c, x = rng.uniform(20, 400, n), rng.normal(size=n)
    below, fitted = c < 150, (10 + 6 * np.log(c) + 2 * x if unequal else np.full(n, 38.0))
    z = np.where(
        below, fitted + rng.normal(0, 5, n), (-330 + 80 * np.log(c) if unequal else 10 + 0.4 * c) + rng.normal(0, 15, n)
    )
    found = ask(con, f"FROM bayes_poverty_line(t, z, c, {'[x]' if unequal else '[], $$flat$$'})", z=z, c=c, x=x)
    return {"threshold": (150, found["threshold"]), "line": (fitted[below].mean(), found["line"])}


MODELS = {
    "bayes_fit": mixture,
    "bayes_lorenz_fit": lorenz,
    "bayes_chronic_poverty": panel,
    "bayes_poverty_dynamics": dynamics,
    "bayes_poverty_line": poverty_line,
}

if __name__ == "__main__":
    connection, count = duckstrata.connect(), int(sys.argv[1]) if sys.argv[1:] else 400
    connection.execute("SET enable_progress_bar = false")
    print("| sampler | quantity | equal weights | unequal weights |\n|---|---|---|---|")
    for sampler in sys.argv[2:] or MODELS:
        model = MODELS[sampler]
        kinds = (0,) if model is mixture else (0, 1)
        runs = [[model(connection, np.random.default_rng([i, u]), u) for i in range(count)] for u in kinds]
        for place, quantity in enumerate(runs[0][0]):
            rates = [np.mean([s["ci_low"] <= t <= s["ci_high"] for t, s in (r[quantity] for r in run)]) for run in runs]
            cells = [f"{rate:.1%}" if 0.85 <= rate <= 0.95 else f"**{rate:.1%}**" for rate in rates]
            print(f"| {'' if place else f'`{sampler}`'} | {quantity} | {' | '.join(cells)} |", flush=True)
