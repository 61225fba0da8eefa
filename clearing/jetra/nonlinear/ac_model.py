"""JETRA-AC's program: the book's columns on the rows of the AC network."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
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
from clearing.networks.ac.line_end import line_end
from clearing.networks.dc import Grid, Limits
from clearing.networks.losses import flow_bounds, link_losses, lost_mw
from clearing.networks.rows import Rows, Variables, with_constraints
from clearing.numerics.arrays import Floats, Ints, Sparse
from clearing.numerics.mapped import MappedTerms
from clearing.numerics.smooth import UNIT_MW, pick


@dataclass(frozen=True)
class AcModel:
    """Rows: real and reactive balances, ratings, gates, angles, then limits.

    A rating bounds |S| at both ends of a line. A gate is one direction of a line whose directions
    differ, by `reverse_limit` or by flowgate rights. Its `usage` bounds the loading in that
    direction at both ends, and enters (3) or (4) in place of a flow.
    """

    model: Model
    branches: MappedTerms
    """The `from` ends, then the `to` ends, of the lines with reactance; then the same for gates."""
    rated: Ints
    """Lines."""
    gates: Limits

    @property
    def cone_rows(self) -> Ints:
        """By gate at its `from` end, then at its `to` end."""
        return 2 * (len(self.model.grid.nodes) + len(self.rated)) + np.arange(2 * len(self.gates))

    @property
    def gate_limit_rows(self) -> Ints:
        return self.model.limit_rows[np.isin(self.model.limits.keys, self.gates.keys)]

    def entering(self, x: Floats) -> NDArray[np.complex128]:
        """The complex power that enters each line at its `from` end, and at its `to` end."""
        grid = self.model.grid
        flows = power_flow.free_flows(grid, self.model.variables) @ x
        lost = lost_mw(grid, flows * UNIT_MW) / UNIT_MW
        entering = np.array([flows + lost * (flows < 0), lost * (flows > 0) - flows], complex)
        powers = self.branches.each_value(x)[: 2 * np.count_nonzero(~grid.free)]
        entering[:, ~grid.free] = (powers[:, 0] + 1j * powers[:, 1]).reshape(2, -1)
        return entering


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
            "usage": (_least_usage(grid, book, footprints, gates), np.full(len(gates), np.inf)),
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
        ratings.angle_limits(grid, variables),
        Rows(loading + reservations(footprints, limits, variables), capacity),
    ]
    program = assemble(
        book, variables, blocks, power_flow.quadratic_terms(grid, variables, len(rating))
    )
    branches = MappedTerms(
        line_end(),
        *power_flow.end_inputs(grid, variables, meshed, gates),
        power_flow.end_outputs(grid, rated, len(gates), blocks[4].matrix.shape[0], weights),
    )
    model = Model(grid, book, variables, replace(program, nonconvex=branches), limits, footprints)
    return AcModel(model, branches, rated, gates)


def _least_usage(grid: Grid, book: Book, footprints: Footprints, gates: Limits) -> Floats:
    """Half of what flowgate rights cannot take. It binds nothing, and keeps a cone off its tip."""
    most_mw = (footprints.on_gates(gates) @ footprints.gates).maximum(0) @ book.quantity_mw
    return np.asarray(np.maximum(grid.capacity_mw(gates) - most_mw, 0) / 2 / UNIT_MW)


def _reactive_withdrawals(book: Book, variables: Variables) -> Sparse:
    columns = np.flatnonzero(book.mvar)
    entries = (book.sign * book.mvar)[columns], (book.node[columns], columns)
    return sparse.csr_array(entries, shape=(len(book.node_ids), variables.size))
