"""Days with units and reserves, written by hand or drawn at random."""

import random

from schemas import Case
from schemas.reserves import PRODUCTS


def unit(name, price, least, most, node="A", **terms):
    own = {"id": name, "participant": name, "node": node}
    limits = {"minimum_output": least, "maximum_output": most}
    return own | limits | {"costs": [{"up_to": most, "price": price}]} | terms


def order(name, side, mw, price=None, node="A", period="1", **terms):
    own = {"id": name, "participant": name.split("-")[0], "node": node, "period": period}
    return own | {"side": side, "quantity": mw, "price": price} | terms


def offer(name, price, mw, node="A", product="spinning", **terms):
    own = {"id": name, "participant": name, "node": node, "product": product}
    return own | {"price": price, "profile": {"1": mw}} | terms


def requirement(mw, name="spin", product="spinning", **terms):
    return {"id": name, "product": product, "quantity": mw} | terms


def two_nodes(limit):
    line = {"id": "AB", "from": "A", "to": "B", "limit": limit}
    return {"nodes": [{"id": "A"}, {"id": "B"}], "lines": [line]}


def day(demand_mw, terms=(), at="A", **fields):
    """A town takes this much in each period, at any price."""
    periods = [str(each) for each in range(1, len(demand_mw) + 1)]
    auction = {"id": "day", "design": "jetra", "stage": "day_ahead", "periods": periods}
    town = [
        order(f"town-{period}", "buy", mw, node=at, period=period)
        for period, mw in zip(periods, demand_mw, strict=True)
    ]
    fields["orders"] = [*town, *fields.get("orders", ())]
    whole = {"format": 1, "auction": auction | dict(terms), "network": {"nodes": [{"id": "A"}]}}
    return Case.model_validate(whole | fields)


def some(draw, chance, **fields):
    return fields if draw.random() < chance else {}


def random_unit(draw, name, nodes):
    least = draw.choice([0, 10, 20, 30])
    most, price = least + draw.choice([0, 20, 40, 60]) or 10, draw.randrange(5, 60, 5)
    steps = [(most / 2, price), (most, price + draw.choice([0, 10, 25]))]
    on = draw.random() < 0.5
    state = {"on": on, "output": on * draw.choice([least, most])}
    starts = [(1, 50), (2, 200), (4, 450)][: draw.randint(0, 3)]
    fields = {
        "costs": [{"up_to": mw, "price": each} for mw, each in steps],
        "no_load_cost": draw.choice([0, 60, 300]),
        "start_costs": [{"hours_off": hours, "cost": cost} for hours, cost in starts],
        "initial": state | some(draw, 0.7, hours=draw.randint(1, 3)),
        "reserve": {
            product: {"price": draw.choice([0, 0, 2])} | some(draw, 0.3, quantity=10)
            for product in draw.sample(PRODUCTS[:3], draw.randint(0, 2))
        },
    }
    fields |= some(draw, 0.1 * on, must_run=True)
    for key, chance, values in (
        *((key, 0.5, [1, 2, 3]) for key in ("hours_up", "hours_down")),
        *((key, 0.5, [10, 20, 40]) for key in ("ramp_up", "ramp_down")),
        *((key, 0.4, [least, least + 15]) for key in ("start_limit", "stop_limit")),
    ):
        fields |= some(draw, chance, **{key: draw.choice(values)})
    return unit(name, price, least, most, draw.choice(nodes), **fields)


def random_reserves(draw, nodes, periods, resources=()):
    """Requirements and offers, as fields of a case. Some offers are backed by these resources."""
    requirements = [
        requirement(draw.choice([10, 25, {periods[0]: 15}]), f"need{at}", draw.choice(PRODUCTS[:3]))
        | some(draw, 0.6, nodes=draw.sample(nodes, draw.randint(1, len(nodes))))
        | some(draw, 0.9, shortage_price=draw.choice([30, 100]))
        for at in range(draw.randint(1, 3))
    ]
    offers = [
        offer(f"hold{at}", draw.choice([0, 3, 8]), 0, draw.choice(nodes), draw.choice(PRODUCTS[:3]))
        | {"profile": {period: draw.choice([5, 20]) for period in periods}}
        for at in range(draw.randint(0, 5))
    ]
    for each in offers if resources else ():
        backer = draw.choice(resources)
        terms = {"resource": backer["id"]} | {key: backer[key] for key in ("participant", "node")}
        each |= some(draw, 0.6, **terms)
    return {"reserve_requirements": requirements, "reserve_offers": offers}


def with_units(fields, seed):
    """The fields of a day, with reserves, and with units if it can have any."""
    draw, terms = random.Random(f"units {seed}"), fields["auction"]
    nodes = [node["id"] for node in fields["network"]["nodes"]]
    resources = [
        each
        for each in fields["orders"]
        if "node" in each and not each.keys() & {"periods", "min_quantity", "virtual"}
    ]
    if draw.random() < 0.2 and terms["design"] == "standard":
        return fields | random_reserves(draw, nodes, terms["periods"], resources)
    terms = (
        terms | {"commitment_pricing": "make_whole"} | some(draw, 0.25, prices_from="relaxation")
    )
    units = [random_unit(draw, f"unit{at}", nodes) for at in range(draw.randint(0, 3))]
    reserves = random_reserves(draw, nodes, terms["periods"], resources + fields["storage"] * 4)
    return fields | {"auction": terms, "units": units} | some(draw, 0.85, **reserves)
