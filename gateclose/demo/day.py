"""The course of the demo's day. Each step is skipped if the journal shows that it was taken."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from flows.market.calendar import delivering
from flows.market.journal import entries
from flows.market.submission import message
from flows.simulated.market import Simulation
from gateclose.demo.orders import energy_orders, late_order, rights_bids
from schemas import InputError, Order
from schemas.envelope import period_start
from schemas.inputs import Change, CloseGate, NetworkUpdate, OpenAuction, Orders
from schemas.market import Market

DAY = date(2026, 6, 17)
DERATED = Change(element="SUD-SICI", limit=500)
DERATED_HOURS = range(17, 21)
LATE_HOUR = 19


def listings(market: Market) -> list[OpenAuction]:
    """The calendar's auctions for the day, with gates that `control` closes instead of a clock."""
    return [each.model_copy(update={"manual": True}) for each in delivering(market, DAY)]


def local_hour(market: Market, period: str) -> int:
    return period_start(period).astimezone(ZoneInfo(market.time_zone)).hour


def play_day(simulation: Simulation) -> Iterator[OpenAuction]:
    """Yield each auction as its turn comes, and then play it."""
    state, log = simulation.state, simulation.log
    listed = {listing.auction for listing in entries(log, OpenAuction)}
    is_derated = any(entries(log, NetworkUpdate))
    for listing in listings(state.market):
        yield listing
        name = listing.auction
        if listing.terms.stage == "day_ahead" and not is_derated:
            is_derated = bool(simulation.tell(_derating(state.market)))
        if name not in listed:
            for refusal in simulation.tell(listing).refusals:
                raise InputError(refusal.code, refusal.message)
        if name in state.live and state.live[name].status == "open":
            _trade(simulation, listing)
        simulation.clear_closed()


def _trade(simulation: Simulation, listing: OpenAuction) -> None:
    """Each participant sends its orders on its own topic, and the gate closes."""
    name, stage = listing.auction, listing.terms.stage
    hour = local_hour(simulation.state.market, listing.periods[0])
    if stage == "forward":
        orders = rights_bids(listing.series or "")
    else:
        orders = energy_orders(hour, is_real_time=stage == "real_time")
    by_sender: dict[str, list[Order]] = defaultdict(list)
    for order in orders:
        if order.participant not in simulation.state.books[name].orders:
            by_sender[order.participant].append(order)
    events = {who: Orders(auction=name, submit=tuple(own)) for who, own in by_sender.items()}
    simulation.log.append([message(event, sender) for sender, event in events.items()])
    simulation.sequencer.drain()
    simulation.tell(CloseGate(auction=name))
    if stage == "day_ahead" and hour == LATE_HOUR:
        late = late_order()
        simulation.tell(Orders(auction=name, submit=(late,)), late.participant)


def _derating(market: Market) -> NetworkUpdate:
    start, end = (
        datetime.combine(DAY, time(hour), ZoneInfo(market.time_zone))
        for hour in (DERATED_HOURS.start, DERATED_HOURS.stop)
    )
    reason = "One of the cables to Sicily is out for repair"
    return NetworkUpdate(changes=(DERATED,), start=start, end=end, reason=reason)
