"""Case files as consecutive periods of a simulated market.

A stage is known by its case's content, and each step looks at the state before it sends
anything. So a playback that was cut short goes on where it stopped, and repeats nothing.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import count

from clearing.admission import check_auction
from clearing.book_admission import BookAdmission
from clearing.day.admission import check_families, check_reserves
from clearing.networks.dc import Grid
from clearing.sequence import check_periods_of_networks, periods_sold
from clearing.settlement.unit_states import UnitHistory
from flows.log import Log
from flows.market.cases import parents_first
from flows.market.journal import entries
from flows.market.replay import cleared
from flows.simulated.market import Simulation
from schemas import Case, InputError, Network, Node, Stage, Unit
from schemas.base import NAME_LENGTH_MAX
from schemas.book import KINDS
from schemas.envelope import period_name, period_start
from schemas.inputs import CancelAuction, Carried, CloseGate, OpenAuction, Orders
from schemas.market import Market

BATCH_ORDERS = 5000
FIRST_PERIOD = datetime(2000, 1, 1, tzinfo=UTC)
# Every stage brings its own network and rules.
MARKET = Market(format=1, name="run", network=Network(nodes=(Node(id="none"),)))


@dataclass(frozen=True)
class Play:
    """One stage of a case, and the listing under which it is cleared."""

    listing: OpenAuction
    stage: Stage
    is_listed: bool
    units: UnitHistory | None
    """Shared by the stages of a sequence that has units, which are played in order."""


def check_case(case: Case) -> None:
    """Refuse, before anything is sent, what the sequencer would refuse half-way through."""
    check_periods_of_networks(case)
    if case.stages:
        periods_sold(case)
    for stage in _stages(case):
        network = stage.network or case.network
        check_auction(stage.auction, network)
        admission = BookAdmission(stage.auction, Grid(network))
        for order in (*stage.orders, *stage.linked):
            if isinstance(order, Unit) and case.stages and stage.auction.stage == "real_time":
                order = order.model_copy(update={"commitment": order.commitment or ()})
            admission.check(order)
        check_families(stage.blocks)
        check_reserves(_alone(stage, network))


def plan(log: Log, cases: Sequence[Case]) -> list[list[Play]]:
    """Each case's stages: as an earlier playback listed them, or in the next free periods."""
    listed = list(entries(log, OpenAuction))
    known = {listing.origin: listing for listing in listed if listing.origin}
    taken = {listing.auction for listing in listed}
    # A case's gates all lie at the end of its last period, which keeps those periods for it.
    free = max((_whole_minute(each.gate) for each in known.values()), default=FIRST_PERIOD)
    repeats, plays = Counter[str](), []
    for case in cases:
        digest = hashlib.sha256(case.model_dump_json(exclude_defaults=True).encode()).hexdigest()
        repeats[digest] += 1
        origin = f"{digest[:32]}-{repeats[digest]}"
        first = known.get(f"{origin}-0")
        own, units = [], UnitHistory() if any(stage.units for stage in case.stages) else None
        for new, stage in _listings(
            case, origin, period_start(first.periods[0]) if first else free
        ):
            listing = known.get(new.origin or "") or _with_free_name(new, taken)
            own.append(Play(listing, stage, new.origin in known, units))
            free = max(free, _whole_minute(listing.gate))
        plays.append(own)
    return plays


def play(simulation: Simulation, one: Play) -> None:
    """Open the gate, submit the orders, close the gate and clear: whatever is still to do."""
    name, state = one.listing.auction, simulation.state
    stage = one.stage
    if one.units:
        continued = one.units.with_units(_alone(stage, one.listing.network or MARKET.network))
        stage = stage.model_copy(update={"units": continued.units})
    if not one.is_listed:
        for refusal in simulation.tell(one.listing).refusals:
            raise InputError(refusal.code, refusal.message)
    if name in state.live and state.live[name].status == "open":
        _submit(simulation, name, stage)
        simulation.tell(CloseGate(auction=name))
    simulation.clear_closed()
    if one.units and stage.units:
        for case, result in cleared(simulation.log, name):
            one.units.record(case, result)


def _alone(stage: Stage, network: Network) -> Case:
    return Case.model_construct(**dict(stage) | {"format": 1, "network": network})


def _submit(simulation: Simulation, name: str, stage: Stage) -> None:
    book = simulation.state.books[name].orders
    due = (*stage.orders, *parents_first(stage.linked))
    orders = [each for each in due if each.id not in book.get(each.participant, ())]
    for at in range(0, len(orders), BATCH_ORDERS):
        batch = tuple(orders[at : at + BATCH_ORDERS])
        event = Orders.model_construct(auction=name, submit=batch, all_or_nothing=True)
        for refusal in simulation.tell(event).refusals[:1]:
            simulation.tell(CancelAuction(auction=name, reason=refusal.code))
            raise InputError(refusal.code, refusal.message)


def _stages(case: Case) -> tuple[Stage, ...]:
    book = {field: getattr(case, field) for field in (*KINDS, "reserve_requirements")}
    return case.stages or (Stage.model_construct(auction=case.terms, **book),)


def _listings(case: Case, origin: str, start: datetime) -> Iterator[tuple[OpenAuction, Stage]]:
    stages = _stages(case)
    sold = periods_sold(case) if case.stages else [case.terms.periods or ("",)]
    periods, last, end = {}, {}, start
    for at, (stage, names) in enumerate(zip(stages, sold, strict=True)):
        for name in names:
            last[name] = at
            if name not in periods:
                periods[name] = period_name(end)
                end += timedelta(minutes=stage.auction.minutes)
    seen: set[str] = set()
    for at, (stage, names) in enumerate(zip(stages, sold, strict=True)):
        listing = OpenAuction(
            terms=stage.auction,
            periods=tuple(periods[name] for name in names),
            gate=end + timedelta(milliseconds=at),
            manual=True,
            final=all(last[name] == at for name in names),
            network=stage.network or case.network,
            rules=case.rules,
            series="run",
            origin=f"{origin}-{at}",
            carried=_carried(case, set(names) - seen),
            reserve_requirements=stage.reserve_requirements or None,
        )
        seen.update(names)
        yield listing, stage


def _carried(case: Case, new_periods: set[str]) -> Carried | None:
    if not new_periods:
        return None
    if not case.stages:
        brought = {name: getattr(case, name) for name in ("holdings", "previous", "fixed_cost")}
        return Carried(alone=True, **brought)
    held = (each for each in case.holdings if each.period is None or each.period in new_periods)
    return Carried(holdings=tuple(held), previous=case.previous)


def _with_free_name(listing: OpenAuction, taken: set[str]) -> OpenAuction:
    wanted = listing.terms.id
    names = (f"{wanted[: NAME_LENGTH_MAX - 8]}~{n}" if n > 1 else wanted for n in count(1))
    name = next(each for each in names if each not in taken)
    taken.add(name)
    return listing if name == wanted else listing.model_copy(update={"alias": name})


def _whole_minute(moment: datetime) -> datetime:
    return moment.replace(second=0, microsecond=0)
