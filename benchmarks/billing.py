"""A month of 200 participants in quarter hours: closing it, and the pages over it.

One day is traded and cleared. The other thirty are copies of its records under other dates, so the
pages that rebuild a book are asked for the real day.
"""

import hashlib
import random
import re
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, date, datetime
from pathlib import Path

import httpx

from benchmarks.harness import Row
from benchmarks.live_market import MARKET as CHAIN
from benchmarks.live_market import ZONES
from clearing.stage import clear_auction
from flows.billing.closing import close_periods
from flows.log import RESULTS, Log, LogSettings, Message, open_log
from flows.market.calendar import delivering
from flows.market.cases import closed_book
from flows.market.journal import kind_of
from flows.market.publication import result_messages
from flows.market.submission import message
from flows.monitoring.diagnostics import configure_logs
from flows.monitoring.health import Health
from flows.sequencer import Sequencer
from gateclose.web.server import listen, serving
from schemas import Order
from schemas.events import AUDIT, GATES, JOURNAL, PRICES
from schemas.inputs import CloseGate, OpenAuction, Orders
from schemas.market import Market

NAMES = [f"p{number}" for number in range(200)]
HOLDERS = 20
DAY, NEXT_DAY = date(2040, 1, 31), date(2040, 2, 1)
CLOSING_MAX_S, PAGE_MAX_MS = 60, 300
INDEX_WAIT_S = 1800
_HOURS = {"opens": "08:00", "gate": "12:00"}
PAGES = {
    None: [f"/results?day={DAY}", f"/api/v1/prices.csv?from=2040-01-01&to={DAY}"],
    "p0": [
        "/participant?name=p0",
        f"/trade?auction=day-ahead-{NEXT_DAY}",
        f"/participant/result?name=p0&auction=day-ahead-{DAY}",
        "/invoices?name=p0",
        "/invoice?number=2",  # The owner has the first.
        "/invoice.csv?number=2",
    ],
    "operator": [
        *("/", f"/day?date={DAY}", f"/auction?name=day-ahead-{DAY}"),
        *("/participants", "/billing", "/acts"),
    ],
}


def _stage(name: str, stage: str, design: str, days_before: int) -> dict[str, object]:
    times = {key: {"days_before": days_before, "at": at} for key, at in _HOURS.items()}
    return {"name": name, "stage": stage, "design": design, "strip": "day", **times}


MARKET = Market.model_validate(
    CHAIN.model_dump()
    | {
        "period_minutes": 15,
        "currency": "EUR",
        "participants": [
            {"name": name, "token_sha256": hashlib.sha256(name.encode()).hexdigest()}
            for name in NAMES
        ],
        "stages": [
            _stage("rights", "forward", "jetra", 2),
            _stage("day-ahead", "day_ahead", "standard", 1),
        ],
        "rules": {"shortfall": "monthly", "owners": {"grid": 1}},
        "billing": {"energy_fee": "0.045", "fixed_fee": 500, "tax_percent": 22},
    }
)


def orders_of(number: int, listing: OpenAuction) -> list[Order]:
    """One order in each quarter hour, nearly always accepted. Offers grow dearer down the chain."""
    chance, zone, sells = random.Random(number), number % len(ZONES), number % 2 == 1
    own = {"participant": NAMES[number], "side": "sell" if sells else "buy"}
    if listing.terms.stage == "forward":
        right = {"type": "obligation", "source": ZONES[0], "sink": ZONES[-1], "side": "buy"}
        return [Order(**own | right, id="r", quantity=60, price=1 + number)] * (number < HOLDERS)
    return [
        Order(
            **own,
            id=period,
            period=period,
            node=ZONES[zone],
            quantity=round(chance.uniform(20, 60) * (2 - zone / 3 if sells else 1) + 1, 1),
            price=round(
                chance.uniform(0, 60) + 15 * zone if sells else chance.uniform(200, 400), 2
            ),
        )
        for period in listing.periods
    ]


