"""Answer the messages of a client that has logged in, by PostgreSQL's simple and extended query protocols.

In the simple protocol, one Query message holds a script. In the extended one, the client sends Parse, Bind, Describe
and Execute for each statement, and then Sync. A message's kind is one letter; PostgreSQL's manual lists them under
"Message Formats".
"""

import itertools
import struct
from collections.abc import Callable
from typing import Any

from duckstrata._server.base import limits, wire
from duckstrata._server.base.errors import FatalError, SqlError, as_sql_error, violation
from duckstrata._server.execution.queries import Runner
from duckstrata._server.execution.state import Output, Portal, Statement
from duckstrata._server.postgres import values
from duckstrata._server.postgres.settings import REPORTED, Settings
from duckstrata._server.protocol.session import IDLE, Session
from duckstrata._sql import split

# The client's messages that the main loop must tell apart.
_QUERY = b"Q"
_FUNCTION_CALL = b"F"
_SYNC = b"S"
_TERMINATE = b"X"

# The server's messages.
_PARSE_COMPLETE = b"1"
_BIND_COMPLETE = b"2"
_CLOSE_COMPLETE = b"3"
_COMMAND_COMPLETE = b"C"
_EMPTY_QUERY = b"I"
_PARAMETER_STATUS = b"S"
_PARAMETER_DESCRIPTION = b"t"
_PORTAL_SUSPENDED = b"s"
_READY_FOR_QUERY = b"Z"


