"""A log in memory. Every call takes a moment, in which others run and faults strike."""

from collections import defaultdict

from flows.log import FencedError, Log, Message, Reader, Record, Writer


class MemoryLog(Log):
    """`around(kind, messages, write)` makes each write, and may fail or hold it on either side."""

    def __init__(self, machine, around, is_embedded):
        self._machine, self._around, self._is_embedded = machine, around, is_embedded
        self.records, self.true_ms = defaultdict(list), defaultdict(list)
        self.error_ms = self.frozen_until_ms = self._latest_ms = 0
        self._epochs = defaultdict(int)

    def ends(self):
        return {topic: len(records) for topic, records in self.records.items()}

    def go_back_to(self, ends):
        for topic in self.records:
            del self.records[topic][ends.get(topic, 0) :], self.true_ms[topic][ends.get(topic, 0) :]
        self._latest_ms = 0

    def insert(self, messages, ahead_ms=0):
        """The embedded log's dates never go back. Kafka's follow its broker's clock."""
        time_ms = self._machine.now_ms + self.error_ms + ahead_ms
        self._latest_ms = max(time_ms, self._latest_ms if self._is_embedded else 0)
        written = []
        for topic, value, key in messages:
            written.append(Record(topic, len(self.records[topic]), self._latest_ms, value, key))
            self.records[topic].append(written[-1])
            self.true_ms[topic].append(self._machine.now_ms)
        self._machine.wake([record.topic for record in written])
        return written

    def travel(self):
        machine = self._machine
        machine.sleep(max(machine.chance.randint(0, 2), self.frozen_until_ms - machine.now_ms))

    def write(self, kind, messages, write):
        self.travel()
        return self._around(kind, messages, write)

    def create(self, topics):
        for topic in topics:
            self.records.setdefault(topic, [])

    def exists(self, topic):
        return topic in self.records

    def topics(self):
        return sorted(self.records)

    def append(self, messages):
        return self.write("append", messages, lambda: self.insert(messages))

    def reset_clock(self, topic):
        self._latest_ms = 0
        self.append([Message(topic, b"")])

    def writer(self, transactional_id):
        def fence():
            self._epochs[transactional_id] += 1
            return self._epochs[transactional_id]

        epoch = self.write("fence", (), fence)
        return MemoryWriter(self, lambda: self._epochs[transactional_id] == epoch)

    def reader(self, offsets):
        return MemoryReader(self, self._machine, dict(offsets))

    def end_offsets(self, topics):
        self.travel()
        return {topic: len(self.records[topic]) for topic in topics}

    def read(self, topic, start=0, end=None):
        self.travel()
        yield from [record for record in self.records[topic][start:end] if not record.is_marker]

    def close(self):
        """It holds nothing open, and neither do its readers and writers."""


class MemoryWriter(Writer):
    def __init__(self, log, is_latest):
        self._log, self._is_latest = log, is_latest

    def commit(self, messages):
        return self._log.write("commit", messages, lambda: self._commit(messages))

    def _commit(self, messages):
        if not self._is_latest():
            raise FencedError("fenced", "a newer writer has taken over")
        return [record.offset for record in self._log.insert(messages)]

    close = MemoryLog.close


class MemoryReader(Reader):
    """As with Kafka, one topic may lag behind another, and a poll may end inside a transaction."""

    def __init__(self, log, machine, positions):
        self._log, self._machine, self._positions = log, machine, positions

    def follow(self, offsets):
        self._positions.update(offsets)

    def drop(self, topics):
        for topic in topics:
            self._positions.pop(topic, None)

    def poll(self, timeout_s):
        if not self._unread():
            self._machine.sleep(round(timeout_s * 1000), self._positions)
        self._log.travel()
        chance, records = self._machine.chance, []
        unread = self._unread()
        for topic in chance.sample(unread, chance.randint(1, len(unread))) if unread else ():
            start = self._positions[topic]
            page = self._log.records[topic][start : start + chance.choice([1, 3, 500, 500])]
            self._positions[topic] += len(page)
            records += page
        return records

    def position(self, topic):
        return self._positions[topic]

    def _unread(self):
        return sorted(t for t, at in self._positions.items() if at < len(self._log.records[t]))

    close = MemoryLog.close
