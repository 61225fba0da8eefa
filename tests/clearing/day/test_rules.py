"""The day auction's rules, each on a book small enough to work out by hand."""

import gzip
import json
from decimal import Decimal

import pytest

import gateclose
from clearing.day import search
from clearing.sequence import statements
from schemas import Case, InputError
from tests.clearing.day.books import MARKET, block, cleared, day, prices, ratios, steps
from tests.support import reference_data

TWO_ZONES = {
    "nodes": [{"id": "A"}, {"id": "B"}],
    "lines": [{"id": "AB", "from": "A", "to": "B", "limit": 50, "by_period": {"2": {"limit": 10}}}],
}
ACROSS = [
    *steps("hydro", "sell", 10, 200),
    *steps("gas", "sell", 60, 200, node="B"),
    *steps("town", "buy", 100, 80, node="B"),
]


def test_dropping_the_worst_loser_is_not_the_best_that_can_be_done():
    """Together they flood the market, and `big` loses most. Alone, it gains more than `small`."""
    result = cleared(blocks=[block("big", 30, 95), block("small", 25, 40)])
    assert ratios(result) == {"big": 1, "small": 0}
    assert result.welfare == pytest.approx(2 * (100 * 100 - 95 * 30 - 5 * 60))


@pytest.mark.parametrize(
    ("priorities", "winner"), [((None, None), "a"), ((2, 1), "b"), ((None, 5), "b")]
)
def test_between_identical_blocks_priority_and_then_the_id_decide(priorities, winner):
    blocks = [
        block(name, 40, 70, priority=rank) for name, rank in zip("ab", priorities, strict=True)
    ]
    assert ratios(cleared(blocks=blocks)) == {name: float(name == winner) for name in "ab"}


def test_a_bid_block_at_the_money_is_taken_for_its_volume():
    result = cleared(blocks=[block("smelter", 60, 30, side="buy")])
    assert (ratios(result), result.volume, prices(result)) == ({"smelter": 1}, 260, [60, 60])


@pytest.mark.parametrize(("priority", "ratio"), [(1, 1), (3, 0)])
def test_priority_decides_between_a_block_and_steps_at_its_price(priority, ratio):
    orders = [*steps("town", "buy", 100, 100), *steps("gas", "sell", 60, 150, priority=2)]
    result = cleared(orders, blocks=[block("coal", 60, 30, priority=priority)])
    assert ratios(result) == {"coal": ratio}


def test_equal_orders_for_several_periods_share_pro_rata():
    terms = {"participant": "H", "side": "sell", "node": "A", "price": 30, "periods": ["1", "2"]}
    hourly = [terms | {"id": "large", "quantity": 150}, terms | {"id": "small", "quantity": 50}]
    result = cleared([*MARKET, *hourly])
    assert (result.awards["large"], result.awards["small"]) == pytest.approx((75, 25))
    assert result.order_prices["large"] == pytest.approx(30)


def test_a_sloped_order_for_several_periods_meets_their_mean_price():
    orders = [
        *MARKET[:2],
        *steps("wind", "sell", 10, 200, periods="1"),
        *steps("gas", "sell", 50, 200, periods="2"),
    ]
    terms = {"id": "ramp", "participant": "H", "side": "sell", "node": "A", "periods": ["1", "2"]}
    result = cleared([*orders, terms | {"price": 20, "price_end": 40, "quantity": 60}])
    assert (result.awards["ramp"], *prices(result)) == pytest.approx((30, 10, 50))


def test_a_ramp_holds_a_complex_order_back_and_leaves_its_first_period_free():
    orders = [
        *MARKET[:2],
        *steps("wind", "sell", 10, 200, periods="1"),
        *steps("gas", "sell", 60, 200, periods="2"),
    ]
    plant = {"id": "plant", "participant": "C", "side": "sell", "node": "A", "ramp_up": 30}
    plant["steps"] = [{"period": period, "price": 40, "quantity": 80} for period in "12"]
    # Another MW in both periods would lose 30 in the first and gain only 20 in the second.
    result = cleared(orders, complex_orders=[plant])
    assert result.schedules["plant"] == pytest.approx({"1": 0, "2": 30})


