"""The same SQL on a local Spark. Needs Java, and: pip install ".[spark]"."""

import os
import sys

from pyspark.sql import SparkSession

import duckstrata

os.environ["PYSPARK_PYTHON"] = sys.executable  # the executors need duckstrata too
spark = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false").getOrCreate()
duckstrata.spark.sql(
    spark,
    """SELECT year, region, count(*) AS households, gini(disposable_income, weight) AS gini
    FROM sample_households() GROUP BY ROLLUP (year, region) ORDER BY year, region""",
).show()
