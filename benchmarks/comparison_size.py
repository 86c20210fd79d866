"""How often does svy_compare reject, at 5%, a null that is true?

Each sample has 200 clusters of 5 from the bundled households. Each household has two incomes: its own, times two
independent shocks. So the two have one distribution, and are strongly correlated.
"""

import numpy as np
import pyarrow as pa

import duckstrata

SAMPLES, CLUSTERS, SIZE = 2000, 200, 5
MEASURES = ["fgt", "fgt(1)", "weighted_median", "quintile_ratio"]
DESIGNS = {
    "Two domains": ("FROM t", "a, w, domain := side, versus := 0"),
    "Two years of a panel": (
        "UNPIVOT t ON a, b INTO NAME year VALUE y",
        "y, w, domain := year, versus := 'a', line_by := year",
    ),
    "Before and after": ("FROM t", "b, w, baseline := a"),
}
POPULATION = """SELECT least(disposable_income, 250000) AS y, weight AS w FROM sample_households()
                ORDER BY y + hash(y, w) % 300000, y, w"""


def samples(y, w, rng):
    at = (rng.integers(0, len(y) // SIZE, (SAMPLES * CLUSTERS, 1)) * SIZE + np.arange(SIZE)).ravel()
    shocks, number = rng.lognormal(0, 0.3, (2, len(at))), np.arange(len(at))
    design = {"draw": number // (CLUSTERS * SIZE), "psu": number // SIZE, "w": w[at]}
    return pa.table(design | {"side": rng.integers(0, 2, len(at)), "a": y[at] * shocks[0], "b": y[at] * shocks[1]})


if __name__ == "__main__":
    con, rng = duckstrata.connect().execute("SET enable_progress_bar = false"), np.random.default_rng(0)
    y, w = (np.asarray(column, float) for column in con.sql(POPULATION).fetchnumpy().values())
    print(f"| comparison | {' | '.join(f'`{name}`' for name in MEASURES)} |\n|---|{'---|' * len(MEASURES)}")
    for name, (source, arguments) in DESIGNS.items():
        con.register("t", samples(y, w, rng))
        call = f"svy_compare(s, {arguments}, measures := {MEASURES}, psu := psu, by := ['draw'])"
        query = f"WITH s AS ({source}) SELECT measure, avg((p_value < 0.05)::INT) FROM {call} GROUP BY 1"
        rates = dict(con.sql(query).fetchall())
        print(f"| {name} | {' | '.join(f'{rates[measure]:.1%}' for measure in MEASURES)} |", flush=True)
