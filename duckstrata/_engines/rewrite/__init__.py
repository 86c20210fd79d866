"""Find the calls of duckstrata's functions in a query, and rewrite the query for DuckDB's macros or another engine.

`statement` and `calls` read a query with DuckDB's own parser, and `friendly` edits its text into what the macros
accept. For other engines, `trees` parses that text with sqlglot; `spark_sql` and `pushdown` then translate the tree.
"""
