"""Reserve offers and requirements as rows of a program, and a period's reserves from its answer.

For a requirement R in a zone, with r the reserve of its product or a faster one:

    Σ r inside + imported + shortage ≥ R                                  its price
    imported ≤ Σ r outside                                                its outside price
    imported + the energy that the zone imports ≤ its interface's limits

The last row's dual is the difference of the two prices, and adds to the zone's energy prices.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from clearing.day.builder import Builder, Column, HeldReserve
from clearing.networks.dc import Grid
from clearing.numerics.arrays import Floats, published_number
from schemas import Constraint, ReserveOffer, ReserveRequirement
from schemas.reserves import ReserveAward, ReserveBalance, ReserveOutcome

INTERFACE = "reserve:"
"""In a period's result, a zone's interface is a constraint of this name and its requirement's."""


@dataclass(frozen=True)
class RequirementRows:
    """One requirement in one period. A row or column that it does not need is None."""

    requirement: ReserveRequirement
    required_mw: float
    inside: Sequence[HeldReserve]
    outside: Sequence[HeldReserve]
    row: int
    shortage: int | None
    imported: int | None = None
    interface_row: int | None = None
    interface_mw: float = inf
    shares_with_energy: bool = False
    """Whether energy's flows are in the interface's row, and not already taken off its limit."""


def add_offers(program: Builder, offers: Iterable[ReserveOffer]) -> None:
    backed: dict[tuple[str, str], list[tuple[int, float]]] = defaultdict(list)
    for offer in sorted(offers, key=lambda offer: offer.id):
        program.begin(offer)
        for period in filter(offer.mw_in, program.periods):
            at = program.column(Column(offer.mw_in(period), offer.price, sparing=True))
            program.held[period].append(HeldReserve(at, offer, offer.product))
            if offer.resource:
                backed[offer.resource, period].append((at, 1.0))
            else:
                program.shared[offer.node, offer.product, offer.price, period].append(at)
    for key, reserve in backed.items():
        for terms, limit in program.headroom.get(key, [([], 0.0)]):
            program.row([*terms, *reserve], upper=limit)


def add_requirements(
    program: Builder,
    requirements: Iterable[ReserveRequirement],
    grids: Sequence[Grid],
    flows_mw: Sequence[Floats] | None = None,
) -> list[list[RequirementRows]]:
    """By period. With `flows_mw` energy has cleared, and the interfaces have what those leave."""
    program.begin(None)
    ranked = sorted(requirements, key=lambda requirement: requirement.id)
    return [
        [
            _add(program, each, period, grids[at], flows_mw[at] if flows_mw else None)
            for each in ranked
        ]
        for period, at in program.periods.items()
    ]


def _add(
    program: Builder,
    requirement: ReserveRequirement,
    period: str,
    grid: Grid,
    flows_mw: Floats | None,
) -> RequirementRows:
    zone = np.isin(grid.node_ids, requirement.nodes or grid.node_ids)
    reaches = np.isin(grid.island, grid.island[zone]) & ~zone
    inside, outside = (
        [
            h
            for h in program.held[period]
            if requirement.counts(h.product) and nodes[program.nodes[str(h.order.node)]]
        ]
        for nodes in (zone, reaches)
    )
    required_mw, terms = requirement.mw_in(period), [(each.column, 1.0) for each in inside]
    shortage, rows = None, dict[str, Any]()
    if requirement.shortage_price is not None:
        shortage = program.column(Column(inf, requirement.shortage_price, sparing=True))
        terms.append((shortage, 1.0))
    if reaches.any():
        imported = rows["imported"] = program.column(Column(inf, sparing=True))
        terms.append((imported, 1.0))
        supply = [*((each.column, 1.0) for each in outside), (imported, -1.0)]
        program.row(supply, lower=0.0)
        if (room_mw := _interface_mw(grid, zone, flows_mw)) < inf:
            rows["interface_row"] = program.row([(imported, 1.0)], upper=room_mw)
            rows["interface_mw"] = room_mw
            if flows_mw is None:
                rows["shares_with_energy"] = True
                program.add_imports(rows["interface_row"], period, requirement.nodes or ())
    row = program.row(terms, lower=required_mw)
    program.priced_rows.append(row)
    return RequirementRows(requirement, required_mw, inside, outside, row, shortage, **rows)


def _interface_mw(grid: Grid, zone: Any, flows_mw: Floats | None) -> float:
    """What the lines into a zone can carry before outages, less these flows if they are given."""
    inward = 1.0 * zone[grid.to_node] - zone[grid.from_node]
    lines = np.flatnonzero(inward)
    limits_mw = np.where(inward[lines] > 0, grid.limit_mw[lines], grid.reverse_limit_mw[lines])
    if flows_mw is None:
        return float(limits_mw.sum())
    return float(np.maximum(limits_mw - inward[lines] * flows_mw[lines], 0).sum())


def interface_constraints(rows: Iterable[RequirementRows], values: Floats) -> list[Constraint]:
    """What the imported reserve leaves of each interface for energy."""
    return [
        Constraint.model_construct(
            id=INTERFACE + each.requirement.id,
            limit=each.interface_mw - float(values[each.imported]),
            nodes=dict.fromkeys(each.requirement.nodes or (), -1.0),
        )
        for each in rows
        if each.shares_with_energy
    ]


def reserve_prices(
    rows: Iterable[RequirementRows], duals: Floats
) -> dict[str, tuple[float, float]]:
    """By requirement: its price, and its outside price. `duals` are of the builder's rows."""
    prices = {}
    for each in rows:
        price = float(duals[each.row])
        interface = 0.0 if each.interface_row is None else -float(duals[each.interface_row])
        prices[each.requirement.id] = (
            price,
            max(price - interface, 0.0) * (each.imported is not None),
        )
    return prices


def earnings(
    rows: Iterable[RequirementRows], prices: Mapping[str, tuple[float, float]]
) -> dict[int, float]:
    """By column of reserve: the sum of the published prices of all that it counts towards."""
    earned: dict[int, float] = defaultdict(float)
    for each in rows:
        for held, price in zip(
            (each.inside, each.outside), prices[each.requirement.id], strict=True
        ):
            for reserve in held:
                earned[reserve.column] += published_number(price)
    return earned


def published_reserves(
    held: Iterable[HeldReserve],
    rows: Sequence[RequirementRows],
    values: Floats,
    prices: Mapping[str, tuple[float, float]],
) -> dict[str, Any]:
    """One period's fields of `Result`."""
    earned = earnings(rows, prices)
    awards = (
        ReserveAward(
            order=each.order.id,
            participant=each.order.participant,
            product=each.product,
            quantity=mw,
            price=published_number(earned[each.column]),
        )
        for each in sorted(held, key=lambda each: (each.order.id, each.product))
        if (mw := published_number(values[each.column]))
    )
    balances = {
        each.requirement.id: ReserveBalance(
            nodes=each.requirement.nodes,
            required=each.required_mw,
            imported=0.0 if each.imported is None else published_number(values[each.imported]),
            shortage=0.0 if each.shortage is None else published_number(values[each.shortage]),
            outside_price=published_number(prices[each.requirement.id][1]),
        )
        for each in rows
    }
    return {
        "reserve_prices": {name: published_number(price) for name, (price, _) in prices.items()},
        "reserve": ReserveOutcome(awards=tuple(awards), requirements=balances),
    }
