"""A small live market for tests: the real log and sequencer, and clearing without Prefect."""

import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

from clearing.stage import clear_auction
from flows.billing.closing import close_periods
from flows.log import RESULTS
from flows.market.cases import closed_book
from flows.market.held_units import cleared_with_room
from flows.market.journal import Follower, published
from flows.market.publication import failure_messages, result_messages, take_auction
from flows.market.submission import await_receipt, message, send_message
from flows.sequencer import Sequencer
from schemas.inputs import CloseGate, OpenAuction, Orders
from schemas.market import Market
from schemas.orders import OPERATOR
from schemas.outputs import Awards

NETWORK = {
    "nodes": [{"id": "A"}, {"id": "B"}],
    "lines": [{"id": "A-B", "from": "A", "to": "B", "reactance": 1, "limit": 100}],
}
_STAGES = {"forward": (0, "jetra"), "day_ahead": (1, "standard"), "real_time": (2, "jetra")}


def market(**fields):
    participants = [{"name": name} for name in ("gen", "load", "trader")]
    base = {"format": 1, "name": "test", "network": NETWORK, "participants": participants}
    return Market.model_validate(base | fields)


def period(number):
    return f"{datetime(2040, 1, 1, tzinfo=UTC) + timedelta(hours=number):%Y-%m-%dT%H:%MZ}"


def in_seconds(seconds):
    return datetime.now(UTC) + timedelta(seconds=seconds)


def listing(name, stage="day_ahead", periods=(0,), gate=None, terms=None, **fields):
    rank, design = _STAGES[stage]
    return OpenAuction(
        terms={"id": name, "design": design, "stage": stage} | (terms or {}),
        periods=[period(number) for number in periods],
        gate=gate or datetime(2039, 1, 1 + rank, tzinfo=UTC),
        **fields,
    )


def bid(name, participant="load", quantity=150, price=100, node="B", **fields):
    terms = {"side": "buy", "quantity": quantity, "price": price, "node": node}
    return {"id": name, "participant": participant, **terms, **fields}


def offer(name, participant="gen", quantity=200, price=20, node="A", **fields):
    return bid(name, participant, quantity, price, node, side="sell", **fields)


def right(name, quantity=50, price=5, participant="trader", **fields):
    path = {"type": "obligation", "source": "A", "sink": "B"}
    return bid(name, participant, quantity, price, None, **(path | fields))


# The line is full: A clears at 20 and B at 50, and 100 MW flow.
CONGESTED = [offer("cheap"), offer("dear", price=50, node="B"), bid("demand")]


def codes(receipt):
    return [refusal.code for refusal in receipt.refusals]


def plain_copy(source, target):
    """As SQLite's own `.backup` and `.restore` do it."""
    with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)


class Floor:
    def __init__(self, log, witness=None, **fields):
        self.log, self.market, self._witness = log, market(**fields), witness
        self.sequencer = Sequencer(log, self.market, witness=witness)
        self.sequencer.drain()

    @property
    def state(self):
        return self.sequencer.state

    def restart(self):
        self.sequencer.close()
        self.sequencer = Sequencer(self.log, self.market, witness=self._witness)

    def deliver(self, outgoing, sender):
        sent = send_message(self.log, outgoing, sender)
        self.sequencer.drain()
        return await_receipt(self.log, sent, 30)

    def tell(self, data, sender=OPERATOR, id=None):
        return self.deliver(message(data, sender, id), sender)

    def do(self, data, sender=OPERATOR):
        receipt = self.tell(data, sender)
        assert receipt.status == "accepted", receipt
        return receipt

    def submit(self, auction, *orders, **fields):
        event = Orders(auction=auction, submit=orders, **fields)
        return self.tell(event, orders[0]["participant"])

    def book(self, auction):
        return {(o.participant, o.id): o for o in self.state.books[auction].listed()}

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            self.sequencer.step(0.05)

    def trade(self, opened, orders):
        """Open, submit, close and clear."""
        self.do(opened)
        for order in orders:
            assert self.submit(opened.auction, order).status == "accepted"
        self.do(CloseGate(auction=opened.auction))
        return self.clear(opened.auction)

    def clear(self, auction, drain=True):
        with take_auction(self.log, auction) as writer, Follower(self.log, auction) as follower:
            follower.catch_up()
            assert auction in follower.state.next_in_line()
            book = closed_book(follower.state, follower.state.live[auction])
            book, result = cleared_with_room(book, lambda each: clear_auction(each.case))
            writer.commit(result_messages("test", book, result, None))
        if drain:
            self.sequencer.drain()
        return result

    def fail(self, auction):
        with take_auction(self.log, auction) as writer:
            live = self.state.live[auction]
            writer.commit(failure_messages("test", live, "infeasible", "order 'secret' is why"))
        self.sequencer.drain()

    def bill(self, now=datetime(2040, 2, 1, tzinfo=UTC)):
        """Close the billing periods ended by then. Returns the invoices by participant."""
        closed = close_periods(self.log, now)
        self.sequencer.drain()
        return {invoice.participant: invoice for each in closed for invoice in each.invoices}

    def awards(self, participant):
        return list(published(self.log, RESULTS + participant, Awards))
