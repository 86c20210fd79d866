"""Which DuckDB is installed, for the few places where 1.5 differs from 2."""

import duckdb

IS_VERSION_1 = duckdb.__version__.startswith("1.")
