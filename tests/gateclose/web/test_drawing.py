import random
from itertools import combinations

import numpy as np
import pytest

from gateclose.web.drawing.curves import PRICES_MAX, curve, curves
from gateclose.web.drawing.layout import positions
from gateclose.web.drawing.network import diagram
from schemas import Auction, Network, Order

TERMS = Auction(id="a", design="standard", price_floor=-50, price_cap=200)


def random_order(chance, side):
    price = chance.choice([None, 10.0, round(chance.uniform(-40, 150), 2)])
    slope = chance.choice([None, 0, chance.uniform(0.1, 9)])
    end = None if None in (price, slope) else price + (slope if side == "sell" else -slope)
    terms = {"quantity": chance.uniform(0, 50), "price": price, "price_end": end}
    return Order(id="o", participant="p", side=side, node="A", **terms)


def willing_mw(order, price, at_its_own_price):
    """One order's quantity at a price, from its definition."""
    sign = 1 if order.side == "sell" else -1
    first = (-50 if sign > 0 else 200) if order.price is None else order.price
    if order.price_end not in (None, first):
        return order.quantity * min(1, max(0, (price - first) / (order.price_end - first)))
    return order.quantity * (at_its_own_price if price == first else sign * (price - first) > 0)


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_a_curve_is_the_sum_of_its_orders(side):
    chance = random.Random(side)
    for _ in range(40):
        orders = [random_order(chance, side) for _ in range(chance.randint(1, 12))]
        corners = curve(orders, TERMS)
        for at, (mw, price) in enumerate(corners):
            expected = sum(willing_mw(order, price, at % 2) for order in orders)
            assert mw == pytest.approx(expected, abs=1e-6)
        assert corners[-1, 0] == pytest.approx(sum(order.quantity for order in orders))


def test_a_large_book_gives_a_curve_of_bounded_size():
    chance = random.Random(0)
    orders = [random_order(chance, "sell") for _ in range(5000)]
    corners = curve(orders, TERMS)
    assert len(corners) == 2 * PRICES_MAX
    assert corners[-1, 0] == pytest.approx(sum(order.quantity for order in orders))


@pytest.mark.parametrize("price", [0, -50, 1e-6, 200])
def test_the_clearing_point_is_always_inside_the_frame(price):
    orders = [Order(id="o", participant="p", side="sell", node="A", quantity=5, price=price)]
    chart = curves(orders, TERMS, [(5, price, "")])
    assert chart.x[0] <= 5 <= chart.x[-1] and chart.y_range[0] <= price <= chart.y_range[1]


def test_each_curve_is_read_off_at_the_corners_of_the_other():
    terms = [("sell", 10, 20), ("sell", 10, 50), ("buy", 15, 60)]
    orders = [
        Order(id="o", participant="p", side=side, node="A", quantity=mw, price=price)
        for side, mw, price in terms
    ]
    chart = curves(orders, TERMS, [])
    supply, demand = (list(zip(chart.x, each.values, strict=True)) for each in chart.traces)
    assert chart.x == sorted(chart.x)
    assert {(0, 20), (10, 20), (10, 50), (15, 50), (20, 50)} <= set(supply)
    assert {(0, 60), (10, 60), (15, 60), (15, 0), (20, None)} == set(demand)


@pytest.mark.parametrize(
    ("count", "edges"),
    [
        (1, ()),
        (5, ()),
        (4, ((0, 1), (2, 3))),
        (7, tuple((0, n) for n in range(1, 7))),
        (8, tuple((n, n + 1) for n in range(7))),
        (5, tuple(combinations(range(5), 2))),
    ],
)
def test_the_nodes_of_a_small_grid_stand_apart(count, edges):
    points = positions(count, edges)
    assert points.min() >= 0 and points.max() <= 1
    assert all(np.hypot(*(a - b)) > 0.1 for a, b in combinations(points, 2))


def test_an_arrow_points_the_way_that_power_flows():
    lines = [{"id": "there", "from": "A", "to": "B"}, {"id": "back", "from": "B", "to": "A"}]
    network = Network(nodes=[{"id": "A"}, {"id": "B"}], lines=lines)
    drawn = diagram(network, {}, {"there": -5, "back": -5}, {"back"}, None)
    assert drawn.dots[0].x < drawn.dots[1].x
    assert [(wire.degrees, wire.is_binding) for wire in drawn.wires] == [(180, False), (0, True)]
    assert drawn.wires[0].y != drawn.wires[1].y
