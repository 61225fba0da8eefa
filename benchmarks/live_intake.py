"""Orders taken in with receipts, beside a bare kafka-python loop over the same messages."""

import gc
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from benchmarks.harness import Row
from benchmarks.live_market import BATCH, MARKET, PARTICIPANTS, book, listing, new_log, submissions
from flows.log import ORDERS, RESULTS, Log, LogSettings, Message, open_log
from flows.market.submission import send
from flows.orchestration.children import collect_seldom
from flows.sequencer import Sequencer
from schemas.events import decode

ROUNDS = 3
Step = Callable[[], object]


@contextmanager
def bare_loop(log: Log, settings: LogSettings) -> Iterator[Step]:
    """Read what has come, write each message to its sender's results, commit. Nothing is parsed."""
    options = {
        "bootstrap_servers": settings.kafka,
        "metrics_enabled": False,
        "retry_backoff_ms": 20,
    }
    reading = {"isolation_level": "read_committed", "max_poll_records": 10**6}
    writing = {"transactional_id": settings.prefix, "batch_size": 2**19, "linger_ms": 100}
    with (
        KafkaConsumer(**options, **reading, auto_offset_reset="earliest") as consumer,
        closing(KafkaProducer(**options, **writing)) as producer,
    ):
        producer.init_transactions()
        consumer.assign([TopicPartition(f"{settings.prefix}.{ORDERS}{p}", 0) for p in PARTICIPANTS])
        for name in PARTICIPANTS:
            producer.partitions_for(f"{settings.prefix}.{RESULTS}{name}")

        def step() -> None:
            if fetched := consumer.poll(50):
                producer.begin_transaction()
                for partition, records in fetched.items():
                    for record in records:
                        producer.send(partition.topic.replace(ORDERS, RESULTS), record.value)
                producer.flush()
                producer.commit_transaction()

        step()
        yield step


@contextmanager
def sequencer_loop(log: Log, settings: LogSettings) -> Iterator[Step]:
    with open_log(settings) as own, Sequencer(own, MARKET) as sequencer:
        send(log, listing(0))
        sequencer.drain()
        yield lambda: sequencer.step(0.05)
        receipts = [decode(r.value).data for name in PARTICIPANTS for r in log.read(RESULTS + name)]
        if {receipt.status for receipt in receipts} != {"accepted"}:
            raise AssertionError("the sequencer refused orders")


@contextmanager
def collector_as_in_serve() -> Iterator[None]:
    """For both loops. Other suites share this process, so it is put back."""
    thresholds = gc.get_threshold()
    collect_seldom()
    try:
        yield
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)


def seconds_to_answer(servers: str, loop: Callable, sends: list[list[Message]]) -> float:
    """Until a reader has an answer to every message. Each send waits for the answers to the last.

    A single send is a backlog: it is in the log before the clock starts.
    """
    settings, stop = new_log(servers), threading.Event()
    with open_log(settings) as log:
        log.create([kind + name for kind in (ORDERS, RESULTS) for name in PARTICIPANTS])
        answers = log.reader({RESULTS + name: 0 for name in PARTICIPANTS})
        with answers, loop(log, settings) as step, collector_as_in_serve():

            def serve() -> None:
                while not stop.is_set():
                    step()

            is_backlog, server = len(sends) == 1, threading.Thread(target=serve)
            log.mark(["warm-up"])  # connects the sender
            if is_backlog:
                log.append(sends[0])
            start = time.perf_counter()
            server.start()
            for messages in sends:
                waiting = len(messages if is_backlog else log.append(messages))
                while waiting and server.is_alive():
                    waiting -= len(answers.poll(1))
            elapsed = time.perf_counter() - start
            stop.set()
            server.join()
    return elapsed


def rows(servers: str) -> Iterator[Row]:
    large, small = book(0, 50_000), book(0, 6_000)
    single = submissions(0, small, 1)
    loads = {
        "events of 100 orders, each awaiting its receipt": (
            [[each] for each in submissions(0, small)],
            len(small),
        ),
        "100 events of one order, then their receipts": (
            [single[at : at + BATCH] for at in range(0, len(single), BATCH)],
            len(small),
        ),
        "a backlog of events of 100 orders": ([submissions(0, large)], len(large)),
    }
    for name, (sends, orders) in loads.items():
        times = [
            [seconds_to_answer(servers, loop, sends) for loop in (sequencer_loop, bare_loop)]
            for _ in range(ROUNDS)
        ]
        ours, floor = (orders / min(each) for each in zip(*times, strict=True))
        yield Row(
            f"Intake: {name}", ours, "orders/s", "bare kafka-python loop", floor, at_least=0.5
        )
