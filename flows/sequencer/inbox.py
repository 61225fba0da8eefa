"""The inputs, merged by append time, topic and offset, and metered as they are read."""

import heapq
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from flows.log import Log, Record
from flows.log.base import Closing
from flows.sequencer.clocks import Clocks
from schemas.events import CONTROL, JOURNAL, NETWORK
from schemas.market import Limits

OPERATOR_TOPICS = (CONTROL, NETWORK)
MUTE_S = 1.0
# What is not an admitted message is noise. A flood is noise past this rate, or past one second's.
NOISE_PER_S = 1000.0
NOISE_OF_A_REFUSAL = 10.0
# A few bytes can ask for a refusal that takes far more to write, so those have a rate too.
REFUSALS_PER_S = 1000.0
REFUSALS_AT_ONCE = 5000.0
_TELL_EVERY_S = 600.0


class Input(NamedTuple):
    """A record to decide. One past the rate limit has lost its value."""

    time_ms: int
    topic: str
    offset: int
    value: bytes | None
    last_offset: int | None = None
    """For a flood: the end of what was skipped."""


@dataclass
class _Bucket:
    """A token bucket that goes by append time, so that the sequencer's own lag costs nobody."""

    per_s: float
    size: float
    used: float = 0.0
    time_ms: int = 0

    def take(self, amount: float, time_ms: int) -> bool:
        self.used = max(0.0, self.used - self.per_s * max(0, time_ms - self.time_ms) / 1000)
        self.time_ms = time_ms
        if self.used and self.used + amount > self.size:
            return False
        self.used += amount
        return True


@dataclass
class _Source:
    next_offset: int
    messages: _Bucket
    volume: _Bucket
    noise: _Bucket = field(default_factory=lambda: _Bucket(NOISE_PER_S, NOISE_PER_S))
    refusals: _Bucket = field(default_factory=lambda: _Bucket(REFUSALS_PER_S, REFUSALS_AT_ONCE))
    queue: deque[Input] = field(default_factory=deque)
    read_ms: int = 0
    """All that was appended before this time has been read."""
    marked_ms: int = 0
    dated_by: Record | None = None
    """The first record with a sound date after some that are dated in the future."""
    flood: Record | None = None
    unmute_at: float = 0.0


