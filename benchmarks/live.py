"""The running market on a real Kafka broker, each figure beside its floor in the same run.

Gate to prices: `gateclose serve`, a worker and a Prefect server run as processes. Twenty hours of
10,000 orders close by the clock, and each is timed from its gate until a consumer has its prices.
A real gate's run starts a minute ahead, so a gate here is postponed until its run is waiting.
The floor is the same books cleared and audited in this process, plus one bare transaction seen by
a consumer.

Intake: a sequencer against a loop that only copies each message in a transaction, with the same
sender and reader. "Batches of 100" can mean an event of 100 orders or 100 events at once, and the
sender may await each batch's receipts or run ahead, so there is a row for each.

Restart: a new process, from opening the log until it has decided all that is there, with a day of
open books on top of 3 or 30 settled days.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from benchmarks import live_intake, live_restart
from benchmarks.harness import Row, race, require_agreement
from benchmarks.live_market import MARKET, book, listing, market_toml, new_log, submissions
from clearing.stage import clear_auction
from deploy.cluster import Cluster
from flows.log import Reader, open_log
from flows.market.submission import send
from flows.monitoring.diagnostics import configure_logs
from schemas import Case
from schemas.events import PRICES, decode
from schemas.inputs import PostponeGate
from tests.faults.rig import PATIENCE_S, Rig

GATES = 20
ORDERS_AN_HOUR = 10_000
OPEN_FOR = timedelta(seconds=4)
QUIET_FOR = timedelta(seconds=1.5)
POSTPONEMENTS_MAX = 30


def run() -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Cluster(Path(folder) / "kafka") as cluster,
        Path(os.devnull).open("w") as nowhere,
    ):
        configure_logs(nowhere)
        try:
            yield from live_intake.rows(cluster.servers)
            yield from live_restart.rows(cluster.servers)
            yield from gate_rows(cluster.servers, Path(folder))
        finally:
            configure_logs()


def gate_rows(servers: str, folder: Path) -> Iterator[Row]:
    settings = new_log(servers, data_dir=folder / "data")
    with (
        Rig(folder, settings, market_toml(), sequencers=1, workers=1, takeover_s=10) as rig,
        rig.log.reader({PRICES: 0}) as prices,
    ):
        timed = [gate_to_prices(rig, prices, hour) for hour in range(GATES)]
    clearings = [clearing_s(hour, price) for hour, (_, price) in enumerate(timed)]
    floors = np.add(clearings, round_trips_s(servers))
    delays = [delay_s for delay_s, _ in timed]
    task = f"Gate to prices, {ORDERS_AN_HOUR:,} orders"
    note = f"{GATES} gates; the slowest took {max(delays):.2f} s"
    yield Row(f"{task}: 95th percentile", np.percentile(delays, 95), at_most=0.25, note=note)
    for name, percent, at_most in (("95th percentile", 95, 4), ("median", 50, None)):
        ours, floor = np.percentile(delays, percent), np.percentile(floors, percent)
        yield Row(f"{task}: {name}", ours, "s", "clearing and one transaction", floor, at_most)


def gate_to_prices(rig: Rig, prices: Reader, hour: int) -> tuple[float, float]:
    """The delay in seconds, and the uniform price."""
    orders = submissions(hour, book(hour, ORDERS_AN_HOUR))
    gate, since = datetime.now(UTC) + OPEN_FOR, len(rig.lines)
    send(rig.log, listing(hour, gate))
    rig.log.append(orders)
    for _ in range(POSTPONEMENTS_MAX):
        time.sleep(max(0, (gate - QUIET_FOR - datetime.now(UTC)).total_seconds()))
        if any(line["event"] == "waiting for gate" for line in rig.lines[since:]):
            break
        gate += QUIET_FOR
        send(rig.log, PostponeGate(auction=f"hour-{hour}", gate=gate))
    [record] = prices.poll(PATIENCE_S)
    return time.time() - gate.timestamp(), decode(record.value).data.uniform_price


def clearing_s(hour: int, published_price: float) -> float:
    orders = tuple(book(hour, ORDERS_AN_HOUR))
    case = Case(format=1, network=MARKET.network, auction=listing(hour).terms, orders=orders)
    [(seconds, result)] = race(lambda: clear_auction(case), rounds=1)
    require_agreement(f"the uniform price of hour {hour}", published_price, result.uniform_price)
    return seconds


def round_trips_s(servers: str) -> list[float]:
    settings = new_log(servers)
    with open_log(settings) as log:
        log.create([PRICES])
    topic, reading = f"{settings.prefix}.{PRICES}", {"isolation_level": "read_committed"}
    with (
        KafkaConsumer(bootstrap_servers=servers, auto_offset_reset="earliest", **reading) as reader,
        closing(KafkaProducer(bootstrap_servers=servers, transactional_id=topic)) as producer,
    ):
        reader.assign([TopicPartition(topic, 0)])
        producer.init_transactions()

        def round_trip() -> None:
            producer.begin_transaction()
            producer.send(topic, bytes(1000))
            producer.commit_transaction()
            reader.poll(PATIENCE_S * 1000)

        round_trip()
        return [race(round_trip, rounds=1)[0][0] for _ in range(GATES)]
