"""The shell's line editor."""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import duckdb
from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent

from duckstrata._files.formats.postgres import without_password
from duckstrata._functions import FUNCTIONS
from duckstrata._functions.tables import SAMPLE
from duckstrata._sql import Tokens, identifier


def _arguments_at_end(sql: str) -> list[str]:
    """If the text ends where an argument of one of our functions starts, the names that it may have."""
    text = Tokens(sql)
    end = text.closing[-1]
    bracket = text.opening[end]
    if bracket < 1 or text.words[bracket] != "(" or text.words[end - 1] not in ("(", ","):
        return []
    function = FUNCTIONS.get(text.words[bracket - 1])
    if function is None:
        return []
    is_table = text.words[bracket - 2] in ("from", "join")
    given = {text.words[at] for at in text.outermost(range(bracket + 1, end)) if text.names_argument(at)}
    declared = function.table_arguments if is_table else function.arguments
    return [argument.name for argument in declared if argument.name not in given]


class Names(Completer):
    """Completes tables, columns, our functions and the names of their arguments."""

    def __init__(self, con: duckdb.DuckDBPyConnection) -> None:
        self._kinds = {field.name: "sample column" for field in SAMPLE.result.fields}
        self._kinds |= dict.fromkeys(FUNCTIONS, "function")
        with contextlib.suppress(duckdb.Error):  # as in a transaction that has failed
            found = (
                "SELECT table_name, column_name FROM information_schema.columns WHERE NOT starts_with(table_name, '__')"
            )
            for table, column in con.execute(found).fetchall():
                self._kinds |= {column: f"column of {table}", table: "table"}

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        typed = re.split(r"\W", document.text_before_cursor)[-1]
        for name in _arguments_at_end(document.text_before_cursor.removesuffix(typed)):
            if name.startswith(typed.lower()):
                yield Completion(f"{name} := ", -len(typed), display_meta="argument")
        if not typed:
            return
        for name in sorted(self._kinds):
            if name.lower().startswith(typed.lower()):
                text = name if name.isidentifier() else identifier(name)
                yield Completion(text, -len(typed), display_meta=self._kinds[name])


class _PrivateHistory(FileHistory):
    """A history file that keeps no password from a database's address."""

    def store_string(self, string: str) -> None:
        super().store_string(without_password(string))


def _history(path: Path) -> History:
    try:
        path.touch(0o600)  # queries can hold private values
    except OSError:
        return InMemoryHistory()
    return _PrivateHistory(str(path))


def typed(con: duckdb.DuckDBPyConnection, is_complete: Callable[[str], bool], history: Path) -> Iterator[str]:
    """Each entry that the user types, until Ctrl-D."""
    keys = KeyBindings()

    @keys.add("enter")
    def submit(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        if buffer.complete_state and buffer.complete_state.current_completion:
            buffer.complete_state = None
        elif is_complete(buffer.text):
            buffer.validate_and_handle()
        else:
            buffer.newline()

    editor = PromptSession[str](
        history=_history(history), multiline=True, key_bindings=keys, prompt_continuation="       ...> "
    )
    while True:
        try:
            # Left to handle Ctrl-C itself, the editor would take away the wake-up socket that stops our kernels.
            yield editor.prompt("duckstrata> ", completer=Names(con), complete_while_typing=False, handle_sigint=False)
        except KeyboardInterrupt:
            continue
        except EOFError:
            return
