"""Accept clients, give each a thread, and hold them to the limits."""

import contextlib
import hmac
import ipaddress
import itertools
import math
import secrets
import select
import socket
import sys
import threading
import time
from dataclasses import dataclass

from duckstrata._server.base import wire
from duckstrata._server.base.errors import FatalError, SqlError, as_sql_error
from duckstrata._server.base.limits import Limits
from duckstrata._server.execution.backends import Backend
from duckstrata._server.execution.queries import TERMINATED, Runner
from duckstrata._server.execution.serving import Serving
from duckstrata._server.postgres.settings import Settings
from duckstrata._server.protocol import login
from duckstrata._server.protocol.connection import Connection

_TICK_SECONDS = 0.05
_TOO_MANY = "sorry, too many clients already"


def resolve(host: str, port: int) -> tuple[socket.AddressFamily, str, bool]:
    """The address to listen on, IPv4 if there is one, and whether only this machine can reach it."""
    candidates = socket.getaddrinfo(host or "0.0.0.0", port, type=socket.SOCK_STREAM)
    family, *_, address = min(candidates)  # IPv4's family has the lower number
    return family, str(address[0]), ipaddress.ip_address(address[0]).is_loopback


def _send_fatal(channel: wire.Channel, fault: SqlError) -> None:
    channel.send_time = 1
    with contextlib.suppress(wire.Disconnected):
        channel.send(wire.report("FATAL", fault.state, str(fault)))
        channel.flush()
        channel.linger()


@dataclass(eq=False)
class _Client:
    """A connected socket, from before its login until it closes."""

    handle: socket.socket
    """A second handle on its socket, which stays usable whatever TLS does with the first."""
    login_deadline: float
    key: bytes
    """The session's process number and then four secret bytes, which a cancel request must repeat."""
    admitted: bool = False
    runner: Runner | None = None
    terminated: bool = False

    @property
    def process(self) -> int:
        return int.from_bytes(self.key[:4])

    def stop(self, terminate: bool) -> None:
        self.terminated |= terminate
        if self.runner:
            self.runner.interrupt(TERMINATED if terminate else "user request")
        if terminate:
            with contextlib.suppress(OSError):
                self.handle.shutdown(socket.SHUT_RD)

    def drop(self) -> None:
        with contextlib.suppress(OSError):
            self.handle.shutdown(socket.SHUT_RDWR)

    def has_gone(self) -> bool:
        """Whether the client has closed its end of the socket."""
        if sys.platform != "linux":  # elsewhere, the statement limit ends an abandoned query
            return False
        poller = select.poll()
        poller.register(self.handle, select.POLLRDHUP)
        return bool(poller.poll(0))


class Listener:
    def __init__(self, serving: Serving, access: login.Access, limits: Limits, host: str, port: int) -> None:
        self._serving = serving
        self._access = access
        self._limits = limits
        family, address, _ = resolve(host, port)
        self._socket = socket.create_server((address, port), family=family, backlog=128)
        self._socket.settimeout(_TICK_SECONDS)
        self.port: int = self._socket.getsockname()[1]
        self._clients: set[_Client] = set()
        self._lock = threading.Lock()
        self._numbers = itertools.count(1)
        self.stopping = threading.Event()

    def serve(self) -> None:
        """Accept clients until ``stopping`` is set. This thread also enforces the time limits."""
        try:
            while not self.stopping.is_set():
                try:
                    self._accept(self._socket.accept()[0])
                except TimeoutError:
                    pass
                except (OSError, RuntimeError):  # out of handles or threads for now
                    time.sleep(_TICK_SECONDS)
                self._enforce()
        finally:
            self.stopping.set()
            self._socket.close()
            deadline = time.monotonic() + 5
            while self._clients and time.monotonic() < deadline:
                self._enforce()
                time.sleep(_TICK_SECONDS)

    def _enforce(self) -> None:
        """Drop clients that are late to log in, and stop queries that are over time or have lost their client."""
        now = time.monotonic()
        with self._lock:
            for client in self._clients:
                if now > client.login_deadline or self.stopping.is_set():
                    client.drop()
                if client.runner is None or client.runner.deadline == math.inf:  # it is running nothing
                    continue
                if now > client.runner.deadline:
                    client.runner.interrupt("statement timeout")
                elif self.stopping.is_set() or client.has_gone():
                    client.runner.interrupt("a closed connection")
                else:
                    client.runner.interrupt()  # repeats an earlier interrupt, if there was one

    def _accept(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        key = (next(self._numbers) % 2**31).to_bytes(4) + secrets.token_bytes(4)
        client = _Client(connection.dup(), time.monotonic() + self._limits.login_time, key)
        with self._lock:
            # Sockets that never log in must not crowd out those that would, so the oldest gives way.
            waiting = [other for other in self._clients if other.runner is None and other.login_deadline]
            if len(waiting) >= max(self._limits.connections, 64):
                oldest = min(waiting, key=lambda other: other.login_deadline)
                oldest.login_deadline = 0
                oldest.drop()
            threading.Thread(target=self._attend, args=(connection, client), daemon=True).start()
            self._clients.add(client)

    def _cancel(self, key: bytes) -> None:
        with self._lock:
            for client in self._clients:
                if client.runner and hmac.compare_digest(client.key, key):
                    client.runner.interrupt("user request")

    def _admit(self, client: _Client | None) -> None:
        """Count a client among the connections, or refuse it if they are full. With None, only check for room."""
        with self._lock:
            if sum(other.admitted for other in self._clients) >= self._limits.connections:
                raise FatalError("53300", f"{_TOO_MANY}: the limit is {self._limits.connections}")
            if client:
                client.admitted = True
                client.login_deadline = math.inf

    def _attend(self, connection: socket.socket, client: _Client) -> None:
        """The whole life of one client, in its own thread: login, its queries, and cleaning up."""
        channel = wire.Channel(connection)
        try:
            parameters = login.start_up(channel, self._access.tls, self._cancel)
            self._admit(None)
            database = login.authenticate(channel, self._access, parameters)
            settings = Settings(parameters, database)
            client.runner = Runner(self._serving, Backend(client.process, settings, client.stop))
            self._admit(client)
            self._serving.backends[client.process] = client.runner.backend
            channel.send_time = self._limits.statement_time
            channel.send(wire.message(b"K", client.key))  # BackendKeyData
            Connection(channel, client.runner, settings, self._limits.statement_time).serve()
        except wire.Disconnected:
            if client.terminated:
                _send_fatal(channel, FatalError("57P01", f"terminating connection due to {TERMINATED}"))
        except Exception as error:
            _send_fatal(channel, as_sql_error(error))
        finally:
            self._serving.backends.pop(client.process, None)
            with self._lock:
                self._clients.discard(client)
            client.handle.close()
            channel.socket.close()
