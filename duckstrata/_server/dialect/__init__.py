"""A client's query as DuckDB's SQL: one walk over DuckDB's own syntax tree, with tables of rules.

`walk` visits the tree, and `kinds` tells the rules what type an operand has. Some rules hold under both database names.
The strict ones give PostgreSQL's meaning, and hold under the name ``postgres`` and for queries on the catalog.
"""
