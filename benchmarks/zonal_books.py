"""Seeded books of 20 zones, with thousands of distinct prices and several congested lines."""

import numpy as np

from schemas import Case

ZONES = 20
PARTICIPANTS = 200


def zonal_book(
    orders: int,
    seed: int = 1,
    *,
    meshed: bool = False,
    scarce: bool = False,
    short_by: float = 5,
    cost_recovery: str = "generation_and_rent",
) -> Case:
    """Half offers and half bids, on a ring of zones with five chords. Zones differ in cost.

    If `scarce`, two zones' offers are divided by `short_by`.
    """
    rng = np.random.default_rng(seed)
    zones, each_side = [f"Z{at:02}" for at in range(ZONES)], orders // 2
    zone_mw = 25 * each_side / ZONES
    pairs = [(at, (at + 1) % ZONES) for at in range(ZONES)]
    pairs += [(at, at + 9) for at in range(1, 11, 2)]
    lines = [
        {"id": f"{zones[start]}-{zones[end]}", "from": zones[start], "to": zones[end]}
        | {"limit": round(rng.uniform(0.02, 0.15) * zone_mw, 1)}
        | ({"reactance": round(rng.uniform(0.5, 2), 2)} if meshed else {})
        for start, end in pairs
    ]
    offer_zone, bid_zone = rng.integers(ZONES, size=(2, each_side))
    offer_price = rng.uniform(0, 120, each_side) + rng.uniform(0, 60, ZONES)[offer_zone]
    bid_price = np.where(rng.random(each_side) < 0.3, 3000, rng.uniform(20, 200, each_side))
    offer_mw, bid_mw = rng.uniform(1, 49, (2, each_side))
    offer_mw *= 1.4
    if scarce:
        offer_mw[np.isin(offer_zone, (0, 12))] /= short_by
    sides = ("sell", offer_zone, offer_price, offer_mw), ("buy", bid_zone, bid_price, bid_mw)
    book = [
        {
            "id": f"{side}-{at}",
            "participant": f"P{at % PARTICIPANTS}",
            "side": side,
            "node": zones[zone[at]],
            "price": round(float(price[at]), 2),
            "quantity": round(float(mw[at]), 1),
        }
        for side, zone, price, mw in sides
        for at in range(each_side)
    ]
    auction = {"id": "bench", "design": "uppo", "cost_recovery": cost_recovery}
    network = {"nodes": [{"id": zone} for zone in zones], "lines": lines}
    return Case.model_validate(
        {"format": 1, "auction": auction, "network": network, "orders": book}
    )
