"""JETRA-AC's rows: the power flow in polar form, on MATPOWER's model of a line."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from clearing.book import Book
from clearing.jetra.footprints import Footprints
from clearing.jetra.loading import limit_weights
from clearing.networks.dc import Grid, Limits
from clearing.nonlinear.ends import Ends
from clearing.nonlinear.model import (
    Model,
    Rows,
    Variables,
    angles_across,
    assemble,
    base_limits,
    distinct,
    gate_limits,
    line_losses,
    reservations,
    shared_bounds,
    unbounded,
    with_constraints,
    withdrawals,
)
from clearing.nonlinear.program import UNIT_MW, Program, Squares, pick
from clearing.numerics.arrays import Flags, Floats, Ints, Sparse

_REAL, _REACTIVE, _LOADING = range(3)
_CLOSED = 1e-4
_OFF = 1e9
"""Added to a row's bound, to switch the row off."""


@dataclass(frozen=True)
class AcModel:
    """Rows: real and reactive balances, ratings, gates, their diamonds, angles, then limits.

    A rating bounds |S| at both ends of a line. A gate is one direction of a line whose directions
    differ, by `reverse_limit` or by flowgate rights. Its `usage` bounds the loading in that
    direction at both ends, and enters (3) or (4) in place of a flow.
    """

    model: Model
    ends: Ends
    """The `from` ends, then the `to` ends, of the lines with reactance; then the same for gates."""
    rated: Ints
    """Lines."""
    gates: Limits


def build(grid: Grid, book: Book, spare_allowed: bool) -> AcModel:
    footprints = Footprints(grid, book)
    meshed = np.flatnonzero(~grid.free)
    rated, limits = _split_limits(grid, gate_limits(grid, footprints))
    gated = np.isin(limits.element, meshed)
    gates = limits[gated]
    variables = Variables(
        {
            **shared_bounds(grid, book),
            "flow": unbounded(int(grid.free.sum())),
            "voltage": (node_numbers(grid, "voltage_min"), node_numbers(grid, "voltage_max")),
            "usage": (np.zeros(len(gates)), np.full(len(gates), np.inf)),
        }
    )
    flows, withdrawn = free_flows(grid, variables), withdrawals(book, variables)
    weights = sparse.diags_array(1.0 * ~gated) @ limit_weights(grid, limits)
    loading = weights @ with_constraints(grid, flows, withdrawn)
    loading += pick(np.flatnonzero(gated), len(limits)).T @ variables["usage"]
    capacity = grid.capacity_mw(limits) / UNIT_MW
    rating = np.tile(grid.limit_mw[rated], 2) / UNIT_MW

    blocks = [
        Rows(withdrawn + grid.incidence.T @ flows, equal=not spare_allowed),
        Rows(_reactive_withdrawals(book, variables), equal=True),
        # |S|² ≤ r² over 2r, so that the multiplier is a price for each MVA.
        Rows(sparse.csr_array((len(rating), variables.size)), rating / 2),
        Rows(sparse.csr_array((2 * len(gates), variables.size))),
        _gate_diamonds(grid, variables, gates),
        _angle_limits(grid, variables),
        Rows(loading + reservations(footprints, limits, variables), capacity),
    ]
    program = assemble(book, variables, blocks, _squares(grid, variables, len(rating)))
    ends = Ends(
        *_inputs(grid, variables, meshed, gates),
        _outputs(
            grid, rated, len(gates), sum(each.matrix.shape[0] for each in blocks[4:6]), weights
        ),
    )
    model = Model(grid, book, variables, replace(program, ends=ends), limits, footprints)
    return AcModel(model, ends, rated, gates)


def with_closed_gates(ac: AcModel, program: Program, x: Floats) -> Program | None:
    """If flowgate rights take all of some lines: the program with those gates' diamonds in force.

    A gate is a cone, whose tip has no gradient and so no multiplier. A diamond inside the cone has
    the same tip, and is linear.
    """
    grid = ac.model.grid
    uncharged = grid.line_numbers("charging")[ac.gates.element] == 0
    closed = uncharged & (ac.model.variables["usage"] @ x < _CLOSED)
    if not closed.any():
        return None
    first = 2 * len(grid.nodes) + 2 * len(ac.rated)
    switched = np.append(np.tile(closed, 2), np.tile(closed, 4))
    bound = program.bound.copy()
    exact = np.append(np.full(2 * len(closed), _OFF), _diamond_bounds(grid, ac.gates))
    bound[first + np.flatnonzero(switched)] = exact[switched]
    return replace(program, bound=bound)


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


def _gate_diamonds(grid: Grid, variables: Variables, gates: Limits) -> Rows:
    """|S| ≤ V·|y|·(|ΔV| + V·|δ|) ≤ usage, with V at its most. They start switched off."""
    line, voltage = gates.element, variables["voltage"]
    volts, gain = _diamond_factors(grid, gates)
    near = sparse.diags_array(1 / grid.line_numbers("tap")[line]) @ voltage[grid.from_node[line]]
    drop = sparse.diags_array(gain) @ (near - voltage[grid.to_node[line]])
    turn = sparse.diags_array(gain * volts) @ angles_across(grid, variables)[line]
    sides = [turn + drop, turn - drop, drop - turn, -drop - turn]
    return Rows(sparse.vstack([side - variables["usage"] for side in sides]), _OFF)


def _diamond_bounds(grid: Grid, gates: Limits) -> Floats:
    volts, gain = _diamond_factors(grid, gates)
    shift = gain * volts * np.radians(grid.line_numbers("phase_shift")[gates.element])
    return np.concatenate([shift, shift, -shift, -shift])


def _diamond_factors(grid: Grid, gates: Limits) -> tuple[Floats, Floats]:
    """V, and V·|y|."""
    most, numbers = node_numbers(grid, "voltage_max"), grid.line_numbers
    volts = np.maximum(most[grid.from_node] / numbers("tap"), most[grid.to_node])
    admittance = (
        grid.network.base_mva / UNIT_MW / np.hypot(numbers("resistance"), numbers("reactance"))
    )
    return volts[gates.element], (volts * admittance)[gates.element]


def _angle_limits(grid: Grid, variables: Variables) -> Rows:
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


def _outputs(grid: Grid, rated: Ints, gates: int, linear: int, weights: Sparse) -> Sparse:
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
        sparse.csr_array((linear, size)),
        monitored @ output(_REAL, ends[: len(meshed)]),
    ]
    return sparse.vstack(blocks, format="csr")
