"""The two simulations of D'Ambrosio, Muliere and Secchi (2003), sections 2.1 and 2.2: is the true share recovered?"""

import numpy as np
import pyarrow as pa

import duckstrata

ROWS = 8000


def simulate(method, rng):
    """Incomes from a lower model, then a Pareto that starts at their maximum; and the lower model's share."""
    lower = max(round(ROWS * rng.uniform(0, 0.15 if method == "pareto" else 0.2)), 1)
    if method == "pareto":
        poor = rng.uniform(1000, 5000) * (1 + rng.pareto(rng.uniform(1, 10), lower))
    else:
        poor = rng.lognormal(rng.uniform(10, 100), rng.uniform(1, 10), lower)
    return np.append(poor, poor.max() * (1 + rng.pareto(rng.uniform(1, 10), ROWS - lower))), lower / ROWS


def errors(method, replicates):
    con, rng, found = duckstrata.connect(), np.random.default_rng(2003), []
    for _ in range(replicates):
        incomes, truth = simulate(method, rng)
        con.register("t", pa.table({"y": incomes}))
        [(share,)] = con.execute("SELECT change_points(y, 1, ?, 2)[1].population_share FROM t", [method]).fetchall()
        found.append(abs(share - truth))
    return np.array(found)


if __name__ == "__main__":
    print("| method | median error | 90th percentile | largest |\n|---|---|---|---|")
    for name in ("pareto", "lognormal_pareto"):
        print(f"| `{name}` | " + " | ".join(f"{e:.5f}" for e in np.quantile(errors(name, 100), [0.5, 0.9, 1])) + " |")
