"""Blocks and the other linked orders at the sequencer: refusals, families and credit."""

import random

import pytest

from clearing.day.admission import check_families
from gateclose.order_events import orders_message
from schemas.inputs import Orders
from tests.flows.blocks import block
from tests.flows.floor import bid, codes, listing, offer, period

STORE = {"id": "s", "participant": "gen", "node": "A", "charge_limit": 4, "discharge_limit": 4}


def open_day(floor):
    floor.do(listing("day", periods=(0, 1)))
    return floor


@pytest.fixture
def day(floor):
    return open_day(floor)


def send(floor, **changes):
    receipt = floor.tell(Orders(auction="day", **changes), "gen")
    return {each.order: each.code for each in receipt.refusals}


def chain(length, name="b"):
    return [block(f"{name}{n}", parent=f"{name}{n - 1}" if n else None) for n in range(length)]


@pytest.mark.parametrize(
    ("orders", "refused"),
    [
        ([block("a", parent="a")], {"a": "parent_circle"}),
        ([block("a", parent="b"), block("b", parent="a")], dict.fromkeys("ab", "parent_circle")),
        ([block("a", profile={period(7): 1})], {"a": "unknown_period"}),
        ([block("a", profile={})], {"a": "empty_profile"}),
        ([block("a", priority=1)], {"a": "priority_not_allowed"}),
        (
            [block("a", mw=0), block("b", parent="a"), block("c", parent="b"), block("d")],
            {"a": "empty_profile", "b": "unknown_parent", "c": "unknown_parent"},
        ),
        ([offer("a", period=period(0)), block("b", parent="a")], {"b": "unknown_parent"}),
        ([offer("a", period=period(7)), offer("b", period=period(0))], {"a": "unknown_period"}),
        ([offer("a"), offer("b", period=period(0))], {"a": "period_missing"}),
        ([STORE | {"capacity": 1, "initial": 2}], {"s": "initial_above_capacity"}),
        (chain(33)[::-1], {"b32": "family_too_deep"}),
        ([block(f"b{n}", group="g") for n in range(257)], {"b256": "group_too_large"}),
    ],
)
def test_each_fault_has_its_name(day, orders, refused):
    assert send(day, submit=orders, all_or_nothing=True) == refused | {None: "batch_refused"}
    assert not day.book("day")
    assert send(day, submit=orders) == refused
    assert {name for _, name in day.book("day")} == {each["id"] for each in orders} - refused.keys()


@pytest.mark.parametrize("opened", [listing("day"), listing("day", "forward", (0, 1))])
def test_only_a_day_takes_blocks(floor, opened):
    floor.do(opened)
    assert send(floor, submit=[block("a", profile={period(0): 1})]) == {
        "a": "linked_order_not_allowed"
    }


def test_a_malformed_block_is_refused_as_a_block(day):
    data = {"auction": "day", "submit": [block("a", min_ratio=2), block("b")]}
    [refusal] = day.deliver(orders_message(data, "gen", "1"), "gen").refusals
    assert refusal.message == "submit[0]: min_ratio: Input should be less than or equal to 1"
    with pytest.raises(ValueError, match=r"1 validation error for Orders\nsubmit.0.min_ratio"):
        Orders(**data)


def test_another_participants_block_is_as_unknown_as_none(day):
    before = day.submit("day", block("a", parent="theirs")).refusals
    day.submit("day", block("theirs", "trader"))
    assert day.submit("day", block("a", parent="theirs")).refusals == before
    assert [each.code for each in before] == ["unknown_parent"]


