"""Making topics as a market needs them, and refusing those that were made otherwise."""

import threading
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from typing import Any

from kafka import TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType, OffsetSpec

from flows.log.base import LATEST_ONLY, PART_BYTES_MAX, LogError
from flows.log.kafka.connection import named_errors, patiently
from flows.log.kafka.names import namespace, topic_name

REQUEST_BYTES_MAX = 2**20
# Kafka's controller refuses a request of over 10,000 changes, and a new topic is about ten.
TOPICS_PER_REQUEST = 200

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
    # The broker then unpacks a compressed batch and holds the result to the size limit.
    "compression.type": "uncompressed",
}
_COMPACTED = {"cleanup.policy": "compact"}
_COMPACTION = {"segment.ms": "3600000", "min.compaction.lag.ms": "600000"}

Faults = dict[str, LogError]
"""By Kafka's name of a topic, why it cannot serve."""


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
        found = frozenset(name for name in names if name.startswith(ours) and name[0] != "_")
        self._present |= found  # a broker that lags may not list one that was only just made
        return found

    def readable_names(self) -> list[str]:
        stems = {name.removeprefix(namespace(self._prefix)): name for name in self.listed()}
        return sorted(each for each, name in stems.items() if self.partition(each).topic == name)

    def absent(self, topics: Iterable[str]) -> list[str]:
        unknown = [each for each in topics if self.partition(each).topic not in self._present]
        if unknown:
            self.listed()
        return [topic for topic in unknown if self.partition(topic).topic not in self._present]

    def create(self, topics: Iterable[str]) -> None:
        with self._lock:
            names = self._names(self.absent(topics))
            for fault in self._in_turns("creating topics", self._create, names).values():
                raise fault

    def check(self, topics: Iterable[str]) -> None:
        """Refuse a topic that something else made, and that would lose or misdate records."""
        names = self._names(topics) - self._checked
        for fault in self._in_turns("checking topics", self._check, names).values():
            raise fault

    def prepare(self, topics: Sequence[str]) -> dict[str, str]:
        """It asks the broker anew, since a topic may have been mended or deleted meanwhile."""
        names = self._names(topics)
        with self._lock:
            faults = self._in_turns("creating topics", self._create, names - self.listed())
        faults |= self._in_turns("checking topics", self._check, names - faults.keys())
        found = {topic: faults.get(self.partition(topic).topic) for topic in topics}
        return {topic: fault.message for topic, fault in found.items() if fault}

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

    def _names(self, topics: Iterable[str]) -> set[str]:
        return {self.partition(topic).topic for topic in topics}

    def _in_turns(self, doing: str, ask: Callable[[list[str]], Faults], names: set[str]) -> Faults:
        ordered, faults = sorted(names), Faults()
        with named_errors(doing):
            for at in range(0, len(ordered), TOPICS_PER_REQUEST):
                request = partial(ask, ordered[at : at + TOPICS_PER_REQUEST])
                faults |= patiently(self._admin, request)
        return faults

    def _create(self, names: list[str]) -> Faults:
        # The number of copies is left to the cluster, which knows how many brokers it has.
        layouts = {name: {"num_partitions": 1, "configs": self._settings(name)} for name in names}
        answer = self._admin.create_topics(layouts, raise_errors=False)
        faults = {each["name"]: fault for each in answer["topics"] if (fault := _refusal(each))}
        self._present |= layouts.keys() - faults.keys()
        return faults

    def _check(self, names: list[str]) -> Faults:
        keys = [*_REQUIRED, "max.message.bytes"]
        asked = [ConfigResource(ConfigResourceType.TOPIC, name, keys) for name in names]
        described = self._admin.describe_topics(names)
        configs = self._admin.describe_configs(asked, config_filter="all")["topic"]
        faults = {
            each["name"]: fault
            for each in described
            if (fault := _refusal(each) or self._misfit(each, configs[each["name"]]))
        }
        self._checked |= set(names) - faults.keys()
        return faults

    def _misfit(self, topic: dict[str, Any], configs: dict[str, Any]) -> LogError | None:
        # A participant may read a topic but not its settings, and then none come back.
        found = {key: config["value"] for key, config in configs.items()}
        found["partitions"] = str(len(topic["partitions"]))
        needed = self._required(topic["name"]) | {"partitions": "1"}
        if int(found.get("max.message.bytes", REQUEST_BYTES_MAX)) <= PART_BYTES_MAX:
            needed["max.message.bytes"] = str(REQUEST_BYTES_MAX)
        wrong = [key for key, wanted in needed.items() if found.get(key, wanted) != wanted]
        if not wrong:
            return None
        has, needs = (", ".join(f"{key}={each[key]}" for key in wrong) for each in (found, needed))
        message = f"Kafka topic {topic['name']} has {has}; a market needs {needs}"
        return LogError("topic_misconfigured", message)


def _refusal(topic: dict[str, Any]) -> LogError | None:
    """The broker's refusal of one topic. An error that will pass is raised, to be tried again."""
    kind = errors.for_code(topic["error_code"])
    if kind in (errors.NoError, errors.TopicAlreadyExistsError):
        return None
    error = kind(topic.get("error_message") or topic["name"])
    if isinstance(error, errors.RetriableError):
        raise error
    code = "not_authorized" if isinstance(error, errors.AuthorizationError) else "log_unavailable"
    return LogError(code, f"Kafka refuses the topic {topic['name']}: {error}")
