"""The wire protocol, message by message, against the message flow in PostgreSQL's manual."""

import base64
import contextlib
import os
import random
import socket
import struct

import psycopg
import pytest

from duckstrata._server.base.errors import SqlError
from duckstrata._server.postgres import values
from duckstrata._server.protocol import scram


def message(kind, *parts):
    body = b"".join(part.encode() + b"\0" if isinstance(part, str) else part for part in parts)
    return kind.encode() + struct.pack("!i", len(body) + 4) + body


def parse(sql, name="", *oids):
    return message("P", name, sql, struct.pack(f"!h{len(oids)}i", len(oids), *oids))


def bind(*arguments, portal="", statement="", binary=False):
    data = (struct.pack("!i", len(argument)) + argument for argument in arguments)
    return message("B", portal, statement, struct.pack("!hh", 0, len(arguments)), *data, struct.pack("!hh", 1, binary))


def execute(most=0, portal=""):
    return message("E", portal, struct.pack("!i", most))


SYNC = message("S")


class Raw:
    def __init__(self, connection):
        self.socket, self.bodies = connection, []
        connection.settimeout(60)
        self._file = connection.makefile("rb")

    def ask(self, *messages, until="Z"):
        """The kinds of the replies up to ReadyForQuery, or to the end of the connection."""
        if messages:
            self.socket.sendall(b"".join(messages))
        kinds, self.bodies = "", []
        while not kinds.endswith(until) and (head := self._file.read(5)):
            kinds += chr(head[0])
            self.bodies.append(self._file.read(int.from_bytes(head[1:]) - 4))
        return kinds

    def state(self):
        return next(body.split(b"\0C")[1][:5].decode() for body in self.bodies if body[:1] == b"S" and b"\0C" in body)


@contextlib.contextmanager
def logged_in(served):
    with contextlib.closing(psycopg.connect(served.dsn, autocommit=True)) as connection:  # noqa: SIM117
        with socket.socket(fileno=os.dup(connection.fileno())) as handle:
            yield Raw(handle)


@pytest.fixture
def raw(served):
    with logged_in(served) as client:
        yield client


def test_a_simple_query_stops_at_its_first_error(raw):
    assert raw.ask(message("Q", "SELECT 1; SELECT 'a;b' -- ;\n; FROM absent; SELECT 2")) == "TDCTDCEZ"
    assert (raw.bodies[2], raw.state(), raw.bodies[-1]) == (b"SELECT 1\0", "42P01", b"I")
    assert raw.ask(message("Q", " ; -- nothing")) == "IZ"
    assert raw.ask(parse(""), bind(), message("D", b"P", ""), execute(), SYNC) == "12nIZ"


def test_describe_does_not_run_the_query(raw):
    sql = "SELECT error('ran')::INT AS a, gini(y, $2::DOUBLE) FROM t WHERE y > $1 AND $3 = 'x'"
    assert raw.ask(parse(sql, "s"), message("D", b"S", "s"), SYNC) == "1tTZ"
    assert struct.unpack("!hiii", raw.bodies[1]) == (3, 23, 701, 25)
    assert b"gini\0" + struct.pack("!ihih", 0, 0, 701, 8) in raw.bodies[2]
    assert raw.ask(bind(b"0", b"1", b"x", statement="s"), message("D", b"P", ""), SYNC) == "2TZ"


def test_row_limits_on_two_endless_results_at_once(raw):
    raw.ask(message("Q", "BEGIN"))
    opened = [parse("FROM range(1000000000000)"), bind(portal="a"), bind(portal="b", binary=True)]
    assert raw.ask(*opened, execute(2, "a"), execute(1, "b"), SYNC) == "122DDsDsZ"
    assert raw.ask(execute(1, "a"), execute(1, "b"), SYNC) == "DsDsZ"
    assert (raw.bodies[0][6:], raw.bodies[2][6:], raw.bodies[-1]) == (b"2", struct.pack("!q", 1), b"T")
    raw.ask(message("Q", "COMMIT"))
    assert (raw.ask(execute(1, "a"), SYNC), raw.state()) == ("EZ", "34000")


def test_after_an_error_messages_are_skipped_until_sync(raw):
    assert raw.ask(parse("SELEC"), bind(), execute(), message("Q", "SELECT 1"), SYNC) == "EZ"
    assert raw.ask(parse("SELECT 1"), bind(), execute(), message("H"), until="C") == "12DC"
    assert raw.ask(message("C", b"S", "absent"), SYNC) == "3Z"


