"""Repairs to kafka-python 3.0, each for a fault that one of our tests shows without it."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.record.default_records import DefaultRecordBatch

_LOGINS_TRIED = 3
_BREATH_S = 0.02

T = TypeVar("T")


def connect(kind: Callable[..., T], **options: object) -> T:
    """Make a consumer, producer or admin client, or say why not.

    Left to itself the library retries a wrong password or certificate until it times out, reports
    only the timeout, and leaves its thread running.
    """
    networks: list[Any] = []
    failures: list[Exception] = []

    def new_network(**config: object) -> Any:
        networks.append(network := _Network(**config))
        _note_failures(network._manager, failures)
        return network

    try:
        client = kind(**options, kafka_client=new_network)
    except errors.KafkaError as error:
        for network in networks:
            network.close()
        causes = [each for each in failures if not isinstance(each, errors.KafkaTimeoutError)]
        raise (causes[-1] if causes else error) from None
    del networks[0]._manager.get_connection
    return client


def _note_failures(manager: Any, failures: list[Exception]) -> None:
    attempt = manager.get_connection

    def noted_attempt(*arguments: object, **named: object) -> Any:
        refused = [
            each for each in failures if isinstance(each, errors.SaslAuthenticationFailedError)
        ]
        if len(refused) >= _LOGINS_TRIED:
            raise refused[-1]
        made = attempt(*arguments, **named)
        made.init_future.add_errback(lambda error: failures.append(_cause(made, error)))
        return made

    manager.get_connection = noted_attempt


def _cause(connection: Any, error: Exception) -> Exception:
    """A broker that greets us and hangs up during the login has refused it, unless it has died.

    It says so first, but the library drops an answer that arrives together with the hang-up.
    """
    greeted = connection.sasl_enabled and connection.broker_version_data is not None
    if greeted and isinstance(error, errors.KafkaConnectionError):
        error = errors.SaslAuthenticationFailedError("the broker refused this user and password")
    return error


class _Network(KafkaNetClient):  # type: ignore[misc]
    def await_ready(self, node_id: object, timeout_ms: int = 30_000) -> bool:
        """False for a broker that is down. If this raises, the producer forgets its request.

        So the death of a transaction's coordinator would hang the commit, and not move it.
        """
        try:
            return bool(super().await_ready(node_id, timeout_ms))
        except (errors.KafkaConnectionError, errors.UnknownBrokerIdError):
            time.sleep(_BREATH_S)
            self.poll(timeout_ms=0)
            return False


class _Lenient(bytearray):
    def __getitem__(self, where: Any) -> Any:
        found = super().__getitem__(where)
        return _Lenient(found) if isinstance(where, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


def _read_leniently(batch: Any, read: Callable[[Any], Any] = DefaultRecordBatch._read_msg) -> Any:
    """A broker stores a header's name as any bytes, and the library decodes it as strict UTF-8.

    Every poll would fail at such a record, so one participant could stop the sequencer.
    """
    try:
        return read(batch)
    except UnicodeDecodeError:
        batch._buffer = _Lenient(batch._buffer)
        return read(batch)


DefaultRecordBatch._read_msg = _read_leniently
