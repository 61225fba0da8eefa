"""Who is asking. Tokens and session ids are random, and only their hashes are kept."""

import hashlib
import os
import secrets
import time
from dataclasses import dataclass

from gateclose.web.index import Present
from schemas import InputError
from schemas.orders import OPERATOR

TOKEN_VARIABLE = "GATECLOSE_OPERATOR_TOKEN"
TOKEN_LENGTH_MIN = 24
SESSION_S = 12 * 3600
SESSIONS_EACH = 32


@dataclass(frozen=True)
class Session:
    """A browser that has signed in. It ends with its token, and with this process."""

    name: str
    token_sha256: str
    csrf: str
    ends_at: float
    signer: str
    """In whose name it acts. That differs from `name` for one of the operator's staff."""

    @property
    def is_operator(self) -> bool:
        return self.name == OPERATOR


def configured_token() -> str | None:
    """The operator's token, if the environment sets one."""
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if token and not (len(token) >= TOKEN_LENGTH_MIN and token.isascii() and token.isprintable()):
        message = f"{TOKEN_VARIABLE} needs {TOKEN_LENGTH_MIN} or more printable ASCII characters"
        raise InputError("weak_token", message)
    return token or None


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Access:
    """For the event loop's thread alone."""

    def __init__(self, operator_sha256: str) -> None:
        self._operator_sha256 = operator_sha256
        self._sessions: dict[str, Session] = {}

    def holder(self, token_sha256: str, present: Present) -> str | None:
        is_shared = secrets.compare_digest(token_sha256, self._operator_sha256)
        if is_shared or token_sha256 in present.state.operators.values():
            return OPERATOR
        return present.holders.get(token_sha256)

    def sign_in(self, token: str, present: Present) -> str | None:
        """A new session's id, or None if the token is nobody's."""
        if (name := self.holder(digest(token), present)) is None:
            return None
        now = time.monotonic()
        staff = {hashed: person for person, hashed in present.state.operators.items()}
        signer = staff.get(digest(token), name)
        own = [key for key, s in self._sessions.items() if (s.name, s.signer) == (name, signer)]
        ended = [key for key, each in self._sessions.items() if each.ends_at < now]
        for key in {*own[: 1 - SESSIONS_EACH], *ended}:
            del self._sessions[key]
        identity = secrets.token_urlsafe(32)
        session = Session(name, digest(token), secrets.token_urlsafe(32), now + SESSION_S, signer)
        self._sessions[digest(identity)] = session
        return identity

    def session(self, identity: str, present: Present) -> Session | None:
        session = self._sessions.get(digest(identity))
        if session is None or session.ends_at < time.monotonic():
            return None
        return session if self.holder(session.token_sha256, present) == session.name else None

    def sign_out(self, identity: str) -> None:
        self._sessions.pop(digest(identity), None)
