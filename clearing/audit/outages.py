"""Contingencies: which can be monitored, and where the flow of a lost line goes."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from clearing.audit.findings import Floats, Sparse
from clearing.audit.grid import Grid

FORWARD, REVERSE = 0, 1
DIRECTIONS = ("forward", "reverse")
_ENTRIES_AT_ONCE = 130_000
_CANCELLED = 1e-10
"""Below this, the reactances left after an outage cancel, and there are no flows to check."""


class LimitAt(NamedTuple):
    """One limit: an element's number, `FORWARD` or `REVERSE`, and a contingency's id."""

    element: int
    way: int
    outage: str | None = None


class Outages:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @cached_property
    def lost(self) -> dict[str, list[int]]:
        """The lines of each contingency. One that splits an area has no flows, and is left out."""
        grid = self.grid
        listed = grid.network.contingencies
        if not listed:
            return {}
        if listed == "every_line":
            every = {grid.element_ids[line]: [line] for line in range(grid.line_count)}
        else:
            every = {c.id: sorted({grid.element_at[name] for name in c.lines}) for c in listed}
        bridges = _bridges(grid)
        return {name: lines for name, lines in every.items() if self._holds(lines, bridges)}

    def _holds(self, lines: list[int], bridges: set[int]) -> bool:
        grid = self.grid
        if any(k in bridges or grid.area[grid.start[k]] != grid.area[grid.end[k]] for k in lines):
            return False
        if len(lines) == 1:
            return True
        joining = ~grid.free
        joining[lines] = False
        return bool(grid.components(joining).max() == grid.area.max())

    def distribution_factors(self, names: Sequence[str]) -> Iterator[tuple[Sequence[str], Floats]]:
        """Batches of outages, each with its LODF: one row for each line lost, in their order.

        After an outage the flows are those before it, plus the lost flows times their rows.
        """
        grid = self.grid
        step = max(1, _ENTRIES_AT_ONCE // max(1, grid.line_count))
        for first in range(0, len(names), step):
            batch = names[first : first + step]
            lines = [line for name in batch for line in self.lost[name]]
            lodf = np.ascontiguousarray(grid.flows_of(grid.incidence[:, lines].toarray()).T)
            for lost, transfer in self.rows_of(batch, lodf):
                # A transfer across each lost line, sized to cancel all that the line carries.
                if len(lost) == 1:
                    kept = 1 - transfer[0, lost[0]]
                    transfer *= 1 / kept if abs(kept) > _CANCELLED else 0.0
                    transfer[0, lost[0]] = -1.0
                    continue
                kept = np.eye(len(lost)) - transfer[:, lost]
                has_flows = np.linalg.norm(kept, -2) > _CANCELLED
                transfer[:] = np.linalg.solve(kept, transfer) if has_flows else 0.0
                transfer[:, lost] = -np.eye(len(lost))
            yield batch, lodf

    def rows_of(self, batch: Sequence[str], lodf: Floats) -> Iterator[tuple[list[int], Floats]]:
        """Each outage's lines, and a view of its rows."""
        at = 0
        for lost in map(self.lost.__getitem__, batch):
            yield lost, lodf[at : at + len(lost)]
            at += len(lost)

    def weights_of(self, limits: Sequence[LimitAt]) -> Sparse:
        """Limits by elements: each limit's load as a weighted sum of the loads before outages."""
        rows = list(range(len(limits)))
        elements = [limit.element for limit in limits]
        values = [1.0] * len(limits)
        after: dict[str, list[int]] = {}
        for row, limit in enumerate(limits):
            if limit.outage is not None:
                after.setdefault(limit.outage, []).append(row)
        for batch, factors in self.distribution_factors(list(after)):
            for name, (lost, lodf) in zip(batch, self.rows_of(batch, factors), strict=True):
                for row in after[name]:
                    rows += [row] * len(lost)
                    elements += lost
                    values += lodf[:, limits[row].element].tolist()
        signs = np.array([1.0 - 2 * limit.way for limit in limits])
        shape = (len(limits), len(self.grid.element_ids))
        return sparse.csr_array((signs[rows] * values, (rows, elements)), shape=shape)

    def find(self, element: str, direction: str, outage: str | None) -> LimitAt | None:
        """The limit of this name, if the network has it."""
        at, way = self.grid.element_at.get(element), DIRECTIONS.index(direction)
        if at is None or (outage and (outage not in self.lost or at >= self.grid.line_count)):
            return None
        return LimitAt(at, way, outage)

    def name(self, limit: LimitAt) -> str:
        after = "" if limit.outage is None else f" after outage {limit.outage!r}"
        return f"{self.grid.element(limit.element)} {DIRECTIONS[limit.way]}{after}"


def _bridges(grid: Grid) -> set[int]:
    """The lines with reactance that lie on no loop: those that no chord of a tree passes over."""
    lines = np.flatnonzero(~grid.free).tolist()
    start, end = grid.start.tolist(), grid.end.tolist()
    touching: list[list[int]] = [[] for _ in range(grid.node_count)]
    for line in lines:
        touching[start[line]].append(line)
        touching[end[line]].append(line)
    depth, upward = [-1] * grid.node_count, [-1] * grid.node_count
    for root in range(grid.node_count):
        queue = [root] if depth[root] < 0 else []
        depth[root] = max(depth[root], 0)
        for node in queue:
            for line in touching[node]:
                other = start[line] + end[line] - node
                if depth[other] < 0:
                    depth[other], upward[other] = depth[node] + 1, line
                    queue.append(other)
    bridges = set(upward) - {-1}
    for chord in set(lines) - bridges:
        low, high = start[chord], end[chord]
        while low != high:
            if depth[low] < depth[high]:
                low, high = high, low
            bridges.discard(upward[low])
            low = start[upward[low]] + end[upward[low]] - low
    return bridges
