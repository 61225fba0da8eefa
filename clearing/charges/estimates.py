"""The operator's estimates of shadow prices, and the charges that follow from them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from clearing.networks.dc import NO_OUTAGE, Grid, Limits
from clearing.numerics.arrays import Floats, by_id, published
from schemas.charges import Announcement, Estimate

_BLOCK = 512


@dataclass(frozen=True)
class Estimates:
    limits: Limits
    shadow_prices: Floats

    @classmethod
    def read(cls, grid: Grid, named: Iterable[Estimate]) -> Self:
        """Those of the named limits that this network has: it may have changed since."""
        outages: dict[str | None, int] = {None: NO_OUTAGE}
        if grid.network.contingencies:
            outages |= {name: at for at, name in enumerate(grid.outages.ids)}
        known = [e for e in named if e.element in grid.element_index and e.contingency in outages]
        limits = Limits(
            np.array([grid.element_index[each.element] for each in known], np.intp),
            np.array([1 if each.direction == "forward" else -1 for each in known], np.intp),
            np.array([outages[each.contingency] for each in known], np.intp),
        )
        exists = np.isfinite(grid.capacity_mw(limits))
        exists &= (limits.outage == NO_OUTAGE) | (limits.element < len(grid.lines))
        return cls(limits[exists], np.array([each.shadow_price for each in known])[exists])


def charges_of(grid: Grid, estimates: Estimates) -> Floats:
    """(3.12): cc_i = Σ μ·β_i, which is zero at each island's reference node.

    A freely chosen flow has no load factors. The charge at its two ends differs by the shadow
    prices on it instead, which round a ring of them can hold only in least squares.
    """
    charges, on_controls = np.zeros(len(grid.nodes)), np.zeros(len(grid.control_lines))
    for first in range(0, len(estimates.limits), _BLOCK):
        found = grid.sensitivities(estimates.limits[first : first + _BLOCK])
        charges += estimates.shadow_prices[first : first + _BLOCK] @ found.on_nodes
        on_controls += estimates.shadow_prices[first : first + _BLOCK] @ found.on_controls
    if grid.free.any():
        areas, lines = np.eye(grid.area_count), grid.control_lines
        crossing = areas[grid.area[grid.from_node[lines]]] - areas[grid.area[grid.to_node[lines]]]
        charges += np.linalg.lstsq(crossing, on_controls)[0][grid.area]
    return on_reference(grid, charges)


def on_reference(grid: Grid, charges: Floats) -> Floats:
    """Shift each island's charges to zero at its reference. Its energy price takes up the rest."""
    return charges - charges[grid.references(grid.island)[grid.island]]


def announce(grid: Grid, estimates: Estimates, charges: Floats, scale: float) -> Announcement:
    """The estimates and charges, multiplied by `scale` and rounded as they are published."""
    binding = grid.binding(estimates.limits, published(scale * estimates.shadow_prices))
    return Announcement.model_construct(
        charges=by_id(grid.node_ids, scale * charges),
        estimates=tuple(Estimate.model_construct(**dict(each)) for each in binding),
    )


def by_node(grid: Grid, values: dict[str, float]) -> Floats:
    return np.array([values.get(name, 0.0) for name in grid.node_ids])
