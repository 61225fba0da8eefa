"""What both network models share: the book's columns, and the limits (2) to (4) of JETRA-AC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from clearing.book import EVERY_PERIOD, Book
from clearing.jetra.footprints import Footprints
from clearing.jetra.loading import limit_weights
from clearing.networks.dc import NO_OUTAGE, Grid, Limits
from clearing.networks.losses import link_directions
from clearing.networks.rows import Rows, Variables
from clearing.numerics.arrays import Flags, Floats, Ints, Sparse
from clearing.numerics.smooth import UNIT_MW, Program, Squares, pick
from clearing.wording import listed
from schemas import InputError


@dataclass(frozen=True)
class Model:
    """A program whose first rows are the nodes' balances, and whose last are the `limits`."""

    grid: Grid
    book: Book
    variables: Variables
    program: Program
    limits: Limits
    footprints: Footprints
    no_current: tuple[int, ...] = ()
    """The rows that stop the lines which can carry no current."""

    def with_rows_of(self, program: Program) -> "Model":
        """The model of a program that has gained rows. The equations among them stop lines."""
        rows = len(self.program.bound)
        if len(program.bound) == rows:
            return self
        added = np.arange(rows, len(program.bound)) - len(self.limits)
        whole = replace(program, lower=self.program.lower, upper=self.program.upper)
        return replace(self, program=whole, no_current=tuple(added[program.equal[added]]))

    @property
    def balances(self) -> Flags:
        return np.arange(len(self.program.bound)) < len(self.grid.nodes)

    @property
    def limit_rows(self) -> Ints:
        return np.arange(len(self.program.bound) - len(self.limits), len(self.program.bound))

    @property
    def prices(self) -> Sparse:
        """Nodes by rows: π of equation (1), from the multipliers.

        A MW withdrawn enters its node's balance, and relieves the constraints on that injection.
        """
        grid, rows = self.grid, len(self.program.bound)
        monitored = limit_weights(grid, self.limits)[:, len(grid.lines) :] @ grid.constraint_nodes
        return pick(np.arange(len(grid.nodes)), rows) - monitored.T @ pick(self.limit_rows, rows)

    def reserved_mw(self, accepted_mw: Floats) -> tuple[Floats, Floats]:
        """By element, before outages: what flowgate rights take, forward and in reverse."""
        limits, taken_mw = self.footprints.gate_limits, self.footprints.gates @ accepted_mw
        reserved_mw, base = np.zeros((2, len(self.grid.element_ids))), limits.outage == NO_OUTAGE
        reserved_mw[(1 - limits.direction[base]) // 2, limits.element[base]] = taken_mw[base]
        return reserved_mw[0], reserved_mw[1]

    def held(self, program: Program) -> Flags:
        """The network's variables that the model leaves free and this program does not."""
        held = (program.lower == program.upper) & (self.program.lower < self.program.upper)
        held[: len(self.book)] = held[link_directions(self.variables)] = False
        return np.asarray(held)


def shared_bounds(grid: Grid, book: Book) -> dict[str, tuple[Floats, Floats]]:
    """Awards, voltage angles with one held at zero in each area, and phase shifters' moves."""
    swing = np.full(len(grid.nodes), np.inf)
    swing[grid.references(grid.area)] = 0.0
    shifters = ~grid.free[grid.control_lines]
    return {
        "accepted": (book.lower_mw / UNIT_MW, book.quantity_mw / UNIT_MW),
        "angle": (-swing, swing),
        "shift": (
            np.radians(grid.control_lower[shifters]),
            np.radians(grid.control_upper[shifters]),
        ),
    }


def withdrawals(book: Book, variables: Variables) -> Sparse:
    """Nodes by variables: -y of equation (1)."""
    return book.paths @ sparse.diags_array(book.sign) @ variables["accepted"]


def gate_limits(grid: Grid, footprints: Footprints) -> Limits:
    """The limits that flowgate rights name. A held right can name one that has been lifted."""
    return footprints.gate_limits[np.isfinite(grid.capacity_mw(footprints.gate_limits))]


def reservations(footprints: Footprints, limits: Limits, variables: Variables) -> Sparse:
    """Limits by variables: β·t, the capacity that flowgate rights take."""
    return footprints.on_gates(limits) @ footprints.gates @ variables["accepted"]


def assemble(book: Book, variables: Variables, blocks: Sequence[Rows], squares: Squares) -> Program:
    """Maximise welfare on these rows. `squares` may stop short of the last of them."""
    lower, upper = (np.concatenate(side) for side in zip(*variables.bounds.values(), strict=True))
    counts = [block.matrix.shape[0] for block in blocks]
    rest = sparse.csr_array((sum(counts) - squares.weights.shape[0], squares.weights.shape[1]))
    return Program(
        cost=variables["accepted"].T @ (-book.sign * book.price),
        curvature=variables["accepted"].T @ (-book.sign * book.slope * UNIT_MW),
        lower=lower,
        upper=upper,
        matrix=sparse.vstack([block.matrix for block in blocks], format="csr"),
        bound=np.concatenate([np.zeros(n) + b.bound for n, b in zip(counts, blocks, strict=True)]),
        equal=np.repeat([block.equal for block in blocks], counts),
        squares=Squares(sparse.vstack([squares.weights, rest], format="csr"), squares.inputs),
    )


def carried(book: Book) -> Flags:
    """The holdings that load the network. Any other is bought back."""
    return book.held & (book.quantity_mw > 0)


def has_rights(book: Book) -> bool:
    """Whether anything but this auction's own energy can load the lines."""
    return bool(
        ((book.is_type("obligation", "bilateral") | book.held) & (book.quantity_mw > 0)).any()
    )


def check_book(book: Book) -> None:
    """Refuse the holdings that only a linear network can carry."""
    loading = carried(book)
    for column in np.flatnonzero(loading & book.is_type("option"))[:1]:
        message = f"{book.orders[column].id} is an option, which only the model dc can carry"
        raise InputError("option_needs_linear_network", message)
    for at in np.flatnonzero(loading[book.held] & (book.held_period != EVERY_PERIOD))[:1]:
        message = (
            f"holdings[{at}] covers only part of the strip, which only the model dc can carry: "
            "sell the periods one by one"
        )
        raise InputError("strip_needs_linear_network", message)


def firm_orders_error(book: Book) -> InputError:
    """For a book that has no feasible point."""
    names = [repr(book.orders[at].id) for at in np.flatnonzero(book.lower_mw > 0).tolist()]
    if not names:
        message = "once losses count, no award of this book keeps to the network's limits"
        return InputError("infeasible_network", message)
    message = f"once losses count, the orders without a price cannot all be taken: {listed(names)}"
    return InputError("infeasible_must_run", message)
