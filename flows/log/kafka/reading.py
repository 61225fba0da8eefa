"""Committed reads from Kafka, with no consumer group: the journal itself holds the positions."""

import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

import structlog
from kafka import KafkaConsumer, errors

from flows.log.base import LATEST_ONLY, LogError, Reader, Record, is_trusted
from flows.log.kafka import binding, parts
from flows.log.kafka.batches import unpack_safely
from flows.log.kafka.connection import ANSWER_WAIT_S, named_errors
from flows.log.kafka.repairs import connect
from flows.log.kafka.topics import REQUEST_BYTES_MAX, Topics

FETCH_BYTES_MAX = 8 * 2**20
_LOG_APPEND_TIME = 1

logger = structlog.get_logger()


def _consumer(options: dict[str, Any], wait_ms: int) -> Any:
    consumer = connect(
        KafkaConsumer,
        **options,
        isolation_level="read_committed",
        auto_offset_reset="none",  # a position that is gone is an error, never a jump
        enable_auto_commit=False,
        allow_auto_create_topics=False,
        fetch_max_wait_ms=wait_ms,
        # Room for any batch: of the topics whose next batch is larger, a fetch serves only one.
        max_partition_fetch_bytes=REQUEST_BYTES_MAX,
        fetch_max_bytes=FETCH_BYTES_MAX,
        max_poll_records=sys.maxsize,  # a partial poll would serve one topic before the others
        metrics_enabled=False,
    )
    unpack_safely(consumer)
    return consumer


class Scanner:
    """Reads ranges of offsets, on consumers that it keeps, since a connection is slow to make."""

    def __init__(self, options: dict[str, Any], topics: Topics) -> None:
        self._options, self._topics = options, topics
        self._idle: SimpleQueue[Any] = SimpleQueue()

    def scan(self, topic: str, start: int, end: int) -> Iterator[Any]:
        """Kafka's own records, parts and all."""
        partition = self._topics.partition(topic)
        with named_errors(f"reading {topic!r}"), self._borrowed() as consumer:
            consumer.assign([partition])
            consumer.seek(partition, start)
            deadline = time.monotonic() + ANSWER_WAIT_S
            while start < end:
                # Short polls: passing a commit marker moves the position but ends no poll.
                fetched = consumer.poll(timeout_ms=5).get(partition, ())
                yield from (each for each in fetched if each.offset < end)
                position = consumer.position(partition, timeout_ms=0)
                if position is not None and position > start:
                    start, deadline = position, time.monotonic() + ANSWER_WAIT_S
                elif time.monotonic() > deadline:
                    raise LogError(
                        "log_unavailable",
                        f"reading {topic!r}: stuck at offset {start} for {ANSWER_WAIT_S:g} s,"
                        " behind a broker that is down or a transaction left open",
                    )

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get().close()

    @contextmanager
    def _borrowed(self) -> Iterator[Any]:
        try:
            consumer = self._idle.get_nowait()
        except Empty:
            consumer = _consumer(self._options, wait_ms=10)
        try:
            yield consumer
        except BaseException:
            consumer.close()
            raise
        self._idle.put(consumer)


class Assembler:
    """Turns one topic's Kafka records into ours, joining the parts of large values."""

    def __init__(self, topic: str, scanner: Scanner) -> None:
        self.topic, self._scanner = topic, scanner
        self._trusted = is_trusted(topic)
        self._held: dict[int, bytes] = {}

    def records(self, fetched: Iterable[Any]) -> Iterator[Record]:
        for each in fetched:
            value = each.value or b""
            if not self._trusted and each.timestamp_type != _LOG_APPEND_TIME:
                continue  # written before the topic was fit for a market, and dated by its sender
            if each.headers and self._trusted:
                if each.headers == parts.LEADING:
                    self._held[each.offset] = value
                    continue
                leading = self._leading(parts.leading_offsets(each.headers))
                if leading is None and self.topic in LATEST_ONLY:
                    continue  # compaction has begun to remove it
                if leading is None:
                    cause = f"{self.topic!r} has lost a part of the record at {each.offset}"
                    raise LogError("log_damaged", cause)
                value = b"".join([*leading, value])
            if each.headers and each.headers != binding.STRUCTURED:
                value = binding.structured(value, each.headers)
            key = each.key.decode(errors="replace") if each.key else ""
            yield Record(self.topic, each.offset, each.timestamp, value, key)

    def _leading(self, offsets: list[int]) -> list[bytes] | None:
        if missed := [offset for offset in offsets if offset not in self._held]:
            earlier = self._scanner.scan(self.topic, missed[0], missed[-1] + 1)
            self._held |= {each.offset: each.value for each in earlier if each.offset in missed}
        found = [self._held.pop(offset) for offset in offsets if offset in self._held]
        return found if len(found) == len(offsets) else None


class KafkaReader(Reader):
    def __init__(self, options: dict[str, Any], topics: Topics, scanner: Scanner) -> None:
        self._topics, self._scanner = topics, scanner
        self._followed: dict[Any, Assembler] = {}
        self._positions: dict[str, int] = {}
        # A fetch returns as soon as there is data. The wait only delays a newly followed topic.
        with named_errors("connecting a reader"):
            self._consumer = _consumer(options, wait_ms=100)

    def follow(self, offsets: Mapping[str, int]) -> None:
        self._topics.create(offsets)
        self._topics.check(offsets)
        for topic in offsets:
            self._followed[self._topics.partition(topic)] = Assembler(topic, self._scanner)
        self._consumer.assign(list(self._followed))
        for topic, offset in offsets.items():
            self._consumer.seek(self._topics.partition(topic), offset)
        self._positions.update(offsets)

    def drop(self, topics: Iterable[str]) -> None:
        for topic in topics:
            self._followed.pop(self._topics.partition(topic), None)
        self._consumer.assign(list(self._followed))

    def poll(self, timeout_s: float) -> list[Record]:
        deadline = time.monotonic() + timeout_s
        while True:
            with named_errors("reading"):
                fetched = self._fetch(max(0.0, deadline - time.monotonic()))
            records = [
                record
                for partition, batch in fetched.items()
                for record in self._followed[partition].records(batch)
            ]
            if records or time.monotonic() >= deadline:
                return records

    def _fetch(self, timeout_s: float) -> dict[Any, Any]:
        """A participant's topic that has been cut short is read from what is left of it."""
        try:
            return dict(self._consumer.poll(timeout_s * 1000))
        except errors.OffsetOutOfRangeError as error:
            partitions = list(error.args[0])
            if any(is_trusted(self._followed[each].topic) for each in partitions):
                raise
            for partition, start in self._consumer.beginning_offsets(partitions).items():
                logger.warning("orders deleted unread", topic=partition.topic, resumed_at=start)
                self._consumer.seek(partition, start)
            return {}

    def position(self, topic: str) -> int:
        # The public `position` goes through every topic at each call: seconds, for 2,000 of them.
        followed = self._consumer._subscription.assignment.get(self._topics.partition(topic))
        if followed and (position := followed.position):
            self._positions[topic] = position.offset
        return self._positions[topic]

    def close(self) -> None:
        self._consumer.close()