class Inbox(Closing):
    def __init__(
        self,
        log: Log,
        clocks: Clocks,
        limits: Limits,
        offsets: Mapping[str, int],
        journal_offset: int,
    ) -> None:
        self._log, self._clocks, self._limits, self._offsets = log, clocks, limits, offsets
        self.misdated: list[Record] = []
        """Inputs dated in the future, for an alert. One wrong clock makes many, and one is kept."""
        self._tells_at = 0.0
        self._reader = log.reader({JOURNAL: journal_offset})
        self._sources: dict[str, _Source] = {}
        self._orders_until_ms = 0.0
        self.follow(OPERATOR_TOPICS)
        self.compare_clocks()

    def follow(self, topics: Iterable[str]) -> None:
        new = {t: self._offsets.get(t, 0) for t in topics if t not in self._sources}
        limits = self._limits
        for topic, offset in new.items():
            rates = limits.messages_per_s, limits.bytes_per_s
            messages, volume = (_Bucket(rate, rate * limits.burst_s) for rate in rates)
            self._sources[topic] = _Source(offset, messages, volume)
        if new:
            self._reader.follow(new)

    def compare_clocks(self) -> None:
        self._mark([CONTROL])

    def start_over(self) -> None:
        """Forget all that has been read and not decided, and follow only the operator's topics."""
        self._reader.drop(list(self._sources))
        self._sources.clear()
        self.follow(OPERATOR_TOPICS)

    def fill(self, timeout_s: float) -> list[Record]:
        """Queue the inputs that have come, and return the journal's records."""
        self._unmute()
        entries = []
        for record in self._reader.poll(timeout_s):
            if record.topic == JOURNAL:
                entries.append(record)
            else:
                self._queue(record)
        self._orders_until_ms = self._acts_read_until_ms()
        return entries

    def next_act(self) -> Input | None:
        queues = (self._sources[topic].queue for topic in OPERATOR_TOPICS)
        return min((queue[0] for queue in queues if queue), default=None)

    def remove(self, item: Input) -> None:
        self._sources[item.topic].queue.popleft()

    def orders_before(self, time_ms: float) -> Iterator[Input]:
        """Take the participants' inputs that no act still unread can come before."""
        limit_ms = min(time_ms, self._orders_until_ms)
        heads = [source.queue[0] for source in self._participants() if source.queue]
        heapq.heapify(heads)
        while heads and heads[0].time_ms < limit_ms:
            source = self._sources[heapq.heappop(heads).topic]
            item = source.queue.popleft()
            yield item if source.refusals.take(0, item.time_ms) else item._replace(value=None)
            if source.queue:
                heapq.heappush(heads, source.queue[0])

    def count_refusals(self, item: Input, count: int) -> None:
        if item.value is not None:
            self._sources[item.topic].refusals.used += count

    def is_done_before(self, time_ms: int) -> bool:
        """Whether the log's own clock shows that every order before this time has been taken.

        Where nothing shows it yet, a marker is written, and a later call will see it.
        """
        behind = {t: s for t, s in self._sources.items() if s.read_ms < time_ms and not s.flood}
        if not behind:
            return not any(s.queue and s.queue[0].time_ms < time_ms for s in self._participants())
        latest_ms = max(self._clocks.now_ms(), *(each.read_ms for each in self._sources.values()))
        if latest_ms >= time_ms:
            self._mark([topic for topic, source in behind.items() if source.marked_ms < time_ms])
        return False

    def offsets(self) -> dict[str, int]:
        """By topic: where the first input not yet decided is."""
        return {
            topic: source.queue[0].offset if source.queue else source.next_offset
            for topic, source in self._sources.items()
        }

    def journal_offset(self) -> int:
        return self._reader.position(JOURNAL)

    def is_drained(self) -> bool:
        """Whether all that the log holds now has been read and taken."""
        if any(source.queue or source.flood for source in self._sources.values()):
            return False
        ends = self._log.end_offsets([*self._sources, JOURNAL])
        return all(self._reader.position(topic) >= end for topic, end in ends.items())

    def close(self) -> None:
        self._reader.close()

    def _participants(self) -> Iterator[_Source]:
        return (each for topic, each in self._sources.items() if topic not in OPERATOR_TOPICS)

    def _mark(self, topics: list[str]) -> list[Record]:
        asked_ms = self._clocks.own_ms()
        markers = self._log.mark(topics) if topics else []
        for marker in markers:
            self._sources[marker.topic].marked_ms = marker.time_ms
        if markers:  # Each broker has its own clock, and the worst one counts.
            worst = max(markers, key=lambda marker: abs(marker.time_ms - asked_ms))
            self._clocks.compare(worst.time_ms, asked_ms)
        return markers

    def _date(self, source: _Source, record: Record) -> int:
        """A date in the future gives way to the topic's next sound one: the latest possible."""
        if not self._clocks.is_in_future(record.time_ms):
            return record.time_ms
        if record.is_marker:
            source.marked_ms = 0
            return 0
        if source.dated_by is None or source.dated_by.offset <= record.offset:
            [marker] = self._mark([record.topic])
            later = self._log.read(record.topic, record.offset, marker.offset)
            sound = (each for each in later if not self._clocks.is_in_future(each.time_ms))
            source.dated_by = next(sound, marker)
            if time.monotonic() >= self._tells_at:
                self.misdated.append(record)
                self._tells_at = time.monotonic() + _TELL_EVERY_S
        return min(source.dated_by.time_ms, self._clocks.now_ms())

    def _acts_read_until_ms(self) -> float:
        """An order sent after an act was acknowledged must be decided after that act."""
        if not any(source.queue for source in self._participants()):
            return 0
        ends = self._log.end_offsets(OPERATOR_TOPICS)
        unread = (topic for topic, end in ends.items() if self._reader.position(topic) < end)
        return min((self._sources[topic].read_ms for topic in unread), default=math.inf)

    def _queue(self, record: Record) -> None:
        source = self._sources[record.topic]
        if source.flood:
            return
        time_ms = source.read_ms = max(source.read_ms, self._date(source, record))
        value: bytes | None = record.value
        if record.topic not in OPERATOR_TOPICS and not (value and _admits(source, record)):
            value = None
            if not source.noise.take(1 if record.is_marker else NOISE_OF_A_REFUSAL, time_ms):
                source.flood, source.unmute_at = record, time.monotonic() + MUTE_S
                self._reader.drop([record.topic])
                return
        source.next_offset = record.offset + 1
        if not record.is_marker:
            source.queue.append(Input(time_ms, record.topic, record.offset, value))

    def _unmute(self) -> None:
        """Refuse a flood whole, up to the topic's end, without ever having fetched it."""
        for topic, source in self._sources.items():
            if source.flood and time.monotonic() >= source.unmute_at:
                end = self._log.end_offsets([topic])[topic]
                source.queue.append(
                    Input(source.read_ms, topic, source.flood.offset, None, end - 1)
                )
                source.flood, source.next_offset, source.marked_ms = None, end, 0
                self._reader.follow({topic: end})


def _admits(source: _Source, record: Record) -> bool:
    within_rate = source.messages.take(1, record.time_ms)
    return within_rate and source.volume.take(len(record.value), record.time_ms)
