"""Nobody in the wrong place, on a broker with TLS, SCRAM and ACLs."""

import logging
import secrets
from contextlib import closing

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType
from kafka.protocol.admin import DescribeClientQuotasRequest

from flows.log import LogError, Message, open_log
from flows.log.kafka import KafkaLog, access, connection
from flows.log.kafka.names import topic_name

# A name that would be a wildcard, were it written into an ACL as it stands.
ME, RIVAL = "*", "rival"
PRIVATE = ["journal", "audit", "control", "network", "snapshots", "heartbeats"]
PUBLIC = ["prices", "gates"]
OTHERS = [f"orders.{RIVAL}", f"results.{RIVAL}"]


class Member:
    """A participant with its own clients, which know nothing of our log."""

    def __init__(self, log, cluster, name):
        self.prefix, self.account = log.prefix, access.account_of(log.prefix, name)
        password = secrets.token_hex(8)
        access.grant(log, name, write_bytes_per_s=1_000_000)
        access.set_password(log, name, password)
        self.options = {
            "bootstrap_servers": cluster.servers,
            "security_protocol": "SASL_SSL",
            "ssl_cafile": str(cluster.certificate),
            "sasl_mechanism": "SCRAM-SHA-512",
            "sasl_plain_username": self.account.user,
            "sasl_plain_password": password,
        }

    def producer(self, **extra):
        return closing(KafkaProducer(**self.options, max_block_ms=20_000, **extra))

    def write(self, topic, value=b"x", **extra):
        with self.producer(**extra) as producer:
            producer.send(topic_name(self.prefix, topic), value).get(20)

    def read(self, topic, **extra):
        partition = TopicPartition(topic_name(self.prefix, topic), 0)
        with KafkaConsumer(**self.options, **extra) as consumer:
            consumer.assign([partition])
            consumer.end_offsets([partition], timeout_ms=20_000)
            consumer.seek(partition, 0)
            return [record.value for record in consumer.poll(20_000)[partition]]


@pytest.fixture
def log(secure_settings):
    with open_log(secure_settings) as log:
        yield log


@pytest.fixture
def me(log, secure_cluster):
    return Member(log, secure_cluster, ME)


def values(log, topic):
    return [record.value for record in log.read(topic)]


def test_a_participant_writes_its_orders_and_reads_its_results(log, me):
    me.write(f"orders.{ME}", b"bid")
    assert values(log, f"orders.{ME}") == [b"bid"]
    readable = [f"results.{ME}", *PUBLIC]
    with log.writer("sequencer") as writer:
        writer.commit([Message(topic, topic.encode()) for topic in readable])
    assert [me.read(topic) for topic in readable] == [[topic.encode()] for topic in readable]
    assert me.read("prices", group_id=me.account.group_prefix + "desk") == [b"prices"]


def test_it_writes_nowhere_else(log, me, secure_cluster):
    Member(log, secure_cluster, RIVAL)
    forbidden = [*OTHERS, *PRIVATE, *PUBLIC, f"results.{ME}"]
    log.create(forbidden)
    for topic in forbidden:
        with pytest.raises(errors.TopicAuthorizationFailedError):
            me.write(topic)
    assert set(log.end_offsets(forbidden).values()) == {0}


def test_it_reads_nothing_else_and_sees_no_other_name(log, me, secure_cluster):
    rival = Member(log, secure_cluster, RIVAL)
    log.append([Message(topic, b"secret") for topic in [*OTHERS, *PRIVATE]])
    assert rival.read(f"results.{RIVAL}") == [b"secret"]
    for topic in [*OTHERS, *PRIVATE]:
        partition = TopicPartition(topic_name(log.prefix, topic), 0)
        with KafkaConsumer(**me.options) as consumer:
            # Tell the client where the topic is, so that it is the fetch that the broker refuses.
            consumer._cluster.leader_for_partition = lambda _: 0
            consumer.assign([partition])
            consumer.seek(partition, 0)
            with pytest.raises(errors.TopicAuthorizationFailedError):
                consumer.poll(20_000)
    with KafkaAdminClient(**me.options) as admin:
        account = me.account
        visible = {account.orders_topic, account.results_topic, *account.public_topics}
        assert set(admin.list_topics()) == visible


def test_it_opens_no_transaction(log, me):
    for name in (me.account.user, f"{log.prefix}.sequencer"):
        with (
            me.producer(transactional_id=name) as producer,
            pytest.raises(errors.TransactionalIdAuthorizationFailedError),
        ):
            producer.init_transactions()


