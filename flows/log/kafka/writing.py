"""Plain and transactional writes to Kafka."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from kafka import KafkaProducer, errors

from flows.log.base import (
    LATEST_ONLY,
    PART_BYTES_MAX,
    LogError,
    Message,
    Record,
    Writer,
    check_sizes,
)
from flows.log.kafka import binding, parts
from flows.log.kafka.connection import ANSWER_WAIT_S, named_errors
from flows.log.kafka.repairs import connect
from flows.log.kafka.topics import REQUEST_BYTES_MAX, Topics

# A writer that dies in mid-commit holds up every reader of its topics for at most this long.
TRANSACTION_TIMEOUT_S = 10


class Producer:
    """A kafka-python producer that waits for every acknowledgement, and never for ever."""

    def __init__(self, options: dict[str, Any], topics: Topics, **extra: object) -> None:
        self._topics = topics
        self.client = connect(
            KafkaProducer,
            **options,
            **extra,
            acks="all",
            enable_idempotence=True,
            allow_auto_create_topics=False,
            batch_size=REQUEST_BYTES_MAX // 2,
            linger_ms=100,  # fill batches until the flush, which sends at once
            max_request_size=REQUEST_BYTES_MAX,
            max_block_ms=ANSWER_WAIT_S * 1000,
            delivery_timeout_ms=ANSWER_WAIT_S * 1000,
            metrics_enabled=False,
        )

    def look_up(self, names: Iterable[str]) -> None:
        """Ask for these topics' leaders together. `send` would ask, and wait, for each in turn."""
        for name in names:
            self.client._sender.add_topic(name)

    def send(self, messages: Sequence[Message]) -> list[Record]:
        topics = {message.topic for message in messages}
        self._topics.create(topics)
        self.look_up(self._topics.partition(topic).topic for topic in topics)
        written = self._acknowledged([self._send_whole(message) for message in messages])
        return [
            Record(topic, place.offset, place.timestamp, value, key)
            for (topic, value, key), place in zip(messages, written, strict=True)
        ]

    def close(self) -> None:
        # The public close flushes first, and if that fails leaves its thread retrying.
        self.client._sender.force_close()
        self.client._sender.join(1)
        with suppress(errors.KafkaError):
            self.client.close(timeout=0)

    def _send_whole(self, message: Message) -> Any:
        name = self._topics.partition(message.topic).topic
        value, key = message.value, message.key.encode()
        headers = binding.STRUCTURED if value and message.topic not in LATEST_ONLY else None
        if len(value) > PART_BYTES_MAX:
            *leading, value = parts.split(value)
            # A key for each part, or compaction would keep only one of them.
            sent = [
                self.client.send(name, part, b"%s#%d" % (key, at), parts.LEADING, 0)
                for at, part in enumerate(leading)
            ]
            headers = parts.last_headers([place.offset for place in self._acknowledged(sent)])
        return self.client.send(name, value, key, headers, 0)

    def _acknowledged(self, sent: list[Any]) -> list[Any]:
        deadline = time.monotonic() + ANSWER_WAIT_S
        # Batches skip their linger only while a flush waits. The futures tell what failed.
        with suppress(errors.KafkaError):
            self.client.flush(ANSWER_WAIT_S)
        return [future.get(max(0.0, deadline - time.monotonic())) for future in sent]


class KafkaWriter(Writer):
    def __init__(self, options: dict[str, Any], topics: Topics, transactional_id: str) -> None:
        self._id = transactional_id
        self._failure: LogError | None = None
        names = topics.listed()
        with named_errors(f"taking the transactional id {transactional_id!r}"):
            self._producer = Producer(
                options,
                topics,
                transactional_id=transactional_id,
                transaction_timeout_ms=TRANSACTION_TIMEOUT_S * 1000,
            )
            try:
                self._producer.look_up(names)
                self._producer.client.init_transactions()
            except BaseException:
                self.close()
                raise

    def commit(self, messages: Sequence[Message]) -> list[int]:
        check_sizes(messages)
        if self._failure:
            raise self._failure
        try:
            with named_errors(f"committing as {self._id!r}"):
                return self._commit(messages) if messages else []
        except LogError as error:
            # After some errors the library quietly starts a new epoch, in which it reports the
            # commit of a lost transaction as a success. So a producer gets no second chance.
            self._failure = error
            self.close()
            raise

    def close(self) -> None:
        self._failure = self._failure or LogError("log_unavailable", f"{self._id!r} is closed")
        self._producer.close()

    def _commit(self, messages: Sequence[Message]) -> list[int]:
        self._producer.client.begin_transaction()
        records = self._producer.send(messages)
        _within(ANSWER_WAIT_S, self._producer.client.commit_transaction)
        return [record.offset for record in records]


def _within(timeout_s: float, action: Callable[[], None]) -> None:
    """Bound a call that has no timeout of its own."""
    done: Future[None] = Future()

    def act() -> None:
        try:
            action()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=act, daemon=True).start()
    try:
        done.result(timeout_s)
    except TimeoutError:
        raise errors.KafkaTimeoutError(f"no answer in {timeout_s:g} s") from None
