"""The functions as macros on a DuckDB connection."""
