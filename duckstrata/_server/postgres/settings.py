"""One client's settings. None of them reaches another client, and a value that we cannot honour is refused."""

import re
from collections.abc import Callable
from typing import NamedTuple

from duckstrata._server.base import limits
from duckstrata._server.base.errors import SqlError
from duckstrata._server.postgres import zones

DATABASE = "duckstrata"
AS_POSTGRES = "postgres"
"""The two names of the served data. Under the second, SQL means what it does in PostgreSQL."""
VERSION = "PostgreSQL 15.0 (duckstrata, on DuckDB), 64-bit"
# Settings that no client can change.
_FIXED = {
    "server_version": "15.0",
    "server_version_num": "150000",
    "server_encoding": "UTF8",
    "integer_datetimes": "on",
    "is_superuser": "off",
    "in_hot_standby": "off",
    "default_table_access_method": "heap",
    "lc_collate": "C",
    "lc_ctype": "C",
    "max_identifier_length": "63",
    "max_index_keys": "32",
}
# Settings that take any value. The isolation level does not matter, since the data change only by a reload, between two
# queries.
_FREE = {
    "application_name": "",
    "search_path": "public",
    "extra_float_digits": "1",
    "client_min_messages": "notice",
    "transaction_isolation": "read committed",
    "default_transaction_isolation": "read committed",
    **dict.fromkeys(("lock_timeout", "idle_in_transaction_session_timeout", "idle_session_timeout"), "0"),
    **dict.fromkeys(("jit", "geqo", "row_security", "escape_string_warning", "synchronous_commit"), "off"),
    **dict.fromkeys(("lc_messages", "lc_monetary", "lc_numeric", "lc_time"), "C"),
    "work_mem": "4MB",
    "role": "none",
}
_SECONDS_IN = {"": 1e-3, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400}
# A number and its unit, such as "1.5 min". A bare number is milliseconds.
_DURATION = rf"(\d+(?:\.\d+)?) ?({'|'.join(_SECONDS_IN)})"
# A name and its value in the start-up parameter "options", such as "-c search_path=survey" or "--TimeZone=UTC".
_OPTION = r"(?:-c ?|--)([\w.]+)=((?:\\.|\S)*)"


class _Checked(NamedTuple):
    """A setting that takes only certain values. ``check`` gives the value to store, or None to refuse it."""

    default: str
    check: Callable[[str], str | None]


def _always(value: str, accepted: str) -> _Checked:
    """A setting that keeps one value, and can be set only to text that matches the pattern ``accepted``."""
    return _Checked(value, lambda given: value if re.fullmatch(accepted, given, re.I) else None)


_CHECKED = {
    "client_encoding": _always("UTF8", "utf-?8|unicode|sql_ascii|auto|'utf-8'"),
    "DateStyle": _always("ISO, MDY", r"iso(\W+(mdy|dmy|ymd))?|mdy|dmy|ymd"),
    "IntervalStyle": _always("postgres", "postgres"),
    "standard_conforming_strings": _always("on", "on|true"),
    "bytea_output": _always("hex", "hex"),
    # The server is read-only whatever a transaction asks for.
    "transaction_read_only": _always("on", ".*"),
    "default_transaction_read_only": _always("off", ".*"),
    "TimeZone": _Checked("UTC", zones.as_setting),
    "statement_timeout": _Checked("0", lambda given: given if re.fullmatch(_DURATION, given) else None),
}
DEFAULTS = _FIXED | _FREE | {name: setting.default for name, setting in _CHECKED.items()}
REPORTED = (
    "server_version",
    "server_encoding",
    "client_encoding",
    "application_name",
    "is_superuser",
    "in_hot_standby",
    "DateStyle",
    "IntervalStyle",
    "TimeZone",
    "integer_datetimes",
    "standard_conforming_strings",
)
"""The settings whose values are sent to a client after its login, and whenever they change."""
_NAMES = {name.lower(): name for name in DEFAULTS}


class Settings:
    """The settings of one session, which begin as the defaults and the parameters of its start-up message."""

    def __init__(self, start_up: dict[str, str], database: str) -> None:
        self.values = dict(DEFAULTS)
        self.database = database
        for name, value in re.findall(_OPTION, start_up.pop("options", "")):
            self.set(name, value.replace("\\", ""))
        for name, value in start_up.items():
            self.set(name, value)
        self._initial = dict(self.values)

    def name(self, name: str) -> str:
        """A setting's name in the case that PostgreSQL gives it, such as TimeZone for timezone."""
        return _NAMES.get(name.lower(), name.lower())

    def has(self, name: str) -> bool:
        return self.name(name) in self.values

    def get(self, name: str) -> str:
        if not self.has(name):
            raise SqlError("42704", f'unrecognized configuration parameter "{name}"')
        return self.values[self.name(name)]

    def set(self, name: str, value: str | None) -> None:
        """Change a setting. None restores its value from the start of the session.

        A client may make up a setting, if the name has a dot.
        """
        name = self.name(name)
        if name in _FIXED or (name not in DEFAULTS and "." not in name):
            raise SqlError("55P02" if name in _FIXED else "42704", f'parameter "{name}" cannot be set on this server')
        if len(self.values) >= limits.SETTINGS or len(name + (value or "")) > limits.SETTING_BYTES:
            raise SqlError("54000", "too many settings, or too long a value")
        checked = value
        if value is None:
            checked = self._initial.get(name, "")
        elif name in _CHECKED:
            checked = _CHECKED[name].check(value)
        if checked is None:
            raise SqlError("22023", f'{name} cannot be "{value}" on this server; it is "{self.values[name]}"')
        self.values[name] = checked

    def reset(self) -> None:
        self.values = dict(self._initial)

    @property
    def schemas(self) -> list[str]:
        """The schemas on the search path that can hold served data."""
        named = (name.strip().strip('"') for name in self.values["search_path"].split(","))
        return [name for name in named if name not in ("", "$user", "pg_catalog")] or ["public"]

    def statement_time(self, server_limit: float) -> float:
        """The seconds that a statement may take. A client may shorten the server's limit, but not lengthen it."""
        number, unit = re.findall(_DURATION + "$", self.values["statement_timeout"])[0]
        seconds = float(number) * _SECONDS_IN[unit]
        if seconds == 0:  # the client sets no limit
            return server_limit
        return min(seconds, server_limit)
