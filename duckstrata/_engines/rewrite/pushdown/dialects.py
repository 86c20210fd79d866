"""What differs between engines, beyond what sqlglot translates."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Dialect:
    """Templates in the engine's own SQL. An engine with no function to raise an error gets a cast that fails."""

    is_nan: str
    fail: str
    records: Literal["struct", "json"] = "struct"
    tested: bool = False
    as_text: str = "TO_JSON_STRING({value})"
    is_single: str = "false"
    """Whether a value has a single-precision type, on an engine that has one."""


DIALECTS = {
    "duckdb": Dialect("isnan({value})", "error({message})", tested=True, is_single="typeof({value}) = 'FLOAT'"),
    "postgres": Dialect(
        "{value} = 'NaN'",
        "CAST({message} || left(CAST({value} AS TEXT), 0) AS DOUBLE PRECISION)",
        "json",
        tested=True,
        is_single="CAST(pg_typeof({value}) AS TEXT) = 'real'",
    ),
    "spark": Dialect("isnan({value})", "raise_error({message})", tested=True, is_single="typeof({value}) = 'float'"),
    "snowflake": Dialect("{value} = 'NaN'", "CAST({message} || left(CAST({value} AS TEXT), 0) AS DOUBLE)", "json"),
    "bigquery": Dialect("IS_NAN({value})", "ERROR({message})"),
    "trino": Dialect("is_nan({value})", "CAST(fail({message}) AS DOUBLE)", is_single="typeof({value}) = 'real'"),
}
