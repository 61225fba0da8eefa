"""The paper's six nodes, and seeded variations on them."""

import json

import numpy as np

from schemas import Case
from tests.support import CASES

SIX_NODE = CASES / "charges" / "six-node.json"


def six_node(limits=None, extra_orders=(), auction=None, **network):
    fields = json.loads(SIX_NODE.read_text())
    for line in fields["network"]["lines"]:
        line["limit"] = (limits or {}).get(line["id"], line["limit"])
    fields["network"] |= network
    fields["auction"] |= auction or {}
    fields["orders"] += extra_orders
    return Case.model_validate(fields)


def tightened(seed):
    """About half of the limits, each cut to between 5% and all of what it was."""
    random = np.random.default_rng(seed)
    lines = [line for line in six_node().network.lines if random.random() < 0.5]
    return six_node({line.id: round(line.limit * random.uniform(0.05, 1), 1) for line in lines})


def order(name, side, node, quantity, price=None, price_end=None):
    fields = {"node": node, "quantity": quantity, "price": price, "price_end": price_end}
    return {"id": name, "participant": name.upper(), "side": side, **fields}


def case_of(nodes, lines, orders, auction=None, **network):
    """Lines are (from, to, limit, reactance)."""
    lines = [
        {"id": f"{start}-{end}", "from": start, "to": end, "limit": limit, "reactance": reactance}
        for start, end, limit, reactance in lines
    ]
    return Case.model_validate(
        {
            "format": 1,
            "auction": {"id": "a", "design": "standard", **(auction or {})},
            "network": {"nodes": [{"id": node} for node in nodes], "lines": lines, **network},
            "orders": orders,
        }
    )


def random_case(seed, steps=0, free_share=0.0, **network):
    """A ring with chords. Each curve is one slope or, with `steps`, that many flat orders."""
    random = np.random.default_rng(seed)
    nodes = [f"n{at:02}" for at in range(random.integers(4, 13))]
    pairs = {(at, (at + 1) % len(nodes)) for at in range(len(nodes))}
    pairs |= {tuple(sorted(random.choice(len(nodes), 2, replace=False))) for _ in nodes[::2]}
    lines = []
    for start, end in sorted(pairs):
        reactance = None if random.random() < free_share else round(random.uniform(0.05, 0.5), 3)
        lines.append((nodes[start], nodes[end], round(random.uniform(10, 90), 1), reactance))
    orders = []
    for node in nodes:
        for side, first, last in (("sell", (0, 40), (45, 120)), ("buy", (60, 200), (0, 50))):
            if node != nodes[0] and random.random() < 0.25:
                continue
            mw = round(random.uniform(50, 300), 1)
            prices = round(random.uniform(*first), 2), round(random.uniform(*last), 2)
            if not steps:
                orders.append(order(f"{side}-{node}", side, node, mw, *prices))
            for at, price in enumerate(np.round(random.uniform(*sorted(prices), steps), 2)):
                orders.append(order(f"{side}-{node}-{at}", side, node, mw / steps, float(price)))
    return case_of(nodes, lines, orders, **network)
