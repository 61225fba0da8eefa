"""How much of each limit a set of awards uses, before and after every outage.

A grid of 5,000 lines has 40 million limits. One pass over the outage factors rules out nearly all
of them by a bound, and only the rest are worked out exactly.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from clearing.jetra.footprints import Footprints, Use
from clearing.networks.dc import NO_OUTAGE, Grid, Limits
from clearing.numerics.arrays import Flags, Floats, Ints, Sparse

_CACHED_ENTRIES = 60_000
"""Numbers in a block of work, so that its temporaries stay in the processor's cache."""


def limit_weights(grid: Grid, limits: Limits) -> Sparse:
    """Limits by elements: each limit's flow as a weighted sum of the flows before outages."""
    rows, elements = np.arange(len(limits)), limits.element
    values = limits.direction.astype(float)
    after = np.flatnonzero(limits.outage != NO_OUTAGE)
    if len(after):
        outages = grid.outages
        first = outages.start[limits.outage[after]]
        counts = outages.start[limits.outage[after] + 1] - first
        owner = np.repeat(after, counts)
        lost = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(len(owner))
        values = np.append(values, values[owner] * outages.lodf[lost, elements[owner]])
        rows, elements = np.append(rows, owner), np.append(elements, outages.lines[lost])
    shape = len(limits), len(grid.element_ids)
    return sparse.csr_array((values, (rows, elements)), shape=shape)


