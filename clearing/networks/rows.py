"""The variables and rows in which the loss model and the AC model are both written."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from clearing.networks.dc import NO_OUTAGE, Grid, Limits
from clearing.numerics.arrays import Floats, Ints, Sparse
from clearing.numerics.smooth import pick


@dataclass(frozen=True)
class Variables:
    """Named blocks of variables with their bounds. The book's columns, `accepted`, come first."""

    bounds: dict[str, tuple[Floats, Floats]]

    @property
    def size(self) -> int:
        return sum(len(lower) for lower, _ in self.bounds.values())

    def at(self, name: str) -> Ints:
        sizes = [len(lower) for lower, _ in self.bounds.values()]
        block = list(self.bounds).index(name)
        return sum(sizes[:block]) + np.arange(sizes[block])

    def __getitem__(self, name: str) -> Sparse:
        """The matrix that takes this block from all the variables."""
        return pick(self.at(name), self.size)


@dataclass(frozen=True)
class Rows:
    """The linear part of some rows of a `Program`."""

    matrix: Sparse
    bound: Floats | float = 0.0
    equal: bool = False


def angles_across(grid: Grid, variables: Variables) -> Sparse:
    """Lines by variables: θ_from - θ_to, less a phase shifter's move from its nominal shift."""
    shifters = grid.control_lines[~grid.free[grid.control_lines]]
    moves = pick(shifters, len(grid.lines)).T @ variables["shift"]
    return sparse.csr_array(grid.incidence @ variables["angle"] - moves)


def with_constraints(grid: Grid, flows: Sparse, withdrawn: Sparse) -> Sparse:
    """Elements by variables: the lines' flows, then the constraints' sums."""
    monitored = grid.constraint_lines @ flows - grid.constraint_nodes @ withdrawn
    return sparse.vstack([flows, monitored], format="csr")


def base_limits(grid: Grid) -> Limits:
    """Every finite limit before outages."""
    reverse, element = np.nonzero(np.isfinite([grid.limit_mw, grid.reverse_limit_mw]))
    return Limits(element, 1 - 2 * reverse, np.full(len(element), NO_OUTAGE))


def distinct(limits: Limits) -> Limits:
    return limits[np.unique(limits.keys, return_index=True)[1]]
