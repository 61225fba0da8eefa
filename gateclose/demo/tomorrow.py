"""After the demo's day: a gate that stays open until a visitor has bid in it."""

import hashlib
import secrets
import time
from datetime import timedelta
from itertools import count

from flows.market.journal import entries
from flows.simulated.market import Simulation
from gateclose.demo.day import Demo, listings, open_auction, send_book
from schemas.inputs import CloseGate, OpenAuction, Register

TRADER = "Southern Renewables"
QUIET_S = 15.0
"""The gate closes this long after the trader's last change."""


def admit_trader(simulation: Simulation) -> str:
    """Give the trader a new token, and return it."""
    token = secrets.token_urlsafe(24)
    hashed = {"token_sha256": hashlib.sha256(token.encode()).hexdigest()}
    simulation.tell(
        Register(participant=simulation.state.participants[TRADER].model_copy(update=hashed))
    )
    return token


class Tomorrow:
    """The next day-ahead auction has everybody's orders but the trader's."""

    def __init__(self, simulation: Simulation, demo: Demo) -> None:
        self._simulation, self._demo = simulation, demo
        self._name = self._open()
        self._orders: object = None
        self._changed_at = time.monotonic()

    def step(self) -> None:
        """Close the gate once the trader has bid and gone quiet. After it, open the next."""
        state = self._simulation.state
        if self._name not in state.live:
            self._name = self._open()
        orders = dict(state.books[self._name].orders.get(TRADER, {}))
        if orders != self._orders:
            self._orders, self._changed_at = orders, time.monotonic()
        is_quiet = time.monotonic() - self._changed_at > QUIET_S
        if orders and is_quiet and state.live[self._name].status == "open":
            self._simulation.tell(CloseGate(auction=self._name))

    def _open(self) -> str:
        """The first that has not ended, which an earlier start may have left open."""
        simulation, demo, state = self._simulation, self._demo, self._simulation.state
        listed = {each.auction for each in entries(simulation.log, OpenAuction)}
        days = (demo.day + timedelta(days=ahead) for ahead in count(1))
        listing = next(
            each
            for day in days
            for each in listings(simulation.log, state.market, day)
            if each.terms.stage == "day_ahead"
            and (each.auction in state.live or each.auction not in listed)
        )
        if listing.auction not in listed:
            open_auction(simulation, listing)
            book = demo.orders_for(state.market, listing)
            send_book(simulation, listing.auction, (o for o in book if o.participant != TRADER))
        return listing.auction
