"""What one client may take."""

from dataclasses import dataclass

LOGIN_MESSAGE_BYTES = 10_000
MESSAGE_BYTES = 4 << 20
PREPARED_STATEMENTS = 2000
PREPARED_BYTES = 32 << 20
PORTALS = 32
VIEWS = 100
BOUND_TYPES = 5000
BOUND_TYPE_BYTES = 10_000
SETTINGS = 200
SETTING_BYTES = 1000
SAVEPOINTS = 1000


@dataclass(frozen=True)
class Limits:
    """The limits that the operator can change. Times are in seconds."""

    connections: int = 64
    login_time: float = 10
    statement_time: float = 300
