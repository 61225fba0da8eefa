"""The log's interface, put together from topics, producers and consumers."""

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence

from kafka import KafkaAdminClient

from flows.log.base import Log, LogError, Message, Reader, Record, Writer, check_sizes
from flows.log.kafka.connection import client_options, named_errors
from flows.log.kafka.names import namespace, safe_name
from flows.log.kafka.reading import Assembler, KafkaReader, Scanner
from flows.log.kafka.repairs import connect
from flows.log.kafka.topics import Topics
from flows.log.kafka.writing import KafkaWriter, Producer


class KafkaLog(Log):
    def __init__(self, servers: str, prefix: str = "") -> None:
        self.prefix = prefix
        self._namespace = namespace(prefix)
        self._options = client_options(servers)
        with named_errors(f"connecting to Kafka at {servers}"):
            self.admin = connect(KafkaAdminClient, **self._options)
        self._topics = Topics(self.admin, prefix)
        self._scanner = Scanner(self._options, self._topics)
        self._append_lock = threading.Lock()
        self._appender: Producer | None = None

    def close(self) -> None:
        self._topics.close()
        if self._appender:
            self._appender.close()
        self._scanner.close()
        self.admin.close()

    def create(self, topics: Iterable[str]) -> None:
        wanted = list(topics)
        self._topics.create(wanted)
        self._topics.check(wanted)

    def prepare(self, topics: Sequence[str]) -> dict[str, str]:
        return self._topics.prepare(topics)

    def exists(self, topic: str) -> bool:
        return not self._topics.absent([topic])

    def topics(self) -> list[str]:
        return self._topics.readable_names()

    def append(self, messages: Sequence[Message]) -> list[Record]:
        check_sizes(messages)
        with self._append_lock:
            try:
                with named_errors("appending"):
                    self._appender = self._appender or Producer(self._options, self._topics)
                    return self._appender.send(messages)
            except LogError:
                # A failed producer may refuse all else, or deliver its backlog much later.
                if self._appender:
                    self._appender.close()
                self._appender = None
                raise

    def writer(self, transactional_id: str) -> Writer:
        name = self._namespace + safe_name(transactional_id)
        return KafkaWriter(self._options, self._topics, name)

    def reader(self, offsets: Mapping[str, int]) -> Reader:
        self.create(offsets)
        reader = KafkaReader(self._options, self._topics, self._scanner)
        reader.follow(offsets)
        return reader

    def end_offsets(self, topics: Iterable[str]) -> dict[str, int]:
        return self._topics.end_offsets(list(topics))

    def read(self, topic: str, start: int = 0, end: int | None = None) -> Iterator[Record]:
        present_end = self.end_offsets([topic])[topic]
        end = present_end if end is None else min(end, present_end)
        if start < end:
            self._topics.check([topic])
            fetched = self._scanner.scan(topic, start, end)
            records = Assembler(topic, self._scanner).records(fetched)
            yield from (record for record in records if not record.is_marker)
