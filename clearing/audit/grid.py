"""The audit's own model of a network. Nodes, lines and constraints keep the case's order.

An *element* is a line or, numbered after the lines, a monitored constraint. An *area* is a set of
nodes joined by lines with reactance; free lines join areas into islands.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from clearing.audit.findings import Flags, Floats, Ints, Sparse
from schemas import Network


class Grid:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._line_fields = [line.__dict__ for line in network.lines]
        self.node_ids = [node.id for node in network.nodes]
        self.element_ids = [each.id for each in network.lines + network.constraints]
        self.node_at = {name: at for at, name in enumerate(self.node_ids)}
        self.element_at = {name: at for at, name in enumerate(self.element_ids)}
        self.node_count, self.line_count = len(network.nodes), len(network.lines)
        self.start = np.array([self.node_at[line.from_] for line in network.lines], np.intp)
        self.end = np.array([self.node_at[line.to] for line in network.lines], np.intp)
        reactance = self.of_lines("reactance")
        self.free = np.isnan(reactance)
        self.mw_per_radian = np.nan_to_num(network.base_mva / (reactance * self.of_lines("tap")))
        self.shifters = [at for at, line in enumerate(network.lines) if line.phase_shift_range]

    def of_lines(self, field: str) -> Floats:
        """One field of every line; not a number where it is absent."""
        return numbers(list(map(itemgetter(field), self._line_fields)), np.nan)

    def of_nodes(self, field: str) -> Floats:
        return np.array([node.__dict__[field] for node in self.network.nodes], np.float64)

    def node(self, at: int) -> str:
        return f"node {self.node_ids[at]!r}"

    def element(self, at: int) -> str:
        return f"{'line' if at < self.line_count else 'constraint'} {self.element_ids[at]!r}"

    @cached_property
    def limits_mw(self) -> Floats:
        """Forward and reverse, by element. Infinite where there is none."""
        forward, reverse = self.of_lines("limit"), self.of_lines("reverse_limit")
        lines = np.array([forward, np.where(np.isnan(reverse), forward, reverse)])
        constraints = np.array([[each.limit, np.inf] for each in self.network.constraints])
        return np.hstack([np.where(np.isnan(lines), np.inf, lines), constraints.reshape(-1, 2).T])

    @cached_property
    def emergency_limits_mw(self) -> Floats:
        """Forward and reverse, by line, after an outage. No flow is forced then."""
        normal_mw, given_mw = self.limits_mw[:, : self.line_count], self.of_lines("emergency_limit")
        return np.where(np.isnan(given_mw), normal_mw.clip(min=0), given_mw)

    def limit_mw(self, element: int, way: int, outage: str | None) -> float:
        return float((self.limits_mw if outage is None else self.emergency_limits_mw)[way, element])

    @cached_property
    def incidence(self) -> Sparse:
        """Nodes by lines: +1 where a line starts and -1 where it ends. O'Neill's D."""
        lines = np.tile(np.arange(self.line_count), 2)
        signs = np.repeat([1.0, -1.0], self.line_count)
        places = (np.concatenate([self.start, self.end]), lines)
        return sparse.csr_array((signs, places), shape=(self.node_count, self.line_count))

    @cached_property
    def on_nodes(self) -> Sparse:
        """Constraints by nodes."""
        return weights([c.nodes.items() for c in self.network.constraints], self.node_at)

    @cached_property
    def on_lines(self) -> Sparse:
        """Constraints by lines."""
        terms = [each.lines.items() for each in self.network.constraints]
        return weights(terms, self.element_at)[:, : self.line_count]

    def components(self, joining: Flags) -> Ints:
        """For each node, the number of the part that these lines tie it to."""
        edges = (np.ones(joining.sum()), (self.start[joining], self.end[joining]))
        graph = sparse.coo_array(edges, shape=(self.node_count, self.node_count))
        return np.asarray(connected_components(graph, directed=False)[1], np.intp)

    @cached_property
    def area(self) -> Ints:
        return self.components(~self.free)

    @cached_property
    def controls(self) -> tuple[Ints, Sparse, Sparse, Sparse]:
        """The free lines and then the shifters; those by nodes; areas by nodes; areas by those."""
        lines = np.concatenate([np.flatnonzero(self.free), self.shifters]).astype(np.intp)
        incidence, nodes = self.incidence[:, lines], np.arange(self.node_count)
        areas = sparse.csr_array((np.ones(self.node_count), (self.area, nodes)))
        return lines, incidence.T, areas, areas @ incidence

    @cached_property
    def island(self) -> Ints:
        return self.components(np.ones(self.line_count, np.bool_))

    @cached_property
    def reference(self) -> Ints:
        return self.references(self.island)

    def references(self, part: Ints) -> Ints:
        """For each node: the first of its part that is marked `reference`, or else first by id."""
        marked = self.of_nodes("reference") > 0
        eligible = np.flatnonzero(marked | ~np.isin(part, part[marked]))
        by_id = np.array(sorted(eligible.tolist(), key=self.node_ids.__getitem__))
        return np.asarray(by_id[np.unique(part[by_id], return_index=True)[1]][part])

    @cached_property
    def _factors(self) -> tuple[Ints, Sparse]:
        """The susceptance matrix without each area's reference, factorised."""
        rest = np.flatnonzero(self.references(self.area) != np.arange(self.node_count))
        incidence = self.incidence[rest]
        matrix = sparse.csc_array((incidence * self.mw_per_radian) @ incidence.T)
        options = {"SymmetricMode": True, "DiagPivotThresh": 0.01}
        return rest, splu(
            matrix, permc_spec="MMD_AT_PLUS_A", options=options, relax=1, panel_size=1
        )

    def has_flows(self) -> bool:
        """Negative reactances can cancel the others, and leave the angles undetermined."""
        try:
            self._angles(np.zeros(self.node_count))
        except RuntimeError:
            return False
        return True

    def _angles(self, injected_mw: Floats) -> Floats:
        angles = np.zeros(injected_mw.shape)
        if not self.free.all():
            rest, factors = self._factors
            angles[rest] = factors.solve(injected_mw[rest])
        return angles

    def flows_of(self, injected_mw: Floats) -> Floats:
        """Lines by columns: PTDF x injections, for a matrix of nodes by columns."""
        angles = self._angles(injected_mw)
        return self.mw_per_radian[:, None] * (angles[self.start] - angles[self.end])

    def factors_of(self, line_weights: Floats) -> Floats:
        """Nodes by columns: what one MW injected adds to each weighted sum of line flows."""
        return self._angles(self.incidence @ (self.mw_per_radian[:, None] * line_weights))

    def with_constraints(self, flows_mw: Floats, injected_mw: Floats) -> Floats:
        """Extend flows by line to loads by element."""
        if not self.network.constraints:
            return flows_mw.copy()
        return np.concatenate([flows_mw, self.on_lines @ flows_mw + self.on_nodes @ injected_mw])

    def loads_of(self, injected_mw: Floats) -> Floats:
        """By element, with free lines idle and each phase shift as the network gives it."""
        shifted_mw = -self.mw_per_radian * np.radians(self.of_lines("phase_shift"))
        natural_mw = self.flows_of((injected_mw - self.incidence @ shifted_mw)[:, None])[:, 0]
        return self.with_constraints(natural_mw + shifted_mw, injected_mw)

    def split(self, element_weights: Floats) -> tuple[Floats, Floats]:
        """Rewrite weights on elements as weights on line flows and on net injections."""
        lines, constraints = np.split(element_weights, [self.line_count])
        if not len(constraints):
            return lines, np.zeros((self.node_count, *lines.shape[1:]))
        return lines + self.on_lines.T @ constraints, self.on_nodes.T @ constraints


def numbers(values: list[Any], absent: float) -> Floats:
    if not values or (values[0] is None and values.count(None) == len(values)):
        return np.full(len(values), absent)
    return np.fromiter([absent if each is None else each for each in values], np.float64)


def weights(rows: Sequence[Iterable[tuple[str, float]]], column_at: dict[str, int]) -> Sparse:
    """A sparse matrix from rows of names and numbers. A name that repeats adds up."""
    entries = [(at, column_at[name], value) for at, row in enumerate(rows) for name, value in row]
    table = np.array(entries, np.float64).reshape(-1, 3)
    places = (table[:, 0].astype(np.intp), table[:, 1].astype(np.intp))
    return sparse.csr_array((table[:, 2], places), shape=(len(rows), len(column_at)))
