"""The course of a demo's day. Each step is skipped if the journal shows that it was taken."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple

from flows.log import Log
from flows.market.calendar import delivering
from flows.market.journal import entries
from flows.market.submission import message
from flows.simulated.market import Simulation
from gateclose.demo import MARKET_FILE, blocks, orders
from gateclose.demo.incidents import DAY, derating
from gateclose.demo.summary import show_day
from schemas import InputError
from schemas.book import AnyOrder
from schemas.inputs import CloseGate, NetworkUpdate, OpenAuction, Orders
from schemas.market import Market


class Demo(NamedTuple):
    market_file: Path
    day: date
    orders_for: Callable[[Market, OpenAuction], Iterable[AnyOrder]]
    show: Callable[[Log, Market, Sequence[OpenAuction]], None]
    has_incidents: bool = False


# Their days are a week apart, so that both can be played on one log, and traded on from there.
DEMOS = {
    "uppo": Demo(MARKET_FILE, DAY, orders.orders_for, show_day, has_incidents=True),
    "blocks": Demo(
        MARKET_FILE.with_name("blocks.toml"),
        date(2026, 6, 24),
        blocks.orders_for,
        blocks.show_blocks,
    ),
}


def listings(log: Log, market: Market, day: date) -> list[OpenAuction]:
    """The calendar's auctions for the day, with gates that `control` closes instead of a clock.

    An earlier release sold the day ahead hour by hour, and a log that it began goes on that way.
    """
    begun = {each.series for each in entries(log, OpenAuction) if len(each.periods) == 1}
    hourly = {"strip": "period"}
    stages = [s.model_copy(update=hourly) if s.name in begun else s for s in market.stages]
    sold = delivering(market.model_copy(update={"stages": tuple(stages)}), day)
    return [each.model_copy(update={"manual": True}) for each in sold]


def play_day(
    simulation: Simulation, demo: Demo, auctions: Sequence[OpenAuction]
) -> Iterator[OpenAuction]:
    """Yield each auction as its turn comes, and then play it."""
    state, log = simulation.state, simulation.log
    listed = {listing.auction for listing in entries(log, OpenAuction)}
    is_derated = any(entries(log, NetworkUpdate))
    for listing in auctions:
        yield listing
        name, is_eventful = (
            listing.auction,
            demo.has_incidents and listing.terms.stage == "day_ahead",
        )
        if is_eventful and not is_derated:
            is_derated = bool(simulation.tell(derating(state.market)))
        if name not in listed:
            open_auction(simulation, listing)
        if name in state.live and state.live[name].status == "open":
            send_book(simulation, name, demo.orders_for(state.market, listing))
            simulation.tell(CloseGate(auction=name))
            if is_eventful and listing.is_day:
                late = orders.late_order(listing.periods[-1])
                simulation.tell(Orders(auction=name, submit=(late,)), late.participant)
        simulation.clear_closed()


def open_auction(simulation: Simulation, listing: OpenAuction) -> None:
    for refusal in simulation.tell(listing).refusals:
        raise InputError(refusal.code, refusal.message)


def send_book(simulation: Simulation, name: str, book: Iterable[AnyOrder]) -> None:
    """Each participant sends all its orders as one event on its own topic."""
    by_sender: dict[str, list[AnyOrder]] = defaultdict(list)
    for order in book:
        if order.participant not in simulation.state.books[name].orders:
            by_sender[order.participant].append(order)
    events = {who: Orders(auction=name, submit=tuple(own)) for who, own in by_sender.items()}
    simulation.log.append([message(event, sender) for sender, event in events.items()])
    simulation.sequencer.drain()
