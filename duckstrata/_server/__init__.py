"""A read-only server that speaks the PostgreSQL wire protocol, version 3.0.

The protocol is in `wire`, `login`, `connection` and `values`; the catalog emulation in `catalog` and `rewrite`; and
what clients may do in `guard` and `database`.
"""
