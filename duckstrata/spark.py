"""Run queries that use duckstrata's functions on Spark. duckstrata must be installed on the executors too."""

from typing import Any

import pyarrow as pa

from duckstrata._engines.arrow import batch
from duckstrata._engines.rewrite import spark_sql
from duckstrata._extras import require
from duckstrata._functions.model import Function

__all__ = ["sql"]


def _add(spark: Any, function: Function) -> None:
    name = function.name
    if function.kind == "table":
        rows = pa.Table.from_struct_array(batch.table(function).flatten())
        spark.createDataFrame(rows).createOrReplaceTempView(function.udf_name)
        return

    def call(*arguments: pa.Array) -> pa.Array:
        # Declarations hold lambdas, so only the name travels to the executor.
        from duckstrata._functions import FUNCTIONS

        return batch.run(FUNCTIONS[name], arguments[0], arguments[1:])

    udf = require("pyspark.sql.functions", "spark").arrow_udf(call, spark_sql.result_type(function.result))
    spark.udf.register(function.udf_name, udf)


def sql(spark: Any, query: str) -> Any:
    """A DataFrame for a query in DuckDB's dialect. The kernels run on the executors, and nothing is collected."""
    require("pyspark", "spark")
    text, used = spark_sql.rewrite(query)
    for function in used:
        exists = spark.catalog.tableExists if function.kind == "table" else spark.catalog.functionExists
        if not exists(function.udf_name):
            _add(spark, function)
    return spark.sql(text)
