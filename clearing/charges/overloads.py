"""The flows that a market cleared without the network would cause."""

from dataclasses import dataclass

import numpy as np

from clearing.networks.dc import NO_OUTAGE, Grid, Limits
from clearing.numerics.arrays import Floats
from clearing.numerics.highs import LinearProgram
from clearing.standard.rows import NetworkRows
from schemas import ClearingError

_LEAST_MW = 1.0
"""A smaller limit counts as this large when a flow is measured against it."""
_OVER_MW = 1e-6


@dataclass(frozen=True)
class LoadFlow:
    controls: Floats
    flows_mw: Floats
    overloaded: Limits
    """The limits that are exceeded, the worst first."""
    overload: float
    """The largest excess over a limit, as a share of that limit."""


def load_flow(grid: Grid, injections_mw: Floats) -> LoadFlow:
    """The flows of these injections (3.6), and the limits (3.7) that they exceed."""
    controls = _least_overloading_controls(grid, injections_mw)
    flows_mw = grid.flows(injections_mw, controls)
    limits, excess_mw = grid.overloads(flows_mw, _OVER_MW)
    shares = excess_mw / norm_mw(grid.capacity_mw(limits))
    worst_first = np.argsort(-shares, kind="stable")
    limits = limits[worst_first]
    if grid.network.contingencies:
        limits = limits[grid.outages.matter(limits)]
    return LoadFlow(controls, flows_mw, limits, float(shares.max(initial=0.0)))


def loading_mw(grid: Grid, flows_mw: Floats, limits: Limits) -> Floats:
    """The flow on each limit, in its own direction and after its own contingency."""
    loading = flows_mw[limits.element]
    for outage in np.unique(limits.outage[limits.outage != NO_OUTAGE]).tolist():
        after = limits.outage == outage
        changes_mw = grid.outages.changes(flows_mw, outage, outage + 1)[0]
        loading[after] += changes_mw[limits.element[after]]
    return limits.direction * loading


def norm_mw(capacity_mw: Floats) -> Floats:
    """What an overload is measured against (5.3): the limit itself, kept away from zero."""
    return np.maximum(np.abs(capacity_mw), _LEAST_MW)


def _least_overloading_controls(grid: Grid, injections_mw: Floats) -> Floats:
    """The free flows and phase shifts that leave the fewest MW above limits."""
    if not len(grid.control_lines):
        return np.zeros(0)
    rows = NetworkRows(grid)
    while True:
        controls = _best_controls(rows, injections_mw)
        if not rows.add_violated(np.append(injections_mw, controls)):
            return controls


def _best_controls(rows: NetworkRows, injections_mw: Floats) -> Floats:
    """Columns: each control up, each control down, and each limit's excess."""
    grid, count = rows.grid, len(rows.controls)
    # Published injections balance only to their rounding. Each island's reference takes the rest.
    balanced_mw = injections_mw.copy()
    balanced_mw[grid.references(grid.island)] -= np.bincount(grid.island, injections_mw)
    room_mw = rows.bound - rows.matrix[:, : rows.node_count] @ balanced_mw
    on_controls = rows.matrix[:, rows.controls]
    on_excess = -np.eye(len(rows))[:, rows.equalities :]
    excess = on_excess.shape[1]
    lower, upper = grid.control_lower, grid.control_upper
    found = LinearProgram(
        # A little on each control keeps flow from circling a ring to no purpose.
        np.append(np.full(2 * count, 1e-6), np.ones(excess)),
        np.concatenate([np.maximum(lower, 0), np.maximum(-upper, 0), np.zeros(excess)]),
        np.concatenate([np.maximum(upper, 0), np.maximum(-lower, 0), np.full(excess, np.inf)]),
        np.hstack([on_controls, -on_controls, on_excess]),
        np.where(rows.is_equality(), room_mw, -np.inf),
        room_mw,
    ).solve()
    if found is None:
        raise ClearingError("solver_failed", "no flows carry the single-price market's injections")
    return found.values[:count] - found.values[count : 2 * count]
