"""Made-up days: coupled zones with stepped curves, and blocks or complex orders near the money."""

from typing import Any

import numpy as np

import gateclose
from clearing.table import tabulated
from schemas import Block, Case, ComplexOrder

Fields = dict[str, Any]


def plain_day(zones: int, periods: int, steps: int, seed: int, domain_rows: int = 0) -> Case:
    """A ring of zones with chords. With `domain_rows`, a flow-based domain replaces its limits."""
    draw = np.random.default_rng(seed)
    names, hours = [f"Z{at:02}" for at in range(zones)], np.arange(periods) * 24 / periods
    period_ids = [str(at) for at in range(1, periods + 1)]
    size_mw, level = draw.uniform(2_000, 20_000, zones), draw.uniform(60, 110, zones)
    shape = 0.8 + 0.15 * np.sin((hours - 9) * np.pi / 12) + 0.05 * np.sin((hours - 5) * np.pi / 6)
    orders, offers = [], steps * 2 // 3
    for zone, name in enumerate(names):
        for period, load in zip(period_ids, size_mw[zone] * shape, strict=True):
            bids = steps - offers - 1
            prices = np.concatenate(
                [2 * level[zone] * draw.beta(2, 2, offers), draw.uniform(0, 250, bids), [3000]]
            )
            offered = 1.5 * size_mw[zone] * draw.dirichlet(np.full(offers, 2.0))
            sizes = np.concatenate(
                [offered, 0.2 * load * draw.dirichlet(np.ones(bids)), [0.9 * load]]
            )
            orders += (
                {
                    "id": f"{name}-{period}-{at}",
                    "participant": f"P{at % 50}",
                    "side": "sell" if at < offers else "buy",
                    "node": name,
                    "period": period,
                    "price": price,
                    "quantity": mw,
                }
                for at, (price, mw) in enumerate(
                    zip(prices.round(2).tolist(), sizes.round(1).tolist(), strict=True)
                )
            )
    pairs = {(at, (at + 1) % zones) for at in range(zones)}
    pairs |= {(at, (at + 7) % zones) for at in range(0, zones, 2) if zones > 14}
    lines = [
        {"id": f"{names[a]}-{names[b]}", "from": names[a], "to": names[b]}
        | ({} if domain_rows else {"limit": round(0.15 * min(size_mw[a], size_mw[b]))})
        for a, b in sorted(pairs)
    ]
    constraints = [
        {
            "id": f"cnec-{at}",
            "limit": 0,
            "by_period": {p: _row(draw, names, base) for p in period_ids},
        }
        for at, base in enumerate(draw.normal(0, 0.08, (domain_rows, zones)))
    ]
    auction = {"id": "day", "design": "standard", "periods": period_ids, "minutes": 1440 // periods}
    network = {
        "nodes": [{"id": name} for name in names],
        "lines": lines,
        "constraints": constraints,
    }
    return tabulated(Case(format=1, auction=auction, network=network, orders=orders))


def _row(draw: np.random.Generator, names: list[str], base: np.ndarray) -> Fields:
    factors = (base * draw.uniform(0.9, 1.1, len(base))).round(4).tolist()
    return {
        "limit": round(draw.uniform(600, 2500)),
        "nodes": dict(zip(names, factors, strict=True)),
    }


def with_linked_orders(
    day: Case, blocks: int, complex_orders: int, seed: int, largest_mw: float = 300
) -> Case:
    """Each is priced within a few percent of what the day pays without any of them.

    A tenth of the blocks have a parent, a tenth are in exclusive groups of four, and a fifth may
    be halved.
    """
    draw, periods = np.random.default_rng(seed), day.terms.periods
    cleared = gateclose.clear(day, audit=False).periods
    nodes, hour = [node.id for node in day.network.nodes], len(periods) // 24
    prices = {node: np.array([cleared[p].prices[node] for p in periods]) for node in nodes}
    made: list[Block] = []
    for at in range(blocks):
        related = at % 10 == 1 or at % 40 in (3, 4, 5)
        node = made[-1].node if related else str(draw.choice(nodes))
        length = int(draw.integers(2, 17))
        start = hour * int(draw.integers(0, 25 - length))
        span = slice(start, start + hour * length)
        made.append(
            Block(
                id=f"block-{at}",
                participant=f"K{node}",
                side="sell" if related or draw.random() < 0.8 else "buy",
                node=node,
                price=round(float(prices[node][span].mean() * draw.normal(1, 0.05)), 2),
                profile=dict.fromkeys(periods[span], round(draw.uniform(10, largest_mw), 1)),
                min_ratio=0.5 if draw.random() < 0.2 else 1.0,
                parent=made[-1].id if at % 10 == 1 else None,
                group=f"g{at // 40}" if at % 40 in (2, 3, 4, 5) else None,
            )
        )
    plants = []
    for at in range(complex_orders):
        node, mw = str(draw.choice(nodes)), round(draw.uniform(30, 150), 1)
        costs = (prices[node].mean() * draw.uniform(0.7, 1.0) * np.array([1, 1.1, 1.25])).round(2)
        margin = mw * np.maximum(prices[node][:, None] - costs, 0).sum() / hour
        plants.append(
            ComplexOrder(
                id=f"plant-{at}",
                participant=f"C{at}",
                side="sell",
                node=node,
                steps=[
                    {"period": p, "price": c, "quantity": mw}
                    for p in periods
                    for c in costs.tolist()
                ],
                fixed_cost=round(margin * draw.uniform(0.3, 1.0), 2),
                minimum=dict.fromkeys(periods, mw) if draw.random() < 0.5 else {},
                ramp_up=1.5 * mw if draw.random() < 0.3 else None,
            )
        )
    return day.model_copy(update={"blocks": tuple(made), "complex_orders": tuple(plants)})
