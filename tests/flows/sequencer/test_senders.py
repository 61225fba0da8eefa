"""On Kafka, no topic of another's making stops the market, and nor do many participants."""

import time
from contextlib import closing

import pytest
from kafka import KafkaProducer
from kafka.admin import ConfigResource

from deploy.cluster import Cluster
from flows.log import LogSettings, open_log
from flows.market.journal import published
from flows.market.submission import message
from flows.sequencer import senders
from gateclose.web.index import Index
from schemas.inputs import CloseGate, Orders
from schemas.outputs import Alert
from tests.brokers import make_topic, own_prefix
from tests.flows.commands import eventually
from tests.flows.floor import CONGESTED, bid, listing, offer

KAFKAS_DEFAULTS = {"retention.ms": "604800000", "message.timestamp.type": "CreateTime"}


@pytest.fixture
def settings(kafka_cluster, tmp_path):
    return LogSettings(data_dir=tmp_path, kafka=kafka_cluster.servers, prefix=own_prefix())


def alerts(floor):
    return [(each.code, each.message) for each in published(floor.log, "audit", Alert)]


def test_foreign_topics_are_left_alone(open_floor, settings):
    with open_log(settings) as log:
        make_topic(log, "orders.webshop", KAFKAS_DEFAULTS)
        make_topic(log, "orders.wide", {}, partitions=2)
        make_topic(log, "results.football", KAFKAS_DEFAULTS)
        make_topic(log, "orders.a_b", {})
        make_topic(log, "results.a.b", {})  # so Kafka refuses to make results.a_b
    floor = open_floor(settings)
    assert floor.trade(listing("a"), CONGESTED).prices == {"A": 20, "B": 50}
    assert (alerts(floor), floor.log.exists("results.webshop")) == ([], False)
    assert set(floor.log.end_offsets(["orders.webshop", "orders.wide", "orders.a_b"]).values()) == {
        0
    }
    with closing(Index(floor.log, settings.data_dir)) as index:
        eventually(lambda: index.is_ready or index.fault)
        assert index.fault == ""


def test_a_participant_with_an_unfit_topic_waits_alone_until_it_is_mended(
    open_floor, settings, monkeypatch
):
    monkeypatch.setattr(senders, "RECHECK_EVERY_S", 0.5)
    name, early = (
        f"{settings.prefix}.orders.trader",
        Orders(auction="b", submit=[bid("x", "trader")]),
    )
    with open_log(settings) as log, closing(KafkaProducer(bootstrap_servers=settings.kafka)) as raw:
        make_topic(log, "orders.trader", {"message.timestamp.type": "CreateTime"})
        raw.send(
            name, message(early, "trader").value, timestamp_ms=int(time.time() + 1800) * 1000
        ).get()
    floor = open_floor(settings)
    assert floor.trade(listing("a"), CONGESTED).prices == {"A": 20, "B": 50}
    [(code, cause)] = alerts(floor)
    assert code == "topic_misconfigured" and "needs message.timestamp.type=LogAppendTime" in cause
    floor.do(listing("b", periods=[1]))
    floor.log.admin.alter_configs(
        [ConfigResource("topic", name, {"message.timestamp.type": "LogAppendTime"})]
    )
    floor.until(lambda: "orders.trader" in floor.sequencer._inbox.offsets())
    assert floor.submit("b", bid("y", "trader")).status == "accepted"
    # What it dated itself, half an hour ahead, counts for nothing.
    assert (list(floor.book("b")), len(alerts(floor))) == ([("trader", "y")], 1)


def test_two_thousand_participants_start_and_trade(open_floor, tmp_path, java):
    names = [f"p{number}" for number in range(2000)]
    with Cluster(tmp_path / "kafka") as cluster:  # so many topics would slow the shared broker
        floor = open_floor(
            LogSettings(kafka=cluster.servers), participants=[{"name": n} for n in names]
        )
        floor.do(listing("a"))
        orders = [offer("o", names[0], 5000, node="B"), *(bid("b", n, 1) for n in names[1:])]
        floor.log.append(
            [message(Orders(auction="a", submit=[o]), o["participant"]) for o in orders]
        )
        floor.do(CloseGate(auction="a"))
        assert floor.clear("a").volume == 1999
        assert [each.payment for n in (names[0], names[-1]) for each in floor.awards(n)] == [
            1999 * 20,
            -20,
        ]
        floor.sequencer.close()
        floor.log.close()
