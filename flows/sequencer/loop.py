"""The sequencer's loop: read, decide in order of append time, and commit what was decided."""

import math
import time
from contextlib import ExitStack

import structlog

from flows.log import FencedError, Log, LogError, Message, Record
from flows.log.base import VALUE_BYTES_MAX, Closing
from flows.market.history import Witness
from flows.market.journal import (
    HEARTBEATS,
    SEQUENCER_ID,
    SNAPSHOTS,
    Follower,
    Seen,
    kind_of,
    read_entry,
    snapshot,
)
from flows.market.outbox import FULL_AFTER_S, Outbox
from flows.market.publication import stop_clearing
from flows.market.state import State
from flows.monitoring.metrics import ENDINGS, GATE_TO_PRICES
from flows.sequencer.answers import answer, closed_auction_cancelled_by
from flows.sequencer.clocks import Clocks
from flows.sequencer.desk import Desk
from flows.sequencer.inbox import OPERATOR_TOPICS, Inbox, Input
from flows.sequencer.senders import Senders
from flows.sequencer.timetable import Timetable
from flows.sequencer.watch import Watch
from schemas import InputError
from schemas.billing import Billed
from schemas.envelope import from_ms, to_ms
from schemas.events import AUDIT, GATES, JOURNAL, PRICES
from schemas.inputs import Register
from schemas.journal import Cleared, Configured, Failed, Progress, Published
from schemas.market import Market

SNAPSHOT_BYTES_MIN = 256 * 1024
SNAPSHOT_OVERDUE_BYTES = 32 * 2**20
_SOON_S = 0.002
_POLL_S = 0.05

logger = structlog.get_logger()


