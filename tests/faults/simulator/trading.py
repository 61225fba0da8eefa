"""The simulated market's calendar, and what its bidders and its operator send."""

import random
from collections import defaultdict
from datetime import UTC, datetime
from functools import partial
from itertools import accumulate, count

from flows.log import ORDERS, RESULTS, LogError
from flows.market.journal import kind_of, published
from flows.market.submission import message
from schemas import Auction
from schemas.envelope import from_ms, period_name, to_ms
from schemas.events import AUDIT, CONTROL, GATES, JOURNAL, decode
from schemas.inputs import CancelAuction, OpenAuction, PostponeGate, Proceed
from schemas.journal import Halted
from schemas.market import Market
from schemas.orders import OPERATOR
from schemas.outputs import Gate, Receipt
from tests.faults.script import NETWORK, PARTICIPANTS, STAGES, script_for

MINUTE_MS = 60_000
PERIOD_MS = 15 * MINUTE_MS
DAY_MS = 96 * PERIOD_MS
START_MS = to_ms(datetime(2040, 1, 1, tzinfo=UTC))
SKEW_MS = 10_000
# Minutes before delivery at which each stage opens and closes. At a period's start none is open.
WINDOWS = {"forward": (14, 10), "day_ahead": (13, 6), "real_time": (9, 2)}


def market(extension_s):
    stages = [
        {"name": stage, "stage": stage, "design": design}
        | {
            key: {"minutes_before": n}
            for key, n in zip(("opens", "gate"), WINDOWS[stage], strict=True)
        }
        for stage, design in STAGES
    ]
    limits = {"clock_skew_s": SKEW_MS / 1000, "outage_s": 45, "gate_extension_s": extension_s}
    return Market(
        format=1,
        name="simulated",
        period_minutes=15,
        network=NETWORK,
        stages=stages,
        participants=[{"name": name} for name in PARTICIPANTS],
        limits=limits,
        billing={"period": "day", "energy_fee": "0.045", "tax_percent": 22},
    )


