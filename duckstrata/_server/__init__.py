"""A read-only server that speaks the PostgreSQL wire protocol, version 3.0."""
