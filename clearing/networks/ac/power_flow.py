"""The terms of the real and reactive balances: lines' ends, shunts and free lines."""

import numpy as np
from scipy import sparse

from clearing.networks.dc import Grid, Limits
from clearing.networks.losses import line_flows, line_losses
from clearing.networks.rows import Rows, Variables, angles_across
from clearing.numerics.arrays import Flags, Floats, Ints, Sparse
from clearing.numerics.smooth import UNIT_MW, Squares, pick

REAL, REACTIVE, LOADING = range(3)


def node_numbers(grid: Grid, field: str) -> Floats:
    return np.array([getattr(node, field) for node in grid.nodes], float)


def free_flows(grid: Grid, variables: Variables) -> Sparse:
    """Lines by variables. A line with reactance has no variable for its flow."""
    return line_flows(grid, variables, np.flatnonzero(grid.free))


def no_current(grid: Grid, variables: Variables, lines: Flags) -> Rows:
    """No flow on these free lines, and no voltage across the impedance of the others."""
    numbers, voltage = grid.line_numbers, variables["voltage"]
    impedance = np.hypot(numbers("resistance"), numbers("reactance", 1.0))
    admittance = sparse.diags_array(grid.network.base_mva / UNIT_MW / impedance)
    drop = sparse.diags_array(1 / numbers("tap")) @ voltage[grid.from_node] - voltage[grid.to_node]
    meshed, free = np.flatnonzero(lines & ~grid.free), np.flatnonzero(lines & grid.free)
    matrix = [
        (admittance @ angles_across(grid, variables))[meshed],
        (admittance @ drop)[meshed],
        free_flows(grid, variables)[free],
    ]
    shift = (admittance @ np.radians(numbers("phase_shift")))[meshed]
    return Rows(sparse.vstack(matrix), np.pad(shift, (0, len(meshed) + len(free))), equal=True)


def quadratic_terms(grid: Grid, variables: Variables, ratings: int) -> Squares:
    """The free lines' losses, the shunts' draw at V², and each gate's usage² at both its ends."""
    losses = line_losses(grid, grid.line_numbers("loss") * grid.free, free_flows(grid, variables))
    drawn = sparse.diags_array(node_numbers(grid, "shunt_conductance") / UNIT_MW)
    injected = sparse.diags_array(node_numbers(grid, "shunt_susceptance") / UNIT_MW)
    gates = len(variables.at("usage"))
    both_ends = sparse.vstack([sparse.csr_array((ratings, gates)), *[sparse.eye_array(gates)] * 2])
    weights = [[losses.weights, drawn, None], [None, -injected, None], [None, None, -both_ends]]
    inputs = [losses.inputs, variables["voltage"], variables["usage"]]
    return Squares(sparse.block_array(weights, format="csr"), sparse.vstack(inputs, format="csr"))


def end_inputs(
    grid: Grid, variables: Variables, meshed: Ints, gates: Limits
) -> tuple[Sparse, Floats]:
    """The `inputs` and `constants` of the terms of `line_end`."""
    line = np.concatenate([meshed, meshed, gates.element, gates.element])
    way = np.repeat([1, -1, 1, -1], [len(meshed), len(meshed), len(gates), len(gates)])
    own = np.where(way > 0, grid.from_node[line], grid.to_node[line])
    far = np.where(way > 0, grid.to_node[line], grid.from_node[line])
    angle = sparse.diags_array(1.0 * way) @ angles_across(grid, variables)[line]
    voltage = variables["voltage"]
    inputs = sparse.vstack([voltage[own], voltage[far], angle], format="csr")

    def numbers(field: str) -> Floats:
        return np.asarray(grid.line_numbers(field)[line])

    per_unit, tap = grid.network.base_mva / UNIT_MW, numbers("tap")
    series = per_unit / (numbers("resistance") + 1j * numbers("reactance"))
    own_y = (series + 0.5j * per_unit * numbers("charging")) / np.where(way > 0, tap**2, 1.0)
    far_y = -series / tap
    # A rating counts real power either way. A gate counts it only in the gate's direction.
    counted = np.append(np.zeros(2 * len(meshed)), np.tile(gates.direction, 2)) * way
    shift = way * np.radians(numbers("phase_shift"))
    constants = [own_y.real, own_y.imag, far_y.real, far_y.imag, shift, counted >= 0, counted <= 0]
    return inputs[np.arange(3 * len(line)).reshape(3, len(line)).T.ravel()], np.array(constants)


def end_outputs(grid: Grid, rated: Ints, gates: int, linear: int, weights: Sparse) -> Sparse:
    """Their `outputs`, by block of rows. A constraint reads a line at its `from` end."""
    meshed = np.flatnonzero(~grid.free)
    size = 6 * (len(meshed) + gates)

    def output(kind: int, ends: Ints) -> Sparse:
        return pick(3 * ends + kind, size)

    ends = np.arange(2 * len(meshed))
    at_node = pick(np.append(grid.from_node[meshed], grid.to_node[meshed]), len(grid.nodes)).T
    first = np.searchsorted(meshed, rated)
    per_rating = sparse.diags_array(UNIT_MW / 2 / np.tile(grid.limit_mw[rated], 2))
    monitored = weights[:, len(grid.lines) :] @ grid.constraint_lines[:, meshed]
    blocks = [
        at_node @ output(REAL, ends),
        at_node @ output(REACTIVE, ends),
        per_rating @ output(LOADING, np.append(first, first + len(meshed))),
        output(LOADING, len(ends) + np.arange(2 * gates)),
        sparse.csr_array((linear, size)),
        monitored @ output(REAL, ends[: len(meshed)]),
    ]
    return sparse.vstack(blocks, format="csr")