@pytest.mark.parametrize(
    ("messages", "state"),
    [
        ([parse("SELECT 1; SELECT 2")], "42601"),
        ([parse("SELECT 1", "s"), parse("SELECT 1", "s")], "42P05"),
        ([bind(statement="absent")], "26000"),
        ([parse("SELECT $1"), bind()], "08P01"),
        ([parse("SELECT $1", "", 23), bind(b"x"), execute()], "22P02"),
        ([message("P", "", b"SELECT '\xff'\0\0\0")], "22021"),
        ([parse("SELECT 1"), *(bind(portal=f"p{n}") for n in range(33))], "54000"),
        ([parse("BEGIN", f"s{n}") for n in range(2001)], "54000"),
    ],
)
def test_a_mistake_leaves_the_connection_usable(raw, messages, state):
    assert (raw.ask(*messages, SYNC)[-2:], raw.state()) == ("EZ", state)
    assert raw.ask(message("Q", "SELECT 1")) == "TDCZ"


@pytest.mark.parametrize("data", [b"Q\x7f\xff\xff\xff", b"Q\0\0\0\1", b"?", message("Q", b"no end"), message("E", "")])
def test_a_malformed_message_ends_only_its_own_connection(raw, pg, data):
    assert (raw.ask(data), raw.state()) == ("E", "08P01")
    assert pg.execute("FROM stored").fetchone() == (0.5,)


def test_start_up_negotiation(served):
    def start(version, *parts):
        return message("-", struct.pack("!i", version), *parts)[1:]

    with socket.create_connection(("127.0.0.1", served.port)) as connection:
        for request in (80877104, 80877103):  # neither GSSAPI nor TLS is on offer
            connection.sendall(start(request))
            assert connection.recv(1) == b"N"
        client = Raw(connection)
        assert client.ask(start(0x30002, "user", "x", "_pq_.new", "1", b"\0"), until="R") == "vR"
        assert client.bodies[0] == struct.pack("!ii", 0x30000, 1) + b"_pq_.new\0"
        assert (client.ask(message("Q", "SELECT 1")), client.state()) == ("E", "08P01")


def test_scram_against_the_example_in_rfc_7677():

    verifier = scram.Verifier("pencil", base64.b64decode("W22ZaJ0SNY7soEsUEjb6gQ=="))
    exchange = scram.Exchange(verifier, b"n,,n=user,r=rOprNGfwEbeRWgbNEkqO", b"%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0")
    final = (
        b"c=biws,r=rOprNGfwEbeRWgbNEkqO%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0,p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ="
    )
    assert exchange.finish(final) == b"v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4="
    assert exchange.finish(final.replace(b"p=d", b"p=e")) is None


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 1, 4])] = rng.choice(
            [b"", b"\0", b"\xff\xff", rng.randbytes(rng.randint(1, 4))]
        )
    return bytes(data)


@pytest.mark.slow  # opens hundreds of connections
def test_fuzzed_messages_neither_hang_nor_crash_the_server(served, pg):
    """Each stream ends with the socket closing, so the server must answer and let go. XX000 would be our own bug."""
    rng = random.Random(0)
    commands = [
        "BEGIN",
        "SET a.b TO 1",
        "SHOW ALL",
        "DECLARE c CURSOR WITH HOLD FOR SELECT 1",
        "FETCH 2 c",
        "RELEASE x",
    ]
    good = [parse("SELECT $1, $2", "", 23, 1009), bind(b"1", b"{a}"), message("D", b"S", ""), execute(1), SYNC]
    good += [message("C", b"P", ""), *(message("Q", sql) for sql in commands)]
    start = message("-", struct.pack("!i", 0x30000), "user", "duckstrata", b"\0")[1:]
    start += message("p", "SCRAM-SHA-256", struct.pack("!i", 9), b"n,,n=,r=x") + message("p", b"c=biws,r=x,p=")
    for number in range(400):
        with contextlib.ExitStack() as stack:
            if number % 4:
                client, stream = stack.enter_context(logged_in(served)), list(good)
                at = rng.randrange(len(stream))
                # Mostly keep the framing sound, so that the damage reaches the fields.
                stream[at] = (
                    message(chr(stream[at][0]), mutated(rng, stream[at][5:]))
                    if number % 4 > 1
                    else mutated(rng, stream[at])
                )
            else:
                connection = stack.enter_context(socket.create_connection(("127.0.0.1", served.port)))
                client, stream = Raw(connection), [mutated(rng, start)]
            with contextlib.suppress(ConnectionError):
                client.socket.sendall(b"".join(stream))
                with contextlib.suppress(OSError):
                    client.socket.shutdown(socket.SHUT_WR)
                client.ask(until="never")
            assert not any(b"CXX000" in body for body in client.bodies), (stream, client.bodies)
    assert pg.execute("SELECT 1").fetchone() == (1,)


def test_fuzzed_parameters_give_a_value_or_a_clear_error():
    rng, outcomes = random.Random(0), set()
    seeds = [b"", b"1", b"{1,NULL}", bytes(4), bytes(8), bytes(16), struct.pack("!7i", 1, 0, 23, 1, 1, 4, 5)]
    for kind in list(values.BY_OID.values()) * 200:
        try:
            kind.decode(mutated(rng, rng.choice(seeds)), rng.random() < 0.5)
            outcomes.add("value")
        except (SqlError, UnicodeError):
            outcomes.add("error")
    assert outcomes == {"value", "error"}
