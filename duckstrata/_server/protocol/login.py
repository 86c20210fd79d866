"""From an open socket to a known user: encryption, the start-up message and the password."""

import ssl
import struct
from collections.abc import Callable
from dataclasses import dataclass

from duckstrata._server.base import wire
from duckstrata._server.base.errors import FatalError, violation
from duckstrata._server.base.limits import LOGIN_MESSAGE_BYTES
from duckstrata._server.postgres.settings import AS_POSTGRES, DATABASE
from duckstrata._server.protocol import scram

# A client's first message starts with its protocol version, or with one of these requests.
_CANCEL = 80877102
_TLS = 80877103
_GSS = 80877104

# The server's steps of a login.
_ACCEPTED = 0
_SASL_START = 10
_SASL_CONTINUE = 11
_SASL_FINAL = 12


@dataclass(frozen=True)
class Access:
    """Who may log in. With ``tls``, only over it."""

    user: str
    verifier: scram.Verifier
    tls: ssl.SSLContext | None = None


def start_up(channel: wire.Channel, tls: ssl.SSLContext | None, cancel: Callable[[bytes], None]) -> dict[str, str]:
    """The parameters of the start-up message. A cancel request is passed on, and ends the connection."""
    may_ask_for = {_TLS, _GSS}
    while True:
        fields = channel.read_body(LOGIN_MESSAGE_BYTES)
        code = fields.int32()
        if code not in may_ask_for:
            break
        fields.end()
        may_ask_for.remove(code)
        channel.send(b"S" if tls and code == _TLS else b"N")  # yes or no
        channel.flush()
        if tls and code == _TLS:
            may_ask_for.clear()
            try:
                channel.socket = tls.wrap_socket(channel.socket, server_side=True)
            except OSError as error:
                raise wire.Disconnected from error
    if code == _CANCEL:
        cancel(fields.rest())
        raise wire.Disconnected
    major, minor = divmod(code, 1 << 16)
    if major != 3:
        raise FatalError("0A000", f"protocol {major}.{minor} is not supported; this server speaks 3.0")
    if tls and not isinstance(channel.socket, ssl.SSLSocket):
        raise FatalError("28000", "this server requires TLS; connect with sslmode=require")
    parameters = {}
    while name := fields.string():
        parameters[name] = fields.string()
    fields.end()
    extensions = [name for name in parameters if name.startswith("_pq_.")]
    if minor or extensions:  # tell the client that we speak 3.0, with none of its extensions
        channel.send(wire.message(b"v", struct.pack("!ii", 3 << 16, len(extensions)), *extensions))
    return {name: value for name, value in parameters.items() if name not in extensions}


def authenticate(channel: wire.Channel, access: Access, parameters: dict[str, str]) -> str:
    """Check the user and password, and return the name of the database that the client asks for.

    A wrong user goes through the whole exchange, so that it looks like a wrong password.
    """

    def ask(code: int, data: bytes) -> wire.Fields:
        channel.send(wire.authentication(code, data))
        channel.flush()
        return channel.read_message([b"p"], LOGIN_MESSAGE_BYTES)[1]

    user = parameters.pop("user", "")
    reply = ask(_SASL_START, b"SCRAM-SHA-256\0\0")
    if reply.string() != "SCRAM-SHA-256":
        raise violation("the only way to log in is SCRAM-SHA-256")
    exchange = scram.Exchange(access.verifier, reply.value() or b"")
    proof = exchange.finish(ask(_SASL_CONTINUE, exchange.challenge).rest())
    if proof is None or user != access.user:
        raise FatalError("28P01", f'password authentication failed for user "{user}"')
    channel.send(wire.authentication(_SASL_FINAL, proof) + wire.authentication(_ACCEPTED))
    database = parameters.pop("database", "") or user
    if database not in (AS_POSTGRES, DATABASE):
        raise FatalError(
            "3D000", f'database "{database}" does not exist; the names are "{AS_POSTGRES}" and "{DATABASE}"'
        )
    return database
