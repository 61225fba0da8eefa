"""Participants' credit, worked out by the sequencer's own rules on their part of the market."""

from collections.abc import Collection
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from flows.market.state import Book, Legacy, State
from flows.sequencer.credit import Exposures
from gateclose.web.index import reading
from gateclose.web.site import Site


class Credit(NamedTuple):
    limit: Decimal | None
    used: Decimal

    @property
    def left(self) -> Decimal | None:
        """A limit may have been lowered beneath what is in use."""
        return None if self.limit is None else max(Decimal("0.00"), self.limit - self.used)


def credit_in(state: State, participant: str) -> Credit:
    grants = state.participants.get(participant)
    used = Decimal(Exposures(state).total(participant)).scaleb(-2)
    return Credit(grants.credit_limit if grants else None, used)


def part_of(site: Site, participants: Collection[str]) -> State:
    """The market with these participants' orders and holdings, and nobody else's."""
    state, wanted = site.state, set(participants)

    def held(group: dict[str, Legacy]) -> dict[str, Legacy]:
        return {
            name: replace(each, holdings=tuple(p for p in each.holdings if p.participant in wanted))
            for name, each in group.items()
        }

    books = {name: Book() for name in state.live}
    for participant in wanted:
        for entry in reading.bid_in(site.store, participant, list(books)):
            orders = site.books.orders(entry, participant)
            books[entry.name].orders[participant] = {order.id: order for order in orders}
    return replace(
        state, books=books, results=held(state.results), allocations=held(state.allocations)
    )
