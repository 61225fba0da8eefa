"""What the market relies on, held against both back ends."""

import pickle
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from flows.log import PART_BYTES_MAX, FencedError, LogError, Message, open_log
from schemas import InputError
from tests.support import ROOT


@pytest.fixture
def log(log_settings):
    with open_log(log_settings) as log:
        yield log


def take(reader, count):
    records, deadline = [], time.monotonic() + 30
    while len(records) < count and time.monotonic() < deadline:
        records += reader.poll(0.2)
    return records


def values(records):
    return [record.value for record in records]


def test_append_returns_what_a_read_finds(log):
    before_ms = time.time() * 1000
    written = log.append([Message("a", b"1", "clé"), Message("b", b"\x00\xff"), Message("a", b"3")])
    assert [(each.topic, each.offset) for each in written] == [("a", 0), ("b", 0), ("a", 1)]
    assert all(before_ms - 1 <= each.time_ms <= time.time() * 1000 for each in written)
    assert list(log.read("a")) == [written[0], written[2]]
    assert list(log.read("b")) == [written[1]]
    assert written[0].key == "clé"


def test_read_keeps_to_its_range(log):
    log.append([Message("a", b"%d" % number) for number in range(5000)])
    assert values(log.read("a", 2, 4)) == [b"2", b"3"]
    assert values(log.read("a", 4998, 10**9)) == [b"4998", b"4999"]
    assert values(log.read("a", 5000)) == values(log.read("a", 9000)) == []
    assert values(log.read("a")) == [b"%d" % number for number in range(5000)]


def test_looking_at_a_topic_does_not_make_it(log):
    assert list(log.read("nothing")) == []
    assert log.last("nothing") is None
    assert log.end_offsets(["nothing"]) == {"nothing": 0}
    assert not log.exists("nothing")
    log.create(["nothing", "nothing"])
    log.create(["nothing"])
    assert log.exists("nothing")
    log.create(["orders.a"])
    assert log.topics() == ["nothing", "orders.a"]


def test_a_commit_reaches_every_topic_at_the_offsets_it_returns(log):
    with log.writer("w") as writer:
        assert writer.commit([]) == []
        offsets = writer.commit([Message("a", b"1"), Message("b", b"2")])
        offsets += writer.commit([Message("a", b"3")])
    (first, third), (second,) = log.read("a"), log.read("b")
    assert [first.offset, second.offset, third.offset] == offsets
    assert log.end_offsets(["a"])["a"] > third.offset


def test_a_newer_writer_fences_the_older_and_finds_its_work(log, log_settings):
    with log.writer("auction é/1") as old, open_log(log_settings) as elsewhere:
        old.commit([Message("a", b"kept")])
        with elsewhere.writer("auction é/1") as new, elsewhere.writer("another") as other:
            assert values(elsewhere.read("a")) == [b"kept"]
            for _ in range(2):
                with pytest.raises(FencedError):
                    old.commit([Message("a", b"lost"), Message("b", b"lost")])
            new.commit([Message("a", b"new")])
            other.commit([Message("a", b"other")])
    assert values(log.read("a")) == [b"kept", b"new", b"other"]
    assert values(log.read("b")) == []


def test_a_reader_follows_drops_and_moves(log):
    log.append([Message("a", b"a0"), Message("a", b"a1"), Message("b", b"b0")])
    with log.reader({"a": 1, "later": 0}) as reader:
        assert values(take(reader, 1)) == [b"a1"]
        assert reader.position("a") == 2
        reader.follow({"b": 0})
        assert values(take(reader, 1)) == [b"b0"]
        reader.drop(["a"])
        log.append([Message("a", b"a2"), Message("later", b"l0")])
        assert values(take(reader, 1)) == [b"l0"]
        assert reader.poll(0.2) == []
        reader.follow({"a": 2, "b": 0})
        assert sorted(values(take(reader, 2))) == [b"a2", b"b0"]
        reader.drop(["a", "b", "later"])
        assert reader.poll(0) == []


def test_a_marker_follows_all_that_came_before_its_time(log):
    topics = ["orders.a", "control"]
    (order,) = log.append([Message("orders.a", b"bid")])
    markers = log.mark(topics)
    assert [marker.topic for marker in markers] == topics
    assert markers[0].offset > order.offset and markers[0].time_ms >= order.time_ms
    with log.reader(dict.fromkeys(topics, 0)) as reader:
        assert sorted(take(reader, 3)) == sorted([order, *markers])
    assert list(log.read("orders.a")) == [order]


