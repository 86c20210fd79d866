"""Run queries that use duckstrata's functions on Spark. duckstrata must be installed on the executors too."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from duckstrata._engines.arrow import arrow_to_numpy, batch
from duckstrata._engines.rewrite import spark_sql
from duckstrata._extras import require
from duckstrata._functions.model import Function, record

__all__ = ["sql"]
_ANSI = "spark.sql.ansi.enabled"


def _add(spark: Any, function: Function) -> None:
    name = function.name
    functions = require("pyspark.sql.functions", "spark")
    if function.kind == "table":
        rows = batch.table(function).flatten().to_pylist()
        schema = spark_sql.result_type(record(*function.result.fields))
        spark.createDataFrame(rows, schema).createOrReplaceTempView(function.udf_name)
        return

    def call(*arguments: pa.Array) -> pa.Array:
        # Declarations hold lambdas, so only the name travels to the executor.
        from duckstrata._functions import FUNCTIONS

        return batch.run(FUNCTIONS[name], arguments[0], arguments[1:])

    has_covariates = any(column.type == "covariates" for column in function.columns)

    def call_on_one(*values: Any) -> Any:
        from duckstrata._functions import FUNCTIONS

        covariates = [row.asDict(recursive=True)["covariates"] for row in values[0]] if has_covariates else []
        types = arrow_to_numpy.argument_types(FUNCTIONS[name], pa.array(covariates).type)
        return call(*(pa.array([value], kind) for value, kind in zip(values, types, strict=True)))[0].as_py()

    returns = spark_sql.result_type(function.result)
    has_arrow = hasattr(functions, "arrow_udf")  # new in Spark 4.1
    udf = functions.arrow_udf(call, returns) if has_arrow else functions.udf(call_on_one, returns, useArrow=False)
    spark.udf.register(function.udf_name, udf)


@contextlib.contextmanager
def _strict(spark: Any) -> Iterator[None]:
    """A query keeps the mode that it was read in. Outside ANSI mode, a failed cast is NULL and an overflow wraps."""
    before = spark.conf.get(_ANSI)
    spark.conf.set(_ANSI, "true")
    try:
        yield
    finally:
        spark.conf.set(_ANSI, before)


def sql(spark: Any, query: str) -> Any:
    """A DataFrame for a query in DuckDB's dialect. The kernels run on the executors, and nothing is collected."""
    unresolved = require("pyspark.errors", "spark").AnalysisException
    aliases = set[str]()
    while True:
        text, used = spark_sql.rewrite(query, aliases)
        for function in used:
            exists = spark.catalog.tableExists if function.kind == "table" else spark.catalog.functionExists
            if not exists(function.udf_name):
                _add(spark, function)
        try:
            with _strict(spark):
                return spark.sql(text)
        except unresolved as error:
            # Only Spark knows whether a name is a column, which would come before an alias.
            name = re.search(r"(?:LATERAL_COLUMN_ALIAS|UNRESOLVED_COLUMN).*?`(.+?)`", str(error))
            if not name or name[1].lower() in aliases:
                raise
            aliases.add(name[1].lower())