class Connection:
    def __init__(self, channel: wire.Channel, runner: Runner, settings: Settings, statement_time: float) -> None:
        self._channel = channel
        self._runner = runner
        self._settings = settings
        self._statement_time = statement_time
        self._session = Session(runner, settings, lambda *warning: channel.send(wire.report("WARNING", *warning)))
        self._reported: dict[str, str] = {}
        self._handlers: dict[bytes, Callable[[wire.Fields], None]] = {
            _QUERY: self._query,
            b"P": self._parse,
            b"B": self._bind,
            b"D": self._describe,
            b"E": self._execute,
            b"C": self._close,
            _FUNCTION_CALL: self._function_call,
            b"H": lambda _: channel.flush(),
            # Sync is answered by the loop. The protocol has a server ignore copy messages outside a COPY.
            **dict.fromkeys((_SYNC, b"d", b"c", b"f"), lambda _: None),
        }

    def serve(self) -> None:
        """Answer messages until the client leaves.

        After an error in the extended protocol, messages are passed over until the next Sync.
        """
        skipping = False
        try:
            self._ready()
            while True:
                kind, fields = self._channel.read_message([*self._handlers, _TERMINATE], limits.MESSAGE_BYTES)
                if kind == _TERMINATE:
                    return
                stands_alone = kind in (_QUERY, _FUNCTION_CALL)  # no Sync follows these
                if not skipping:
                    succeeded = self._attempt(self._handlers[kind], fields)
                    skipping = not succeeded and not stands_alone
                if kind == _SYNC or (stands_alone and not skipping):
                    skipping = False
                    self._ready()
        finally:
            self._session.close_all()

    def _attempt(self, handler: Callable[[wire.Fields], None], fields: wire.Fields) -> bool:
        """Handle one message under the time limit. If that fails, send the error and return False."""
        try:
            with self._runner.timed(self._settings.statement_time(self._statement_time)):
                handler(fields)
        except (FatalError, wire.Disconnected):
            raise
        except Exception as error:
            fault = as_sql_error(error)
            self._session.fail()
            self._send_warnings()
            self._channel.send(wire.report("ERROR", fault.state, str(fault)))
            self._channel.flush()
            return False
        return True

    def _ready(self) -> None:
        """Tell the client of any settings that have changed, and that it may send its next query."""
        if self._session.status == IDLE:
            self._session.close_all(held=False)
        for name in REPORTED:
            value = self._settings.get(name)
            if self._reported.get(name) != value:
                self._reported[name] = value
                self._channel.send(wire.message(_PARAMETER_STATUS, name, value))
        self._channel.send(wire.message(_READY_FOR_QUERY, self._session.status))
        self._channel.flush()

    def _send_warnings(self) -> None:
        for message in self._runner.take_warnings():
            self._channel.send(wire.report("WARNING", "01000", message))

    def _send_columns(self, columns: list[Output] | None, binary: list[bool]) -> None:
        self._channel.send(wire.row_description(None if columns is None else [c.info for c in columns], binary))

    def _send_rows(self, portal: Portal, most: int = 0) -> None:
        """Send a portal's rows. If ``most`` is positive, a portal with columns is suspended after so many."""
        if not portal.statement.sql:
            self._channel.send(wire.message(_EMPTY_QUERY))
            return
        limit = most if most > 0 and portal.columns is not None else None
        count = 0
        for row in itertools.islice(self._session.start(portal), limit):
            self._channel.send(row)
            count += 1
        self._send_warnings()
        if count == limit:
            self._channel.send(wire.message(_PORTAL_SUSPENDED))
        else:
            self._channel.send(wire.message(_COMMAND_COMPLETE, portal.tag.replace("{}", str(count))))

    def _query(self, fields: wire.Fields) -> None:
        script = fields.string()
        fields.end()
        self._session.statements.pop("", None)
        for sql in split(script) or [""]:
            self._runner.restart_clock(self._settings.statement_time(self._statement_time))
            statement = self._session.parse(sql)
            if statement.types:
                raise SqlError("42P02", "there is no parameter $1")
            portal = self._session.open("", statement, [], [])
            if portal.columns is not None:
                self._send_columns(portal.columns, portal.binary)
            self._send_rows(portal)

    def _parse(self, fields: wire.Fields) -> None:
        name = fields.string()
        script = fields.string()
        declared = [fields.int32() for _ in range(fields.int16())]
        fields.end()
        statements = self._session.statements
        sql, *more = split(script) or [""]
        if more:
            raise SqlError("42601", "cannot insert multiple commands into a prepared statement")
        if name and name in statements:
            raise SqlError("42P05", f'prepared statement "{name}" already exists')
        statements.pop(name, None)
        size = sum(len(key) + len(other.sql) + 8 * len(other.types) for key, other in statements.items())
        if len(statements) >= limits.PREPARED_STATEMENTS or size > limits.PREPARED_BYTES:
            raise SqlError("54000", "this client has too many prepared statements; close some")
        statement = self._session.parse(sql, declared)
        if statement.is_query and not statement.types:
            statement.columns = self._session.columns(statement, [])
        statements[name] = statement
        self._channel.send(wire.message(_PARSE_COMPLETE))

    def _statement(self, name: str) -> Statement:
        if name not in self._session.statements:
            raise SqlError("26000", f'prepared statement "{name}" does not exist')
        return self._session.statements[name]

    def _bind(self, fields: wire.Fields) -> None:
        portal = fields.string()
        name = fields.string()
        formats = fields.formats()
        data = [fields.value() for _ in range(fields.int16())]
        result_formats = fields.formats()
        fields.end()
        statement = self._statement(name)
        if len(data) != len(statement.types):
            raise SqlError(
                "08P01", f"{len(data)} parameters were given, but the statement needs {len(statement.types)}"
            )
        in_binary = wire.spread_formats(formats, len(data))
        arguments: list[Any] = []
        for pg_type, raw, is_binary in zip(statement.types, data, in_binary, strict=True):
            if raw is None:
                arguments.append(None)
            elif pg_type and is_binary:
                arguments.append(pg_type.decode(raw, is_binary))
            else:  # text stays as it is until the translation, which knows what its place needs
                arguments.append(values.TEXT.decode(raw, is_binary))
        self._session.open(portal, statement, arguments, result_formats)
        self._channel.send(wire.message(_BIND_COMPLETE))

    def _target(self, fields: wire.Fields) -> tuple[bool, str]:
        """What a Describe or Close message is about: whether it is a statement and not a portal, and its name."""
        kind = fields.take(1)
        name = fields.string()
        fields.end()
        if kind not in (b"S", b"P"):
            raise violation(f"expected S or P, not {kind!r}")
        return kind == b"S", name

    def _describe(self, fields: wire.Fields) -> None:
        is_statement, name = self._target(fields)
        if not is_statement:
            portal = self._session.portal(name)
            self._send_columns(portal.columns, portal.binary)
            return
        statement = self._statement(name)
        statement.columns = self._session.columns(statement)
        oids = [(kind or values.TEXT).oid for kind in statement.types]
        self._channel.send(wire.message(_PARAMETER_DESCRIPTION, struct.pack(f"!H{len(oids)}I", len(oids), *oids)))
        self._send_columns(statement.columns, [False] * len(statement.columns or []))

    def _execute(self, fields: wire.Fields) -> None:
        name = fields.string()
        most = fields.int32()
        fields.end()
        self._send_rows(self._session.portal(name), most)

    def _close(self, fields: wire.Fields) -> None:
        is_statement, name = self._target(fields)
        if is_statement:
            self._session.statements.pop(name, None)
        else:
            self._session.close(name)
        self._channel.send(wire.message(_CLOSE_COMPLETE))

    def _function_call(self, fields: wire.Fields) -> None:
        raise SqlError("0A000", "fast-path function calls are not supported")
