"""Tell a running kernel that its query was cancelled, and where its warnings go.

DuckDB waits for a Python function to return before it acts on an interrupt, and Python raises KeyboardInterrupt only
in the main thread, while kernels mostly run in DuckDB's own. So each connection's macros carry a number that says
where to look: nowhere, at Ctrl-C, or at the connection's `Owner`.
"""

import contextlib
import itertools
import os
import signal
import socket
import threading
import time
import weakref
from collections.abc import Callable

from duckstrata._kernels.base.control import python_warning

NEVER, ON_CTRL_C = 0, 1


class Owner(threading.Event):
    """Set it to stop the connection's kernels. ``warn`` is called from DuckDB's threads."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        super().__init__()
        self.warn = warn


_events: weakref.WeakValueDictionary[int, Owner] = weakref.WeakValueDictionary()
_numbers = itertools.count(2)
_PAUSE_SECONDS = 5
_said: dict[tuple[int, int, str], float] = {}
_saying = threading.Lock()


class _CtrlC:
    """Counts Ctrl-C through Python's wake-up socket, which leaves the program's signal handlers as they are."""

    def __init__(self) -> None:
        self._sockets: tuple[socket.socket, socket.socket] | None = None
        self._count = 0
        self._lock = threading.Lock()

    def listen(self) -> None:
        if self._sockets:
            return
        reader, writer = socket.socketpair()
        reader.setblocking(False)
        writer.setblocking(False)
        taken = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        if taken == -1:
            self._sockets = reader, writer
        else:  # an event loop is using it
            signal.set_wakeup_fd(taken)
            reader.close()
            writer.close()

    def forget(self) -> None:
        """A forked child must not report its signals to its parent."""
        if self._sockets:
            signal.set_wakeup_fd(-1)
        self._sockets, self._lock = None, threading.Lock()

    def count(self) -> int:
        with self._lock, contextlib.suppress(OSError):
            while self._sockets and (received := self._sockets[0].recv(4096)):
                # A program that handles Ctrl-C itself has chosen not to be interrupted.
                if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                    self._count += received.count(signal.SIGINT)
        return self._count


_ctrl_c = _CtrlC()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_ctrl_c.forget)


def source(event: Owner | None) -> int:
    """The number for a connection's macros. Without an owner, the main thread's connections stop on Ctrl-C."""
    if event is not None:
        number = next(_numbers)
        _events[number] = event
        return number
    if threading.current_thread() is not threading.main_thread():
        return NEVER
    _ctrl_c.listen()
    return ON_CTRL_C


def watcher(number: int) -> Callable[[], bool]:
    """A test of whether a call that starts now has been cancelled."""
    if number == ON_CTRL_C:
        before = _ctrl_c.count()
        return lambda: _ctrl_c.count() != before
    event = _events.get(number)
    return event.is_set if event else lambda: False


def warner(number: int) -> Callable[[str], None]:
    owner = _events.get(number)
    return owner.warn if owner else python_warning


def once_a_query(number: int, started: int) -> Callable[[str], None]:
    """A `warner` that gives each message once, however many batches and calls a query has.

    ``started`` is the time of the query's transaction. That may hold several queries, so a message comes again after a
    pause.
    """

    def warn(message: str) -> None:
        now = time.monotonic()
        with _saying:
            for old in [key for key, last in _said.items() if now - last > _PAUSE_SECONDS]:
                del _said[old]
            is_new = (number, started, message) not in _said
            _said[number, started, message] = now
        if is_new:
            warner(number)(message)

    return warn
