"""Errors as a PostgreSQL client expects them: a message and a SQLSTATE."""

import re

import duckdb

from duckstrata._engines.duck.connection import plain_message, was_interrupted


class SqlError(Exception):
    """An error that ends the statement. ``state`` is its five-character SQLSTATE."""

    def __init__(self, state: str, message: str) -> None:
        super().__init__(message)
        self.state = state


class FatalError(SqlError):
    """An error that ends the connection."""


def violation(message: str) -> FatalError:
    """The error for a client that has broken the wire protocol."""
    return FatalError("08P01", message)


# The first row whose class and pattern both match gives the state. DuckDB has few classes of error, and passes on only
# the text of one that a macro or a Python function raises, so the text is all that can tell them apart.
_STATES: tuple[tuple[type[Exception], str, str], ...] = (
    (duckdb.ParserException, "", "42601"),
    (duckdb.CatalogException, "Function with name", "42883"),
    (duckdb.CatalogException, "Type with name", "42704"),
    (duckdb.CatalogException, "", "42P01"),
    (duckdb.BinderException, "GROUP BY|[Aa]ggregate", "42803"),
    (duckdb.BinderException, "Ambiguous", "42702"),
    (duckdb.BinderException, "No function matches|does not support the supplied|best candidate", "42883"),
    (duckdb.BinderException, "(?i)column.*not found|does not have a column", "42703"),
    (duckdb.BinderException, "", "42000"),
    (duckdb.ConversionException, "out of range", "22003"),
    (duckdb.ConversionException, "", "22P02"),
    (duckdb.OutOfRangeException, "", "22003"),
    (duckdb.PermissionException, "", "42501"),
    (duckdb.TransactionException, "", "25006"),
    (duckdb.NotImplementedException, "", "0A000"),
    (duckdb.OutOfMemoryException, "", "53200"),
    (duckdb.InvalidInputException, "out of memory", "53200"),
    (duckdb.InvalidInputException, "(?i)division by zero", "22012"),
    (duckdb.InvalidInputException, "invalid input syntax", "22P02"),
    (duckdb.InvalidInputException, "", "22023"),
    (duckdb.SyntaxException, "", "42601"),
    (duckdb.TypeMismatchException, "", "42804"),
    (duckdb.InvalidTypeException, "", "42804"),
    (duckdb.IOException, "", "58030"),
    (MemoryError, "", "53200"),
    (RecursionError, "", "54001"),
    (UnicodeError, "", "22021"),
)


def as_sql_error(error: Exception) -> SqlError:
    """Any exception as an error for the client, with the SQLSTATE that PostgreSQL would give it."""
    if isinstance(error, SqlError):
        return error
    if was_interrupted(error):
        return SqlError("57014", "canceling statement")
    message = plain_message(error) or type(error).__name__
    for error_class, pattern, state in _STATES:
        if isinstance(error, error_class) and re.search(pattern, message):
            return SqlError(state, message)
    return SqlError("XX000", message)  # internal_error
