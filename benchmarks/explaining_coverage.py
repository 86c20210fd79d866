"""How often do the 95% intervals of slopes, parts and quantile groups cover the truth?

The population is the bundled households with a positive income, with the top 1% capped. A little noise is added to
each income, so that it has a density. Each sample has 2,000 rows, in 200 clusters of 10 households that resemble each
other. The truth is each function's own answer on the population.
"""

import sys
import warnings

import numpy as np
import pyarrow as pa

import duckstrata

SAMPLES, PSUS, PSU_SIZE, COPIES = int(sys.argv[1]) if len(sys.argv) > 1 else 500, 200, 10, 20
X = "struct_pack(age, has_children, lives_alone)"
MEASURES = [
    *("mean", "fgt", "gini", "theil", "income_share(0.9)", "quintile_ratio", "wolfson"),
    *("weighted_quantile(0.1)", "weighted_median", "weighted_quantile(0.9)", "quantile_ratio"),
]
EXPLAINED = ["mean", "fgt", "gini", "weighted_median"]
# Each has a call, what tells its rows apart, and the row of the table that they count in.
CALLS = {
    "slopes": (
        f"svy_regress({{}}, y, {X}, w, {MEASURES}, line := 18000, {{}}) WHERE term <> 'intercept'",
        "measure || term",
        "measure",
    ),
    "parts": (
        f"svy_explain({{}}, y, {X}, w, {EXPLAINED}, false, domain := is_south, {{}}) WHERE part <> 'difference'",
        "measure || part || term",
        "measure || if(term = 'remainder', ', remainder', '')",
    ),
    "quintiles": ("svy_quantile_groups({}, y, w, 5, {})", "measure || rank", "measure"),
    "quintiles, ranked by another income": (
        "svy_quantile_groups({}, market, w, 5, ranked_by := y, {})",
        "measure || rank",
        "measure",
    ),
}


def population(con, rng):
    """Households are sorted by a noisy income, and cut into clusters."""
    columns = con.sql(
        f"""SELECT disposable_income / sqrt(household_size) AS y, market_income / sqrt(household_size) AS market,
                  least(weight, 30000)::DOUBLE AS w, head_age + 6 * (region = 'South')::INT AS age,
                  children > 0 AS has_children, household_size = 1 AS lives_alone, region = 'South' AS is_south
        FROM sample_households(), range({COPIES}) WHERE disposable_income > 0 ORDER BY ALL"""
    ).fetchnumpy()
    for name in ("y", "market"):
        values = columns[name] * rng.lognormal(0, 0.05, len(columns[name]))
        columns[name] = np.minimum(values, np.quantile(values, 0.99))
    order = np.argsort(np.log(columns["y"]) + rng.normal(0, 3, len(columns["y"])))
    return pa.table(columns).take(order[: len(order) // PSU_SIZE * PSU_SIZE])


def samples(whole, rng):
    clusters = rng.integers(len(whole) // PSU_SIZE, size=SAMPLES * PSUS)
    drawn = whole.take((clusters[:, None] * PSU_SIZE + np.arange(PSU_SIZE)).ravel())
    psu = np.arange(len(drawn)) // PSU_SIZE
    return drawn.append_column("psu", pa.array(psu)).append_column("draw", pa.array(psu // PSUS))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    con, rng = duckstrata.connect().execute("SET enable_progress_bar = false"), np.random.default_rng(0)
    whole = population(con, rng)
    con.register("whole", whole).register("drawn", samples(whole, rng))
    print("| estimates | measure | lowest coverage | highest |\n|---|---|---|---|")
    for title, (call, key, row) in CALLS.items():
        found = con.sql(
            f"""WITH truths AS (SELECT {key} AS key, estimate AS truth FROM {call.format("whole", "level := 0.95")}),
            found AS (SELECT *, {key} AS key, {row} AS row FROM {call.format("drawn", "psu := psu, by := ['draw']")}),
            rates AS (SELECT row, key, avg(coalesce(truth BETWEEN ci_low AND ci_high, false)::INT) AS rate
                      FROM found JOIN truths USING (key) GROUP BY ALL)
            SELECT row, min(rate), max(rate) FROM rates GROUP BY row ORDER BY row"""
        ).fetchall()
        for name, low, high in found:
            print(f"| {title} | `{name}` | {low:.1%} | {high:.1%} |", flush=True)
