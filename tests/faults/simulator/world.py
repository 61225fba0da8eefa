"""One seed: two sequencers, their runs and the senders trade for an hour while faults strike."""

import hashlib
import logging
import random
import tempfile
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import structlog

from clearing.stage import clear_auction
from flows.billing.closing import close_periods
from flows.live import main_loop
from flows.log import LogError, LogSettings, Message
from flows.market import publication
from flows.market.cases import closed_book
from flows.market.history import Witness, halt_restored
from flows.market.journal import SNAPSHOTS, Follower, fold
from flows.market.state import State
from flows.monitoring.health import Health
from flows.sequencer import loop
from schemas import InputError
from schemas.envelope import from_ms
from schemas.events import CONTROL, JOURNAL
from tests.faults.simulator.faults import Faults
from tests.faults.simulator.log import MemoryLog
from tests.faults.simulator.machine import Machine
from tests.faults.simulator.trading import DAY_MS, MINUTE_MS, PERIOD_MS, START_MS, Trading, market
from tests.faults.verdict import judge_billing, judge_log

PERIODS = 4
PERIODS_TO_RECOVER = 4
TICK_MS = 10_000
TAKEOVER_S = 25
ALERTS = {
    *("result_delayed", "outage", "auctions_lapsed", "positions_unsettled"),
    *("clocks_disagree", "input_misdated", "log_rewound", "billed_without_result"),
}


@dataclass(frozen=True)
class Report:
    faults: Counter
    auctions: int
    sha256: str
    """Of every record in the log, with its offset and date."""


def simulate(seed, only=None):
    """Raises an AssertionError if anything was lost, doubled or stuck. `only` picks the faults."""
    with tempfile.TemporaryDirectory() as folder, _tuned():
        world = World(seed, only, Path(folder))
        with world.machine.hosting():
            world.run()
        return world.judge()


