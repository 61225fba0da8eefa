"""The official CloudEvents SDK trades with the market, in both modes of the Kafka binding."""

from contextlib import closing

import pytest
from cloudevents.core.bindings import kafka as sdk
from cloudevents.core.v1.event import CloudEvent
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from flows.log import LogSettings
from flows.log.kafka.binding import structured
from schemas import InputError
from schemas.events import read_envelope
from tests.brokers import own_prefix
from tests.flows.floor import listing, offer


def orders(name, media_type):
    attributes = {"type": "gateclose.orders.v1", "source": "/desk", "id": name}
    data = {"auction": "a", "submit": [offer(name)]}
    return CloudEvent(attributes | {"datacontenttype": media_type, "desk": "Città"}, data)


def test_the_sdk_sends_in_either_mode_and_reads_the_receipts(open_floor, kafka_cluster):
    servers, prefix = kafka_cluster.servers, own_prefix()
    floor = open_floor(LogSettings(kafka=servers, prefix=prefix))
    floor.do(listing("a"))
    with_parameter = orders("parameter", "application/json; charset=utf-8")
    sent = [
        sdk.to_structured_event(orders("structured", "application/json")),
        sdk.to_binary_event(orders("binary", "application/json")),
        sdk.to_binary_event(with_parameter),
        sdk.to_structured_event(with_parameter),
    ]
    with closing(KafkaProducer(bootstrap_servers=servers)) as producer:
        for each in sent:
            producer.send(f"{prefix}.orders.gen", each.value, headers=[*each.headers.items()]).get()
    floor.sequencer.drain()

    reading = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
    with closing(KafkaConsumer(bootstrap_servers=servers, **reading)) as consumer:
        consumer.assign([TopicPartition(f"{prefix}.results.gen", 0)])
        records = [next(consumer) for _ in sent]
    assert {dict(each.headers)["content-type"] for each in records} == {
        b"application/cloudevents+json; charset=UTF-8"
    }
    events = [
        sdk.from_kafka_event(sdk.KafkaMessage(dict(r.headers), r.key, r.value)) for r in records
    ]
    assert {each.get_type() for each in events} == {"gateclose.receipt.v1"}
    assert [(each.get_data()["accepted"], each.get_data()["resent"]) for each in events] == [
        (["structured"], False),
        (["binary"], False),
        (["parameter"], False),
        (["parameter"], True),  # an event is the same one in either mode
    ]


HEADERS = [("ce_specversion", b"1.0"), ("ce_id", b"1"), ("ce_source", b"/"), ("ce_type", b"t")]


@pytest.mark.parametrize(
    ("value", "headers", "cause"),
    [
        (b"", HEADERS, "its data is not JSON"),
        (b'{},"subject":"smuggled"', HEADERS, "its data is not JSON"),
        (b"{}", [*HEADERS, ("content-type", b"application/avro")], "the data must be JSON"),
        (b"{}", [*HEADERS, ("ce_id", b"2")], "gives the key 'id' 2 times"),
        (b'{"price":1,"price":2}', HEADERS, "gives the key 'price' 2 times"),
        (b"{}", [*HEADERS[:3], ("ce_type", None)], "type: Field required"),
    ],
)
def test_a_bad_event_in_binary_mode_is_refused_with_its_cause(value, headers, cause):
    with pytest.raises(InputError, match=cause):
        read_envelope(structured(value, headers))
