"""The network as rows of a program: every balance, and only the limits found to matter.

These are constraints 4 to 6 of the manuals. The variables are each node's net injection, each
contract path's (see `contracts.py`), then each control. With duals μ, a variable's value is
-μ·matrix, which at a node is its price, λ - Σ μ·S.
"""

import numpy as np

from clearing.networks.dc import NO_OUTAGE, Grid, Limits
from clearing.numerics.arrays import DUST_MW, Flags, Floats, Ints, Sparse

_FIRST_BATCH = 40
_FEW_ELEMENTS = 64
"""A network this small has all its limits from the start: looking for them would cost more."""


class NetworkRows:
    """A `point` gives each variable its MW, and must meet these rows.

    matrix·point = bound in the first `equalities` rows, and ≤ bound in the `limits` after them.

    Each of `load_nodes` has a load that the caller sets through `lower` and `upper`, as the
    uniform-price search does with regular demand. These `loads` are variables after the grid's own
    controls, and one last variable is their total.
    """

    def __init__(
        self, grid: Grid, load_nodes: Ints | None = None, paths: Sparse | None = None
    ) -> None:
        self.grid = grid
        self.node_count = len(grid.nodes)
        self._paths = paths
        self.curve_count = self.node_count + (0 if paths is None else paths.shape[1])
        """The first variables have supply curves: the nodes, then the paths."""
        self.load_nodes = np.zeros(0, np.intp) if load_nodes is None else load_nodes
        self.controls = self.curve_count + np.arange(len(grid.control_lines))
        self.loads = self.curve_count + len(self.controls) + np.arange(len(self.load_nodes))
        self._has_total = int(load_nodes is not None)
        self.variable_count = self.curve_count + len(self.controls) + len(self.loads)
        self.variable_count += self._has_total
        self.lower = np.full(self.variable_count, -np.inf)
        self.upper = np.full(self.variable_count, np.inf)
        self.lower[self.controls] = grid.control_lower
        self.upper[self.controls] = grid.control_upper
        self.limits = Limits.none()
        self.matrix = self._balances()
        self.equalities = len(self.matrix)
        self.bound = np.zeros(self.equalities)
        self._complete = len(grid.element_ids) <= _FEW_ELEMENTS and not grid.network.contingencies
        if self._complete:
            self.add(grid.overloads(np.zeros(len(grid.element_ids)), -np.inf)[0])

    def __len__(self) -> int:
        return len(self.bound)

    def _balances(self) -> Floats:
        grid = self.grid
        areas = np.arange(grid.area_count + self._has_total)[:, None]
        leaves = areas == grid.area[grid.from_node[grid.control_lines]]
        enters = areas == grid.area[grid.to_node[grid.control_lines]]
        matrix = self._on_variables(-1.0 * (areas == grid.area), 1.0 * leaves - enters)
        if self._has_total:
            matrix[-1, self.loads], matrix[-1, -1] = -1.0, 1.0
        return matrix

    def _on_variables(self, on_nodes: Floats, on_controls: Floats) -> Floats:
        on_paths = on_nodes[:, :0] if self._paths is None else on_nodes @ self._paths
        on_total = np.zeros((len(on_nodes), self._has_total))
        rows = np.hstack([on_nodes, on_paths, on_controls, -on_nodes[:, self.load_nodes], on_total])
        rows[np.abs(rows) < 1e-12] = 0.0
        return rows

    def values(self, duals: Floats) -> Floats:
        """By variable. Rows added since the duals were found have none."""
        return -duals @ self.matrix[: len(duals)]

    def slack_mw(self, point: Floats) -> Floats:
        return np.maximum(self.bound - self.matrix @ point, 0.0)

    def is_equality(self) -> Flags:
        return np.arange(len(self)) < self.equalities

    def on_one_control(self) -> tuple[Ints, Ints, Ints]:
        """The rows so far that only bound a free line's flow; its control; and their direction."""
        grid, limits = self.grid, self.limits
        free = np.append(grid.free, np.zeros(len(grid.constraints), bool))
        at = np.flatnonzero(free[limits.element] & (limits.outage == NO_OUTAGE))
        control = np.searchsorted(grid.control_lines, limits.element[at])
        return self.equalities + at, control, limits.direction[at]

    def flows_mw(self, point: Floats) -> Floats:
        injections = point[: self.node_count].copy()
        injections[self.load_nodes] -= point[self.loads]
        if self._paths is not None:
            injections += self._paths @ point[self.node_count : self.curve_count]
        return self.grid.flows(injections, point[self.controls])

    def add_violated(self, point: Floats) -> bool:
        """Add the worst of the limits that this point exceeds. False if there are none."""
        limits, excess_mw = self._missing(point, DUST_MW / 10)
        if not len(limits):
            return False
        worst_first = np.argsort(-excess_mw / (np.abs(self.grid.capacity_mw(limits)) + 1))
        # Relieving a line in its worst outage mostly relieves it in the others.
        _, first_of_element = np.unique(limits.element[worst_first], return_index=True)
        batch = max(_FIRST_BATCH, len(self.limits))
        self.add(limits[worst_first[np.sort(first_of_element)[:batch]]])
        return True

    def add_tight(self, point: Floats) -> None:
        """Add the limits that this point just meets: they too may take a shadow price."""
        self.add(self._missing(point, -DUST_MW)[0])

    def _missing(self, point: Floats, above_mw: float) -> tuple[Limits, Floats]:
        if self._complete:
            return Limits.none(), np.zeros(0)
        limits, excess_mw = self.grid.overloads(self.flows_mw(point), above_mw)
        known = set(self.limits.keys.tolist())
        new = np.array([key not in known for key in limits.keys.tolist()], bool)
        if self.grid.network.contingencies:
            new &= self.grid.outages.matter(limits)
        return limits[new], excess_mw[new]

    def add(self, limits: Limits) -> None:
        if not len(limits):
            return
        found = self.grid.sensitivities(limits)
        rows = self._on_variables(found.on_nodes, found.on_controls)
        self.matrix = np.vstack([self.matrix, rows])
        self.bound = np.append(self.bound, self.grid.capacity_mw(limits) - found.fixed_mw)
        self.limits += limits