class Sequencer(Closing):
    """Making one fences whichever was active. After a `LogError` it is spent: make another."""

    def __init__(
        self,
        log: Log,
        market: Market,
        simulated: bool = False,
        follower: Follower | None = None,
        clocks: Clocks | None = None,
        witness: Witness | None = None,
    ) -> None:
        self._log, self._witness = log, witness
        self._unread_entries = 0
        self._snapshot_s = 0.0
        self._senders = Senders(log)
        # A played market's gates close on `control`, so there a wrong clock does no harm.
        self._clocks = clocks or Clocks(math.inf if simulated else market.limits.clock_skew_s)
        with ExitStack() as stack:
            log.create([*OPERATOR_TOPICS, JOURNAL, GATES, PRICES, AUDIT, SNAPSHOTS])
            follower = follower or stack.enter_context(Follower(log))
            _check_same_market(follower, market, simulated)
            self._writer = stack.enter_context(log.writer(SEQUENCER_ID))
            follower.catch_up()
            self.state: State = follower.state
            self._desk = Desk(self.state, market.name, self._clocks)
            self._inbox = stack.enter_context(
                Inbox(log, self._clocks, market.limits, self.state.offsets, follower.offset)
            )
            self._snapshot_due_bytes = SNAPSHOT_BYTES_MIN - follower.folded_bytes
            self._configure(market, simulated)
            self._watch = Watch(self._desk, log, witness)
            self._timetable: Timetable | None = None
            """There is none during a halt."""
            self._keep_watch()
            if self.state.halt:
                self.commit()  # before the witness is told of this history
            self._note(Seen.of(last) if (last := log.last(JOURNAL)) else None)
            self._resources = stack.pop_all()

    @property
    def version(self) -> int:
        """Rises whenever the state changes, other than in a book."""
        return self._desk.version

    @property
    def journal_offset(self) -> int:
        """Every flow's entry before this one is in the state."""
        return self._inbox.journal_offset()

    def now_ms(self) -> int:
        return self._clocks.now_ms()

    def step(self, timeout_s: float) -> None:
        """Wait for input or for the next gate, at most this long, and deal with what there is."""
        self._follow_participants()
        if (due_ms := self._due_ms()) is not None:
            timeout_s = min(timeout_s, max(_SOON_S, (due_ms - self.now_ms()) / 1000))
        self._read(0 if self._desk.outbox.messages else timeout_s)
        ends_at = time.monotonic() + FULL_AFTER_S  # Some acts commit, and a heartbeat is due.
        while self._decide_next():
            if self._desk.outbox.is_full() or time.monotonic() > ends_at:
                break
        else:
            if self._timetable and not self.state.simulated:
                self._timetable.report(self.now_ms())
                if not self._desk.outbox.messages:
                    self._timetable.prepare(self.now_ms())
        self._snapshot_if_due()
        self.commit()

    def beat(self, holder: str) -> None:
        """Commit with a heartbeat, whose date shows whether the clocks still agree."""
        if self._last_entry and not self._last_entry.is_in(self._log):
            raise LogError("log_rewound", "the log has been replaced under the sequencer")
        asked_ms = self._clocks.own_ms()
        offset = self.commit(self._watch.beat(holder))[-1]
        for record in self._log.read(HEARTBEATS, offset, offset + 1):
            self._clocks.compare(record.time_ms, asked_ms)
        self._note(self._last_entry)  # A fenced sequencer may have woken and noted an older one.

    def drain(self) -> None:
        """Step until all that the log holds has been decided."""
        self.step(0)
        while not self._inbox.is_drained():
            self.step(_POLL_S)

    def commit(self, *beside: Message) -> list[int]:
        """Write the decisions, their receipts and the inputs' offsets in one transaction."""
        desk = self._desk
        if desk.outbox.messages:
            known = self.state.offsets
            moved = {t: at for t, at in self._inbox.offsets().items() if at != known.get(t, 0)}
            calendar = self._timetable.opened_until if self._timetable else None
            desk.journal(Progress(offsets=moved, calendar=calendar))
        messages, desk.outbox = desk.outbox.messages, Outbox(desk.market)
        offsets = self._writer.commit([*messages, *beside]) if messages or beside else []
        if entries := sum(message.topic == JOURNAL for message in messages):
            self._unread_entries += entries
            logger.info("batch journalled", entries=entries)
        return offsets

    def close(self) -> None:
        self._resources.close()

    def _configure(self, market: Market, simulated: bool) -> None:
        """Journal the market file if it is new. A participant that it leaves as it was, stays."""
        old = self.state.configured
        if old != market or self.state.simulated != simulated:
            self._desk.journal(Configured(market=market, simulated=simulated))
        for participant in market.participants:
            if old is None or participant not in old.participants:
                known = self.state.participants.get(participant.name)
                token = participant.token_sha256 or (known.token_sha256 if known else None)
                with_token = participant.model_copy(update={"token_sha256": token})
                self._desk.journal(Register(participant=with_token))

    def _due_ms(self) -> int | None:
        return self._timetable.due_ms() if self._timetable else None

    def _keep_watch(self) -> None:
        """Stop or start trading as a halt begins or ends. Meanwhile orders wait in the log."""
        self._watch.check_clocks()
        if self.state.halt and self._timetable:
            self.commit()
            self._inbox.start_over()  # What it has read may have been dated by a wrong clock.
            self._senders = Senders(self._log)
            self._timetable = None
        elif not self.state.halt and not self._timetable:
            now_ms = self.now_ms()
            self._timetable = Timetable(self._desk, now_ms)
            while not self._timetable.open_due(now_ms):  # a new market's gates that are open now
                self.commit()
            self._follow_participants()
        if self._timetable:
            self._watch.serve()
            self._report_misdated()

    def _report_misdated(self) -> None:
        if misdated := self._inbox.misdated:
            first = misdated[0]
            self._desk.outbox.alert(
                "input_misdated",
                f"the log's clock dated {first.topic!r} at {first.offset} in the future,"
                f" {from_ms(first.time_ms):%Y-%m-%d %H:%M:%S} UTC. Such an input counts as sent"
                " when the next on its topic was",
            )
            misdated.clear()

    def _follow_participants(self) -> None:
        if self._timetable:
            self._inbox.follow(self._senders.new_topics(self._desk, time.monotonic()))

    def _read(self, timeout_s: float) -> None:
        entries = self._inbox.fill(timeout_s)
        for record in entries:
            self._snapshot_due_bytes -= len(record.value)
            kind, _ = kind_of(record)
            if kind in (Published, Failed):
                self._learn(record)
            elif kind is Billed:
                self._desk.fold(read_entry(record))
            elif kind is not Cleared:
                self._unread_entries -= 1
        if entries:
            self._note(Seen.of(entries[-1]))

    def _note(self, entry: Seen | None) -> None:
        self._last_entry = entry
        if entry and self._witness:
            self._witness.note(entry, self.state)

    def _learn(self, record: Record) -> None:
        kind, name = kind_of(record)
        if name not in self.state.live:
            raise FencedError("fenced", f"another sequencer has opened {name!r}")
        if kind is Published and (closure := self.state.live[name].closure):
            GATE_TO_PRICES.observe((record.time_ms - to_ms(closure.time)) / 1000)
        ENDINGS.labels("published" if kind is Published else "failed").inc()
        self._desk.fold(read_entry(record))

    def _decide_next(self) -> bool:
        """Decide the orders up to the next act or gate, then that too if nothing can precede it."""
        self._keep_watch()
        if not self._timetable:
            return self._decide_during_halt()
        inbox = self._inbox
        act, due_ms = inbox.next_act(), self._timetable.due_ms()
        if act and due_ms is not None and due_ms <= act.time_ms:
            act = None
        next_ms = act.time_ms if act else due_ms
        for item in inbox.orders_before(math.inf if next_ms is None else next_ms):
            inbox.count_refusals(item, len(answer(self._desk, item).refusals))
            if self._desk.outbox.is_full():
                self.commit()
        if next_ms is None or not inbox.is_done_before(next_ms):
            return False
        if act:
            self._decide_act(act)
        else:
            self._timetable.advance(next_ms, self.now_ms())
        return True

    def _decide_during_halt(self) -> bool:
        """The operator's acts wait for no gate and no order, so that they can put things right."""
        if act := self._inbox.next_act():
            self._inbox.compare_clocks()
            # Its own date, even one in the future, says which clock a `Proceed` vouches for.
            [record] = self._log.read(act.topic, act.offset, act.offset + 1)
            self._decide_act(act._replace(time_ms=record.time_ms))
        return act is not None

    def _decide_act(self, act: Input) -> None:
        self._stop_if_cancelled(act)
        self._inbox.remove(act)
        answer(self._desk, act)
        self._follow_participants()

    def _stop_if_cancelled(self, item: Input) -> None:
        """A closed auction's flow may be about to publish: settle which of the two came first."""
        if auction := closed_auction_cancelled_by(self.state, item):
            self.commit()
            stop_clearing(self._log, self._desk.market, auction, self.journal_offset)
            while auction.status == "closed" and auction.listing.auction in self.state.live:
                self._read(_POLL_S)

    def _snapshot_if_due(self) -> None:
        """Once the journal has grown by the last snapshot's size, and not just before a gate."""
        due_ms = self._due_ms()
        gate_is_near = due_ms is not None and due_ms - self.now_ms() < 3000 * self._snapshot_s
        if self._snapshot_due_bytes > 0 or gate_is_near:
            return
        if self._snapshot_due_bytes < -SNAPSHOT_OVERDUE_BYTES:  # intake has left no pause for it
            self.commit()
            self._read(_POLL_S)
        # The state is that of an offset only when all of the sequencer's entries are read back.
        if self._unread_entries or self._desk.outbox.messages:
            return
        started = time.monotonic()
        value = snapshot(self.state, self.journal_offset, self._last_entry)
        if len(value) <= VALUE_BYTES_MAX:  # It is a cache: without it a restart is only slower.
            self._log.append([Message(SNAPSHOTS, value)])
        self._snapshot_due_bytes = max(SNAPSHOT_BYTES_MIN, len(value))
        self._snapshot_s = time.monotonic() - started
        logger.info("snapshot written", bytes=len(value), kept=len(value) <= VALUE_BYTES_MAX)


def _check_same_market(follower: Follower, market: Market, simulated: bool) -> None:
    while follower.state.configured is None and not follower.is_at_end():
        follower.poll(_POLL_S)
    if simulated:
        follower.catch_up()
    state = follower.state
    if state.configured is None or state.simulated:
        return
    if simulated or state.market.name != market.name:
        message = f"this log holds the live market {state.market.name!r}: use another"
        raise InputError("other_market", message)
    if state.market.period_minutes != market.period_minutes and (state.live or state.results):
        message = "period_minutes cannot change while auctions are open or periods unsettled"
        raise InputError("period_length", message)
