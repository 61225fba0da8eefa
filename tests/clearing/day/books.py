"""One-line parts of two-period days, for tests whose figures are worked out by hand."""

import gateclose
from schemas import Case


def steps(name, side, price, quantity, node="A", periods="12", **terms):
    fields = {"participant": name, "side": side, "node": node, "price": price, "quantity": quantity}
    return [{"id": f"{name}-{period}", "period": period, **fields, **terms} for period in periods]


def block(name, price, profile, side="sell", **terms):
    profile = dict.fromkeys("12", profile) if isinstance(profile, int) else profile
    fields = {"id": name, "participant": "K", "side": side, "node": "A"}
    return fields | {"price": price, "profile": profile} | terms


MARKET = [
    *steps("town", "buy", 100, 100),
    *steps("pump", "buy", 20, 50),
    *steps("gas", "sell", 60, 150),
]
"""Gas serves the town at 60. With more than 100 MW of cheaper supply, the pump sets 20."""


def day(orders=MARKET, network=None, terms=(), **books):
    auction = {"id": "day", "design": "standard", "periods": ["1", "2"], **dict(terms)}
    network = network or {"nodes": [{"id": "A"}]}
    return Case(format=1, auction=auction, network=network, orders=orders, **books)


def cleared(*parts, **fields):
    result = gateclose.clear(day(*parts, **fields))
    assert result.route is None
    return result


def prices(result, node="A"):
    return [period.prices[node] for period in result.periods.values()]


def ratios(result):
    return {name: each.ratio for name, each in result.blocks.items()}
