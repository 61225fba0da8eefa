"""What each product asks of the network: the matrices A and β of O'Neill's (1) to (4)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from clearing.book import Book, weights
from clearing.networks.dc import NO_OUTAGE, Grid, Limits
from clearing.networks.dc.outages import BLOCK
from clearing.numerics.arrays import Floats, Ints, Sparse
from clearing.settlement.products import flowgates
from schemas import InputError

OPTION_FACTORS_MAX = 500_000_000
"""Distinct option paths times elements: 4 GB."""


@dataclass(frozen=True)
class Use:
    """What a set of awards puts on the network."""

    injections_mw: Floats
    options_mw: Floats
    """By option path."""
    gates_mw: Floats
    """By limit that flowgate rights name."""

    def __add__(self, other: "Use") -> "Use":
        return Use(
            self.injections_mw + other.injections_mw,
            self.options_mw + other.options_mw,
            self.gates_mw + other.gates_mw,
        )


class Footprints:
    """Three sparse matrices, each with a column for one MW accepted of each column of the book.

    `injections` is by node. `options` is by distinct option path, so that a resale cancels the
    holding that it comes from. `gates` is by limit, in the order of `gate_limits`.
    """

    def __init__(self, grid: Grid, book: Book) -> None:
        self._grid = grid
        is_option = book.is_type("option")
        self.injections: Sparse = book.paths @ sparse.diags_array(-book.sign * ~is_option)
        self.injections = sparse.csc_array(self.injections)
        self.injections.eliminate_zeros()
        self.options, examples = _option_paths(book, np.flatnonzero(is_option))
        self._exercised = -book.paths[:, examples]
        self.gates, self.gate_limits = _gates(grid, book)

    def use(self, accepted_mw: Floats) -> Use:
        return Use(
            self.injections @ accepted_mw, self.options @ accepted_mw, self.gates @ accepted_mw
        )

    def charges(self, prices: Floats, option_prices: Floats, gate_prices: Floats) -> Floats:
        """By column: what one MW accepted pays. The transpose of `use`."""
        charges: Floats = self.injections.T @ -prices
        for matrix, its_prices in ((self.options, option_prices), (self.gates, gate_prices)):
            if len(its_prices):
                charges += matrix.T @ its_prices
        return charges

    @cached_property
    def option_flows(self) -> Floats:
        """Elements by option paths: the flow of one MW, were it exercised."""
        grid, count = self._grid, self._exercised.shape[1]
        if count * len(grid.element_ids) > OPTION_FACTORS_MAX:
            raise InputError(
                "too_many_options",
                f"{count} distinct option paths on {len(grid.element_ids)} lines and constraints "
                f"exceed the limit of {OPTION_FACTORS_MAX} pairs",
            )
        flows = np.empty((len(grid.element_ids), count))
        for first in range(0, count, BLOCK):
            injections = self._exercised[:, first : first + BLOCK].toarray()
            on_lines = grid.susceptance[:, None] * (grid.incidence @ grid.angles(injections))
            monitored = grid.constraint_nodes @ injections + grid.constraint_lines @ on_lines
            flows[:, first : first + BLOCK] = np.vstack([on_lines, monitored])
        return flows

    def on_gates(self, limits: Limits) -> Sparse:
        """Limits by `gate_limits`: one where they are the same limit."""
        _, rows, gates = np.intersect1d(limits.keys, self.gate_limits.keys, return_indices=True)
        shape = len(limits), len(self.gate_limits)
        return sparse.csr_array((np.ones(len(rows)), (rows, gates)), shape=shape)


def _option_paths(book: Book, columns: Ints) -> tuple[Sparse, Ints]:
    """Paths by columns, and one column of each path."""
    orders = [book.orders[column] for column in columns.tolist()]
    paths = [(weights(order.source), weights(order.sink)) for order in orders]
    numbers = {path: at for at, path in enumerate(sorted(set(paths)))}
    rows = np.array([numbers[path] for path in paths], np.intp)
    examples = np.zeros(len(numbers), np.intp)
    examples[rows] = columns
    shape = len(numbers), len(book)
    return sparse.csc_array((book.sign[columns], (rows, columns)), shape=shape), examples


def _gates(grid: Grid, book: Book) -> tuple[Sparse, Limits]:
    """A held right on a limit that the network no longer has reserves nothing."""
    rights = np.flatnonzero(book.is_type("flowgate")).tolist()
    outages: dict[str | None, int] = {None: NO_OUTAGE}
    if rights and grid.network.contingencies:
        outages |= {name: at for at, name in enumerate(grid.outages.ids)}
    named, columns, sizes = [], [], []
    for column in rights:
        for part in flowgates(book.orders[column]):
            element, outage = grid.element_index.get(part.element), outages.get(part.contingency)
            if element is None or outage is None:
                continue
            if outage == NO_OUTAGE or element < len(grid.lines):
                named.append((element, 1 if part.direction == "forward" else -1, outage))
                columns.append(column)
                sizes.append(book.sign[column] * part.weight)
    limits = Limits(*np.array(named, np.intp).reshape(-1, 3).T)
    _, first, rows = np.unique(limits.keys, return_index=True, return_inverse=True)
    entries = np.array(sizes, float), (rows, np.array(columns, np.intp))
    return sparse.csc_array(entries, shape=(len(first), len(book))), limits[first]
