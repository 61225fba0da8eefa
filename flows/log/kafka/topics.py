"""Making topics as a market needs them, and refusing those that were made otherwise."""

import threading
from collections.abc import Collection, Iterable
from typing import Any

from kafka import TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType, OffsetSpec

from flows.log.base import LATEST_ONLY, LogError
from flows.log.kafka.connection import named_errors, patiently
from flows.log.kafka.names import namespace, topic_name

REQUEST_BYTES_MAX = 2**20

# Kafka's defaults forget after a week and believe the sender's clock.
_REQUIRED = {
    "cleanup.policy": "delete",
    "retention.ms": "-1",
    "retention.bytes": "-1",
    "message.timestamp.type": "LogAppendTime",
    "unclean.leader.election.enable": "false",
}
_PREFERRED = {
    "max.message.bytes": str(REQUEST_BYTES_MAX),
    # The broker then unpacks a compressed batch and holds the result to the size limit, so no
    # reader meets a decompression bomb or a codec that it lacks.
    "compression.type": "uncompressed",
}
_COMPACTED = {"cleanup.policy": "compact"}
_COMPACTION = {"segment.ms": "3600000", "min.compaction.lag.ms": "600000"}


class Topics:
    """One market's topics. Methods take our names; each topic has one partition."""

    def __init__(self, admin: Any, prefix: str) -> None:
        self._admin, self._prefix = admin, prefix
        self._lock = threading.Lock()
        self._partitions: dict[str, TopicPartition] = {}
        self._present: frozenset[str] = frozenset()
        self._checked: set[str] = set()
        self._compacted = {topic_name(prefix, topic) for topic in LATEST_ONLY}
        self._closed = False

    def close(self) -> None:
        self._closed = True

    def partition(self, topic: str) -> TopicPartition:
        if self._closed:  # every use of the log comes through here
            raise LogError("log_unavailable", "the log is closed")
        if topic not in self._partitions:
            self._partitions[topic] = TopicPartition(topic_name(self._prefix, topic), 0)
        return self._partitions[topic]

    def listed(self) -> frozenset[str]:
        """Kafka's names of the topics that exist now."""
        with named_errors("listing topics"):
            names = patiently(self._admin, self._admin.list_topics)
        ours = namespace(self._prefix)
        self._present |= {name for name in names if name.startswith(ours) and name[0] != "_"}
        return self._present

    def readable_names(self) -> list[str]:
        stems = {name.removeprefix(namespace(self._prefix)): name for name in self.listed()}
        return sorted(each for each, name in stems.items() if self.partition(each).topic == name)

    def absent(self, topics: Iterable[str]) -> list[str]:
        unknown = [each for each in topics if self.partition(each).topic not in self._present]
        present = self.listed() if unknown else self._present
        return [topic for topic in unknown if self.partition(topic).topic not in present]

    def create(self, topics: Iterable[str]) -> None:
        with self._lock, named_errors("creating topics"):
            if names := {self.partition(topic).topic for topic in self.absent(topics)}:
                patiently(self._admin, lambda: self._create(names))
                self._present |= names

    def check(self, topics: Iterable[str]) -> None:
        """Refuse a topic that something else made, and that would lose or misdate records."""
        if names := {self.partition(topic).topic for topic in topics} - self._checked:
            with named_errors("checking topics"):
                patiently(self._admin, lambda: self._check(names))
            self._checked |= names

    def end_offsets(self, topics: Collection[str]) -> dict[str, int]:
        """The high watermarks: unlike the last stable offsets, they pass open transactions."""
        ends = dict.fromkeys(topics, 0)
        asked = {self.partition(each): each for each in ends.keys() - self.absent(topics)}
        with named_errors("asking for end offsets"):
            latest = dict.fromkeys(asked, OffsetSpec.LATEST)
            found = patiently(self._admin, lambda: self._admin.list_partition_offsets(latest))
        return ends | {topic: found[partition].offset for partition, topic in asked.items()}

    def _required(self, name: str) -> dict[str, str]:
        return _REQUIRED | _COMPACTED if name in self._compacted else _REQUIRED

    def _settings(self, name: str) -> dict[str, str]:
        return self._required(name) | _PREFERRED | (_COMPACTION if name in self._compacted else {})

    def _create(self, names: Collection[str]) -> None:
        # The number of copies is left to the cluster, which knows how many brokers it has.
        layouts = {name: {"num_partitions": 1, "configs": self._settings(name)} for name in names}
        answer = self._admin.create_topics(layouts, raise_errors=False)
        for topic in answer["topics"]:
            error = errors.for_code(topic["error_code"])
            if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                raise error(f"{topic['name']}: {topic['error_message']}")

    def _check(self, names: Collection[str]) -> None:
        asked = [ConfigResource(ConfigResourceType.TOPIC, name, list(_REQUIRED)) for name in names]
        described = self._admin.describe_topics(list(names))
        configs = self._admin.describe_configs(asked, config_filter="all")["topic"]
        for topic in described:
            name = topic["name"]
            if topic["error_code"]:
                raise errors.for_code(topic["error_code"])(name)
            # A participant may read a topic but not its settings, and then none come back.
            found = {key: config["value"] for key, config in configs[name].items()}
            found["partitions"] = str(len(topic["partitions"]))
            for key, wanted in (self._required(name) | {"partitions": "1"}).items():
                if found.get(key, wanted) != wanted:
                    raise LogError(
                        "topic_misconfigured",
                        f"Kafka topic {name} has {key}={found[key]}; a market needs {wanted}",
                    )
