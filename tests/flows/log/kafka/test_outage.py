"""The log through the death and return of its broker."""

import threading

from deploy.cluster import Cluster
from flows.log import Message
from flows.log.kafka import KafkaLog


def test_a_writer_a_reader_and_the_admin_client_all_carry_on(tmp_path, java):
    with (
        Cluster(tmp_path) as cluster,
        KafkaLog(cluster.servers) as log,
        log.writer("w") as writer,
        log.reader({"a": 0}) as reader,
    ):
        writer.commit([Message("a", b"before")])
        cluster.kill(0)
        restart = threading.Thread(target=cluster.start)
        restart.start()
        writer.commit([Message("a", b"during")])
        restart.join()
        log.append([Message("a", b"after"), Message("new", b"topic")])
        seen = []
        while len(seen) < 3 and (records := reader.poll(30)):
            seen += records
        assert [record.value for record in seen] == [b"before", b"during", b"after"]
        assert list(log.read("a")) == seen
    # The restart has kept what the broker logged before it died.
    assert (tmp_path / "node-0.log").read_text().count("Kafka Server started") == 2