def test_it_cannot_widen_its_own_rights(log, me):
    journal = ResourcePattern(ResourceType.TOPIC, topic_name(log.prefix, "journal"))
    rule = ACL(f"User:{me.account.user}", "*", ACLOperation.READ, ACLPermissionType.ALLOW, journal)
    with KafkaAdminClient(**me.options) as admin:
        assert admin.create_acls([rule])["failed"] == [errors.ClusterAuthorizationFailedError]
        with pytest.raises(errors.TopicAuthorizationFailedError):
            admin.delete_topics([me.account.orders_topic])
        with pytest.raises(errors.TopicAuthorizationFailedError):
            admin.create_topics([topic_name(log.prefix, "orders.newcomer")])


def test_the_broker_refuses_an_oversized_message_however_small_it_packs(log, me):
    for codec in (None, "gzip"):
        with pytest.raises(errors.MessageSizeTooLargeError):
            me.write(f"orders.{ME}", bytes(2**21), compression_type=codec, max_request_size=2**22)
    assert values(log, f"orders.{ME}") == []


def test_it_has_quotas(log, me):
    request = DescribeClientQuotasRequest(components=[("user", 0, me.account.user)], strict=True)
    [entry] = log.admin._manager.run(log.admin._manager.send, request).entries
    assert {quota.key: quota.value for quota in entry.values} == {
        "producer_byte_rate": 1_000_000,
        "consumer_byte_rate": 20_000_000,
        "request_percentage": 25,
    }


def test_suspension_stops_an_open_connection_and_outlasts_a_new_grant(log, me):
    log.append([Message(f"results.{ME}", b"statement")])
    with me.producer() as producer:
        producer.send(me.account.orders_topic, b"before").get(20)
        access.set_suspended(log, ME, True)
        access.grant(log, ME, write_bytes_per_s=1_000_000)
        with pytest.raises(errors.TopicAuthorizationFailedError):
            producer.send(me.account.orders_topic, b"during").get(20)
    assert me.read(f"results.{ME}") == [b"statement"]
    access.set_suspended(log, ME, False)
    me.write(f"orders.{ME}", b"after")
    assert values(log, f"orders.{ME}") == [b"before", b"after"]


def test_a_wrong_password_is_named(secure_settings, monkeypatch):
    monkeypatch.setenv("GATECLOSE_KAFKA_PASSWORD", "not-the-one")
    with pytest.raises(LogError, match="authentication_failed") as refusal:
        open_log(secure_settings)
    assert "not-the-one" not in str(refusal.value)


@pytest.mark.parametrize("unset", [["USERNAME", "PASSWORD"], ["CA_FILE"]])
def test_nobody_connects_without_a_login_or_without_tls(secure_settings, monkeypatch, unset):
    monkeypatch.setattr(connection, "CONNECT_WAIT_S", 1)
    for name in unset:
        monkeypatch.delenv(f"GATECLOSE_KAFKA_{name}")
    with pytest.raises(LogError, match="log_unavailable"):
        open_log(secure_settings)


def test_an_unknown_certificate_is_not_trusted(secure_settings, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_WAIT_S", 1)
    monkeypatch.delenv("GATECLOSE_KAFKA_CA_FILE")
    monkeypatch.setenv("GATECLOSE_KAFKA_TLS", "true")
    with pytest.raises(LogError, match="certificate verify failed"):
        open_log(secure_settings)


def test_a_participants_login_is_refused_by_name_as_the_markets(me, secure_settings, monkeypatch):
    monkeypatch.setenv("GATECLOSE_KAFKA_USERNAME", me.account.user)
    monkeypatch.setenv("GATECLOSE_KAFKA_PASSWORD", me.options["sasl_plain_password"])
    with open_log(secure_settings) as log:
        log.append([Message(f"orders.{ME}", b"bid")])
        assert list(log.read("prices")) == []
        for act in (
            lambda: log.writer("sequencer"),
            lambda: log.append([Message("control", b"x")]),
            lambda: access.set_suspended(log, ME, False),
            lambda: access.set_password(log, RIVAL, "mine now"),
        ):
            with pytest.raises(LogError, match="not_authorized"):
                act()


def test_the_password_reaches_no_log_even_at_debug(secure_settings, secure_cluster, caplog):
    with caplog.at_level(logging.DEBUG, logger="kafka"), open_log(secure_settings) as log:
        log.append([Message("a", b"x")])
    assert "sasl_plain_password" in caplog.text
    assert secure_cluster.password not in caplog.text + secure_settings.model_dump_json()
    assert secure_cluster.password not in (secure_cluster.folder / "node-0.log").read_text()


def test_an_open_broker_is_told_from_a_guarded_one(kafka_cluster, request):
    with KafkaLog(kafka_cluster.servers) as unguarded:
        assert not access.enforces_access(unguarded)
    assert access.enforces_access(request.getfixturevalue("log"))
