"""Small cases written in a line or two, and seeded random ones with every product."""

import numpy as np

from clearing.audit import audit
from clearing.sequence import clear
from schemas import Case


def cleared(case):
    """The result, which must pass the audit."""
    result = clear(case)
    assert audit(case, result) == []
    return result


def line(start, end, limit=None, reactance=1, **fields):
    ends = {"id": f"{start}-{end}", "from": start, "to": end}
    return ends | {"limit": limit, "reactance": reactance} | fields


def network(*lines, nodes="", **fields):
    names = sorted({*nodes, *(each[end] for each in lines for end in ("from", "to"))})
    return {"nodes": [{"id": name} for name in names], "lines": list(lines)} | fields


def pair(limit):
    return network(line("A", "B", limit))


def triangle(limit, **fields):
    """Two thirds of a transfer from A to B take the line A-B, which alone has a limit."""
    return network(line("A", "B", limit), line("A", "C"), line("C", "B"), **fields)


def order(name, side, quantity, price=None, **fields):
    """The participant is the id's first letter, as a capital."""
    terms = {"side": side, "quantity": quantity, "price": price}
    return {"id": name, "participant": name[0].upper()} | terms | fields


def right(name, side, quantity, price, path="AB", type="obligation", **fields):
    return order(name, side, quantity, price, type=type, source=path[0], sink=path[1], **fields)


def held(participant, quantity, path="AB", type="obligation", **fields):
    place = {"type": type, "source": path[0], "sink": path[1]}
    return {"participant": participant, "quantity": quantity} | place | fields


def auction(grid, *orders, holdings=(), rules=None, **terms):
    terms = {"id": "a", "design": "jetra"} | terms
    fields = {"auction": terms, "orders": orders, "holdings": holdings, "rules": rules or {}}
    return Case.model_validate({"format": 1, "network": grid} | fields)


def stage(name, *orders, grid=None, **terms):
    return {"auction": {"id": name, "design": "jetra"} | terms, "orders": orders, "network": grid}


def spot(name="spot", kind="day_ahead", load_mw=150, **terms):
    """On `pair`, prices are 20 at A and 50 at B while the line is full."""
    offers = order("g", "sell", 300, 20, node="A"), order("h", "sell", 300, 50, node="B")
    return stage(name, *offers, order("l", "buy", load_mw, 900, node="B"), stage=kind, **terms)


def sequence(grid, *stages, allocation=(), **rules):
    fields = {"stages": stages, "rules": rules, "holdings": allocation}
    return Case.model_validate({"format": 1, "network": grid} | fields)


def random_network(random, size, *, controls=False):
    """A ring with chords, so that no single outage splits it, and one nomogram."""
    names = [f"N{at}" for at in range(size)]
    ends = [(names[at - 1], names[at]) for at in range(size)]
    ends += [random.choice(names, 2, replace=False).tolist() for _ in range(size // 2 + 1)]
    lines = [
        line(*each, draw(random, 30, 120), draw(random, 0.5, 2), id=f"L{at}")
        for at, each in enumerate(ends)
    ]
    lines[0]["reverse_limit"] = draw(random, 20, 60)
    listed = [{"id": f"L{at}", "lines": [f"L{at}"]} for at in (1, 2)]
    listed.append({"id": "double", "lines": ["L0", f"L{size}"]})
    if controls:
        lines[1] |= {"phase_shift": 2, "phase_shift_range": (-20, 20)}
        lines.append(line(names[0], names[size // 2], 25, None, id="link"))
    nomogram = {"id": "K", "limit": 60, "lines": {"L1": 1, "L2": 0.5}}
    nomogram["nodes"] = {names[1]: 0.2, names[0]: -0.1}
    outages = "every_line" if random.random() < 0.5 else listed
    return network(*lines, constraints=[nomogram], contingencies=outages)


def random_orders(random, grid, count, *, physical=False, sloped=0.0, lumpy=0.0):
    orders = []
    for at in range(count):
        product = _random_product(random, grid, physical)
        sells = product["type"] != "option" and random.random() < 0.4
        price = draw(random, 10, 60) if product["type"] == "energy" else draw(random, -1, 12)
        each = order(f"o{at}", "sell" if sells else "buy", draw(random, 5, 80), price, **product)
        if random.random() < sloped:
            each["price_end"] = round(price + draw(random, 1, 9) * (1 if sells else -1), 2)
        if random.random() < lumpy:
            each["min_quantity"] = each["quantity"] * float(random.choice([0.5, 1]))
        orders.append(each | {"participant": f"P{random.integers(4)}"})
    return orders


def _random_product(random, grid, physical):
    a, b, c = random.choice([node["id"] for node in grid["nodes"]], 3, replace=False).tolist()
    element = str(random.choice([each["id"] for each in grid["lines"]]))
    gate = {"element": element, "direction": str(random.choice(["forward", "reverse"]))}
    products = [
        {"type": "energy", "node": a},
        {"type": "energy", "node": b},
        {"type": "bilateral", "source": a, "sink": b},
        {"type": "energy", "node": a, "virtual": True},
        {"type": "obligation", "source": a, "sink": b},
        {"type": "obligation", "source": {a: 0.25, b: 0.75}, "sink": c},
        {"type": "obligation", "source": {a: 1.05}, "sink": b},
        {"type": "option", "source": a, "sink": b},
        {"type": "option", "source": a, "sink": {b: 0.5, c: 0.5}},
        {"type": "flowgate", **gate},
        {"type": "flowgate", **gate, "contingency": "L2"},
        {"type": "flowgate", "portfolio": [{**gate, "weight": 0.5}, {"element": "K"}]},
    ]
    return products[random.integers(3 if physical else len(products))]


def random_case(seed, count=25, *, controls=False, **shares):
    random = np.random.default_rng(seed)
    grid = random_network(random, int(random.integers(4, 8)), controls=controls)
    return auction(grid, *random_orders(random, grid, count, **shares))


def draw(random, low, high):
    return round(float(random.uniform(low, high)), 2)
