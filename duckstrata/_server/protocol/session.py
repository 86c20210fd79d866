"""One client's state, and the statements that change it: transactions, settings, cursors and temporary views.

No client changes the data, so a transaction has only settings and views to undo. Drivers rely on its state.
"""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from duckstrata._server.base import limits, wire
from duckstrata._server.base.errors import SqlError
from duckstrata._server.execution import temporary_views
from duckstrata._server.execution.queries import Rows, Runner
from duckstrata._server.execution.state import Output, Portal, Statement
from duckstrata._server.postgres import catalog
from duckstrata._server.postgres.settings import Settings
from duckstrata._server.protocol import copy
from duckstrata._sql import identifier, tokens

Result = str | Iterator[bytes]
"""What a command gives: its tag, or DataRow messages."""
# The status of the transaction, as the client is told it.
IDLE = b"I"
_IN_TRANSACTION = b"T"
_FAILED = b"E"

_SYNONYMS = {"start": "begin", "end": "commit", "abort": "rollback", "move": "fetch"}
_ENDS_FAILURE = ("rollback", "abort", "commit", "end")
# Settings that SET and SHOW also know by a phrase.
_PHRASES = {
    "time zone": "timezone",
    "transaction isolation level": "transaction_isolation",
    "names": "client_encoding",
    "schema": "search_path",
}
_SET_TRANSACTION = re.compile(r"(?P<for_session>session characteristics as )?transaction (?P<modes>.*)")
_SET_WITHOUT_EFFECT = re.compile(r"(session )?(session authorization default|role none)|constraints .*")
_SET_SETTING = re.compile(
    rf"(?:(?P<scope>session|local) )?(?:(?P<phrase>{'|'.join(_PHRASES)}) (?!=|to )|(?P<name>[\w.]+) (?:=|to) )"
    r"(?P<value>.*)",
    re.S,
)


def _text_rows(rows: Sequence[Sequence[str]]) -> Iterator[bytes]:
    return (wire.data_row([cell.encode() for cell in row]) for row in rows)


def _messages(rows: Rows) -> Iterator[bytes]:
    with contextlib.closing(rows):
        yield from map(wire.data_row, rows)


class _Saved(NamedTuple):
    """What ROLLBACK restores. The name is that of a savepoint, and is empty for the start of the transaction."""

    name: str
    settings: dict[str, str]
    views: temporary_views.Views


