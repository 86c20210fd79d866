"""Limits on the memory, connections and time that the server's clients may take."""

from dataclasses import dataclass

_MEBIBYTE = 2**20

# The longest message, before and after the login.
LOGIN_MESSAGE_BYTES = 10_000
MESSAGE_BYTES = 4 * _MEBIBYTE

# What one session may hold at a time.
PREPARED_STATEMENTS = 2000
PREPARED_BYTES = 32 * _MEBIBYTE
PORTALS = 32
VIEWS = 100
SETTINGS = 200
SETTING_BYTES = 1000
SAVEPOINTS = 1000

# The shared cache of expressions' types: the number of entries, and the longest query that it keeps.
BOUND_TYPES = 5000
BOUND_TYPE_BYTES = 10_000


@dataclass(frozen=True)
class Limits:
    """The limits that the operator can change. Times are in seconds."""

    connections: int = 64
    login_time: float = 10
    statement_time: float = 300
