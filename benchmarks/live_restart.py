"""A sequencer's restart after 3 and after 30 days of settled history."""

import json
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.harness import Row
from benchmarks.live_market import MARKET, book, listing, new_log, submissions
from clearing.stage import clear_auction
from flows.log import Log, LogSettings, open_log
from flows.market.cases import closed_book
from flows.market.publication import result_messages
from flows.market.submission import message
from flows.sequencer import Sequencer
from schemas.inputs import CloseGate

ORDERS_AN_HOUR = 200
ROUNDS = 5
GROWTH_MAX = 1.25

_RESTART = """
import json, sys, time
import flows.log.kafka
from benchmarks.live_market import MARKET
from flows.log import LogSettings, open_log
from flows.monitoring.diagnostics import configure_logs
from flows.sequencer import Sequencer
configure_logs()
start = time.perf_counter()
with open_log(LogSettings.model_validate_json(sys.argv[1])) as log:
    with Sequencer(log, MARKET) as sequencer:
        sequencer.drain()
        seconds = time.perf_counter() - start
peak_kb = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(json.dumps([seconds, int(peak_kb) / 1024, len(sequencer.state.live)]))
"""


def trade(log: Log, sequencer: Sequencer, hours: range) -> None:
    log.append([message(listing(hour)) for hour in hours])
    log.append([each for hour in hours for each in submissions(hour, book(hour, ORDERS_AN_HOUR))])
    sequencer.drain()


def history(servers: str, days: int) -> LogSettings:
    """Settled days, then one whose books are open. Results are published without Prefect."""
    settings = new_log(servers)
    with open_log(settings) as log, Sequencer(log, MARKET) as sequencer, log.writer("all") as runs:
        for day in range(days):
            trade(log, sequencer, range(24 * day, 24 * day + 24))
            log.append([message(CloseGate(auction=name)) for name in sequencer.state.live])
            sequencer.drain()
            books = [closed_book(sequencer.state, live) for live in sequencer.state.live.values()]
            results = (result_messages(MARKET.name, b, clear_auction(b.case), None) for b in books)
            runs.commit([each for messages in results for each in messages])
            sequencer.drain()
        trade(log, sequencer, range(24 * days, 24 * days + 24))
        sequencer.drain()
    return settings


def restart(settings: LogSettings) -> tuple[float, float]:
    command = [sys.executable, "-c", _RESTART, settings.model_dump_json()]
    seconds, peak_mb, live = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))
    if live != 24:
        raise AssertionError(f"a restart found {live} auctions open, and not 24")
    return seconds, peak_mb


def rows(servers: str) -> Iterator[Row]:
    logs = history(servers, 30), history(servers, 3)
    rounds = [[restart(settings) for settings in logs] for _ in range(ROUNDS)]
    for at, (what, unit) in enumerate([("time", "s"), ("peak memory", "MB")]):
        long, short = (min(each[which][at] for each in rounds) for which in (0, 1))
        yield Row(f"Restart {what}, after 30 days", long, unit, "after 3 days", short, GROWTH_MAX)