@dataclass
class Session:
    """A statement that is no query is carried out by the method ``_do_`` plus its first word, such as `_do_begin`."""

    runner: Runner
    settings: Settings
    warn: Callable[[str, str], None]
    status: bytes = IDLE
    statements: dict[str, Statement] = field(default_factory=dict)
    portals: dict[str, Portal] = field(default_factory=dict)
    _saved: list[_Saved] = field(default_factory=list)
    """The state at BEGIN, and at each savepoint."""
    _local: dict[str, str] = field(default_factory=dict)
    """The earlier values of the settings that SET LOCAL changed, which come back at COMMIT."""

    def __post_init__(self) -> None:
        self.runner.assign = self._assign

    def parse(self, sql: str, declared: Sequence[int] = ()) -> Statement:
        statement = Statement.of(sql, declared)
        self._check_usable(statement)
        statement.is_query = bool(sql) and not self._command(statement)
        if statement.is_query:
            self.runner.infer_types(statement)
        return statement

    def _command(self, statement: Statement) -> Callable[[Portal, list[str]], Result] | None:
        """The method that carries out a statement, or None if the statement goes to DuckDB as a query."""
        words = statement.words
        if words[0] == "show" and (words[1:2] in (["tables"], ["databases"]) or words[1:] == ["all", "tables"]):
            return None
        if words[0] == "create" and not temporary_views.is_creation(statement.sql):
            return None  # as a query, it is refused
        if not statement.sql[0].isalpha():  # the first word is in quotes
            return None
        name = _SYNONYMS.get(words[0], words[0])
        return getattr(self, f"_do_{name}", None)

    def _check_usable(self, statement: Statement) -> None:
        if self.status == _FAILED and statement.words and statement.words[0] not in _ENDS_FAILURE:
            raise SqlError("25P02", "current transaction is aborted, commands ignored until end of transaction block")

    def fail(self) -> None:
        """After an error, a transaction accepts nothing until it ends."""
        if self.status != IDLE:
            self.status = _FAILED

    def columns(self, statement: Statement, arguments: Sequence[Any] | None = None) -> list[Output] | None:
        """The columns that a statement returns, or None if it returns no rows."""
        self._check_usable(statement)
        if statement.is_query:
            return statement.columns or self.runner.describe(statement, arguments)
        if statement.words == ["show", "all"]:
            return [Output("name"), Output("setting")]
        if statement.words[:1] == ["show"]:
            return [Output(self._shown(statement.words))]
        if statement.words[:1] == ["fetch"]:
            return self.portal(statement.words[-1]).columns
        return None

    def portal(self, name: str) -> Portal:
        if name not in self.portals:
            raise SqlError("34000", f'portal or cursor "{name}" does not exist')
        return self.portals[name]

    def open(self, name: str, statement: Statement, arguments: Sequence[Any], formats: list[bool]) -> Portal:
        if name and name in self.portals:
            raise SqlError("42P03", f'portal or cursor "{name}" already exists')
        self.close(name)
        if len(self.portals) >= limits.PORTALS:
            raise SqlError("54000", f"a client may have {limits.PORTALS} portals and cursors open; close some")
        columns = self.columns(statement, arguments)
        binary = wire.spread_formats(formats, len(columns)) if columns else []
        self.portals[name] = Portal(statement, arguments, columns, binary)
        return self.portals[name]

    def close(self, name: str) -> None:
        if name in self.portals:
            self.portals.pop(name).close()

    def close_all(self, held: bool = True) -> None:
        """Close every portal. With ``held`` false, cursors WITH HOLD stay open."""
        for name in [name for name, portal in self.portals.items() if held or not portal.held]:
            self.close(name)

    def start(self, portal: Portal) -> Iterator[bytes]:
        """The portal's remaining rows. A command is carried out the first time."""
        statement = portal.statement
        self._check_usable(statement)
        if portal.rows is None and statement.is_query:
            portal.rows = _messages(self.runner.rows(statement, portal.arguments, portal.columns or [], portal.binary))
        elif portal.rows is None:
            command = self._command(statement)
            assert command
            result = command(portal, statement.words)
            if isinstance(result, str):
                portal.tag = result
                portal.rows = iter(())
            else:
                portal.rows = result
        return portal.rows

    def _state(self, name: str) -> _Saved:
        return _Saved(name, dict(self.settings.values), dict(self.runner.views))

    def _restore(self, saved: _Saved) -> None:
        self.settings.values = dict(saved.settings)
        self.runner.views = dict(saved.views)

    def _do_begin(self, portal: Portal, words: list[str]) -> Result:
        if self.status == _IN_TRANSACTION:
            self.warn("25001", "there is already a transaction in progress")
        else:
            self.status = _IN_TRANSACTION
            self._saved = [self._state("")]
        return "START TRANSACTION" if words[0] == "start" else "BEGIN"

    def _finish(self, tag: str) -> Result:
        if self.status == IDLE:
            self.warn("25P01", "there is no transaction in progress")
        elif tag == "ROLLBACK":
            self._restore(self._saved[0])
        else:
            self.settings.values |= self._local
        self.status = IDLE
        self._saved = []
        self._local = {}
        self.close_all(held=False)
        return tag

    def _do_commit(self, portal: Portal, words: list[str]) -> Result:
        return self._finish("ROLLBACK" if self.status == _FAILED else "COMMIT")

    def _do_rollback(self, portal: Portal, words: list[str]) -> Result:
        if "to" not in words:
            return self._finish("ROLLBACK")
        del self._saved[self._savepoint(words) + 1 :]
        self.status = _IN_TRANSACTION
        self._restore(self._saved[-1])
        return "ROLLBACK"

    def _need_transaction(self) -> None:
        if self.status == IDLE:
            raise SqlError("25P01", "this statement can only be used in a transaction block")

    def _savepoint(self, words: list[str]) -> int:
        """The place in ``_saved`` of the latest savepoint that has the statement's last word as its name."""
        self._need_transaction()
        places = [place for place, saved in enumerate(self._saved) if place and saved.name == words[-1]]
        if not places:
            raise SqlError("3B001", f'savepoint "{words[-1]}" does not exist')
        return places[-1]

    def _do_savepoint(self, portal: Portal, words: list[str]) -> Result:
        self._need_transaction()
        if len(self._saved) > limits.SAVEPOINTS or len(words[-1]) > limits.SETTING_BYTES:
            raise SqlError("54000", f"a transaction may have {limits.SAVEPOINTS} savepoints; release some")
        self._saved.append(self._state(words[-1]))
        return "SAVEPOINT"

    def _do_release(self, portal: Portal, words: list[str]) -> Result:
        del self._saved[self._savepoint(words) :]
        return "RELEASE"

    def _assign(self, name: str, value: str | None, local: bool) -> None:
        name = self.settings.name(name)
        before = dict(self.settings.values)
        self.settings.set(name, value)
        if not local:
            self._local.pop(name, None)
        elif self.status == IDLE:
            self.settings.values = before
        else:
            self._local.setdefault(name, before.get(name, ""))

    def _do_set(self, portal: Portal, words: list[str]) -> Result:
        text = " ".join(words[1:])
        for apart, joined in ((" . ", "."), (" , ", ", "), ("- ", "-"), ("+ ", "+")):
            text = text.replace(apart, joined)
        if transaction := _SET_TRANSACTION.fullmatch(text):
            if level := re.search(r"isolation level (serializable|\w+ \w+)", transaction["modes"]):
                self._assign("transaction_isolation", level[1], local=not transaction["for_session"])
        elif not _SET_WITHOUT_EFFECT.fullmatch(text):
            setting = _SET_SETTING.fullmatch(text)
            if not setting:
                raise SqlError("42601", "expected SET name TO value; only this session's own settings can change")
            name = _PHRASES.get(setting["phrase"], setting["name"])
            value = None if setting["value"] == "default" else setting["value"]
            self._assign(name, value, local=setting["scope"] == "local")
        return "SET"

    def _shown(self, words: list[str]) -> str:
        """The setting that a SHOW or RESET statement names."""
        name = " ".join(words[1:]).replace(" . ", ".")
        return self.settings.name(_PHRASES.get(name, name))

    def _do_show(self, portal: Portal, words: list[str]) -> Result:
        portal.tag = "SHOW"
        if words[1:] == ["all"]:
            return _text_rows(sorted(self.settings.values.items()))
        return _text_rows([[self.settings.get(self._shown(words))]])

    def _do_reset(self, portal: Portal, words: list[str]) -> Result:
        if words[1:] == ["all"]:
            self.settings.reset()
        elif words[1:] != ["session", "authorization"]:
            self.settings.set(self._shown(words), None)
        return "RESET"

    def _do_discard(self, portal: Portal, words: list[str]) -> Result:
        if words[-1] in ("all", "temp", "temporary"):
            self.runner.views.clear()
        if words[-1] == "all":
            self.settings.reset()
            self.statements.clear()
            self.close_all()
        return f"DISCARD {words[-1].upper()}"

    def _do_create(self, portal: Portal, words: list[str]) -> Result:
        if view := temporary_views.to_create(portal.statement.sql, self.runner.views):
            inner = self.parse(view.query)
            if not inner.is_query or inner.types:
                raise SqlError("42601", "a view needs a query without parameters")
            self.runner.describe(inner, [])  # alone, it must be one query that only reads
            before = self.runner.views
            self.runner.views = before | {view.name.lower(): view}
            try:
                outputs = self.runner.describe(self.parse(f"SELECT * FROM {identifier(view.name)}"), [])
            finally:
                self.runner.views = before
            columns = [catalog.Column(output.name, (output.type, output.modifier)) for output in outputs]
            relation = catalog.Relation(catalog.TEMPORARY, view.name, columns, None, 0, view.query)
            self.runner.views[view.name.lower()] = view._replace(relation=relation)
        return "CREATE VIEW"

    def _do_drop(self, portal: Portal, words: list[str]) -> Result:
        names, may_be_missing = temporary_views.to_drop(portal.statement.sql) or ([], False)
        others = [name for name in names if name not in self.runner.views]
        if not names or (others and (not may_be_missing or self.runner.serves_any(others))):
            raise SqlError("25006", "cannot run DROP: this server is read-only, apart from your own temporary views")
        for name in names:
            self.runner.views.pop(name, None)
        return "DROP VIEW"

    def _do_deallocate(self, portal: Portal, words: list[str]) -> Result:
        if words[-1] == "all":
            self.statements.clear()
            return "DEALLOCATE ALL"
        if self.statements.pop(words[-1], None) is None:
            raise SqlError("26000", f'prepared statement "{words[-1]}" does not exist')
        return "DEALLOCATE"

    def _do_copy(self, portal: Portal, words: list[str]) -> Iterator[bytes]:
        request = copy.parse(portal.statement.sql)
        inner = self.parse(request.query)
        if not inner.is_query or inner.types:
            raise SqlError("42601", "COPY needs a table, or a query without parameters")
        columns = self.runner.describe(inner, [])
        binary = [request.format == "binary"] * len(columns)
        with contextlib.closing(self.runner.rows(inner, [], columns, binary)) as rows:
            count = yield from request.messages([column.name for column in columns], rows)
        portal.tag = f"COPY {count}"

    def _do_unlisten(self, portal: Portal, words: list[str]) -> Result:
        return "UNLISTEN"

    def _do_declare(self, portal: Portal, words: list[str]) -> Result:
        if "for" not in words[3:-1]:
            raise SqlError("42601", "expected DECLARE name CURSOR FOR query")
        at = words.index("for", 3)
        options = " ".join(words[2:at])
        if "with hold" not in options:
            self._need_transaction()
        query_start, _ = tokens(portal.statement.sql)[at + 1]
        declared = [pg_type.oid if pg_type else 0 for pg_type in portal.statement.types]
        inner = self.parse(portal.statement.sql[query_start:], declared)
        if not inner.is_query:
            raise SqlError("42601", "a cursor needs a query")
        cursor = self.open(words[1], inner, portal.arguments, ["binary" in options])
        cursor.held = "with hold" in options
        return "DECLARE CURSOR"

    def _do_fetch(self, portal: Portal, words: list[str]) -> Result:
        asked = re.fullmatch(r"(?:next|forward)? ?(\d{1,18}|all)? ?(?:from|in)?", " ".join(words[1:-1]))
        if not asked:
            raise SqlError("0A000", "cursors only move forward")
        cursor = self.portal(words[-1])
        count = None if asked[1] == "all" else int(asked[1] or 1)
        if not cursor.statement.is_query:
            raise SqlError("34000", "that portal is no cursor")
        if words[0] == "fetch" and cursor.binary != portal.binary and any(portal.binary):
            if cursor.rows is not None:
                raise SqlError("0A000", "a cursor cannot change between text and binary")
            cursor.binary = portal.binary
        rows = itertools.islice(self.start(cursor), count)
        portal.tag = "FETCH {}"
        return rows if words[0] == "fetch" else f"MOVE {sum(1 for _ in rows)}"

    def _do_close(self, portal: Portal, words: list[str]) -> Result:
        if words[-1] == "all":
            self.close_all()
        else:
            self.portal(words[-1])
            self.close(words[-1])
        return "CLOSE CURSOR"
