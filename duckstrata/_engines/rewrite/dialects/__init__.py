"""What differs between engines, beyond what sqlglot translates. `corrections.py` has the same for expressions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite.dialects import bigquery, postgres, spark


def _struct(values: dict[str, Any]) -> Any:
    fields = [exp.PropertyEQ(this=exp.to_identifier(name), expression=value) for name, value in values.items()]
    return exp.Struct(expressions=fields)


def _unchanged(tree: Any) -> None:
    pass


@dataclass(frozen=True)
class Dialect:
    """One engine's differences. The texts are templates in its own SQL."""

    is_nan: str
    fail: str
    """How to raise an error. An engine with no function for that gets a cast that fails."""
    as_text: str = "TO_JSON_STRING({value})"
    is_single: str = "false"
    """Whether a value has a single-precision type, on an engine that has one."""
    record: Callable[[dict[str, Any]], Any] = _struct
    json_field: str | None = None
    """How to read a field, where a record is JSON."""
    tested: bool = False

    has_duckdbs_syntax: bool = False
    """Whether it has GROUP BY ALL, every kind of join, and so on."""
    has_qualify: bool = True
    has_distinct_on: bool = False
    has_semi_join: bool = False
    prefers_columns_to_aliases: bool = False
    sorts_by_any_aggregate: bool = True
    """False if, after HAVING, it can sort only by aggregates that are selected."""
    totals_no_rows: bool = True
    """Whether the empty grouping set gives a row even when the source has none."""
    partitions_by_floats: bool = True
    divides_by_type: bool = False
    """Whether / depends on its operands' types, so that doubles need no cast."""
    repeats_subqueries: bool = False
    """Whether it runs a scalar subquery again wherever an outer query uses its value."""
    may_cast_to_null: bool = False
    """Whether a setting can make a cast that fails give NULL."""

    adapt: Callable[[Any], None] = _unchanged
    """The engine's own changes to the user's query."""
    finish: Callable[[Any], None] = _unchanged
    """Further changes, which must wait until the aggregates have been told from the keys."""


DIALECTS = {
    "duckdb": Dialect(
        is_nan="isnan({value})",
        fail="error({message})",
        is_single="typeof({value}) = 'FLOAT'",
        tested=True,
        has_duckdbs_syntax=True,
        has_distinct_on=True,
        prefers_columns_to_aliases=True,
    ),
    "postgres": Dialect(
        is_nan="{value} = 'NaN'",
        fail="CAST({message} || left(CAST({value} AS TEXT), 0) AS DOUBLE PRECISION)",
        is_single="CAST(pg_typeof({value}) AS TEXT) = 'real'",
        record=postgres.record,
        json_field="{record} ->> '{field}'",
        tested=True,
        has_qualify=False,
        has_distinct_on=True,
        prefers_columns_to_aliases=True,
        divides_by_type=True,
        repeats_subqueries=True,
        adapt=postgres.adapt,
        finish=postgres.finish,
    ),
    "spark": Dialect(
        is_nan="isnan({value})",
        fail="raise_error({message})",
        is_single="typeof({value}) = 'float'",
        tested=True,
        has_qualify=False,
        has_semi_join=True,
        sorts_by_any_aggregate=False,
        totals_no_rows=False,
        may_cast_to_null=True,
        adapt=spark.adapt,
    ),
    "snowflake": Dialect(
        is_nan="{value} = 'NaN'",
        fail="CAST({message} || left(CAST({value} AS TEXT), 0) AS DOUBLE)",
        json_field="{record}:{field}",
    ),
    "bigquery": Dialect(
        is_nan="IS_NAN({value})",
        fail="ERROR({message})",
        partitions_by_floats=False,
        adapt=bigquery.adapt,
        finish=bigquery.finish,
    ),
    "trino": Dialect(
        is_nan="is_nan({value})",
        fail="CAST(fail({message}) AS DOUBLE)",
        is_single="typeof({value}) = 'real'",
        has_qualify=False,
        divides_by_type=True,
    ),
}
