"""The event log's one interface. A topic is one ordered sequence of records, kept for ever."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import TracebackType
from typing import NamedTuple, Self

from schemas.errors import GatecloseError, InputError

ORDERS = "orders."
RESULTS = "results."
# Of these topics only the latest record is sure to be kept.
LATEST_ONLY = frozenset({"snapshots", "heartbeats"})

# Kafka refuses a request over 1 MiB. The rest of it is left for the key and the framing.
PART_BYTES_MAX = 1_000_000
VALUE_BYTES_MAX = 512 * 2**20


class LogError(GatecloseError):
    """The log could not do as asked: no broker, no access, a full disk.

    A commit that ends in this error may have happened, but never in part. To find out, open the
    writer again and read.
    """


class FencedError(LogError):
    """A newer writer holds this id, or Kafka gave up on a slow transaction or an idle writer."""


class Message(NamedTuple):
    """What is written. The key lets a reader skip a value without parsing it."""

    topic: str
    value: bytes
    key: str = ""


class Record(NamedTuple):
    """What is read. Offsets rise, with gaps; reading resumes at `offset + 1`.

    `time_ms` is the log's own clock at the append, in milliseconds since the Unix epoch.
    """

    topic: str
    offset: int
    time_ms: int
    value: bytes
    key: str = ""

    @property
    def is_marker(self) -> bool:
        """A marker says nothing but the time. See `Log.mark`."""
        return not self.value


class Closing(ABC):
    """Something to use in a `with` statement."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self.close()


class Reader(Closing):
    """Follows topics and sees committed records only. For one thread at a time."""

    @abstractmethod
    def follow(self, offsets: Mapping[str, int]) -> None:
        """Read these topics too, from these offsets. A topic already followed moves there."""

    @abstractmethod
    def drop(self, topics: Iterable[str]) -> None:
        """Stop reading these topics."""

    @abstractmethod
    def poll(self, timeout_s: float) -> list[Record]:
        """The next records, markers included, as soon as there are any; none after the timeout.

        Each topic's records come in order, and there is no order between topics. A call takes a
        bounded share from each topic, so a flooded one holds up no other.
        """

    @abstractmethod
    def position(self, topic: str) -> int:
        """Every committed record of the topic below this offset has been returned."""


class Writer(Closing):
    """The one holder of a transactional id. For one thread at a time."""

    @abstractmethod
    def commit(self, messages: Sequence[Message]) -> list[int]:
        """Write all the messages or none, and return their offsets.

        Another writer's records may fall between them. After a `LogError` the writer is spent.
        """


class Log(Closing):
    """Threads may share a log. A topic comes into being when it is first written or followed."""

    @abstractmethod
    def create(self, topics: Iterable[str]) -> None:
        """Make these topics now, in one step, so that their first use does not wait."""

    def prepare(self, topics: Sequence[str]) -> dict[str, str]:
        """Like `create`, but one topic's fault stops no other. Returns the faults by topic."""
        self.create(topics)
        return {}

    @abstractmethod
    def exists(self, topic: str) -> bool: ...

    @abstractmethod
    def topics(self) -> list[str]:
        """The topics that exist, sorted. Kafka leaves out those that it knows by a digest only."""

    @abstractmethod
    def append(self, messages: Sequence[Message]) -> list[Record]:
        """Write outside any transaction, in order, and return once the records are durable."""

    @abstractmethod
    def writer(self, transactional_id: str) -> Writer:
        """Take this id. Its earlier holders are fenced, and their last commit is settled.

        So whatever they committed, a `read` begun after this call returns.
        """

    @abstractmethod
    def reader(self, offsets: Mapping[str, int]) -> Reader:
        """Follow these topics from these offsets. A topic starts at 0."""

    @abstractmethod
    def end_offsets(self, topics: Iterable[str]) -> dict[str, int]:
        """For each topic, an offset above all that is written so far and not above what follows."""

    @abstractmethod
    def read(self, topic: str, start: int = 0, end: int | None = None) -> Iterator[Record]:
        """The committed records from `start` up to `end`, or to the topic's present end.

        Markers are left out. A transaction still open in that range is waited for.
        """

    def mark(self, topics: Iterable[str]) -> list[Record]:
        """Append a marker to each topic.

        Whoever has read a topic up to its marker has read all that came before the marker's time.
        """
        return self.append([Message(topic, b"") for topic in topics])

    def reset_clock(self, topic: str) -> None:
        """Mark a topic by the machine's clock, even if that sets the log's clock back."""
        self.mark([topic])  # Kafka's dates always follow its broker's clock.

    def last(self, topic: str) -> Record | None:
        """The topic's latest committed record, found without reading it from its start."""
        end, span = self.end_offsets([topic])[topic], 2
        while end > 0:
            start = max(0, end - span)
            if records := list(self.read(topic, start, end)):
                return records[-1]
            end, span = start, span * 4
        return None


def is_trusted(topic: str) -> bool:
    """Whether only the operator can write here. Only then may a value come in parts."""
    return not topic.startswith(ORDERS)


def check_sizes(messages: Iterable[Message]) -> None:
    """Refuse, before anything is written, a value too large for its topic."""
    for topic, value, _ in messages:
        limit = VALUE_BYTES_MAX if is_trusted(topic) else PART_BYTES_MAX
        if len(value) > limit:
            raise InputError(
                "message_too_large",
                f"a message of {len(value):,} bytes for {topic!r} is over the limit of {limit:,}",
            )
