import random

import pytest

from flows.sequencer.credit import Exposures
from schemas.inputs import Orders, Register
from schemas.market import Participant
from tests.flows.floor import CONGESTED, bid, codes, listing, offer, right

TERMS = {"design": "jetra", "price_floor": -100, "price_cap": 1000}


def grant(floor, limit, name="trader"):
    floor.do(Register(participant=Participant(name=name, credit_limit=f"{limit:.2f}")))


@pytest.mark.parametrize(
    ("stage", "order", "needed"),
    [
        ("day_ahead", bid("o", "trader", 10, 80), 10 * 80),
        ("day_ahead", bid("o", "trader", 10, None), 10 * 1000),
        ("day_ahead", offer("o", "trader", 10, -30), 10 * 30),
        ("day_ahead", bid("o", "trader", 10, 80, virtual=True), 10 * (80 + 100)),
        ("day_ahead", offer("o", "trader", 10, 80, virtual=True), 10 * (1000 - 80)),
        ("day_ahead", right("o", 10, 7, type="bilateral"), 10 * 7),
        # The forward round sells two periods, and floor to cap is 1100.
        ("forward", offer("o", "trader", 10, 80), 2 * 10 * (1000 - 80)),
        ("forward", right("o", 10, 7), 2 * 10 * (7 + 1100)),
        ("forward", right("o", 10, 7, side="sell"), 2 * 10 * (1100 - 7)),
        ("forward", right("o", 10, 7, source={"A": 2}, sink={"B": 2}), 2 * 10 * (7 + 2200)),
        ("forward", right("o", 10, 7, type="option"), 2 * 10 * 7),
        ("forward", bid("o", "trader", 10, 7, None, type="flowgate", element="A-B"), 2 * 10 * 7),
        ("forward", offer("o", "trader", 10, 7, None, type="flowgate", element="A-B"), 20 * 1093),
    ],
)
def test_an_order_needs_its_worst_case_to_the_cent(floor, stage, order, needed):
    floor.do(listing("a", stage, [0, 1] if stage == "forward" else [0], terms=TERMS))
    grant(floor, needed - 0.01)
    assert codes(floor.submit("a", order)) == ["credit_limit_exceeded"]
    grant(floor, needed)
    assert floor.submit("a", order).status == "accepted"


def test_credit_spans_auctions_and_comes_back_on_a_cancellation(floor):
    floor.do(listing("one"))
    floor.do(listing("two", periods=[1]))
    floor.submit("one", bid("early", "trader", 6, 100))
    grant(floor, 1000)
    receipt = floor.submit("two", bid("a", "trader", 3, 100), bid("b", "trader", 3, 100))
    assert (receipt.accepted, codes(receipt)) == (("a",), ["credit_limit_exceeded"])
    grant(floor, 0)
    floor.do(Orders(auction="one", replace=[bid("early", "trader", 5, 100)]), "trader")
    grant(floor, 1000)
    floor.do(Orders(auction="one", cancel=["early"]), "trader")
    assert floor.submit("two", bid("b", "trader", 7, 100)).status == "accepted"


def test_positions_and_debts_use_credit_until_their_period_is_settled(open_floor):
    floor = open_floor(credit_spread=200)
    floor.trade(listing("rights", "forward"), [right("r", 50, 5), right("x", 80, 4, "gen")])
    # The 50 MW were bought at 4, and may lose 200 each.
    assert Exposures(floor.state).total("trader") == (50 * 4 + 50 * 200) * 100
    short = offer("v", "trader", 10, 0, "B", virtual=True)
    floor.trade(listing("da"), [*CONGESTED, short])
    assert Exposures(floor.state).total("trader") == (50 * 4 + 10 * 200) * 100
    assert Exposures(floor.state).total("load") == 150 * 50 * 100
    floor.trade(listing("rt", "real_time"), CONGESTED)
    assert Exposures(floor.state).total("trader") == Exposures(floor.state).total("load") == 0


def test_random_changes_are_accepted_exactly_while_they_fit(floor):
    chance, book = random.Random(1), {}
    floor.do(listing("a"))
    grant(floor, 5000)
    for step in range(120):
        name, mw = str(chance.randrange(8)), chance.randrange(1, 20)
        order = [bid(name, "trader", mw, 100)]
        change = {"replace" if name in book else "submit": order}
        if name in book and chance.random() < 0.3:
            change, mw = {"cancel": [name]}, 0
        fits = sum((book | {name: mw}).values()) <= 50
        assert (floor.tell(Orders(auction="a", **change), "trader").status == "accepted") == fits
        book = {key: size for key, size in (book | {name: mw}).items() if size} if fits else book
        if step == 60:
            floor.restart()
