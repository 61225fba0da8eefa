"""JETRA-AC's rows: the power flow in polar form, on MATPOWER's model of a line."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from clearing.arrays import Flags, Floats, Ints, Sparse
from clearing.book import Book
from clearing.grid import Grid, Limits
from clearing.nonlinear.ends import Ends
from clearing.nonlinear.model import (
    Model,
    Rows,
    Variables,
    angles_across,
    assemble,
    base_limits,
    distinct,
    element_weights,
    gate_limits,
    line_losses,
    reservations,
    shared_bounds,
    unbounded,
    with_constraints,
    withdrawals,
)
from clearing.nonlinear.program import UNIT_MW, Squares, pick
from clearing.rights.footprints import Footprints

_REAL, _REACTIVE, _LOADING = range(3)


@dataclass(frozen=True)
class AcModel:
    """The rows are real balances, reactive balances, ratings, ends of gates, angles, then limits.

    A rating bounds |S| at both ends of a line. A gate is one direction of a line whose directions
    differ, by `reverse_limit` or by flowgate rights. Its `usage` bounds the loading in that
    direction at both ends, and enters (3) or (4) in place of a flow.
    """

    model: Model
    ends: Ends
    """The `from` ends, then the `to` ends, of the lines with reactance; then the same for gates."""
    rated: Ints
    """Lines."""


def build(grid: Grid, book: Book) -> AcModel:
    footprints = Footprints(grid, book)
    meshed = np.flatnonzero(~grid.free)
    rated, limits = _split_limits(grid, gate_limits(grid, footprints))
    gated = np.isin(limits.element, meshed)
    gates = limits[gated]
    variables = Variables(
        {
            **shared_bounds(grid, book),
            "flow": unbounded(np.count_nonzero(grid.free)),
            "voltage": (node_numbers(grid, "voltage_min"), node_numbers(grid, "voltage_max")),
            "usage": (np.zeros(len(gates)), np.full(len(gates), np.inf)),
        }
    )
    flows, withdrawn = free_flows(grid, variables), withdrawals(book, variables)
    weights = sparse.diags_array(1.0 * ~gated) @ element_weights(grid, limits)
    loading = weights @ with_constraints(grid, flows, withdrawn)
    loading += pick(np.flatnonzero(gated), len(limits)).T @ variables["usage"]
    capacity = grid.capacity_mw(limits) / UNIT_MW
    rating = np.tile(grid.limit_mw[rated], 2) / UNIT_MW

    blocks = [
        Rows(withdrawn + grid.incidence.T @ flows, equal=True),
        Rows(_reactive_withdrawals(book, variables), equal=True),
        # |S|² ≤ r² over 2r, so that the multiplier is a price for each MVA.
        Rows(sparse.csr_array((len(rating), variables.size)), rating / 2),
        Rows(sparse.csr_array((2 * len(gates), variables.size))),
        _angle_limits(grid, variables),
        Rows(loading + reservations(footprints, limits, variables), capacity),
    ]
    program = assemble(book, variables, blocks, _squares(grid, variables, len(rating)))
    ends = Ends(
        *_inputs(grid, variables, meshed, gates),
        _outputs(grid, rated, len(gates), blocks[4].matrix.shape[0], weights),
    )
    model = Model(grid, book, variables, replace(program, ends=ends), limits, footprints)
    return AcModel(model, ends, rated)


def node_numbers(grid: Grid, field: str) -> Floats:
    return np.array([getattr(node, field) for node in grid.nodes], float)


def free_flows(grid: Grid, variables: Variables) -> Sparse:
    """Lines by variables. A line with reactance has no variable for its flow."""
    return sparse.csr_array(pick(np.flatnonzero(grid.free), len(grid.lines)).T @ variables["flow"])


def _split_limits(grid: Grid, named: Limits) -> tuple[Ints, Limits]:
    """The lines with a plain rating, and all other limits."""
    plain: Flags = (grid.limit_mw == grid.reverse_limit_mw) & (grid.limit_mw > 0)
    plain &= np.isfinite(grid.limit_mw) & np.append(
        ~grid.free, np.zeros(len(grid.constraints), bool)
    )
    plain[named.element] = False
    limits = distinct(base_limits(grid))
    return np.flatnonzero(plain), limits[~plain[limits.element]]


def _reactive_withdrawals(book: Book, variables: Variables) -> Sparse:
    columns = np.flatnonzero(book.is_type("reactive"))
    entries = book.sign[columns], (book.node[columns], columns)
    return sparse.csr_array(entries, shape=(len(book.node_ids), variables.size))


def _angle_limits(grid: Grid, variables: Variables) -> Rows:
    lines = [at for at, line in enumerate(grid.lines) if line.angle_range and not grid.free[at]]
    low, high = np.radians([grid.lines[at].angle_range for at in lines]).reshape(-1, 2).T
    across = grid.incidence[np.array(lines, np.intp)] @ variables["angle"]
    return Rows(sparse.vstack([across, -across], format="csr"), np.concatenate([high, -low]))


def _squares(grid: Grid, variables: Variables, ratings: int) -> Squares:
    """The free lines' losses, the shunts' draw at V², and each gate's usage² at both its ends."""
    losses = line_losses(grid, grid.line_numbers("loss") * grid.free, free_flows(grid, variables))
    drawn = sparse.diags_array(node_numbers(grid, "shunt_conductance") / UNIT_MW)
    injected = sparse.diags_array(node_numbers(grid, "shunt_susceptance") / UNIT_MW)
    gates = len(variables.at("usage"))
    both_ends = sparse.vstack([sparse.csr_array((ratings, gates)), *[sparse.eye_array(gates)] * 2])
    weights = [[losses.weights, drawn, None], [None, -injected, None], [None, None, -both_ends]]
    inputs = [losses.inputs, variables["voltage"], variables["usage"]]
    return Squares(sparse.block_array(weights, format="csr"), sparse.vstack(inputs, format="csr"))


