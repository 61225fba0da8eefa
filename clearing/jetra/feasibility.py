"""Simultaneous feasibility: whether a set of positions fits the network all at once."""

from collections.abc import Sequence

import numpy as np

from clearing.admission import Admission
from clearing.jetra.feasible_set import FeasibleSet
from clearing.jetra.loading import limit_name, ranks
from clearing.networks.dc import Grid
from clearing.numerics.arrays import DUST_MW, published_number
from clearing.settlement import opening_book
from schemas import Auction, Case, Network, Position
from schemas.feasibility import Feasibility, Overload


def simultaneous_feasibility(network: Network, positions: Sequence[Position]) -> Feasibility:
    """Test each period on the lossless linear model, with controls set to suit the positions."""
    periods = sorted({position.period for position in positions if position.period is not None})
    auction = Auction(id="feasibility", design="jetra", model="dc", periods=tuple(periods))
    grid = Grid(network)
    admission = Admission(auction, grid)
    case = Case(format=1, network=network, auction=auction, holdings=tuple(positions))
    for order in opening_book(case).orders:
        admission.check(order)
    overloads: dict[tuple[str, str], Overload] = {}
    imbalances: dict[str, float] = {}
    for held in _distinct_periods(positions):
        single = case.model_copy(update={"holdings": held})
        feasible = FeasibleSet(auction, grid, opening_book(single))
        for overload in _overloads(feasible):
            key = overload.element, overload.direction
            if key not in overloads or overload.used > overloads[key].used:
                overloads[key] = overload
        for node in np.flatnonzero(np.abs(feasible.stranded_mw) > DUST_MW):
            imbalances[grid.node_ids[node]] = published_number(feasible.stranded_mw[node])
    worst = sorted(overloads.values(), key=lambda each: (each.limit - each.used, each.element))
    return Feasibility(
        feasible=not (overloads or imbalances), overloads=tuple(worst), imbalances=imbalances
    )


def _distinct_periods(positions: Sequence[Position]) -> list[tuple[Position, ...]]:
    """What is held in every period, then that with each period's own."""
    by_period: dict[str | None, list[Position]] = {None: []}
    for position in positions:
        by_period.setdefault(position.period, []).append(position)
    always = tuple(by_period.pop(None))
    own = (
        tuple(each.model_copy(update={"period": None}) for each in held)
        for held in by_period.values()
    )
    distinct = {tuple(each.model_dump_json() for each in held): held for held in own}
    return [always + held for held in distinct.values()] or [always]


def _overloads(feasible: FeasibleSet) -> list[Overload]:
    limits, used_mw = feasible.carried_overloads()
    capacity_mw = feasible.grid.capacity_mw(limits)
    return [
        Overload(
            **limit_name(feasible.grid, limits, at),
            used=published_number(used_mw[at]),
            limit=published_number(capacity_mw[at]),
        )
        for at in np.flatnonzero(ranks(limits, used_mw - capacity_mw) == 0).tolist()
    ]
