"""How every Kafka client of ours connects, and how its errors become ours.

TLS and SASL come from the environment alone, so that no secret is ever an argument or a parameter.
"""

import logging
import os
import re
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from kafka import errors

from flows.log.base import FencedError, LogError
from schemas.errors import InputError

CONNECT_WAIT_S = 10.0
ANSWER_WAIT_S = 30.0
MECHANISMS = ("SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN")

_SERVER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+):(\d{1,5})")
_PASSING = (errors.RetriableError, errors.UnknownBrokerIdError)
_ERROR_CODES = (
    (errors.SaslAuthenticationFailedError, "authentication_failed"),
    (errors.AuthorizationError, "not_authorized"),
    (errors.OffsetOutOfRangeError, "log_damaged"),
    (errors.LogTruncationError, "log_damaged"),
)
_OVERTAKEN = "a newer writer has fenced this one, or its transaction took too long"
# By their text, since a later call reports the error wrapped twice, or only quotes it.
_FENCINGS = {
    "ProducerFencedError": _OVERTAKEN,
    "InvalidProducerEpochError": _OVERTAKEN,
    "Cannot call send in state": _OVERTAKEN,  # told of an old epoch, it left the transaction
    "InvalidProducerIdMappingError": "Kafka has forgotten this writer, which was idle too long",
}

# At DEBUG the library prints its password and every request; above that, each retry of a
# connection. What matters to a caller is raised.
logging.getLogger("kafka").setLevel(logging.CRITICAL)

T = TypeVar("T")


class _Secret(str):
    """Hides from a printed configuration or a traceback's local variables."""

    def __repr__(self) -> str:
        return "'********'"


def client_options(servers: str) -> dict[str, Any]:
    """The options that consumers, producers and the admin client share."""
    tls, sasl = _tls_options(), _sasl_options()
    protocol = ("SASL_SSL" if tls else "SASL_PLAINTEXT") if sasl else "SSL" if tls else "PLAINTEXT"
    return {
        "bootstrap_servers": [_server(each.strip()) for each in servers.split(",")],
        "client_id": "gateclose",
        "bootstrap_timeout_ms": CONNECT_WAIT_S * 1000,
        "request_timeout_ms": 15_000,
        "reconnect_backoff_max_ms": 1000,  # the default would sleep through a broker's return
        "retry_backoff_ms": 20,
        "security_protocol": protocol,
        **tls,
        **sasl,
    }


def _server(text: str) -> str:
    match = _SERVER.fullmatch(text)
    if not match or not 0 < int(match[2]) < 65536:
        raise InputError("bad_kafka_address", f"Kafka broker {text!r}: write it as HOST:PORT")
    return text


def _setting(name: str) -> str | None:
    return os.environ.get(f"GATECLOSE_KAFKA_{name}") or None


def _bad_setting(name: str, cause: object) -> InputError:
    return InputError("bad_kafka_setting", f"GATECLOSE_KAFKA_{name}: {cause}")


def _tls_options() -> dict[str, Any]:
    authority, certificate, switch = _setting("CA_FILE"), _setting("CERT_FILE"), _setting("TLS")
    if switch not in (None, "true"):
        raise _bad_setting("TLS", "set it to 'true' or leave it unset")
    if not (authority or certificate or switch):
        return {}
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise _bad_setting("CA_FILE", f"{authority}: {error.strerror}") from None
    if certificate:
        try:
            context.load_cert_chain(certificate, _setting("KEY_FILE"), password="")
        except OSError as error:
            raise _bad_setting("CERT_FILE", f"{certificate} or its key: {error.strerror}") from None
    return {"ssl_context": context}


def _sasl_options() -> dict[str, Any]:
    user, password = _setting("USERNAME"), _setting("PASSWORD")
    if path := _setting("PASSWORD_FILE"):
        try:
            password = Path(path).read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError):
            raise _bad_setting("PASSWORD_FILE", f"cannot read {path} as UTF-8 text") from None
    if not user and not password:
        return {}
    if not user or not password:
        raise _bad_setting("PASSWORD" if user else "USERNAME", "SASL needs a user and a password")
    mechanism = _setting("MECHANISM") or MECHANISMS[0]
    if mechanism not in MECHANISMS:
        raise _bad_setting("MECHANISM", f"choose one of {', '.join(MECHANISMS)}")
    return {
        "sasl_mechanism": mechanism,
        "sasl_plain_username": user,
        "sasl_plain_password": _Secret(password),
    }


@contextmanager
def named_errors(doing: str) -> Iterator[None]:
    try:
        yield
    except errors.KafkaError as error:
        # The library often wraps the real error in a plain one.
        cause = next((each for each in error.args if isinstance(each, errors.KafkaError)), error)
        if why := next((why for sign, why in _FENCINGS.items() if sign in repr(cause)), None):
            raise FencedError("fenced", f"{doing}: {why}") from error
        code = next((name for kind, name in _ERROR_CODES if isinstance(cause, kind)), None)
        if "AuthorizationFailedError" in str(cause):  # or it keeps nothing of it but the text
            code = "not_authorized"
        raise LogError(code or "log_unavailable", f"{doing}: {cause}") from error


def patiently(admin: Any, request: Callable[[], T]) -> T:
    """Repeat an admin client's harmless request through a restart or a change of leader."""
    deadline = time.monotonic() + ANSWER_WAIT_S
    while True:
        try:
            return request()
        except _PASSING:
            if time.monotonic() > deadline:
                raise
            # Unlike a consumer, it would go on believing in the brokers that it last heard of.
            admin._controller_id = None
            admin._manager.cluster.request_update()
            time.sleep(0.05)