def test_last_looks_past_markers_and_commit_records(log):
    with log.writer("w") as writer:
        writer.commit([Message("a", b"old"), Message("a", b"latest")])
    log.mark(["a"] * 40)
    assert log.last("a").value == b"latest"


def test_the_latest_snapshot_is_kept_and_a_reader_reaches_the_end(log):
    large = random.Random(1).randbytes(2 * PART_BYTES_MAX + 5)
    with log.writer("w") as writer:
        for value in [b"early"] * 8 + [large]:
            writer.commit([Message("snapshots", value)])
    assert log.last("snapshots").value == large
    with log.reader({"snapshots": 0}) as reader:
        seen = []
        while reader.position("snapshots") < log.end_offsets(["snapshots"])["snapshots"]:
            seen += reader.poll(0.05)
    assert seen[-1].value == large


@pytest.mark.parametrize("size", [PART_BYTES_MAX, PART_BYTES_MAX + 1, 3 * PART_BYTES_MAX])
def test_large_values_come_back_whole(log, size):
    large = random.Random(size).randbytes(size)
    with log.writer("w") as writer, log.reader({"journal": 0}) as reader:
        offsets = writer.commit([Message("journal", large, "k"), Message("journal", b"after")])
        log.append([Message("journal", large[::-1])])
        assert values(take(reader, 3)) == [large, b"after", large[::-1]]
    (first,) = log.read("journal", offsets[0], offsets[1])
    assert (first.value, first.key) == (large, "k")
    assert log.last("journal").value == large[::-1]


def test_a_participants_topic_takes_no_large_value(log):
    messages = [Message("orders.a", b"fine"), Message("orders.a", bytes(PART_BYTES_MAX + 1))]
    with pytest.raises(InputError, match="message_too_large"):
        log.append(messages)
    with log.writer("w") as writer:
        with pytest.raises(InputError, match="message_too_large"):
            writer.commit(messages)
        writer.commit(messages[:1])
    assert values(log.read("orders.a")) == [b"fine"]


def test_names_that_kafka_would_confuse_or_refuse_stay_apart(log):
    names = ["a.b", "a_b", "A_B", "a b", "..", "*", "É" * 128, "É" * 127, "'; DROP TABLE topics"]
    log.append([Message(f"orders.{name}", name.encode()) for name in names])
    with log.reader({f"orders.{name}": 0 for name in names}) as reader:
        found = {record.topic: record.value for record in take(reader, len(names))}
    assert found == {f"orders.{name}": name.encode() for name in names}


def test_a_flooded_topic_holds_up_no_other(log):
    log.append([Message("orders.loud", bytes(1000))] * 8000)
    log.append([Message("orders.quiet", b"bid")])
    seen = []
    with log.reader({"orders.loud": 0, "orders.quiet": 0}) as reader:
        while b"bid" not in seen:
            seen += values(take(reader, 1))
    assert len(seen) < 2000


def test_threads_share_a_log(log):
    def work(number):
        with log.writer(f"w{number}") as writer:
            for step in range(5):
                writer.commit([Message("a", b"%d %d" % (number, step))])
                log.append([Message("b", b"%d %d" % (number, step))])
                assert b"%d %d" % (number, step) in values(log.read("a"))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))
    expected = [b"%d %d" % (number, step) for number in range(3) for step in range(5)]
    assert sorted(values(log.read("a"))) == sorted(values(log.read("b"))) == expected


COUNTER = """
import pickle, sys
from flows.log import Message, open_log
log = open_log(pickle.loads(bytes.fromhex(sys.argv[1])))
writer = log.writer("counter")
number = len(list(log.read("a")))
while True:
    writer.commit([Message("a", b"%d" % number), Message("b", b"%d" % number)])
    print(number, flush=True)
    number += 1
"""


def test_a_killed_writer_leaves_whole_commits_and_its_heir_repeats_none(log, log_settings):
    command = [sys.executable, "-c", COUNTER, pickle.dumps(log_settings).hex()]
    chance = random.Random(7)
    for _ in range(3):
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
            acknowledged = [int(process.stdout.readline()) for _ in range(3)][-1]
            time.sleep(chance.uniform(0, 0.05))
            process.kill()
    log.writer("counter").close()
    counted = values(log.read("a"))
    assert len(counted) > acknowledged
    assert counted == values(log.read("b")) == [b"%d" % number for number in range(len(counted))]


def test_a_closed_log_says_so(log_settings):
    log = open_log(log_settings)
    log.append([Message("a", b"1")])
    log.close()
    log.close()
    with pytest.raises(LogError):
        log.append([Message("a", b"2")])
    with pytest.raises(LogError):
        list(log.read("a"))