def trade(log: Log, sequencer: Sequencer, day: date, clears: bool = True) -> None:
    for listing in delivering(MARKET, day):
        name = listing.auction
        log.append([message(listing.model_copy(update={"manual": True}))])
        sequencer.drain()
        books = {who: orders_of(number, listing) for number, who in enumerate(NAMES)}
        log.append(
            [message(Orders(auction=name, submit=own), who) for who, own in books.items() if own]
        )
        sequencer.drain()
        if clears:
            log.append([message(CloseGate(auction=name))])
            sequencer.drain()
            book = closed_book(sequencer.state, sequencer.state.live[name])
            log.append(result_messages(MARKET.name, book, clear_auction(book.case), None))
            sequencer.drain()


def write_month(log: Log) -> None:
    with Sequencer(log, MARKET, simulated=True) as sequencer:
        trade(log, sequencer, DAY)
    topics = [
        JOURNAL,
        GATES,
        PRICES,
        AUDIT,
        *(RESULTS + name for name in (*NAMES, *MARKET.rules.owners)),
    ]
    records = [r for t in topics for r in log.read(t) if t != JOURNAL or kind_of(r)[1]]
    for number in range(1, DAY.day):
        real, copy, ids = str(DAY), str(DAY.replace(day=number)), b'"id":"%02x' % number
        dated = (
            (r.topic, r.value.replace(real.encode(), copy.encode()), r.key.replace(real, copy))
            for r in records
        )
        log.append([Message(t, re.sub(b'"id":"..', ids, v, count=1), key) for t, v, key in dated])


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, Path(folder, "steps").open("w") as steps:
        configure_logs(steps)
        settings = LogSettings(data_dir=Path(folder))
        with open_log(settings) as log:
            write_month(log)
            yield _closing(log)
            with Sequencer(log, MARKET, simulated=True) as sequencer:
                trade(log, sequencer, NEXT_DAY, clears=False)
        yield from _pages(settings)
        configure_logs()


def _closing(log: Log) -> Row:
    start, busy = time.perf_counter(), time.process_time()
    [(entry, invoices)] = close_periods(log, datetime.now(UTC))
    seconds, busy = time.perf_counter() - start, time.process_time() - busy
    statements = sum(stretch.count for each in invoices for stretch in each.statements)
    if entry.auctions != 2 * DAY.day or statements < len(NAMES) * DAY.day * 96:
        raise AssertionError(
            f"only {entry.auctions} results and {statements} statements were billed"
        )
    note = f"{statements:,} statements; {busy:.0f} s of processor time"
    return Row("Invoice a month of 200 participants", seconds, at_most=CLOSING_MAX_S, note=note)


def _pages(settings: LogSettings) -> Iterator[Row]:
    with listen("127.0.0.1", 0) as listener, serving(listener, settings, None, Health()) as served:
        deadline = time.monotonic() + INDEX_WAIT_S
        for name, paths in PAGES.items():
            with httpx.Client(base_url=served.url, timeout=60, trust_env=False) as client:
                while not client.get("/api/v1/market").is_success and time.monotonic() < deadline:
                    time.sleep(1)
                if name:
                    token = (
                        served.console_url.partition("#token=")[2] if name == "operator" else name
                    )
                    client.post("/sign-in", data={"token": token})
                for path in paths:
                    first, *later = (_milliseconds(client, path) for _ in range(4))
                    task, note = (
                        f"`{path}`, as {name or 'a visitor'}",
                        f"{first[0]:,.0f} ms at first",
                    )
                    wall, busy = map(min, zip(*later, strict=True))
                    note += f"; {busy:,.0f} ms of processor time, and {first[1]:,.0f} at first"
                    yield Row(task, wall, "ms", at_most=PAGE_MAX_MS, note=note)


def _milliseconds(client: httpx.Client, path: str) -> tuple[float, float]:
    """By the clock and of the processor. A wait for the rate limit is not the page's."""
    busy = time.process_time()
    while (answer := client.get(path)).status_code == httpx.codes.TOO_MANY_REQUESTS:
        time.sleep(float(answer.headers["Retry-After"]))
    seconds = answer.raise_for_status().elapsed.total_seconds()
    return 1000 * seconds, 1000 * (time.process_time() - busy)
