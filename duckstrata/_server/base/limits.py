"""What one client may take."""

from dataclasses import dataclass

LOGIN_MESSAGE_BYTES = 10_000
MESSAGE_BYTES = 4 << 20
PREPARED_STATEMENTS, PREPARED_BYTES = 2000, 32 << 20
PORTALS = 32
VIEWS = 100
BOUND_TYPES, BOUND_TYPE_BYTES = 5000, 10_000
SETTINGS, SETTING_BYTES, SAVEPOINTS = 200, 1000, 1000


@dataclass(frozen=True)
class Limits:
    """The limits that the operator can change. Times are in seconds."""

    connections: int = 64
    login_time: float = 10
    statement_time: float = 300
