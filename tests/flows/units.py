"""A small system for the running market: coal is cheap and slow, and gas is there at 60."""

from schemas.inputs import CloseGate, RegisterUnits
from tests.flows.floor import bid, listing, offer, period

COAL = {"id": "coal", "node": "A", "minimum_output": 40, "maximum_output": 100}
SPINNING = {"id": "spin", "product": "spinning", "quantity": 30, "shortage_price": 500}


def costs(name="coal", participant="gen", price=20, **fields):
    steps = [{"up_to": 1000, "price": price}]
    return {"id": name, "participant": participant, "costs": steps, **fields}


def reserve(name="spare", participant="trader", price=7, profile=None, **fields):
    terms = {"node": "A", "product": "spinning", "price": price, "profile": profile}
    return {"id": name, "participant": participant, **terms, **fields}


def register(floor, participant="gen", **terms):
    return floor.tell(RegisterUnits(units=[COAL | terms]), participant)


def day(name, first, count=3, **fields):
    terms = {"commitment_pricing": "make_whole"} | fields.pop("terms", {})
    return listing(name, periods=range(first, first + count), terms=terms, **fields)


def real_time(number, **fields):
    terms = {"design": "standard"} | fields.pop("terms", {})
    return listing(f"rt{number}", "real_time", [number], terms=terms, **fields)


def close(floor, opened, demand_mw, *orders):
    """Open it, send this demand by period with gas and the orders, and close its gate."""
    floor.do(opened)
    named = list(zip(opened.periods, demand_mw, strict=True))
    gas = [offer(f"gas {name}", "trader", 500, 60, period=name) for name, _ in named]
    bids = [bid(f"d {name}", quantity=mw, node="A", period=name) for name, mw in named if mw]
    for own in filter(None, (gas, bids, *([each] for each in orders))):
        assert not floor.submit(opened.auction, *own).refusals
    floor.do(CloseGate(auction=opened.auction))


def trade(floor, opened, demand_mw, *orders):
    close(floor, opened, demand_mw, *orders)
    return floor.clear(opened.auction)


def by_period(first, *figures):
    return {period(first + at): each for at, each in enumerate(figures)}
