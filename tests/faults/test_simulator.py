"""A few hundred simulated faults, and bugs planted to show that the simulator would find them."""

from collections import Counter
from itertools import count

import pytest

from flows.billing import closing
from flows.market import history, publication
from flows.market.state import State
from flows.sequencer import answers, clocks, inbox
from tests.faults.simulator.faults import KINDS
from tests.faults.simulator.log import MemoryLog, MemoryWriter
from tests.faults.simulator.world import simulate


@pytest.fixture(scope="module")
def reports():
    """The first seed crashes before and after every commit, and the others have every kind."""
    return [simulate(0), simulate(2, KINDS), simulate(3, KINDS)]


def test_nothing_is_lost_doubled_or_stuck(reports):
    struck = sum((report.faults for report in reports), Counter())
    assert struck.keys() == set(KINDS) and struck.total() > 300


def test_a_seed_repeats_exactly(reports):
    assert simulate(3, KINDS) == reports[-1]


def no_fencing(patch):
    patch(publication, "take_auction", lambda log, _: log.writer(str(sum(log.ends().values()))))


def billing_not_fenced(patch):
    ids, writer = count(), MemoryLog.writer
    patch(
        MemoryLog,
        "writer",
        lambda log, id: writer(log, next(ids) if id == closing.BILLING_ID else id),
    )


def offsets_forgotten(patch):
    offsets = inbox.Inbox.offsets
    patch(inbox.Inbox, "offsets", lambda self: offsets(self) | {"orders.north": 0})


def prices_in_a_transaction_of_their_own(patch):
    def commit(self, messages, commit=MemoryWriter.commit):
        offsets = commit(self, [each for each in messages if each.topic != "prices"])
        if prices := [each for each in messages if each.topic == "prices"]:
            commit(self, prices)
        return offsets

    patch(MemoryWriter, "commit", commit)


def resends_not_recognised(patch):
    patch(answers, "_answered", lambda *_: {})


def gates_closed_without_markers(patch):
    patch(inbox.Inbox, "is_done_before", lambda self, time_ms: self._clocks.now_ms() >= time_ms)


def an_order_at_the_gate_let_in(patch):
    orders_before = inbox.Inbox.orders_before
    patch(inbox.Inbox, "orders_before", lambda self, time_ms: orders_before(self, time_ms + 1))


def any_clock_believed(patch):
    patch(clocks.Clocks, "agree", lambda _: True)
    patch(clocks.Clocks, "is_in_future", lambda *_: False)


def witness_not_heard(patch):
    patch(history.Witness, "loss", lambda *_: None)


def late_results_never_cleared(patch):
    can_clear = State.can_clear
    patch(
        State, "can_clear", lambda self, auction: can_clear(self, auction) and not auction.delayed
    )


# Each with the faults that should bring it out, and what the verdict must then say.
BUGS = [
    (no_fencing, ["duplicate run"], "does not follow from those before it|exactly once"),
    (billing_not_fenced, [], "Invoice not issued exactly once"),
    (offsets_forgotten, ["crash after a write"], "no receipt, or two|stuck"),
    (prices_in_a_transaction_of_their_own, ["crash after a write"], "Prices not published"),
    (resends_not_recognised, ["duplicate event"], "taken 2 times"),
    (gates_closed_without_markers, ["crash before a write"], "taken 0 times|lapsed with orders"),
    (an_order_at_the_gate_let_in, [], "not refused as late"),
    (any_clock_believed, ["clock jump"], "(opened|closed) early"),
    (witness_not_heard, ["restore"], "without the word"),
    (late_results_never_cleared, ["clock jump", "delay before a write"], "stuck"),
]


@pytest.mark.parametrize(
    ("plant", "kinds", "finding"), BUGS, ids=[each[0].__name__ for each in BUGS]
)
def test_it_finds_a_planted_bug(monkeypatch, plant, kinds, finding):
    plant(monkeypatch.setattr)
    with pytest.raises(Exception, match=finding):
        for seed in range(1, 9):
            simulate(seed, kinds)
