"""The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), without channel binding."""

import base64
import hashlib
import hmac
import re
import secrets
import stringprep
import unicodedata

from duckstrata._server.base.errors import violation

_ITERATIONS = 4096
_PROHIBITED = [
    getattr(stringprep, f"in_table_{n}") for n in ("a1", "c21_c22", "c3", "c4", "c5", "c6", "c7", "c8", "c9")
]


def _prepared(password: str) -> bytes:
    """A password normalised by SASLprep (RFC 4013). As in PostgreSQL, one that it would reject is used as it is."""
    mapped = "".join(" " if stringprep.in_table_c12(c) else c for c in password if not stringprep.in_table_b1(c))
    text = unicodedata.normalize("NFKC", mapped)
    right_to_left = [stringprep.in_table_d1(c) for c in text]
    mixes_directions = False
    if any(right_to_left):
        has_left_to_right = any(map(stringprep.in_table_d2, text))
        mixes_directions = has_left_to_right or not (right_to_left[0] and right_to_left[-1])
    has_prohibited = any(is_prohibited(c) for c in text for is_prohibited in _PROHIBITED)
    rejected = not text or mixes_directions or has_prohibited
    return (password if rejected else text).encode(errors="surrogateescape")


class Verifier:
    """The keys that the server keeps in place of the password."""

    def __init__(self, password: str, salt: bytes | None = None) -> None:
        self.salt = salt or secrets.token_bytes(16)
        salted = hashlib.pbkdf2_hmac("sha256", _prepared(password), self.salt, _ITERATIONS)
        self.stored_key = hashlib.sha256(hmac.digest(salted, b"Client Key", "sha256")).digest()
        self.server_key = hmac.digest(salted, b"Server Key", "sha256")


class Exchange:
    """One login. The user name in the messages is ignored, since libpq sends an empty one."""

    def __init__(self, verifier: Verifier, client_first: bytes, nonce: bytes | None = None) -> None:
        first = re.fullmatch(rb"([ny],,)(n=[^,]*,r=([!-+\--~]+)(?:,[a-ln-z]=[^,]*)*)", client_first)
        if not first:
            raise violation("malformed SCRAM message; channel binding is not offered")
        self._verifier = verifier
        self._header = first[1]
        self._bare = first[2]
        self._nonce = first[3] + (nonce or base64.b64encode(secrets.token_bytes(18)))
        self.challenge = b"r=%b,s=%b,i=%d" % (self._nonce, base64.b64encode(verifier.salt), _ITERATIONS)

    def finish(self, client_final: bytes) -> bytes | None:
        """The server's own proof, or None if the client's is wrong."""
        final = re.fullmatch(rb"(c=([^,]*),r=([^,]*)(?:,[a-oq-z]=[^,]*)*),p=([A-Za-z0-9+/]{43}=)", client_final)
        if not final or final[2] != base64.b64encode(self._header) or final[3] != self._nonce:
            raise violation("malformed SCRAM message")
        signed = b",".join([self._bare, self.challenge, final[1]])
        signature = hmac.digest(self._verifier.stored_key, signed, "sha256")
        key = bytes(a ^ b for a, b in zip(base64.b64decode(final[4]), signature, strict=True))
        if not hmac.compare_digest(hashlib.sha256(key).digest(), self._verifier.stored_key):
            return None
        return b"v=" + base64.b64encode(hmac.digest(self._verifier.server_key, signed, "sha256"))
