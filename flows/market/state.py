"""The market's state: what a fold of the journal leaves. Nothing in it grows with history."""

import hashlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cached_property
from operator import is_
from typing import Literal

from pydantic import TypeAdapter

from clearing.settlement.products import RIGHTS
from flows.market.network import TimedChange, changed, changed_by_period, scaled
from schemas import InputError, Network, Position
from schemas.billing import Billed
from schemas.book import AnyOrder
from schemas.case import STAGE_RANKS, Previous, StageKind
from schemas.charges import Observation
from schemas.envelope import period_start
from schemas.inputs import OpenAuction
from schemas.journal import Closed, Failed, Halted, Outage, UnitRun
from schemas.market import Market, Participant
from schemas.outputs import Receipt
from schemas.units import UnitTerms

Ending = Literal["published", "cancelled"]

_ORDERS = TypeAdapter(list[AnyOrder])


@dataclass(frozen=True)
class Answered:
    """An input that took effect, kept so that a resend gets the same answer."""

    content: str
    receipt: Receipt


@dataclass
class Book:
    """One auction's orders of every kind, by participant and then by the participant's own id."""

    orders: dict[str, dict[str, AnyOrder]] = field(default_factory=dict)
    answered: dict[str, Answered] = field(default_factory=dict)

    def listed(self) -> list[AnyOrder]:
        return [own[key] for _, own in sorted(self.orders.items()) for key in sorted(own)]

    def size(self) -> int:
        return sum(map(len, self.orders.values()))

    def digest(self) -> str:
        """Of `listed()` as JSON."""
        return hashlib.sha256(b"[%s]" % b",".join(self.encode())).hexdigest()

    def encode(self) -> list[bytes]:
        """Each participant's part of that JSON. Called ahead of a gate, it leaves little to do."""
        parts = []
        for name, own in sorted(self.orders.items()):
            orders, part = self._encoded.get(name, ((), b""))
            # By identity: equal orders can differ as JSON, as prices of 0.0 and -0.0 do.
            if len(orders) != len(own) or not all(map(is_, orders, own.values())):
                # Without defaults, so that a field added later leaves old digests true.
                listed = [own[key] for key in sorted(own)]
                part = _ORDERS.dump_json(listed, exclude_defaults=True)[1:-1]
                self._encoded[name] = [*own.values()], part
            if part:
                parts.append(part)
        return parts

    @cached_property
    def _encoded(self) -> dict[str, tuple[Collection[AnyOrder], bytes]]:
        return {}


@dataclass
class Fleet:
    """One participant's registered units, by id."""

    terms: dict[str, UnitTerms] = field(default_factory=dict)
    answered: dict[str, Answered] = field(default_factory=dict)


@dataclass
class Live:
    """An auction that has neither a result nor been cancelled."""

    listing: OpenAuction
    closure: Closed | None = None
    failure: Failed | None = None
    delayed: bool = False
    opened_late: set[str] = field(default_factory=set)
    """Auctions of earlier periods that opened after its gate. Its units take no notice of them."""

    @property
    def status(self) -> Literal["open", "closed", "failed"]:
        return "failed" if self.failure else "closed" if self.closure else "open"

    @property
    def attempt(self) -> int:
        """The attempt at clearing that is under way, or that its gate will start."""
        return self.closure.attempt if self.closure else 1

    @cached_property
    def periods(self) -> frozenset[str]:
        return frozenset(self.listing.periods)

    @property
    def is_timed(self) -> bool:
        """Whether its gate is open, and will close by the clock."""
        return not (self.closure or self.listing.manual)

    @cached_property
    def delivery(self) -> datetime:
        """When its first period begins."""
        return period_start(min(self.periods))

    @cached_property
    def delivery_end(self) -> datetime:
        return period_start(max(self.periods)) + timedelta(minutes=self.listing.terms.minutes)

    @cached_property
    def starts(self) -> tuple[datetime, ...]:
        return tuple(map(period_start, self.listing.periods))

    def follows(self, name: str, stage: StageKind) -> bool:
        """Whether its units go on from what an auction of that name and stage did before it."""
        is_spot = 0 < STAGE_RANKS[stage] <= STAGE_RANKS[self.listing.terms.stage]
        return is_spot and name not in self.opened_late


@dataclass
class Run:
    """How a published auction ran its units, for as long as another may go on from it."""

    stage: StageKind
    starts: tuple[datetime, ...]
    minutes: int
    units: tuple[UnitRun, ...]

    @cached_property
    def times(self) -> tuple[datetime, ...]:
        """Those of a unit's states: the start, and the end of each period."""
        return self.starts[0], *(each + timedelta(minutes=self.minutes) for each in self.starts)

    def is_ahead_of(self, auction: Live) -> bool:
        """Whether it is the day-ahead schedule for a period of this real-time auction."""
        stages = self.stage, auction.listing.terms.stage
        return stages == ("day_ahead", "real_time") and bool({*self.starts} & {*auction.starts})


@dataclass
class Legacy:
    """What a result or an allocation leaves behind, until the last of its periods is settled."""

    holdings: tuple[Position, ...]
    held_in: set[str]
    """The periods for which no later result has replaced these holdings."""
    unsettled: set[str]
    previous: Previous | None = None
    owed: dict[str, Decimal] = field(default_factory=dict)

    def is_financial(self) -> bool:
        """Whether it holds anything that delivery alone does not settle."""
        is_schedule = self.previous is not None and self.previous.auction.stage != "forward"
        return any(not is_schedule or each.virtual or each.type in RIGHTS for each in self.holdings)