def _inputs(grid: Grid, variables: Variables, meshed: Ints, gates: Limits) -> tuple[Sparse, Floats]:
    """`Ends.inputs` and `Ends.constants`."""
    line = np.concatenate([meshed, meshed, gates.element, gates.element])
    way = np.repeat([1, -1, 1, -1], [len(meshed), len(meshed), len(gates), len(gates)])
    own = np.where(way > 0, grid.from_node[line], grid.to_node[line])
    far = np.where(way > 0, grid.to_node[line], grid.from_node[line])
    angle = sparse.diags_array(1.0 * way) @ angles_across(grid, variables)[line]
    voltage = variables["voltage"]
    inputs = sparse.vstack([voltage[own], voltage[far], angle], format="csr")

    def numbers(field: str) -> Floats:
        return grid.line_numbers(field)[line]

    per_unit, tap = grid.network.base_mva / UNIT_MW, numbers("tap")
    series = per_unit / (numbers("resistance") + 1j * numbers("reactance"))
    own_y = (series + 0.5j * per_unit * numbers("charging")) / np.where(way > 0, tap**2, 1.0)
    far_y = -series / tap
    # A rating counts real power either way. A gate counts it only in the gate's direction.
    counted = np.append(np.zeros(2 * len(meshed)), np.tile(gates.direction, 2)) * way
    shift = way * np.radians(numbers("phase_shift"))
    constants = [own_y.real, own_y.imag, far_y.real, far_y.imag, shift, counted >= 0, counted <= 0]
    return inputs[np.arange(3 * len(line)).reshape(3, -1).T.ravel()], np.array(constants)


def _outputs(grid: Grid, rated: Ints, gates: int, angles: int, weights: Sparse) -> Sparse:
    """`Ends.outputs`, block by block of rows. A constraint reads a line at its `from` end."""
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
        at_node @ output(_REAL, ends),
        at_node @ output(_REACTIVE, ends),
        per_rating @ output(_LOADING, np.append(first, first + len(meshed))),
        output(_LOADING, len(ends) + np.arange(2 * gates)),
        sparse.csr_array((angles, size)),
        monitored @ output(_REAL, ends[: len(meshed)]),
    ]
    return sparse.vstack(blocks, format="csr")
