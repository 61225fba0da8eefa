"""The AC network's limits: ratings in MVA, limits in one direction, and angle differences."""

import numpy as np
from scipy import sparse

from clearing.networks.ac.power_flow import node_numbers
from clearing.networks.dc import Grid, Limits
from clearing.networks.rows import Rows, Variables, angles_across, base_limits, distinct
from clearing.numerics.arrays import Flags, Floats, Ints
from clearing.numerics.smooth import UNIT_MW

OFF = 1e9
"""Added to a row's bound, to switch the row off."""


def split_limits(grid: Grid, named: Limits) -> tuple[Ints, Limits]:
    """The lines with a plain rating, and all other limits."""
    plain: Flags = (grid.limit_mw == grid.reverse_limit_mw) & (grid.limit_mw > 0)
    plain &= np.isfinite(grid.limit_mw) & np.append(
        ~grid.free, np.zeros(len(grid.constraints), bool)
    )
    plain[named.element] = False
    limits = distinct(base_limits(grid))
    return np.flatnonzero(plain), limits[~plain[limits.element]]


def linear_gates(grid: Grid, variables: Variables, gates: Limits) -> Rows:
    """|S| ≤ V·|y|·(|ΔV| + V·|δ|) ≤ usage, with V at its most. They start switched off."""
    line, voltage = gates.element, variables["voltage"]
    volts, gain = _gate_factors(grid, gates)
    near = sparse.diags_array(1 / grid.line_numbers("tap")[line]) @ voltage[grid.from_node[line]]
    drop = sparse.diags_array(gain) @ (near - voltage[grid.to_node[line]])
    turn = sparse.diags_array(gain * volts) @ angles_across(grid, variables)[line]
    sides = [turn + drop, turn - drop, drop - turn, -drop - turn]
    return Rows(sparse.vstack([side - variables["usage"] for side in sides]), OFF)


def linear_gate_bounds(grid: Grid, gates: Limits) -> Floats:
    volts, gain = _gate_factors(grid, gates)
    shift = gain * volts * np.radians(grid.line_numbers("phase_shift")[gates.element])
    return np.concatenate([shift, shift, -shift, -shift])


def _gate_factors(grid: Grid, gates: Limits) -> tuple[Floats, Floats]:
    """V, and V·|y|."""
    most, numbers = node_numbers(grid, "voltage_max"), grid.line_numbers
    volts = np.maximum(most[grid.from_node] / numbers("tap"), most[grid.to_node])
    admittance = (
        grid.network.base_mva / UNIT_MW / np.hypot(numbers("resistance"), numbers("reactance"))
    )
    return volts[gates.element], (volts * admittance)[gates.element]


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
