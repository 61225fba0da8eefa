"""Flows after a contingency, by line outage distribution factors (LODFs).

With the lines O out, f' = f + H (I - H_OO)⁻¹ f_O, where column o of H holds the flows that one MW
sent from one end of line o to the other causes. Freely chosen flows and phase shifts stay as set.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from clearing.networks.dc.graph import bridges, components
from clearing.networks.dc.limits import NO_OUTAGE, Limits
from clearing.networks.dc.power_flow import PowerFlow
from clearing.numerics.arrays import Flags, Floats, Ints
from schemas import InputError
from schemas.result import Notice

BLOCK = 256
"""Contingencies handled at once: enough to amortise a solve, few enough to stay in cache."""
_NAMED_MAX = 10
_SINGULAR = 1e-10


class Outages:
    """The contingencies that can be studied, in order of id, and the ids of those that cannot."""

    def __init__(self, grid: PowerFlow) -> None:
        self._grid = grid
        listed = grid.network.contingencies
        if listed == "every_line":
            lines = {name: [at] for at, name in enumerate(grid.line_ids)}
        else:
            lines = {
                each.id: sorted({grid.element_index[name] for name in each.lines})
                for each in sorted(listed, key=lambda each: each.id)
            }
        splits = {name: self._splits(out) for name, out in lines.items()}
        self.splitting = [name for name in lines if splits[name]]
        for name in () if listed == "every_line" else self.splitting:
            if not self._parts_an_island(lines[name]):
                message = (
                    f"after contingency {name!r} only freely chosen flows would hold the grid "
                    "together, and those do not respond to an outage: state the transfer that "
                    "would be left as a constraint instead"
                )
                raise InputError("contingency_needs_reactances", message)
        self.ids = [name for name in lines if not splits[name]]
        self.lines: Ints = np.array([at for name in self.ids for at in lines[name]], np.intp)
        """The lines out, one contingency after another."""
        self.start: Ints = np.cumsum([0] + [len(lines[name]) for name in self.ids])
        """Contingency c takes out `lines[start[c]:start[c + 1]]`."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def notices(self) -> tuple[Notice, ...]:
        if not self.splitting:
            return ()
        names = ", ".join(repr(name) for name in self.splitting[:_NAMED_MAX])
        others = len(self.splitting) - _NAMED_MAX
        message = (
            "these contingencies split the grid, or leave only freely chosen flows to join it, "
            f"so they are not enforced: {names}" + (f" and {others} more" if others > 0 else "")
        )
        return (Notice(code="outage_splits_grid", message=message),)

    def factors(self, first: int, stop: int) -> Floats:
        """Lines out by lines, for these contingencies: the change in flow for each MW lost."""
        grid, offset = self._grid, self.start[first]
        out = self.lines[offset : self.start[stop]]
        angles = grid.angles(grid.incidence[out].T.toarray(order="C"))
        on_angles = sparse.diags_array(grid.susceptance) @ grid.incidence
        factors: Floats = np.ascontiguousarray((on_angles @ angles).T)
        sizes, own = np.diff(self.start[first : stop + 1]), (np.arange(len(out)), out)
        remaining = np.where(np.repeat(sizes == 1, sizes), 1 - factors[own], 1.0)
        singular = np.abs(remaining) < _SINGULAR
        factors /= np.where(singular, 1.0, remaining)[:, None]
        for at in np.flatnonzero(sizes > 1) + first:
            rows = slice(self.start[at] - offset, self.start[at + 1] - offset)
            together = np.eye(len(out[rows])) - factors[rows, out[rows]]
            singular[rows] = np.abs(np.linalg.eigvals(together)).min() < _SINGULAR
            if not singular[rows].any():
                factors[rows] = np.linalg.inv(together) @ factors[rows]
                factors[rows, out[rows]] = 0.0
        for at in np.repeat(np.arange(first, stop), sizes)[singular][:1]:
            message = f"without contingency {self.ids[at]!r}, reactances cancel in a loop"
            raise InputError("singular_network", message)
        factors[own] = -1.0
        return factors

    @cached_property
    def lodf(self) -> Floats:
        """`factors` of every contingency."""
        lodf = np.empty((len(self.lines), len(self._grid.line_ids)))
        for first in range(0, len(self), BLOCK):
            stop = min(first + BLOCK, len(self))
            lodf[self.start[first] : self.start[stop]] = self.factors(first, stop)
        return lodf

    def changes(self, flows_mw: Floats, first: int, stop: int) -> Floats:
        """These contingencies by lines: what each adds to each line's flow."""
        rows = slice(self.start[first], self.start[stop])
        changes: Floats = self.lodf[rows] * flows_mw[self.lines[rows], None]
        if len(changes) > stop - first:
            changes = np.add.reduceat(changes, self.start[first:stop] - self.start[first])
        return changes

    def matter(self, limits: Limits) -> Flags:
        """False where an outage cannot touch the line, so that the limit repeats the base case."""
        matter: Flags = limits.outage == NO_OUTAGE
        after = np.flatnonzero(~matter)
        sides = (1 - limits.direction[after]) // 2, limits.element[after]
        matter[after] = self._grid.emergency_mw[sides] < self._grid.line_limits_mw[sides]
        first, stop = self.start[limits.outage[after]], self.start[limits.outage[after] + 1]
        for offset in range((stop - first).max(initial=0)):
            shares = self.lodf[np.minimum(first + offset, stop - 1), limits.element[after]]
            matter[after] |= np.abs(shares) > 1e-10
        return matter

    def _splits(self, out: list[int]) -> bool:
        grid = self._grid
        if (grid.area[grid.from_node[out]] != grid.area[grid.to_node[out]]).any():
            return True
        if len(out) == 1:
            return bool(self._bridges[out[0]])
        kept = ~grid.free
        kept[out] = False
        parts = components(len(grid.node_ids), grid.from_node[kept], grid.to_node[kept])
        return bool(parts.max() > grid.area.max())

    def _parts_an_island(self, out: list[int]) -> bool:
        grid = self._grid
        if not grid.free.any():
            return True
        ends = np.delete(grid.from_node, out), np.delete(grid.to_node, out)
        return bool(components(len(grid.node_ids), *ends).max() > grid.island.max())

    @cached_property
    def _bridges(self) -> Flags:
        grid, meshed = self._grid, ~self._grid.free
        found = np.zeros(len(meshed), bool)
        found[meshed] = bridges(len(grid.node_ids), grid.from_node[meshed], grid.to_node[meshed])
        return found
