"""The state is a fold of the journal, with or without a snapshot, and does not grow with it."""

import random

import pytest

from flows.log import Message
from flows.market.journal import SNAPSHOTS, Follower, fold, snapshot
from flows.market.replay import cleared, replay
from flows.market.state import State
from flows.sequencer import loop
from schemas import InputError
from schemas.inputs import CancelAuction, CloseGate, NetworkUpdate, Orders, RerunAuction
from tests.flows.floor import CONGESTED, bid, listing, offer, right


def folded(log):
    state = State()
    for record in log.read("journal"):
        fold(state, record)
    return state


def followed(log, only=None):
    with Follower(log, only) as follower:
        follower.catch_up()
        return follower


def random_step(floor, chance):
    stage, number = chance.choice(["forward", "day_ahead", "real_time"]), chance.randrange(3)
    name = chance.choice([*floor.state.live, "none"])
    sender, order = chance.choice(["gen", "load", "trader"]), str(chance.randrange(4))
    make = chance.choice([bid, offer, lambda name, who, mw: right(name, mw, 5, who)])
    made = make(order, sender, chance.randrange(1, 90))
    change = chance.choice([{"submit": [made]}] * 3 + [{"replace": [made]}, {"cancel": [order]}])
    ready = [n for n, each in floor.state.next_in_line().items() if each.status == "closed"]
    opened = listing(f"{stage}{chance.random()}", stage, [number])
    update = NetworkUpdate(changes=[{"element": "A-B", "limit": chance.randrange(50, 150)}])
    actions = {
        lambda: floor.tell(Orders(auction=name, **change), sender): 12,
        lambda: floor.tell(opened): 3,
        lambda: floor.tell(CloseGate(auction=name)): 3,
        lambda: floor.tell(chance.choice([CancelAuction, RerunAuction])(auction=name)): 1,
        lambda: floor.tell(update): 1,
        lambda: ready and chance.choice([floor.clear] * 3 + [floor.fail])(ready[0]): 4,
        floor.restart: 1,
    }
    chance.choices(list(actions), list(actions.values()))[0]()


@pytest.mark.parametrize("seed", range(3))
def test_sequencer_snapshot_and_journal_agree_after_any_history(open_floor, monkeypatch, seed):
    monkeypatch.setattr(loop, "SNAPSHOT_BYTES_MIN", 5000)
    floor, chance = open_floor(), random.Random(seed)
    for _ in range(200):
        random_step(floor, chance)
    floor.sequencer.drain()
    assert floor.log.last(SNAPSHOTS)
    assert floor.state == folded(floor.log) == followed(floor.log).state
    comparisons = list(replay(floor.log))
    assert len(comparisons) > 1
    assert [each for each in comparisons if each.difference] == []


def test_what_a_restart_reads_does_not_grow_with_settled_history(open_floor, monkeypatch):
    monkeypatch.setattr(loop, "SNAPSHOT_BYTES_MIN", 20_000)
    for kept in ("ENDED_KEPT", "ENDED_BOOKS_KEPT", "ACTS_KEPT"):
        monkeypatch.setattr(f"flows.market.fold.{kept}", 4)
    floor, sizes = open_floor(), []
    for number in range(10, 40):
        floor.trade(listing(f"da{number}", periods=[number]), CONGESTED)
        floor.trade(listing(f"rt{number}", "real_time", [number]), CONGESTED)
        sizes.append(len(snapshot(floor.state, 0)))
    assert sizes[-1] < sizes[2] * 1.02
    assert followed(floor.log).folded_bytes < 30_000


def test_a_snapshot_that_cannot_be_read_is_passed_over(floor):
    floor.do(listing("a"))
    floor.log.append([Message(SNAPSHOTS, b'{"format": 99}\n{}')])
    assert followed(floor.log).state == floor.state


def test_an_entry_of_a_later_release_stops_the_fold_by_name(floor):
    floor.log.append([Message("journal", b"{}", "gateclose.journal.closed.v2 a")])
    with pytest.raises(InputError, match="journal_too_new"):
        followed(floor.log)


def test_a_flow_keeps_no_book_but_its_own(floor):
    for number, name in enumerate("ab"):
        floor.do(listing(name, periods=[number]))
        floor.submit(name, offer("o"))
    books = followed(floor.log, "a").state.books
    assert (books["a"].size(), books["b"].size()) == (1, 0)


def test_one_auctions_case_comes_back_with_the_holdings_that_it_had(floor):
    floor.trade(listing("rights", "forward"), [right("r")])
    result = floor.trade(listing("da"), CONGESTED)
    [(case, found)] = cleared(floor.log, "da")
    assert found.to_json() == result.to_json()
    assert ([each.quantity for each in case.holdings], len(case.orders)) == ([50], 3)
