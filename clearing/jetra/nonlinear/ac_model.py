"""JETRA-AC's program: the book's columns on the rows of the AC network."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from clearing.book import Book
from clearing.jetra.footprints import Footprints
from clearing.jetra.loading import limit_weights
from clearing.jetra.nonlinear.model import (
    Model,
    assemble,
    gate_limits,
    reservations,
    shared_bounds,
    withdrawals,
)
from clearing.networks.ac import power_flow, ratings
from clearing.networks.ac.branch_flows import BranchFlows
from clearing.networks.dc import Grid, Limits
from clearing.networks.losses import flow_bounds, link_losses
from clearing.networks.rows import Rows, Variables, with_constraints
from clearing.numerics.arrays import Floats, Ints, Sparse
from clearing.numerics.smooth import UNIT_MW, Program, pick

_CLOSED = 1e-4


@dataclass(frozen=True)
class AcModel:
    """Rows: real and reactive balances, ratings, gates, linear gates, angles, then limits.

    A rating bounds |S| at both ends of a line. A gate is one direction of a line whose directions
    differ, by `reverse_limit` or by flowgate rights. Its `usage` bounds the loading in that
    direction at both ends, and enters (3) or (4) in place of a flow.
    """

    model: Model
    branches: BranchFlows
    """The `from` ends, then the `to` ends, of the lines with reactance; then the same for gates."""
    rated: Ints
    """Lines."""
    gates: Limits


def build(grid: Grid, book: Book, spare_allowed: bool) -> AcModel:
    footprints = Footprints(grid, book)
    meshed = np.flatnonzero(~grid.free)
    rated, limits = ratings.split_limits(grid, gate_limits(grid, footprints))
    gated = np.isin(limits.element, meshed)
    gates = limits[gated]
    variables = Variables(
        {
            **shared_bounds(grid, book),
            **flow_bounds(grid, np.flatnonzero(grid.free)),
            "voltage": (
                power_flow.node_numbers(grid, "voltage_min"),
                power_flow.node_numbers(grid, "voltage_max"),
            ),
            "usage": (np.zeros(len(gates)), np.full(len(gates), np.inf)),
        }
    )
    flows, withdrawn = power_flow.free_flows(grid, variables), withdrawals(book, variables)
    weights = sparse.diags_array(1.0 * ~gated) @ limit_weights(grid, limits)
    loading = weights @ with_constraints(grid, flows, withdrawn)
    loading += pick(np.flatnonzero(gated), len(limits)).T @ variables["usage"]
    capacity = grid.capacity_mw(limits) / UNIT_MW
    rating = np.tile(grid.limit_mw[rated], 2) / UNIT_MW

    blocks = [
        Rows(
            withdrawn + grid.incidence.T @ flows + link_losses(grid, variables),
            equal=not spare_allowed,
        ),
        Rows(_reactive_withdrawals(book, variables), equal=True),
        # |S|² ≤ r² over 2r, so that the multiplier is a price for each MVA.
        Rows(sparse.csr_array((len(rating), variables.size)), rating / 2),
        Rows(sparse.csr_array((2 * len(gates), variables.size))),
        ratings.linear_gates(grid, variables, gates),
        ratings.angle_limits(grid, variables),
        Rows(loading + reservations(footprints, limits, variables), capacity),
    ]
    program = assemble(
        book, variables, blocks, power_flow.quadratic_terms(grid, variables, len(rating))
    )
    branches = BranchFlows(
        *power_flow.end_inputs(grid, variables, meshed, gates),
        power_flow.end_outputs(
            grid, rated, len(gates), sum(each.matrix.shape[0] for each in blocks[4:6]), weights
        ),
    )
    model = Model(grid, book, variables, replace(program, nonconvex=branches), limits, footprints)
    return AcModel(model, branches, rated, gates)


def with_closed_gates(ac: AcModel, program: Program, x: Floats) -> Program | None:
    """The program with linear gates where flowgate rights take a whole line, or else None.

    A gate is a cone, whose tip has no gradient and so no multiplier. Four linear rows inside the
    cone have the same tip, and take its place.
    """
    grid = ac.model.grid
    uncharged = grid.line_numbers("charging")[ac.gates.element] == 0
    closed = uncharged & (ac.model.variables["usage"] @ x < _CLOSED)
    if not closed.any():
        return None
    first = 2 * len(grid.nodes) + 2 * len(ac.rated)
    switched = np.append(np.tile(closed, 2), np.tile(closed, 4))
    bound = program.bound.copy()
    exact = np.append(
        np.full(2 * len(closed), ratings.OFF), ratings.linear_gate_bounds(grid, ac.gates)
    )
    bound[first + np.flatnonzero(switched)] = exact[switched]
    return replace(program, bound=bound)


def _reactive_withdrawals(book: Book, variables: Variables) -> Sparse:
    columns = np.flatnonzero(book.is_type("reactive"))
    entries = book.sign[columns], (book.node[columns], columns)
    return sparse.csr_array(entries, shape=(len(book.node_ids), variables.size))
