"""The AC network's limits: ratings in MVA, limits in one direction, and angle differences."""

import numpy as np
from scipy import sparse

from clearing.networks.ac.power_flow import REACTIVE, REAL, node_numbers
from clearing.networks.dc import Grid, Limits
from clearing.networks.rows import Rows, Variables, base_limits, distinct
from clearing.numerics.arrays import Flags, Floats, Ints, Sparse
from clearing.numerics.smooth import DUST, pick


def split_limits(grid: Grid, named: Limits) -> tuple[Ints, Limits]:
    """The lines with a plain rating, and all other limits."""
    plain: Flags = (grid.limit_mw == grid.reverse_limit_mw) & (grid.limit_mw > 0)
    plain &= np.isfinite(grid.limit_mw) & np.append(
        ~grid.free, np.zeros(len(grid.constraints), bool)
    )
    plain[named.element] = False
    limits = distinct(base_limits(grid))
    return np.flatnonzero(plain), limits[~plain[limits.element]]


def tangent_planes(gates: Limits, powers: Floats, chosen: Flags) -> Sparse:
    """For each chosen end of a gate, three sums of its powers that never exceed its loading.

    They are Q, -Q, and the one that equals the loading at `powers`. The gates' ends come last.
    """
    ends = (len(powers) - len(chosen) + np.arange(len(chosen)))[chosen]
    way = np.concatenate([gates.direction, -gates.direction])[chosen]
    real, reactive = (pick(3 * ends + kind, powers.size) for kind in (REAL, REACTIVE))
    along = way * powers[ends, REAL]
    angle = np.where(along > DUST, np.arctan2(powers[ends, REACTIVE], along), 0.0)
    tangent = sparse.diags_array(way * np.cos(angle)) @ real
    tangent += sparse.diags_array(np.sin(angle)) @ reactive
    return sparse.vstack([reactive, -reactive, tangent], format="csr")


def angle_limits(grid: Grid, variables: Variables) -> Rows:
    """Only those that the line's rating does not already imply, which in real grids is few."""
    ranges = [line.angle_range or (-np.inf, np.inf) for line in grid.lines]
    low, high = np.radians(ranges).reshape(-1, 2).T
    across = grid.incidence @ variables["angle"]
    bound = np.concatenate([high, -low])
    needed = np.flatnonzero(np.tile(~grid.free, 2) & (bound < np.tile(_widest_angles(grid), 2)))
    return Rows(sparse.vstack([across, -across], format="csr")[needed], bound[needed])


def _widest_angles(grid: Grid) -> Floats:
    """By line. An angle δ puts at least 2·√(V·V')·sin(δ/2) across the series impedance."""
    lines, numbers = slice(len(grid.lines)), grid.line_numbers
    least, most = node_numbers(grid, "voltage_min"), node_numbers(grid, "voltage_max")
    rating = np.hypot(grid.limit_mw, grid.reverse_limit_mw)[lines] / grid.network.base_mva
    current = rating / least[grid.to_node] + np.abs(numbers("charging")) / 2 * most[grid.to_node]
    drop = np.hypot(numbers("resistance"), numbers("reactance", 1.0)) * current
    sine = drop / 2 / np.sqrt(least[grid.from_node] * least[grid.to_node] / numbers("tap"))
    widest = 2 * np.arcsin(np.minimum(sine, 1)) + np.abs(np.radians(numbers("phase_shift")))
    widest[sine >= 1] = widest[grid.control_lines] = np.inf
    return np.asarray(widest)
