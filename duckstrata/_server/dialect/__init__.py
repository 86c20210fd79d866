"""Translates a client's query into DuckDB's SQL, by one walk over DuckDB's own syntax tree with tables of rules.

`walk` visits the tree, and `kinds` tells the rules what type an operand has. Some rules hold under both database names,
``duckstrata`` and ``postgres``. The *strict* rules give a query the meaning that it has in PostgreSQL, and hold only
under the name ``postgres`` and for queries on the catalog.

PostgreSQL's numeric type has any number of digits, and DuckDB has nothing like it. A numeric becomes a DECIMAL where
that is exact. Otherwise it becomes a DOUBLE that is marked as *inexact*, so that it is still rounded, compared and sent
as a numeric.
"""