class Trading:
    """After a restore, senders send again whatever the log has lost."""

    def __init__(self, seed, machine, log, faults):
        self._seed, self._machine, self._log, self._faults = seed, machine, log, faults
        self.scripts, self.gates_ms, self._days = {}, {}, []

    def plan(self, number):
        """Write the scripts of a period, which the calendar must open, and of a day to come."""
        start_ms = START_MS + number * PERIOD_MS
        for stage, design in STAGES:
            name = f"{stage}-{from_ms(start_ms):%Y-%m-%dT%H%MZ}"
            self._write(name, stage, design, [start_ms], start_ms - WINDOWS[stage][1] * MINUTE_MS)
        day = [start_ms + DAY_MS * number + at * PERIOD_MS for at in range(2)]
        gate_ms = start_ms - 4 * MINUTE_MS
        terms = self._write(f"day-{number}", "day_ahead", "standard", day, gate_ms)
        self._days.append(OpenAuction(terms=terms, periods=terms.periods, gate=from_ms(gate_ms)))

    def start(self):
        for sender in (self._follow_gates, self._open_days, self._end_halts):
            self._machine.start("sender", sender)

    def due(self):
        """The scripts that must be played out. An opening that came too late was refused."""
        opened = {r.event for r in published(self._log, AUDIT, Receipt) if r.status == "accepted"}
        refused = {day.auction for day in self._days if f"open {day.auction}" not in opened}
        return {name: script for name, script in self.scripts.items() if name not in refused}

    def is_halted(self):
        kinds = (kind_of(record)[0] for record in reversed(self._log.records[JOURNAL]))
        return next((kind for kind in kinds if kind in (Halted, Proceed)), None) is Halted

    def settle(self):
        """Work out from the log's dates which events came in time, and check each gate's time."""
        events = [(record, decode(record.value).data) for record in self._log.read(GATES)]
        dates, taken = self._dates(), self._taken()
        for record, gate in events:
            script, due_ms = self.scripts[gate.auction], to_ms(gate.gate)
            if gate.state == "postponed":
                assert self.gates_ms[gate.auction] < due_ms <= to_ms(_delivery(gate))
                self.gates_ms[gate.auction] = due_ms
            if gate.state == "closed":
                assert due_ms == self.gates_ms[gate.auction], f"the gate of {gate.auction} moved"
                true_ms = self._log.true_ms[GATES][record.offset]
                assert true_ms >= due_ms - SKEW_MS, f"{gate.auction} closed early"
            if gate.state in ("closed", "cancelled"):
                script.is_cancelled = gate.state == "cancelled"
                _mark_on_time(script, due_ms, dates, taken)
            if gate.state == "cancelled" and gate.cause.startswith("lapsed"):
                assert not script.on_time, f"{gate.auction} lapsed with orders"

    def _write(self, name, stage, design, starts_ms, gate_ms):
        periods = [period_name(from_ms(each)) for each in starts_ms]
        terms = Auction(id=name, design=design, stage=stage, periods=periods, minutes=15)
        self.scripts[name] = script_for(random.Random(f"{self._seed} {name}"), terms)
        self.gates_ms[name] = gate_ms
        return terms

    def _open_days(self):
        """A day auction does not fit in an hour of the calendar, so the operator opens it."""
        for number in count():
            while number == len(self._days):
                self._machine.sleep(MINUTE_MS)
            self._send(self._days[number], f"open {self._days[number].auction}")

    def _dates(self):
        """By event: when the log first took it, or None if its clock was or had been wrong."""
        dates = {}
        for topic in (ORDERS + name for name in PARTICIPANTS):
            records = self._log.records[topic]
            latest = accumulate((record.time_ms for record in records), max)
            for record, *times in zip(records, latest, self._log.true_ms[topic], strict=True):
                if not record.is_marker:
                    is_sound = times == [record.time_ms] * 2
                    dates.setdefault(decode(record.value).id, record.time_ms if is_sound else None)
        return dates

    def _taken(self):
        receipts = (r for who in PARTICIPANTS for r in published(self._log, RESULTS + who, Receipt))
        return {receipt.event for receipt in receipts if receipt.status == "accepted"}

    def _follow_gates(self):
        closed = defaultdict(bool)
        with self._log.reader({GATES: 0}) as reader:
            while True:
                for record in reader.poll(600):
                    gate = decode(record.value).data
                    assert isinstance(gate, Gate) and gate.auction in self.scripts, "opened early"
                    if gate.state == "open":
                        self._start_senders(gate, closed)
                    closed[gate.auction] |= gate.state in ("closed", "cancelled")

    def _start_senders(self, gate, closed):
        script, chance = self.scripts[gate.auction], self._machine.chance
        for who in PARTICIPANTS:
            self._machine.start("bidder", partial(self._bid, script, who, to_ms(gate.gate), closed))
        if chance.random() < 0.2:
            self._machine.start("bidder", partial(self._interfere, gate))

    def _bid(self, script, who, gate_ms, closed):
        """Mostly in good time, and now and then within a moment of the gate, on either side."""
        machine, name = self._machine, script.terms.id
        for at, (sender, event) in enumerate(script.events):
            if sender == who:
                left_ms = max(0, gate_ms - machine.now_ms)
                near_ms = left_ms + machine.chance.choice([-3, -2, -1, 0, -5000, 5000])
                is_near = machine.chance.random() < (0.05 if event.submit else 0.4)
                machine.sleep(near_ms if is_near else machine.chance.randint(0, left_ms // 2))
                self._send(event, f"{name} {at}", who)
        if who == script.late[0]:
            while not closed[name]:
                machine.sleep(MINUTE_MS)
            self._send(script.late[1], f"{name} late", who)

    def _interfere(self, gate):
        """The operator postpones a gate, or cancels the auction in a race with its clearing."""
        machine, due_ms = self._machine, to_ms(gate.gate)
        machine.sleep(due_ms - machine.now_ms + machine.chance.randint(-20, 120))
        later = PostponeGate(auction=gate.auction, gate=from_ms(due_ms + MINUTE_MS))
        cancel = CancelAuction(auction=gate.auction, reason="a test")
        self._send(machine.chance.choice([later, cancel, cancel]), f"act on {gate.auction}")

    def _end_halts(self):
        """As the runbook says: once the machine's clock is right, give the word."""
        machine = self._machine
        while True:
            machine.sleep(machine.chance.randint(10_000, 90_000))
            if self.is_halted() and not machine.error_ms:
                self._faults.hear_the_word()
                self._insist(lambda: self._log.reset_clock(CONTROL))
                self._send(Proceed(), f"proceed {machine.now_ms}")

    def _send(self, data, name, sender=OPERATOR):
        outgoing = message(data, sender, name)
        if all(record.value != outgoing.value for record in self._log.records[outgoing.topic]):
            send = partial(self._insist, lambda: self._log.append([outgoing]))
            send()
            if self._faults.strikes("duplicate event", 2):
                self._machine.start("bidder", send, self._machine.chance.randint(0, MINUTE_MS))

    def _insist(self, write):
        while True:
            try:
                return write()
            except LogError:
                self._machine.sleep(self._machine.chance.randint(1, 2000))


def _delivery(gate):
    return datetime.fromisoformat(gate.periods[0])


def _mark_on_time(script, gate_ms, dates, taken):
    """Where the log's clock was wrong either answer is sound, for that sender's next events too."""
    script.on_time, doubted = [], set()
    for at, (sender, _) in enumerate(script.events):
        event = f"{script.terms.id} {at}"
        if dates[event] is None or sender in doubted:
            doubted.add(sender)
            script.doubtful.add(at)
        if event in taken if at in script.doubtful else dates[event] < gate_ms:
            script.on_time.append(at)
