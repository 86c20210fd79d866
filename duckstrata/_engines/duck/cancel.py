"""Tell a running kernel that its query was cancelled, and where its warnings go.

DuckDB waits for a Python function to return before it acts on an interrupt, and Python raises KeyboardInterrupt only
in the main thread, while kernels mostly run in DuckDB's own. So each connection's macros pass on a number, the source
of cancellation, that says where to look: nowhere, at Ctrl-C, or at the connection's `Owner`.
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

NEVER = 0
ON_CTRL_C = 1


class Owner(threading.Event):
    """Whoever runs a connection's queries, such as a session of the server.

    Setting the event stops the connection's kernels. ``warn`` gets their warnings, and is called from DuckDB's threads.
    """

    def __init__(self, warn: Callable[[str], None]) -> None:
        super().__init__()
        self.warn = warn


_owners: weakref.WeakValueDictionary[int, Owner] = weakref.WeakValueDictionary()
_owner_numbers = itertools.count(ON_CTRL_C + 1)
_PAUSE_SECONDS = 5
_last_warned: dict[tuple[int, int, str], float] = {}
"""When each warning last came up, by its source, the start of its query, and its message."""
_warning_lock = threading.Lock()


class _CtrlC:
    """Counts Ctrl-C through Python's wake-up socket, which leaves the program's signal handlers as they are."""

    def __init__(self) -> None:
        self._sockets: tuple[socket.socket, socket.socket] | None = None
        self._is_listening = False
        self._count = 0
        self.at_planning = (0, 0)
        """When the main thread's latest query started, and the count when it was planned."""
        self._lock = threading.Lock()

    def listen(self) -> None:
        """Have Python report signals to our socket. Only the main thread may call this.

        An event loop takes the socket away, so this is done again for each query.
        """
        if not self._sockets:
            self._sockets = socket.socketpair()
            for end in self._sockets:
                end.setblocking(False)
        ours = self._sockets[1].fileno()
        previous = signal.set_wakeup_fd(ours, warn_on_full_buffer=False)
        self._is_listening = previous in (-1, ours)
        if not self._is_listening:  # an event loop is using it
            signal.set_wakeup_fd(previous)

    def forget(self) -> None:
        """Stop listening in a forked child, which must not report its signals to its parent."""
        if self._is_listening:
            signal.set_wakeup_fd(-1)
        self._is_listening = False
        self._sockets = None
        self._lock = threading.Lock()

    def count(self) -> int:
        """How many times Ctrl-C has been pressed. The socket receives a byte for each signal, which is its number."""
        with self._lock, contextlib.suppress(OSError):
            while self._sockets and (received := self._sockets[0].recv(4096)):
                # A program that handles Ctrl-C itself has chosen not to be interrupted.
                if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                    self._count += received.count(signal.SIGINT)
        return self._count


_ctrl_c = _CtrlC()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_ctrl_c.forget)


def source(owner: Owner | None) -> int:
    """The number for a connection's macros. Without an owner, the main thread's connections stop on Ctrl-C."""
    if owner is not None:
        number = next(_owner_numbers)
        _owners[number] = owner
        return number
    if threading.current_thread() is not threading.main_thread():
        return NEVER
    _ctrl_c.listen()
    return ON_CTRL_C


def planned(started: int) -> int:
    """Note that a query is being planned, so that a Ctrl-C from now on stops its kernels, and return `ON_CTRL_C`.

    The macros of a connection that stops on Ctrl-C call this in place of a constant number.
    """
    if threading.current_thread() is threading.main_thread():
        _ctrl_c.listen()
        _ctrl_c.at_planning = (started, _ctrl_c.count())
    return ON_CTRL_C


def watcher(number: int, started: int) -> Callable[[], bool]:
    """A test of whether the query that ``started`` at this time has been cancelled. ``number`` is from `source`."""
    if number == ON_CTRL_C:
        latest_start, count_at_planning = _ctrl_c.at_planning
        count_before = count_at_planning if latest_start == started else _ctrl_c.count()
        return lambda: _ctrl_c.count() != count_before
    owner = _owners.get(number)
    if owner is None:
        return lambda: False
    return owner.is_set


def warner(number: int) -> Callable[[str], None]:
    """How to warn the user of a connection: through its owner if it has one, and otherwise by a Python warning."""
    owner = _owners.get(number)
    return owner.warn if owner else python_warning


def once_a_query(number: int, started: int) -> Callable[[str], None]:
    """A `warner` that gives each message once, however many batches and calls a query has.

    ``started`` is the time of the query's transaction. That may hold several queries, so a message comes again after a
    pause.
    """

    def warn(message: str) -> None:
        now = time.monotonic()
        with _warning_lock:
            expired = [key for key, last in _last_warned.items() if now - last > _PAUSE_SECONDS]
            for key in expired:
                del _last_warned[key]
            is_new = (number, started, message) not in _last_warned
            _last_warned[number, started, message] = now
        if is_new:
            warner(number)(message)

    return warn