def test_a_full_store_is_paid_to_burn_energy_at_a_negative_price():
    store = {"id": "store", "participant": "S", "node": "A", "efficiency": 0.5}
    store |= {"charge_limit": 30, "discharge_limit": 30, "capacity": 5, "initial": 5}
    orders = [*steps("town", "buy", 100, 10), *steps("wind", "sell", -50, 100)]
    result = cleared(orders, terms={"price_floor": -500}, storage=[store])
    # Charging 40 MWh stores 20, and discharging those takes the rest of both hours.
    assert sum(result.schedules["store"].values()) == pytest.approx(-20)
    assert result.payments["S"] == Decimal("1000.00")


def test_a_lossless_store_stands_still_at_equal_prices():
    store = {"id": "store", "participant": "S", "node": "A", "capacity": 20}
    result = cleared(storage=[store | {"charge_limit": 10, "discharge_limit": 10}])
    assert result.schedules["store"] == {"1": 0, "2": 0}


def test_limits_differ_by_period_and_a_negative_one_forces_a_flow():
    line = TWO_ZONES["lines"][0] | {"by_period": {"2": {"limit": -20, "reverse_limit": 50}}}
    orders = [*ACROSS, *steps("village", "buy", 100, 30)]
    result = cleared(orders, TWO_ZONES | {"lines": [line]}, blocks=[block("coal", 5, 10)])
    assert [period.flows["AB"] for period in result.periods.values()] == [50, -20]


def test_make_whole_is_funded_by_the_days_buyers_on_lines_of_their_own():
    case = day(terms={"commitment_pricing": "make_whole"}, blocks=[block("coal", 40, 120)])
    result = gateclose.clear(case)
    # The town buys 200 MWh and the pump 40, all at 20, and they share 4,800 likewise.
    assert (result.payments["town"], result.payments["pump"]) == (-8000, -1600)
    assert (result.payments["K"], result.operator_surplus) == (9600, 0)
    lines = statements(case, result)["pump"].lines
    assert [(line.kind, line.period, line.amount) for line in lines] == [
        ("trade", "1", -400),
        ("trade", "2", -400),
        ("make_whole_funding", None, -800),
    ]


def test_a_min_quantity_order_is_made_whole_in_its_own_period_beside_a_block():
    orders = [*MARKET, *steps("lump", "sell", 40, 120, periods="1", min_quantity=120)]
    result = cleared(
        orders, terms={"design": "jetra", "stage": "day_ahead"}, blocks=[block("k", 10, 5)]
    )
    assert (prices(result), result.make_whole) == ([20, 60], {"lump-1": 2400})


def test_rights_clear_beside_a_block_and_take_their_share_of_the_line():
    network = TWO_ZONES | {"lines": [TWO_ZONES["lines"][0] | {"reactance": 0.1}]}
    right = {"participant": "T", "side": "buy", "price": 70, "quantity": 4, "period": "2"}
    rights = [
        right | {"id": "option", "type": "option", "source": "A", "sink": "B"},
        right | {"id": "gate", "type": "flowgate", "element": "AB"},
    ]
    terms = {"design": "jetra", "stage": "day_ahead"}
    result = cleared([*ACROSS, *rights], network, terms, blocks=[block("coal", 5, 1)])
    assert (result.order_prices["option"], result.order_prices["gate"]) == (50, 50)
    assert result.periods["2"].flows["AB"] == pytest.approx(2)