class World:
    def __init__(self, seed, only, folder):
        self.chance = random.Random(seed)
        self.machine = Machine(self.chance, START_MS)
        self.faults = Faults(self.machine, seed % 20 == 0 and only is None, only)
        self._is_embedded = bool(seed % 2)
        self.log = MemoryLog(self.machine, self.faults.around, self._is_embedded)
        self.trading = Trading(seed, self.machine, self.log, self.faults)
        self._market = market(self.chance.choice([0, 90]))
        self._witness = Witness(LogSettings(data_dir=folder))
        self._sequencers, self._runs, self._backups = [], {}, []
        self._clocks_right_at_ms = 0

    def run(self):
        self.trading.start()
        for number in range(1, PERIODS + PERIODS_TO_RECOVER + 1):
            self.faults.is_on = number <= PERIODS
            self.trading.plan(number)
            self._start_billing(number)
            for _ in range(PERIOD_MS // TICK_MS):
                self._tick()
            if not self.faults.is_on and self._is_finished():
                close_periods(self.log, from_ms(START_MS + (number + 1) * DAY_MS))
                return
        raise AssertionError("stuck: an hour after the last fault, there is still work to do")

    def judge(self):
        self.trading.settle()
        judge_billing(self.log)
        judge_log(self.log, scripts := list(self.trading.due().values()), ALERTS)
        with Follower(self.log) as follower:
            follower.catch_up()
            assert follower.state == self._folded(), "the snapshot and the journal differ"
        digest = hashlib.sha256()
        for topic in self.log.topics():  # A snapshot lists sets, whose order is the interpreter's.
            digest.update(repr(self.log.records[topic] if topic != SNAPSHOTS else ()).encode())
        return Report(+self.faults.struck, len(scripts), digest.hexdigest())

    def want(self, wanted):
        """In the dispatcher's place: keep a run alive for each attempt, and now and then two."""
        for attempt in wanted or ():
            run = self._runs.get(attempt)
            if run is None or run.dead or self.faults.strikes("duplicate run", 2):
                after_ms = self.chance.randint(0, 60)
                self._runs[attempt] = self.machine.start(
                    "run", partial(self._clear, *attempt), after_ms
                )

    def _tick(self):
        machine, faults = self.machine, self.faults
        if machine.now_ms >= self._clocks_right_at_ms:
            machine.error_ms = self.log.error_ms = 0
        if self.chance.random() < 0.1 and self.log.records[JOURNAL]:
            self._backups.append(self.log.ends())
        if faults.strikes("frozen log", 0.5):
            self.log.frozen_until_ms = machine.now_ms + faults.length_ms()
            faults.calm_from_ms = max(faults.calm_from_ms, self.log.frozen_until_ms)
        if self._is_calm() and faults.strikes("clock jump", 3):
            self._jump()
        if self._backups and faults.strikes("restore", 0.4):
            self._restore()
        self._sequencers = [each for each in self._sequencers if not each.dead]
        # To a process that starts while every clock is wrong alike, that time has really passed.
        while len(self._sequencers) < 2 and not (machine.error_ms and self.log.error_ms):
            self._sequencers.append(self._start_sequencer())
        machine.run_until(machine.now_ms + TICK_MS)

    def _is_calm(self):
        """The clocks are right, and both sequencers have had time to hear of all that happened."""
        since_ms = max(self.faults.calm_from_ms, self.faults.word_ms, self._clocks_right_at_ms)
        is_quiet = self.machine.now_ms > max(since_ms, START_MS) + (TAKEOVER_S + 15) * 1000
        return is_quiet and not self.trading.is_halted()

    def _jump(self):
        size_ms = self.chance.choice([4000, MINUTE_MS, 6 * MINUTE_MS, 1440 * MINUTE_MS])
        error_ms = self.chance.choice([-1, 1, 1]) * size_ms
        self._clocks_right_at_ms = self.machine.now_ms + self.faults.length_ms()
        kinds = ["both", "one record"] if self._is_embedded else ["both", "log", "log", "machine"]
        kind = self.chance.choice(kinds)
        if kind == "one record":
            self.log.insert([Message(CONTROL, b"")], size_ms)
        self.log.error_ms = error_ms if kind in ("both", "log") else 0
        self.machine.error_ms = error_ms if kind in ("both", "machine") else 0

    def _restore(self):
        """By the command, or by putting a copy back without a word to anybody."""
        del self._backups[self.chance.randint(max(1, len(self._backups) - 2), len(self._backups)) :]
        ends, is_silent = self._backups[-1], self._is_calm()
        lost_ms = self.log.true_ms[JOURNAL][ends[JOURNAL] :]
        self.machine.kill()
        self.log.go_back_to(ends)
        if is_silent:  # No witness can know of what was journalled only a moment ago.
            self.faults.awaits_word = any(self.machine.now_ms - each > TICK_MS for each in lost_ms)
        else:
            self.faults.awaits_word = halt_restored(self.log, self._witness, "a test")
        self.faults.calm_from_ms = max(self.faults.calm_from_ms, self.machine.now_ms)
        self.trading.start()

    def _start_sequencer(self):
        live = main_loop.LiveMarket(self.log, self._market, TAKEOVER_S, Health(), self._witness)
        never = SimpleNamespace(is_set=bool, wait=lambda s: self.machine.sleep(round(s * 1000)))
        return self.machine.start("sequencer", partial(live.run, self, never))

    def _clear(self, auction, attempt):
        """The steps of `flows.auction.clear_auction`, without Prefect."""
        with (
            suppress(LogError),
            publication.take_auction(self.log, auction) as writer,
            Follower(self.log, auction) as follower,
        ):
            follower.catch_up()
            state = follower.state
            while (live := state.attempt_of(auction, attempt)) and not state.can_clear(live):
                follower.poll(600)
            if live:
                book = closed_book(state, live)
                self.machine.sleep(self.chance.randint(0, 100))
                result = clear_auction(book.case)
                writer.commit(publication.result_messages(state.market.name, book, result, None))

    def _start_billing(self, number):
        """An hour has no end of a day, so billing has a clock of its own, with a day to a period.

        Two runs start close together, as a gate closes.
        """

        def bill():
            try:
                close_periods(self.log, from_ms(START_MS + number * DAY_MS))
            except InputError as error:
                assert error.code in ("market_halted", "no_market")
            except LogError:
                pass

        for _ in range(2):
            self.machine.start("run", bill, 9 * MINUTE_MS + self.chance.randint(0, 150))

    def _is_finished(self):
        state = self._folded()
        is_sending = any(each.kind == "bidder" for each in self.machine.processes)
        inputs = (t for t in self.log.records if t == CONTROL or t.startswith("orders."))
        is_unread = any(any(self.log.read(t, state.offsets.get(t, 0))) for t in list(inputs))
        has_ended = state.ended.keys() == self.trading.due().keys()
        return has_ended and not (is_sending or is_unread or state.halt)

    def _folded(self):
        state = State()
        for record in self.log.read(JOURNAL):
            fold(state, record)
        return state


@contextmanager
def _tuned():
    """Fewer idle steps, more snapshots, and no log lines."""
    with ExitStack() as stack:
        stack.enter_context(patch.object(main_loop, "_STEP_S", 5))
        stack.enter_context(patch.object(main_loop, "collect_seldom", lambda: None))
        stack.enter_context(patch.object(loop, "SNAPSHOT_BYTES_MIN", 10_000))
        stack.callback(structlog.configure, **structlog.get_config())
        structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
        yield
