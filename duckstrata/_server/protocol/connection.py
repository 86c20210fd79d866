"""The simple and extended query protocols, for a client that has logged in."""

import itertools
import struct
from collections.abc import Callable

from duckstrata._server.base import limits, wire
from duckstrata._server.base.errors import FatalError, SqlError, as_sql_error, violation
from duckstrata._server.execution.queries import Runner
from duckstrata._server.execution.state import Output, Portal, Statement
from duckstrata._server.postgres import values
from duckstrata._server.postgres.settings import REPORTED, Settings
from duckstrata._server.protocol.session import Session
from duckstrata._sql import split


class Connection:
    def __init__(self, channel: wire.Channel, runner: Runner, settings: Settings, statement_time: float) -> None:
        self._channel = channel
        self._runner = runner
        self._settings = settings
        self._statement_time = statement_time
        self._session = Session(runner, settings, lambda *warning: channel.send(wire.report("WARNING", *warning)))
        self._reported: dict[str, str] = {}
        self._handlers: dict[bytes, Callable[[wire.Fields], None]] = {
            b"Q": self._query,
            b"P": self._parse,
            b"B": self._bind,
            b"D": self._describe,
            b"E": self._execute,
            b"C": self._close,
            b"F": self._function_call,
            b"H": lambda _: channel.flush(),
            # Sync is answered by the loop. The protocol has a server ignore copy messages outside a COPY.
            **dict.fromkeys((b"S", b"d", b"c", b"f"), lambda _: None),
        }

    def serve(self) -> None:
        """After an error in the extended protocol, messages are passed over until the next Sync."""
        skipping = False
        try:
            self._ready()
            while (message := self._channel.read_message([*self._handlers, b"X"], limits.MESSAGE_BYTES))[0] != b"X":
                kind, fields = message
                if not skipping:
                    skipping = not self._attempt(self._handlers[kind], fields) and kind not in (b"Q", b"F")
                if kind == b"S" or (kind in (b"Q", b"F") and not skipping):
                    skipping = False
                    self._ready()
        finally:
            self._session.close_all()

    def _attempt(self, handler: Callable[[wire.Fields], None], fields: wire.Fields) -> bool:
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
        if self._session.status == b"I":
            self._session.close_all(held=False)
        for name in REPORTED:
            if self._reported.get(name) != (value := self._settings.get(name)):
                self._reported[name] = value
                self._channel.send(wire.message(b"S", name, value))
        self._channel.send(wire.message(b"Z", self._session.status))
        self._channel.flush()

    def _send_warnings(self) -> None:
        for message in self._runner.take_warnings():
            self._channel.send(wire.report("WARNING", "01000", message))

    def _send_columns(self, columns: list[Output] | None, binary: list[bool]) -> None:
        self._channel.send(wire.row_description(None if columns is None else [c.info for c in columns], binary))

    def _send_rows(self, portal: Portal, most: int = 0) -> None:
        if not portal.statement.sql:
            self._channel.send(wire.message(b"I"))
            return
        count = 0
        most = most if portal.columns is not None else 0
        for row in itertools.islice(self._session.start(portal), most if most > 0 else None):
            self._channel.send(row)
            count += 1
        self._send_warnings()
        self._channel.send(
            wire.message(b"s") if count == most > 0 else wire.message(b"C", portal.tag.replace("{}", str(count)))
        )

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
        statements, (sql, *more) = self._session.statements, split(script) or [""]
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
        self._channel.send(wire.message(b"1"))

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
        given = zip(statement.types, data, wire.spread_formats(formats, len(data)), strict=True)
        # Text stays as it is until the translation, which knows what its place needs.
        arguments = [
            None if raw is None else (kind if kind and binary else values.TEXT).decode(raw, binary)
            for kind, raw, binary in given
        ]
        self._session.open(portal, statement, arguments, result_formats)
        self._channel.send(wire.message(b"2"))

    def _target(self, fields: wire.Fields) -> tuple[bool, str]:
        """Whether a statement (and not a portal) is meant, and its name."""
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
        self._channel.send(wire.message(b"t", struct.pack(f"!H{len(oids)}I", len(oids), *oids)))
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
        self._channel.send(wire.message(b"3"))

    def _function_call(self, fields: wire.Fields) -> None:
        raise SqlError("0A000", "fast-path function calls are not supported")
