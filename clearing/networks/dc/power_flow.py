"""The DC network before outages, as arrays that are factorised once.

A line carries f = b·(θ_from - θ_to) + e. Its susceptance b is base_mva / (x·tap), as in MATPOWER.
Its direct flow e is -b times its phase shift or, on a line without reactance, the chosen flow.
"""

from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from clearing.networks.dc.graph import components
from clearing.networks.dc.triangles import Triangles
from clearing.numerics.arrays import Flags, Floats, Ints, Sparse, published_number
from schemas import InputError, Network

_BY_ID = attrgetter("id")
_MANY_SIDES = 128


@dataclass(frozen=True)
class Sensitivities:
    """Each limit's loading is on_nodes·injections + on_controls·controls + fixed_mw."""

    on_nodes: Floats
    on_controls: Floats
    fixed_mw: Floats


class PowerFlow:
    """Nodes, lines and constraints, each in order of id. Elements are lines, then constraints.

    An area is a set of nodes joined by reactances, and balances by itself; a market zone with free
    exchanges is an area of one node. An island is joined by lines of any kind. A control is the
    flow on a free line in MW, or a phase shifter's move from its nominal shift in degrees.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes = sorted(network.nodes, key=_BY_ID)
        self.lines = sorted(network.lines, key=_BY_ID)
        self.constraints = sorted(network.constraints, key=_BY_ID)
        self._fields = [line.__dict__ for line in self.lines]
        self.node_ids = [node.id for node in self.nodes]
        self.line_ids: list[str] = [line["id"] for line in self._fields]
        self.element_ids = self.line_ids + [each.id for each in self.constraints]
        self.node_index = {name: at for at, name in enumerate(self.node_ids)}
        self.from_node, self.to_node = self._ends("from_"), self._ends("to")

        reactance = self.line_numbers("reactance", np.inf)
        self.free: Flags = np.isinf(reactance)
        self.susceptance: Floats = network.base_mva / (reactance * self.line_numbers("tap"))
        """MW for each radian; zero on a free line."""
        self.shift_mw: Floats = -self.susceptance * np.radians(self.line_numbers("phase_shift"))
        meshed = ~self.free
        self.area = components(len(self.nodes), self.from_node[meshed], self.to_node[meshed])
        self.area_count = int(self.area.max()) + 1

        limit, reverse = self.line_numbers("limit", np.inf), self.line_numbers("reverse_limit")
        reverse = np.where(np.isnan(reverse), limit, reverse)
        self.limit_mw: Floats = np.append(limit, [each.limit for each in self.constraints])
        self.reverse_limit_mw: Floats = np.append(reverse, [np.inf] * len(self.constraints))
        self._read_controls()

    def line_numbers(self, field: str, absent: float = np.nan) -> Floats:
        values = [line[field] for line in self._fields]
        if values.count(None) == len(values):
            return np.full(len(values), absent)
        return np.fromiter([absent if v is None else v for v in values], np.float64, len(values))

    def _ends(self, field: str) -> Ints:
        index = self.node_index
        return np.fromiter([index[line[field]] for line in self._fields], np.intp, len(self.lines))

    def _read_controls(self) -> None:
        ranges = {
            at: (bounds[0] - line["phase_shift"], bounds[1] - line["phase_shift"])
            for at, line in enumerate(self._fields)
            if (bounds := line["phase_shift_range"])
        }
        ranges |= dict.fromkeys(np.flatnonzero(self.free).tolist(), (-np.inf, np.inf))
        lines = self.control_lines = np.array(sorted(ranges), np.intp)
        bounds = np.array([ranges[at] for at in lines.tolist()]).reshape(-1, 2)
        self.control_lower: Floats = bounds[:, 0]
        """Unbounded on a free line, whose limits are limits like any other."""
        self.control_upper: Floats = bounds[:, 1]
        self.control_gain = np.where(self.free[lines], 1.0, -np.radians(self.susceptance[lines]))
        """The direct flow on its own line for each unit of a control."""

    @cached_property
    def line_limits_mw(self) -> Floats:
        """Forward and reverse, by line."""
        return np.stack([self.limit_mw, self.reverse_limit_mw])[:, : len(self.lines)]

    @cached_property
    def emergency_mw(self) -> Floats:
        """The same after an outage, when no flow is forced."""
        given_mw = self.line_numbers("emergency_limit")
        return np.where(np.isnan(given_mw), np.maximum(self.line_limits_mw, 0), given_mw)

    @cached_property
    def element_index(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.element_ids)}

    @cached_property
    def external(self) -> Flags:
        return np.array([node.external for node in self.nodes])

    @cached_property
    def island(self) -> Ints:
        if not self.free.any():
            return self.area
        return components(len(self.nodes), self.from_node, self.to_node)

    @property
    def exchanges_freely(self) -> bool:
        """Whether lines' limits alone restrain trade: no loops, and nothing monitored or forced."""
        loops = np.count_nonzero(~self.free) - len(self.nodes) + self.area_count
        forced = (self.line_limits_mw < 0).any()
        return not (loops or forced or self.constraints or self.network.contingencies)

    def references(self, part: Ints) -> Ints:
        """For each area or island, its first node marked `reference`, or else its first node."""
        ranked = np.lexsort((self._unmarked, part))
        return ranked[np.searchsorted(part[ranked], np.arange(part.max() + 1))]

    @cached_property
    def _unmarked(self) -> Flags:
        return np.array([not node.reference for node in self.nodes])

    @cached_property
    def incidence(self) -> Sparse:
        """Lines by nodes: +1 where a line starts and -1 where it ends."""
        count = len(self.lines)
        ends = np.column_stack([self.from_node, self.to_node]).ravel()
        entries = np.tile([1.0, -1.0], count), ends, 2 * np.arange(count + 1)
        return sparse.csr_array(entries, shape=(count, len(self.nodes)))

    @cached_property
    def constraint_nodes(self) -> Sparse:
        """Constraints by nodes."""
        return _coefficients([each.nodes for each in self.constraints], self.node_index)

    @cached_property
    def constraint_lines(self) -> Sparse:
        """Constraints by lines."""
        index = {name: at for at, name in enumerate(self.line_ids)}
        return _coefficients([each.lines for each in self.constraints], index)

    @cached_property
    def _factors(self) -> tuple[Ints, Any]:
        movable = np.setdiff1d(np.arange(len(self.nodes)), self.references(self.area), True)
        incidence = self.incidence.tocsc()[:, movable]
        matrix = incidence.T @ sparse.diags_array(self.susceptance) @ incidence
        try:
            return movable, splu(
                sparse.csc_array(matrix),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            negative = [self.line_ids[at] for at in np.flatnonzero(self.susceptance < 0)[:5]]
            message = f"reactances cancel, so flows are undefined: see the lines {negative}"
            raise InputError("singular_network", message) from None

    def angles(self, injections_mw: Floats) -> Floats:
        """B⁻¹ times a vector, or nodes by many. Each area's reference takes up any imbalance."""
        angles = np.zeros(injections_mw.shape)
        if self.area_count < len(self.nodes):
            movable, factors = self._factors
            many = injections_mw.ndim > 1 and injections_mw.shape[1] >= _MANY_SIDES
            angles[movable] = (self._triangles if many else factors).solve(injections_mw[movable])
        return angles

    @cached_property
    def _triangles(self) -> Triangles:
        return Triangles(self._factors[1])

    def flows(self, injections_mw: Floats, controls: Floats) -> Floats:
        """By element, before outages."""
        flows = self.shift_mw.copy()
        flows[self.control_lines] += self.control_gain * controls
        if self.area_count < len(self.nodes):
            angles = self.angles(injections_mw - self._outflows(flows))
            flows += self.susceptance * (angles[self.from_node] - angles[self.to_node])
        if not self.constraints:
            return flows
        monitored = self.constraint_nodes @ injections_mw + self.constraint_lines @ flows
        return np.concatenate([flows, monitored])

    def _outflows(self, flows_mw: Floats) -> Floats:
        count = len(self.nodes)
        leaving = np.bincount(self.from_node, flows_mw, count)
        return np.subtract(leaving, np.bincount(self.to_node, flows_mw, count), dtype=float)

    def weighted_sensitivities(self, weights: Floats) -> Sensitivities:
        """The PTDFs of weighted sums of elements' flows. `weights` is elements by sums."""
        on_lines, on_constraints = weights[: len(self.lines)], weights[len(self.lines) :]
        if self.constraints:
            on_lines = on_lines + self.constraint_lines.T @ on_constraints
        on_nodes = np.zeros((len(self.nodes), weights.shape[1]))
        if self.area_count < len(self.nodes):
            on_nodes = self.angles(self.incidence.T @ (on_lines * self.susceptance[:, None]))

        def on_direct_flow(at: Ints) -> Floats:
            return (on_lines[at] - on_nodes[self.from_node[at]] + on_nodes[self.to_node[at]]).T

        shifted = np.flatnonzero(self.shift_mw)
        fixed_mw = on_direct_flow(shifted) @ self.shift_mw[shifted]
        on_controls = on_direct_flow(self.control_lines) * self.control_gain
        if self.constraints:
            on_nodes += self.constraint_nodes.T @ on_constraints
        return Sensitivities(on_nodes.T, on_controls, fixed_mw)

    def phase_shifts(self, controls: Floats) -> dict[str, float] | None:
        """The setting of each controllable phase shifter, in degrees."""
        return {
            self.line_ids[line]: published_number(self.lines[line].phase_shift + move)
            for line, move in zip(self.control_lines, controls, strict=True)
            if not self.free[line]
        } or None


def _coefficients(rows: list[dict[str, float]], index: dict[str, int]) -> Sparse:
    columns = [index[name] for row in rows for name in sorted(row)]
    values = [row[name] for row in rows for name in sorted(row)]
    starts = np.cumsum([0] + [len(row) for row in rows])
    entries = np.array(values, float), np.array(columns, np.intp), starts
    return sparse.csr_array(entries, shape=(len(rows), len(index)))
