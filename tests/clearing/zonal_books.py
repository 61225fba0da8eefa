"""Seeded zonal books, small enough for a literal solver."""

import random

from schemas import Case


def zonal_case(seed, design, *, ties, meshed=False, scarce=False, must_trade=False):
    """With `ties`, prices and quantities are round numbers, so that most coincidences happen."""
    rng = random.Random(seed)

    def number(low, high):
        return float(rng.randrange(low, high + 1, 10)) if ties else round(rng.uniform(low, high), 3)

    zones = [f"Z{at}" for at in range(rng.randint(3 if meshed else 1, 5))]
    pairs = [(rng.choice(zones[:at]), zones[at]) for at in range(1, len(zones))]
    pairs += [rng.sample(zones, 2) for _ in range(rng.randint(meshed, 2) * (len(zones) > 2))]
    lines = [
        {"id": f"L{at}", "from": start, "to": end, "limit": number(0, 60)}
        | ({"reverse_limit": number(0, 60)} if rng.random() < 0.5 else {})
        | ({"reactance": number(10, 30) / 10} if meshed and rng.random() < 0.85 else {})
        for at, (start, end) in enumerate(pairs)
    ]
    constraints = [
        {"id": "inner", "limit": number(10, 50), "nodes": {z: number(-10, 10) / 10 for z in zones}}
    ] * (meshed and rng.random() < 0.4)

    orders = []

    def add(side, node, price, quantity, **more):
        terms = {"side": side, "node": node, "price": price, "quantity": quantity}
        if rng.random() < 0.6:
            terms["priority"] = rng.randint(1, 4)
        names = {"id": f"o{len(orders)}", "participant": f"P{rng.randint(1, 4)}"}
        orders.append(names | terms | more)

    for zone in zones:
        for _ in range(rng.randint(0, 4)):
            add("sell", zone, number(10, 90), number(10, 60))
        if not scarce:
            add("sell", zone, number(90, 150), 900.0)
        for _ in range(rng.randint(0, 4)):
            zonal = {"pricing": "zonal"} if rng.random() < 0.15 else {}
            add("buy", zone, number(20, 120), number(10, 90), **zonal)
        if rng.random() < 0.6:
            add("buy", zone, number(200, 300), number(10, 40))
        if must_trade and rng.random() < 0.4:
            add(rng.choice(["buy", "sell"]), zone, None, number(10, 30))
    recovery = rng.choice(["generation", "generation_and_rent"])
    nodes = [{"id": zone, "external": rng.random() < 0.1} for zone in zones]
    return Case.model_validate(
        {
            "format": 1,
            "auction": {"id": "a", "design": design, "cost_recovery": recovery, "price_cap": 500},
            "network": {"nodes": nodes, "lines": lines, "constraints": constraints},
            "orders": orders,
        }
    )


def shuffled(case, seed):
    def mixed(items):
        return tuple(random.Random(seed).sample(items, len(items)))

    parts = {name: mixed(getattr(case.network, name)) for name in ("nodes", "lines", "constraints")}
    network = case.network.model_copy(update=parts)
    return case.model_copy(update={"network": network, "orders": mixed(case.orders)})
