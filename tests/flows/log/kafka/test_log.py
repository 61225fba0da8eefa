"""What is particular to Kafka: names, topic settings, parts, and what other clients may write."""

import random
import re
import shutil
import subprocess
import threading
from contextlib import closing

import pytest
from kafka import KafkaProducer, TopicPartition
from kafka.admin import ConfigResource

from deploy.cluster import free_ports
from flows.log import PART_BYTES_MAX, FencedError, LogError, Message
from flows.log.kafka import KafkaLog, connection
from flows.log.kafka.names import namespace, topic_name, user_name
from schemas import InputError
from schemas.events import read_envelope
from tests.brokers import make_topic, own_prefix
from tests.support import missing


@pytest.fixture
def log(kafka_cluster):
    with KafkaLog(kafka_cluster.servers, own_prefix()) as log:
        yield log


@pytest.fixture
def raw(kafka_cluster):
    with closing(KafkaProducer(bootstrap_servers=kafka_cluster.servers)) as producer:
        yield producer


def test_stored_names_stay_as_they_are():
    # The digest is the start of: printf 'Nord Énergie' | sha256sum
    assert topic_name("", "orders.Nord Énergie") == "orders.nord-nergie--9a4f3e0bbc312cac811ed1f2"
    assert topic_name("", "results.north_gen-2") == "results.north_gen-2"
    assert topic_name("it", "prices") == "it.prices"
    assert user_name("", "operator") == "participant.operator"


def test_any_names_give_legal_topics_that_kafka_cannot_confuse():
    chance = random.Random(3)
    names = {"".join(chance.choices("aA._- é*", k=chance.randint(1, 5))) for _ in range(20_000)}
    names |= {"x" * 128, "x" * 127, "語" * 128, "a\n"}
    names |= {topic_name("", f"orders.{name}").removeprefix("orders.") for name in names}
    topics = [topic_name("p" * 40, f"orders.{name}") for name in names]
    assert all(re.fullmatch(r"[a-z0-9._-]{1,249}", topic) for topic in topics)
    assert len({topic.replace(".", "_") for topic in topics}) == len(names)


@pytest.mark.parametrize("prefix", ["orders", "A", "a.b", "a_b", "x" * 41, "participant"])
def test_a_prefix_that_could_reach_another_market_is_refused(prefix):
    with pytest.raises(InputError, match="bad_topic_prefix"):
        namespace(prefix)


@pytest.mark.parametrize("servers", ["", "127.0.0.1", "127.0.0.1:0", "127.0.0.1:x", "a b:1"])
def test_a_bad_address_is_refused(servers):
    with pytest.raises(InputError, match="bad_kafka_address"):
        connection.client_options(servers)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"USERNAME": "u"}, "PASSWORD"),
        ({"PASSWORD": "hunter2"}, "USERNAME"),
        ({"USERNAME": "u", "PASSWORD": "hunter2", "MECHANISM": "MD5"}, "MECHANISM"),
        ({"PASSWORD_FILE": "no-such-file"}, "PASSWORD_FILE"),
        ({"CA_FILE": "no-such-file"}, "CA_FILE"),
        ({"CERT_FILE": "no-such-file"}, "CERT_FILE"),
        ({"TLS": "yes please"}, "TLS"),
    ],
)
def test_a_bad_security_setting_is_named(monkeypatch, settings, named):
    for name, value in settings.items():
        monkeypatch.setenv(f"GATECLOSE_KAFKA_{name}", value)
    with pytest.raises(InputError, match=f"GATECLOSE_KAFKA_{named}:") as refusal:
        connection.client_options("127.0.0.1:1")
    assert "hunter2" not in str(refusal.value)


def test_a_password_file_is_read_and_its_content_never_printed(monkeypatch, tmp_path):
    (tmp_path / "word").write_bytes(b"\xef\xbb\xbfhunter2\r\n")
    monkeypatch.setenv("GATECLOSE_KAFKA_USERNAME", "u")
    monkeypatch.setenv("GATECLOSE_KAFKA_PASSWORD_FILE", str(tmp_path / "word"))
    options = connection.client_options("127.0.0.1:1")
    assert options["sasl_plain_password"] == "hunter2"
    assert "hunter2" not in str(options)


def test_no_broker_is_a_named_error_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_WAIT_S", 0.3)
    before = set(threading.enumerate())
    with pytest.raises(LogError, match=r"connecting to Kafka at 127\.0\.0\.1.*log_unavailable"):
        KafkaLog(f"127.0.0.1:{free_ports(1)}")
    assert set(threading.enumerate()) <= before


def test_topics_keep_everything_and_ignore_the_senders_clock(log, raw):
    (before,) = log.mark(["orders.a"])
    name = topic_name(log.prefix, "orders.a")
    raw.send(name, b"backdated", timestamp_ms=1).get(10)
    assert log.last("orders.a").time_ms >= before.time_ms
    configs = log.admin.describe_configs([ConfigResource("topic", name)])["topic"][name]
    assert configs["retention.ms"]["value"] == "-1"


