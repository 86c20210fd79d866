"""How a kernel ends early, on bad input or because its query was cancelled, and how a warning reaches the user."""

import time
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

MAX_RESULT_ROWS = 20_000_000
TOO_LARGE = "the result is too large for a DOUBLE; rescale the data, or choose a milder option"
MEMORY_ADVICE = "run it on fewer groups at a time, or use duckstrata compile, whose SQL spills to disk"

should_stop: ContextVar[Callable[[], bool]] = ContextVar("should_stop", default=lambda: False)
"""A test of whether the running query was cancelled. The engine sets it before it calls a kernel."""

_shown: dict[Any, Any] = {}
"""The registry in which `warnings` notes what it has shown. Under "until" is the time at which to forget that."""


def python_warning(message: str) -> None:
    """Give a Python warning, unless the same one came in the current burst of warnings.

    Python by itself shows a warning once in a process. The batches of one query need it once, but a later query needs
    it again, so what was shown is forgotten after a second without warnings.
    """
    if time.monotonic() > _shown.get("until", 0):
        _shown.clear()
    warnings.warn_explicit(message, UserWarning, "duckstrata", 0, "duckstrata", _shown)
    _shown["until"] = time.monotonic() + 1


warn: ContextVar[Callable[[str], None]] = ContextVar("warn", default=python_warning)
"""How to warn whoever ran the query. The server replaces it, to reach its client."""


advice: list[set[str]] = []
"""Each set gathers advice about sound results. The commands keep one here while a script runs."""


def advise(message: str) -> None:
    """Offer advice about a result that is sound. The advice is dropped unless a command is gathering it."""
    for gathered in advice:
        gathered.add(message)


class InputError(ValueError):
    """Input that has no right answer. The message gives the fault and a remedy; the engine adds the function."""


class Cancelled(Exception):
    """The query was cancelled while a kernel ran."""


def checkpoint() -> None:
    """Give way if the query was cancelled. Every long loop calls this once a round."""
    if should_stop.get()():
        raise Cancelled("the query was cancelled")


def rows_have(count: int) -> str:
    """The start of a message about faulty rows."""
    return "1 row has" if count == 1 else f"{count:,} rows have"


def listed(names: Iterable[str]) -> str:
    """The first three of some names, for a message: "a, b, c and 2 more"."""
    first, *others = names
    text = ", ".join([first, *others[:2]])
    if len(others) > 2:
        text += f" and {len(others) - 2} more"
    return text


def check_table_size(rows: int, remedy: str) -> None:
    """Refuse to build a result that would be too large to hold."""
    if rows > MAX_RESULT_ROWS:
        raise InputError(
            f"the result would have at least {rows:,} rows, and the limit is {MAX_RESULT_ROWS:,}; {remedy}"
        )
