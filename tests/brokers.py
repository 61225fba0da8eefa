"""Fixtures for a real Kafka broker, and for a fresh log on each back end."""

import secrets

import pytest

from deploy.cluster import Cluster
from deploy.jars import missing_tool
from tests.support import missing


@pytest.fixture(scope="session")
def java():
    if tool := missing_tool():
        missing(tool, "install Java 17 and Maven (Debian: apt-get install default-jre maven)")


def own_prefix():
    return f"t{secrets.token_hex(4)}"


def make_topic(log, topic, changes, partitions=1):
    """Make a topic beforehand, as a cluster's administrator or another program might."""
    configs = {"retention.ms": "-1", "message.timestamp.type": "LogAppendTime"} | changes
    layout = {"num_partitions": partitions, "configs": configs}
    log.admin.create_topics({f"{log.prefix}.{topic}": layout}, wait_for_metadata=True)


@pytest.fixture(scope="session")
def kafka_cluster(tmp_path_factory, java):
    """One open broker for the whole test process. Never kill it: start a Cluster of your own."""
    with Cluster(tmp_path_factory.mktemp("kafka")) as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "kafka"])
def log_settings(request, tmp_path):
    """An empty log, on each back end in turn."""
    from flows.log import LogSettings

    if request.param == "sqlite":
        return LogSettings(data_dir=tmp_path / "data")
    servers = request.getfixturevalue("kafka_cluster").servers
    return LogSettings(data_dir=tmp_path / "data", kafka=servers, prefix=own_prefix())


def log_options(settings):
    """The command-line options that name this log."""
    kafka = ["--kafka", settings.kafka, "--topic-prefix", settings.prefix] if settings.kafka else []
    return ["--data-dir", str(settings.data_dir), *kafka]


@pytest.fixture(scope="session")
def secure_cluster(tmp_path_factory, java):
    """One broker that demands TLS and SCRAM and enforces ACLs."""
    with Cluster(tmp_path_factory.mktemp("secure"), password=secrets.token_hex(16)) as cluster:
        yield cluster


@pytest.fixture
def secure_settings(secure_cluster, tmp_path, monkeypatch):
    """An empty log on that broker, with the operator's credentials in the environment."""
    from flows.log import LogSettings

    for name, value in secure_cluster.environment().items():
        monkeypatch.setenv(name, value)
    return LogSettings(
        data_dir=tmp_path / "data", kafka=secure_cluster.servers, prefix=own_prefix()
    )