@pytest.mark.parametrize(
    ("partitions", "change"),
    [
        (2, {}),
        (1, {"retention.ms": "1000"}),
        (1, {"message.timestamp.type": "CreateTime"}),
        (1, {"max.message.bytes": "1000"}),
    ],
)
def test_a_topic_made_with_other_settings_is_refused(log, partitions, change):
    make_topic(log, "journal", change, partitions)
    with pytest.raises(LogError, match=f"{next(iter(change), 'partitions')}=.*misconfigured"):
        log.reader({"journal": 0})


def write_interleaved_parts(log, raw, topic):
    log.create([topic])
    for value, headers in [
        (b"one ", [("part.v1", b"")]),
        (b"between", []),
        (b"two ", [("part.v1", b"")]),
        (b"three", [("parts.v1", b"0,2")]),
    ]:
        raw.send(topic_name(log.prefix, topic), value, headers=headers).get(10)


def test_parts_of_format_1_are_joined_wherever_a_read_starts(log, raw):
    write_interleaved_parts(log, raw, "journal")
    whole = (3, b"one two three")
    for start, expected in [(0, [(1, b"between"), whole]), (2, [whole]), (3, [whole])]:
        assert [(each.offset, each.value) for each in log.read("journal", start)] == expected
    with log.reader({"journal": 3}) as reader:
        assert [(each.offset, each.value) for each in reader.poll(20)] == [whole]


def test_a_participants_parts_are_never_joined(log, raw):
    write_interleaved_parts(log, raw, "orders.a")
    assert [each.value for each in log.read("orders.a")] == [b"one ", b"between", b"two ", b"three"]


def test_an_open_transaction_is_unseen_and_fencing_ends_it(log):
    stalled = log.writer("w")
    stalled._producer.client.begin_transaction()
    stalled._producer.send([Message("journal", b"never")])
    with stalled, log.writer("other") as other, log.reader({"journal": 0}) as reader:
        other.commit([Message("journal", b"behind it")])
        assert reader.poll(0.3) == []
        threading.Timer(0.3, lambda: log.writer("w").close()).start()
        assert [each.value for each in log.read("journal")] == [b"behind it"]
        assert [each.value for each in reader.poll(20)] == [b"behind it"]


@pytest.mark.parametrize("count", [1, 2000])  # the answer comes after the last send, or before it
def test_a_writer_that_the_broker_has_forgotten_is_fenced(log, count):
    with log.writer("w") as writer:
        # After `transactional.id.expiration.ms` the broker knows its producer id no longer.
        writer._producer.client._transaction_manager.producer_id_and_epoch.producer_id += 10**6
        with pytest.raises(FencedError, match="idle too long"):
            writer.commit([Message("journal", bytes(1000))] * count)
    assert list(log.read("journal")) == []


def test_one_poll_serves_every_topic_however_large_its_batch(log):
    topics = [f"orders.{name}" for name in "abc"]
    log.append([Message(topic, bytes(PART_BYTES_MAX)) for topic in topics])
    with log.reader(dict.fromkeys(topics, 0)) as reader:
        assert sorted(record.topic for record in reader.poll(20)) == topics


def kcat(log, cluster, options, lines):
    if not shutil.which("kcat"):
        missing("kcat", "apt-get install kcat")
    command = ["kcat", "-P", "-b", cluster.servers, "-t", topic_name(log.prefix, "orders.a")]
    subprocess.run([*command, *options], input=b"\n".join(lines), check=True, timeout=30)


@pytest.mark.parametrize("options", [[b"-H", b"\xff\xfe=x"], [b"-k", b"\xff"], ["-z", "zstd"]])
def test_whatever_another_client_can_write_can_be_read(log, kafka_cluster, options):
    log.create(["orders.a"])
    kcat(log, kafka_cluster, options, [b"x" * 500, b"next"])
    assert [each.value for each in log.read("orders.a")] == [b"x" * 500, b"next"]


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_a_topic_that_keeps_batches_packed_is_read_and_a_bomb_set_aside(log, kafka_cluster, codec):
    make_topic(log, "orders.a", {"compression.type": codec})  # the broker packs as Java does
    kcat(log, kafka_cluster, [], [b"x" * 500, b"next"])
    kcat(log, kafka_cluster, ["-z", codec, "-X", "message.max.bytes=9000000"], [b"x" * 2_000_000])
    kcat(log, kafka_cluster, ["-z", codec], [b"y" * 500])
    first, second, bomb, last = (each.value for each in log.read("orders.a"))
    assert (first, second, last) == (b"x" * 500, b"next", b"y" * 500)
    with pytest.raises(InputError, match="unpacks to over"):
        read_envelope(bomb)


def test_a_participants_topic_that_was_cut_short_stops_no_reader(log):
    topics = ["orders.a", "journal"]
    log.append([Message(topic, value) for topic in topics for value in (b"gone", b"left")])
    log.admin.delete_records({TopicPartition(topic_name(log.prefix, t), 0): 1 for t in topics})
    with log.reader({"orders.a": 0}) as reader:
        assert [each.value for each in reader.poll(20)] == [b"left"]
    with log.reader({"journal": 0}) as reader, pytest.raises(LogError, match="log_damaged"):
        reader.poll(20)
