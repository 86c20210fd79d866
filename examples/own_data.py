"""Is inequality mostly within or between sectors? Query an Arrow table (or a DataFrame) from Python."""

import numpy as np
import pyarrow as pa

import duckstrata

rng = np.random.default_rng(0)
sector = rng.choice(["farming", "industry", "services"], 10_000)
workers = pa.table({"sector": sector, "pay": rng.lognormal(np.where(sector == "farming", 9.5, 10.3), 0.5)})

con = duckstrata.connect()
con.register("workers", workers)
con.sql("FROM gini_decompose(workers, pay, sector)").show()
con.sql("FROM gini_by_group(workers, pay, sector)").show()