@pytest.mark.parametrize(
    ("changes", "refused", "left"),
    [
        ({"cancel": ["b0"]}, {"b0": "parent_has_children"}, "012"),
        ({"cancel": ["b0", "b1"]}, dict.fromkeys(["b0", "b1"], "parent_has_children"), "012"),
        ({"cancel": ["b0", "b2"]}, {"b0": "parent_has_children"}, "01"),
        ({"cancel": ["b0", "b1", "b2"]}, {}, ""),
        ({"cancel": ["b0"], "submit": [block("b0", price=5)]}, {}, "012"),
        ({"cancel": ["b0"], "replace": [block("b1")]}, {}, "12"),
        (
            {"cancel": ["b0"], "replace": [block("b1", parent="b3")], "submit": [block("b3")]},
            {},
            "123",
        ),
        ({"cancel": ["b2"], "submit": [block("b3", parent="b2")]}, {"b3": "unknown_parent"}, "01"),
        ({"replace": [offer("b0", period=period(0))]}, {"b0": "parent_has_children"}, "012"),
        ({"replace": [block("b0", parent="b2")]}, {"b0": "parent_circle"}, "012"),
        (
            {"cancel": ["b0"], "replace": [block("b1", mw=0)]},
            {"b0": "parent_has_children", "b1": "empty_profile"},
            "012",
        ),
        (
            {"replace": [block("b0", parent="c29")], "submit": chain(30, "c")},
            {"b0": "family_too_deep"},
            "012",
        ),
    ],
)
def test_a_family_is_judged_as_the_event_leaves_it(day, changes, refused, left):
    assert not send(day, submit=chain(3))
    assert send(day, **changes) == refused
    assert "".join(name[1] for _, name in day.book("day") if name[0] == "b") == left


def with_credit(open_floor, limit):
    return open_day(open_floor(participants=[{"name": "gen", "credit_limit": limit}]))


def test_no_event_leaves_a_broken_family_or_overdrawn_credit(open_floor):
    day, dice, names = with_credit(open_floor, 3000), random.Random(1), "abcdefg"

    def some():
        for name in dice.sample(names, dice.randrange(4)):
            links = {"parent": dice.choice([None, *names]), "group": dice.choice([None, "x", "y"])}
            yield block(name, side="buy", price=dice.randrange(10, 60), **links)

    seen = set()
    for _ in range(150):
        cancel = dice.sample(names, dice.randrange(1, 3))
        seen |= {*send(day, cancel=cancel, replace=[*some()], submit=[*some()]).values()}
        blocks = day.book("day").values()
        check_families(blocks)
        sets = {each.group or each.id for each in blocks}
        worst = sum(max(20 * b.price for b in blocks if name in (b.group, b.id)) for name in sets)
        assert day.sequencer._desk.exposures.total("gen") == 100 * worst <= 300_000
    assert seen >= {"parent_has_children", "parent_circle", "credit_limit_exceeded"}


STEPS = [{"period": period(n), "price": 10 + n, "quantity": 5} for n in (0, 1)]


@pytest.mark.parametrize(
    ("orders", "needed"),
    [
        ([bid("a", "gen", 10, 30, period=period(1))], 300),
        ([bid("a", "gen", 10, 30, periods=[period(0), period(1)])], 600),
        ([block("a", side="buy", price=30), block("b", side="buy", price=20)], 1000),
        ([block(str(p), side="buy", price=p, group="g") for p in (20, 30, 10)], 600),
        ([{"id": "c", "participant": "gen", "side": "buy", "node": "A", "steps": STEPS}], 105),
        ([STORE | {"capacity": 2, "efficiency": 0.8}], 2.5 * 3000),
    ],
)
@pytest.mark.parametrize("short", [0, 1])
def test_credit_covers_each_kind_and_a_group_once(open_floor, orders, needed, short):
    day = with_credit(open_floor, int(needed) - short)
    assert codes(day.submit("day", *orders)) == ["credit_limit_exceeded"] * short


def test_a_participant_has_room_for_so_many_linked_orders(open_floor):
    day = open_day(open_floor(limits={"linked_orders_per_auction": 2}))
    assert send(day, submit=chain(3)) == {"b2": "too_many_orders"}
    assert not send(day, cancel=["b1"], submit=[block("c"), offer("d", period=period(0))])