def test_rights_pay_out_and_real_time_settles_period_by_period():
    right = {"id": "r", "participant": "T", "side": "buy", "type": "obligation", "price": 5}
    forward = {"id": "month", "design": "jetra", "periods": ["1", "2"]}
    real_time = {"id": "now", "design": "standard", "stage": "real_time", "periods": ["2"]}
    later = [*ACROSS[1:4:2], *steps("town", "buy", 100, 90, node="B", periods="2")]
    stages = [
        {"auction": forward, "orders": [right | {"source": "A", "sink": "B", "quantity": 30}]},
        {"auction": day().auction, "orders": ACROSS, "blocks": [block("coal", 50, 20, node="B")]},
        {"auction": real_time, "orders": later},
    ]
    month, ahead, now = gateclose.clear(Case(format=1, network=TWO_ZONES, stages=stages)).stages
    assert month.awards == {"r": 10}  # The strip gets the tighter period's limit.
    assert [period.payments["T"] for period in ahead.periods.values()] == [500, 500]
    assert (now.payments["K"], now.payments["town"]) == (-20 * 60, -10 * 60)


@pytest.mark.parametrize("design", ["uppo", "charges", "standard"])
def test_a_day_without_linked_orders_is_its_periods_auctions(design):
    result = cleared(ACROSS, TWO_ZONES, {"design": design})
    for period, limit in (("1", 50), ("2", 10)):
        network = TWO_ZONES | {"lines": [{"id": "AB", "from": "A", "to": "B", "limit": limit}]}
        orders = [order for order in ACROSS if order["period"] == period]
        alone = cleared(orders, network, {"design": design, "periods": [period]})
        assert result.periods[period] == alone
    assert result.payments["town"] == sum(p.payments["town"] for p in result.periods.values())


def test_one_period_may_take_the_midpoint():
    orders = [
        *steps("town", "buy", 70, 100, periods="1"),
        *steps("coal", "sell", 30, 100, periods="1"),
    ]
    result = cleared(orders, terms={"periods": ["1"], "price_rule": "midpoint"})
    assert (result.prices, result.periods) == ({"A": pytest.approx(50)}, None)


@pytest.mark.parametrize("limit", ["time", "work"])
def test_a_search_that_is_stopped_has_a_valid_result_and_says_its_gap(limit, monkeypatch):
    monkeypatch.setattr(search, "WORK_MAX", 0)
    terms = {"time_limit_s": 1e-9} if limit == "time" else {}
    result = cleared(terms=terms, blocks=[block("big", 30, 95), block("small", 25, 40)])
    assert [notice.code for notice in result.notices] == ["gap_not_reached"]
    assert result.welfare * (1 + result.gap) >= 2 * (100 * 100 - 95 * 30 - 5 * 60)


def test_an_offer_without_a_price_is_cut_at_the_floor_beside_a_block():
    orders = [*MARKET, *steps("wind", "sell", None, 200, periods="1")]
    result = cleared(orders, blocks=[block("smelter", 50, 10, side="buy")])
    assert (result.curtailed, prices(result), ratios(result)) == (
        {"wind-1": 40},
        [0, 60],
        {"smelter": 1},
    )


def test_a_load_that_no_selection_can_serve_is_refused_with_its_period():
    with pytest.raises(InputError, match=r"period '2'.*'load-2'.*infeasible_must_run"):
        cleared([*MARKET, *steps("load", "buy", None, 500, periods="2")], blocks=[block("k", 9, 9)])


@pytest.mark.parametrize("date", ["01", "02", "03", "04", "06", "07", "08", "09"])
def test_a_real_italian_day_has_every_block_decision_that_gme_published(date):
    folder = reference_data() / "gme" / "2025-04"
    published = json.loads((folder / "published.json").read_bytes())[f"mgp-2025-04-{date}"]
    text = gzip.decompress((folder / f"mgp-2025-04-{date}.json.gz").read_bytes())
    result = gateclose.clear(Case.model_validate_json(text))
    assert published["status"] == {
        name: "ACC" if each.ratio else "PREJ" if each.paradoxical else "REJ"
        for name, each in result.blocks.items()
    }
    assert result.welfare == pytest.approx(published["welfare"], abs=0.01)
