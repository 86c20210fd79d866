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


def _register_view(spark: Any, function: Function) -> None:
    """Give Spark the rows of a table function, such as the sample data, as a temporary view."""
    rows = batch.table(function).flatten().to_pylist()
    schema = spark_sql.result_type(record(*function.result.fields))
    spark.createDataFrame(rows, schema).createOrReplaceTempView(function.udf_name)


def _register_udf(spark: Any, function: Function) -> None:
    """Give Spark a user-defined function that runs one of our kernels."""
    name = function.name
    functions = require("pyspark.sql.functions", "spark")

    def call_on_batch(*arguments: pa.Array) -> pa.Array:
        # Declarations hold lambdas, so only the name travels to the executor.
        from duckstrata._functions import FUNCTIONS

        return batch.run(FUNCTIONS[name], arguments[0], arguments[1:])

    has_covariates = any(column.type == "covariates" for column in function.columns)

    def call_on_one_row(*values: Any) -> Any:
        from duckstrata._functions import FUNCTIONS

        covariates = []
        if has_covariates:  # their type depends on the query, so it is inferred from their values
            covariates = [row.asDict(recursive=True)["covariates"] for row in values[0]]
        types = arrow_to_numpy.argument_types(FUNCTIONS[name], pa.array(covariates).type)
        arrays = [pa.array([value], arrow_type) for value, arrow_type in zip(values, types, strict=True)]
        return call_on_batch(*arrays)[0].as_py()

    result_type = spark_sql.result_type(function.result)
    if hasattr(functions, "arrow_udf"):  # new in Spark 4.1
        udf = functions.arrow_udf(call_on_batch, result_type)
    else:
        udf = functions.udf(call_on_one_row, result_type, useArrow=False)
    spark.udf.register(function.udf_name, udf)


@contextlib.contextmanager
def _ansi_mode(spark: Any) -> Iterator[None]:
    """Turn Spark's ANSI mode on for a while. Without it, a failed cast is NULL and an overflow wraps around.

    A query keeps the mode that it was read in, so the setting can be put back before the query runs.
    """
    before = spark.conf.get(_ANSI)
    spark.conf.set(_ANSI, "true")
    try:
        yield
    finally:
        spark.conf.set(_ANSI, before)


def sql(spark: Any, query: str) -> Any:
    """A DataFrame for a query in DuckDB's dialect. The kernels run on the executors, and nothing is collected."""
    analysis_error = require("pyspark.errors", "spark").AnalysisException
    aliases: set[str] = set()
    while True:
        text, functions_used = spark_sql.rewrite(query, aliases)
        for function in functions_used:
            if function.kind == "table":
                if not spark.catalog.tableExists(function.udf_name):
                    _register_view(spark, function)
            elif not spark.catalog.functionExists(function.udf_name):
                _register_udf(spark, function)
        try:
            with _ansi_mode(spark):
                return spark.sql(text)
        except analysis_error as error:
            # Only Spark knows whether a name is a column, which would come before an alias. A name that Spark
            # cannot resolve is no column, so try again with the alias's expression in its place.
            name = re.search(r"(?:LATERAL_COLUMN_ALIAS|UNRESOLVED_COLUMN).*?`(.+?)`", str(error))
            if not name or name[1].lower() in aliases:
                raise
            aliases.add(name[1].lower())