class Loading:
    """The network under one `Use` and one setting of its controls."""

    def __init__(self, grid: Grid, footprints: Footprints, use: Use, controls: Floats) -> None:
        self._grid, self._footprints, self._gates_mw = grid, footprints, use.gates_mw
        self.flows_mw = grid.flows(use.injections_mw, controls)
        self._options_mw = np.maximum(use.options_mw, 0.0)
        self.has_options = bool(self._options_mw.any())

    def used_mw(self, limits: Limits) -> Floats:
        """An option reserves only its positive flow, on each limit by itself."""
        weights = limit_weights(self._grid, limits)
        used_mw = self._without_options(limits, weights)
        if self.has_options:
            flows = self._footprints.option_flows
            step = max(16, 8 * _CACHED_ENTRIES // flows.shape[1])
            for first in range(0, len(limits), step):
                used_mw[first : first + step] += self._reserved(
                    weights[first : first + step] @ flows
                )
        return used_mw

    def at_most_mw(self, limits: Limits) -> Floats:
        """A cheap bound on `used_mw`, by max(0, a + b) ≤ max(0, a) + max(0, b)."""
        weights = limit_weights(self._grid, limits)
        forward, reverse = self._option_reserve_mw
        reserve_mw: Floats = weights.maximum(0) @ forward - weights.minimum(0) @ reverse
        return self._without_options(limits, weights) + reserve_mw

    @cached_property
    def reserved_mw(self) -> Floats:
        """Forward and reverse, by element: what options and flowgates set aside before outages."""
        reserved_mw, gates = self._option_reserve_mw.copy(), self._footprints.gate_limits
        before = gates.outage == NO_OUTAGE
        reserved_mw[_way(gates)[before], gates.element[before]] += self._gates_mw[before]
        return reserved_mw

    def suspects(self, above_mw: Floats | float, *, rough: bool = False) -> Limits:
        """A set that holds every limit exceeded by more than `above_mw` (by way and element).

        A `rough` search is quicker. A line that is over its limit before outages is then only
        searched for outages that make it much worse: it needs attention in any case.
        """
        grid, gates = self._grid, self._footprints.gate_limits
        free_mw = np.stack([grid.limit_mw - self.flows_mw, grid.reverse_limit_mw + self.flows_mw])
        way, element = np.nonzero(free_mw - self.reserved_mw < -above_mw)
        found = Limits(element, 1 - 2 * way, np.full(len(element), NO_OUTAGE))
        if not grid.network.contingencies or not len(grid.outages):
            return found
        flows_mw, count = self.flows_mw[: len(grid.lines)], len(grid.lines)
        free_mw[:, :count] = grid.emergency_mw - np.stack([flows_mw, -flows_mw])
        room_mw = free_mw - self._option_reserve_mw + above_mw
        if rough:
            room_mw[way, element] = np.abs(room_mw[way, element])
        after = self._after_outages(room_mw[:, :count])
        gates = gates[gates.outage != NO_OUTAGE]
        return found + gates + (after[~np.isin(after.keys, gates.keys)] if len(gates) else after)

    def _after_outages(self, room_mw: Floats) -> Limits:
        """The limits that an outage could fill, were it to load them with all that it can move."""
        outages, least_mw = self._grid.outages, room_mw.min(axis=0)
        forward, reverse = self._option_reserve_mw
        gross_mw = np.maximum(self.flows_mw + forward, reverse - self.flows_mw)[outages.lines]
        step, hits = max(1, _CACHED_ENTRIES // len(least_mw)), []
        for first in range(0, len(outages), step):
            starts = outages.start[first : first + step + 1]
            reach_mw = np.abs(outages.lodf[starts[0] : starts[-1]])
            reach_mw *= gross_mw[starts[0] : starts[-1], None]
            if len(reach_mw) >= len(starts):
                reach_mw = np.add.reduceat(reach_mw, starts[:-1] - starts[0])
            at = np.flatnonzero(reach_mw > least_mw)
            hits.append((at + first * len(least_mw), reach_mw.ravel()[at]))
        cells, reaches_mw = (np.concatenate(part) for part in zip(*hits, strict=True))
        outage, line = np.divmod(cells, len(least_mw))
        way, hit = np.nonzero(reaches_mw > room_mw[:, line])
        return Limits(line[hit], 1 - 2 * way, outage[hit])

    @cached_property
    def _option_reserve_mw(self) -> Floats:
        reserve_mw = np.zeros((2, len(self.flows_mw)))
        if self.has_options:
            flows = self._footprints.option_flows
            step = max(1, _CACHED_ENTRIES // flows.shape[1])
            for first in range(0, len(flows), step):
                block = flows[first : first + step]
                forward = self._reserved(block.copy())
                net = np.einsum("ij,j->i", block, self._options_mw)
                reserve_mw[:, first : first + step] = forward, forward - net
        return reserve_mw

    def _reserved(self, flows: Floats) -> Floats:
        """Overwrites `flows`. Unlike BLAS, einsum adds in one order whatever the thread count."""
        reserved: Floats = np.einsum("ij,j->i", np.maximum(flows, 0, out=flows), self._options_mw)
        return reserved

    def _without_options(self, limits: Limits, weights: Sparse) -> Floats:
        used_mw: Floats = weights @ self.flows_mw
        if self._gates_mw.any():
            used_mw += self._footprints.on_gates(limits) @ self._gates_mw
        return used_mw


def limit_name(grid: Grid, limits: Limits, at: int) -> dict[str, Any]:
    """The fields of `schemas.orders.Limit` for one of these."""
    outage = limits.outage[at]
    return {
        "element": grid.element_ids[limits.element[at]],
        "direction": "forward" if limits.direction[at] > 0 else "reverse",
        "contingency": None if outage == NO_OUTAGE else grid.outages.ids[outage],
    }


def sides(limits: Limits) -> Ints:
    """One number for each element and direction."""
    return 2 * limits.element + _way(limits)


def ranks(limits: Limits, excess_mw: Floats) -> Ints:
    """Each limit's rank among those of its element and direction: 0 has the largest excess.

    Of limits that differ only by round-off, the first listed goes first.
    """
    side = sides(limits)
    order = np.lexsort((-np.round(excess_mw, 8), side))
    rank = np.empty(len(limits), np.intp)
    rank[order] = np.arange(len(limits)) - np.searchsorted(side[order], side[order])
    return rank


def is_new(limits: Limits, known: Limits) -> Flags:
    return ~np.isin(limits.keys, known.keys)


def _way(limits: Limits) -> Ints:
    return (limits.direction < 0).astype(np.intp)
