"""What is due by the clock: the calendar's openings, and every gate that is not manual."""

from collections import deque
from datetime import timedelta

from flows.market.calendar import opening
from flows.market.state import Live, rank
from flows.monitoring.metrics import GATE_LAG
from flows.sequencer.desk import Desk
from flows.sequencer.gates import close_gate, extend_gates, open_gate
from schemas import GatecloseError
from schemas.envelope import from_ms, to_ms
from schemas.inputs import CancelAuction, OpenAuction
from schemas.journal import Delayed

_LOOK_AHEAD = timedelta(hours=6)
_PREPARE_MS = 3000


class Timetable:
    def __init__(self, desk: Desk, now_ms: int) -> None:
        state = desk.state
        self._desk = desk
        self._has_calendar = bool(state.market.stages) and not state.simulated
        self.opened_until = state.calendar
        self._upcoming: deque[OpenAuction] = deque()
        self._next_gate: tuple[int, Live | None] = (-1, None)
        self._lapsed: list[str] = []
        self._planned_until = self.opened_until or from_ms(now_ms)
        if self._has_calendar and self.opened_until is None:
            self._upcoming += opening(state.market, None, self._planned_until)

    def due_ms(self) -> int | None:
        """When the next thing is due."""
        gate = self._gate()
        times = [gate.listing.gate] if gate else []
        if self._has_calendar:
            opens = self._upcoming[0].opens if self._upcoming else None
            times.append(opens or self._planned_until)
        return to_ms(min(times)) if times else None

    def open_due(self, time_ms: int) -> bool:
        """Open the planned auctions up to this time. False if the outbox filled first."""
        time = from_ms(time_ms)
        while self._upcoming and (self._upcoming[0].opens or time) <= time:
            if self._desk.outbox.is_full():
                return False
            self._open(self._upcoming.popleft())
        if self._has_calendar:
            self.opened_until = min(time, self._planned_until)
        return True

    def advance(self, time_ms: int, now_ms: int) -> None:
        """Do what is due by `time_ms`, when every input before it has been decided.

        What does not fit in the outbox stays due.
        """
        time, outbox = from_ms(time_ms), self._desk.outbox
        if not self.open_due(time_ms):
            return
        if self._has_calendar and not self._upcoming and self._planned_until <= time:
            after, self._planned_until = self._planned_until, self._planned_until + _LOOK_AHEAD
            self._upcoming += opening(self._desk.state.market, after, self._planned_until)
        if (until := self._desk.state.extended_until) and time < until:
            extend_gates(self._desk)  # for those that opened while the market was out of reach
        while (auction := self._gate()) and auction.listing.gate <= time and not outbox.is_full():
            if self._has_lapsed(auction, now_ms):
                self._drop(auction.listing)
            else:
                GATE_LAG.observe(max(0, now_ms - time_ms) / 1000)
                close_gate(self._desk, auction, auction.listing.gate)

    def prepare(self, now_ms: int) -> None:
        """In a pause shortly before a gate, encode its book for the digest."""
        if (auction := self._gate()) and 0 < to_ms(auction.listing.gate) - now_ms < _PREPARE_MS:
            self._desk.state.books[auction.listing.auction].encode()

    def report(self, now_ms: int) -> None:
        """Raise one alert for the auctions that have lapsed, and one for those that are late."""
        if self._lapsed:
            message = "cancelled, since delivery had begun and nothing was bid or held"
            self._alert("auctions_lapsed", message, self._lapsed)
            self._lapsed = []
        desk, delay_s = self._desk, self._desk.state.market.limits.delay_s
        late = [
            name
            for name, auction in desk.state.live.items()
            if auction.closure and auction.status == "closed" and not auction.delayed
            if now_ms - to_ms(auction.closure.time) > delay_s * 1000
        ]
        for name in late:
            desk.journal(Delayed(auction=name), name)
            desk.outbox.gate(desk.state.live[name].listing, "delayed")
        if late:
            is_held = desk.state.next_in_line().keys().isdisjoint(late)
            cause = "it waits for an earlier auction" if is_held else "see Prefect and its workers"
            self._alert("result_delayed", f"no result after {delay_s:g} s: {cause}", late)

    def _alert(self, code: str, message: str, auctions: list[str]) -> None:
        if len(auctions) > 1:
            message = f"{len(auctions):,} auctions, {auctions[0]} to {auctions[-1]}: {message}"
        self._desk.outbox.alert(code, message, auctions[0])

    def _has_lapsed(self, auction: Live, now_ms: int) -> bool:
        """Its gate was missed, and a result would neither trade nor settle anything."""
        state, listing = self._desk.state, auction.listing
        is_missed = now_ms - to_ms(listing.gate) > state.market.limits.delay_s * 1000
        if not is_missed or to_ms(auction.delivery) > now_ms:
            return False
        held = (each.held_in for each in state.legacies() if each.holdings)
        is_empty = not (state.books[listing.auction].size() or listing.carried)
        is_idle = is_empty and all(map(auction.periods.isdisjoint, held))
        return is_idle and listing.auction in state.next_in_line()

    def _drop(self, listing: OpenAuction) -> None:
        act = CancelAuction(auction=listing.auction, reason="lapsed: nothing was bid or held")
        self._desk.journal(act, act.auction)
        self._desk.outbox.gate(listing, "cancelled", cause=act.reason)
        self._lapsed.append(act.auction)

    def _gate(self) -> Live | None:
        if self._next_gate[0] != self._desk.version:
            live = self._desk.state.live.values()
            timed = [each for each in live if each.is_timed]
            first = min(timed, key=lambda a: (a.listing.gate, rank(a.listing)), default=None)
            self._next_gate = self._desk.version, first
        return self._next_gate[1]

    def _open(self, listing: OpenAuction) -> None:
        known = self._desk.state.live.get(listing.auction)
        if known and known.listing.series == listing.series:
            return  # by a sequencer that ended half-way through those that open at this time
        try:
            open_gate(self._desk, listing)
        except GatecloseError as error:
            message = f"the calendar could not open it: {error.message}"
            self._desk.outbox.alert(error.code, message, listing.auction)