@dataclass
class State:
    configured: Market | None = None
    simulated: bool = False
    network: Network | None = None
    """The latest whole network from the `network` topic, in place of the market file's."""
    changes: list[TimedChange] = field(default_factory=list)
    participants: dict[str, Participant] = field(default_factory=dict)
    suspended: set[str] = field(default_factory=set)
    operators: dict[str, str] = field(default_factory=dict)
    """By name: the hash of the token with which each of the operator's staff signs in."""
    billed: Billed | None = None
    """The latest billing period to be closed."""

    live: dict[str, Live] = field(default_factory=dict)
    books: dict[str, Book] = field(default_factory=dict)
    ended: dict[str, Ending] = field(default_factory=dict)
    settled: dict[str, str] = field(default_factory=dict)
    """The latest periods to have ended, and the auction that ended each."""
    results: dict[str, Legacy] = field(default_factory=dict)
    allocations: dict[str, Legacy] = field(default_factory=dict)
    observed: dict[str, list[Observation]] = field(default_factory=dict)
    fleets: dict[str, Fleet] = field(default_factory=dict)
    runs: dict[str, Run] = field(default_factory=dict)

    acts: dict[str, Answered] = field(default_factory=dict)
    offsets: dict[str, int] = field(default_factory=dict)
    calendar: datetime | None = None

    halt: Halted | None = None
    rewinds: int = 0
    """How often the log has been found to have gone backwards."""
    outage: Outage | None = None
    """The latest, together with any before it whose extension it cut into."""

    @property
    def market(self) -> Market:
        if self.configured is None:
            raise InputError("no_market", "no market has run on this log")
        return self.configured

    @property
    def base_network(self) -> Network:
        """The market's network, before any change to single elements."""
        return self.network or self.market.network

    @property
    def is_rewound(self) -> bool:
        """Then nothing clears: a closed auction may have had a result that the log has lost."""
        return self.halt is not None and self.halt.code == "log_rewound"

    @property
    def extended_until(self) -> datetime | None:
        """The time to which the latest outage moves the gates that it hit."""
        extension = timedelta(seconds=self.market.limits.gate_extension_s)
        return self.outage.end + extension if self.outage and extension else None

    def legacies(self) -> Iterator[Legacy]:
        """Results before allocations, each in order of name, however the entries arrived."""
        for group in (self.results, self.allocations):
            yield from (group[name] for name in sorted(group))

    def units_of(self, participant: str) -> dict[str, UnitTerms]:
        return self.fleets.get(participant, Fleet()).terms

    def has_units(self, auction: Live) -> bool:
        """Whether its closed book has any, or it takes some over from the day ahead."""
        listing, closure = auction.listing, auction.closure
        if closure is None or listing.origin:  # A case file's units bring their own states.
            return False
        if closure.units or any(run.is_ahead_of(auction) for run in self.runs.values()):
            return not listing.terms.cannot_link_on(closure.network)
        return False

    def runs_before(self, auction: Live) -> dict[str, Run]:
        """Those that its units may go on from, in order of time."""
        return {
            name: run
            for name, run in sorted(self.runs.items(), key=lambda each: each[1].starts[0])
            if auction.follows(name, run.stage) and run.starts[0] < auction.delivery_end
        }

    def network_in(self, periods: Collection[str], own: Network | None = None) -> Network:
        """The true limits for these periods, on a stage's own network or on the market's."""
        base = (own or self.base_network).during(list(periods))
        return changed(base, self.changes, periods, self.market.period_minutes)

    def network_of(self, listing: OpenAuction) -> Network:
        base, names = listing.network or self.base_network, listing.period_names
        if listing.is_day:
            return changed_by_period(base, self.changes, names, self.market.period_minutes)
        network = self.network_in(listing.periods, base.during(list(names)))
        return scaled(network, listing.capacity_share)

    def clearing_limit_s(self, auction: Live) -> float:
        own = auction.closure.time_limit_s if auction.closure else None
        return own or self.market.limits.clearing_s

    def attempt_of(self, name: str, attempt: int) -> Live | None:
        """The auction, unless this attempt at clearing it has ended."""
        live = self.live.get(name)
        return live if live and live.attempt == attempt and not live.failure else None

    def can_clear(self, auction: Live) -> bool:
        is_due = auction.status == "closed" and not self.is_rewound
        return is_due and auction.listing.auction in self.next_in_line()

    def next_in_line(self) -> dict[str, Live]:
        """The auctions that wait for no earlier stage of their periods, nor for a unit's state."""
        taken: set[str] = set()
        first = {}
        for name, auction in sorted(self.live.items(), key=lambda each: rank(each[1].listing)):
            if taken.isdisjoint(auction.periods) and not self._waits_for_units(auction):
                first[name] = auction
            taken |= auction.periods
        return first

    def _waits_for_units(self, auction: Live) -> bool:
        return self.has_units(auction) and any(
            other.delivery < auction.delivery
            and auction.follows(name, other.listing.terms.stage)
            and (not other.closure or self.has_units(other))
            for name, other in self.live.items()
        )


def rank(listing: OpenAuction) -> tuple[int, datetime, str]:
    """Auctions that share a period clear in this order."""
    return STAGE_RANKS[listing.terms.stage], listing.gate, listing.auction
