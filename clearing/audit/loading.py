"""How much of each limit is in use: flows, plus what options and flowgate rights reserve."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import NEAR, ROUNDING, SLACK, Floats, Ints, Sparse
from clearing.audit.outages import FORWARD, REVERSE, LimitAt

_LIMITS_AT_ONCE = 512


class Loading:
    def __init__(self, evidence: Evidence, loads_mw: Floats, accepted_mw: Floats) -> None:
        """`loads_mw` is by element, without options and flowgate rights."""
        self.evidence, self.grid, self.loads_mw = evidence, evidence.grid, loads_mw
        columns = evidence.columns
        bought_mw = columns.sign * accepted_mw
        self._options = np.flatnonzero(columns.is_type("option") & (accepted_mw != 0))
        self._option_mw = bought_mw[self._options]
        self.gates_mw: dict[LimitAt, float] = defaultdict(float)
        reserving = columns.is_type("option").astype(np.float64)
        reserving *= abs(columns.paths) @ np.ones(self.grid.node_count)
        for at, part in columns.flowgates():
            reserving[at] += part.weight
            if limit := evidence.find(part):
                self.gates_mw[limit] += bought_mw[at] * part.weight
        self._near: list[tuple[LimitAt, float, float]] | None = None
        self.blur_mw = 2 * SLACK + float(reserving @ evidence.blur_mw)

    @cached_property
    def _option_loads(self) -> Floats:
        """Elements by options: the load of one MW, were it exercised."""
        grid, paths = self.grid, self.evidence.columns.paths
        loads = np.empty((len(grid.element_ids), len(self._options)))
        for first in range(0, len(self._options), _LIMITS_AT_ONCE):
            batch = slice(first, first + _LIMITS_AT_ONCE)
            injected = -paths[self._options[batch]].T.toarray()
            loads[:, batch] = grid.with_constraints(grid.flows_of(injected), injected)
        return loads

    def _reserved_mw(self, option_mw: Floats) -> Floats:
        """Forward and reverse, by element: an option reserves only its positive flow."""
        loads = self._option_loads
        forward = np.zeros(len(loads))
        for first in range(0, len(loads) * bool(len(option_mw)), _LIMITS_AT_ONCE):
            batch = slice(first, first + _LIMITS_AT_ONCE)
            forward[batch] = np.maximum(loads[batch], 0) @ option_mw
        return np.array([forward, forward - loads @ option_mw])

    @cached_property
    def reserved_mw(self) -> Floats:
        """Forward and reverse, by element, before outages."""
        reserved_mw = self._reserved_mw(self._option_mw)
        for limit, mw in self.gates_mw.items():
            if limit.outage is None:
                reserved_mw[limit.way, limit.element] += mw
        return reserved_mw

    @cached_property
    def before_outages_mw(self) -> Floats:
        """Forward and reverse, by element."""
        return np.array([self.loads_mw, -self.loads_mw]) + self.reserved_mw

    @property
    def against_headroom_mw(self) -> Floats:
        return self.before_outages_mw

    def used_mw(self, limits: Sequence[LimitAt], weights: Sparse) -> Floats:
        """The use of these limits, given their `Outages.weights_of`."""
        used_mw = weights @ self.loads_mw + [self.gates_mw.get(each, 0.0) for each in limits]
        for first in range(0, len(limits) * bool(len(self._options)), _LIMITS_AT_ONCE):
            batch = slice(first, first + _LIMITS_AT_ONCE)
            used_mw[batch] += np.maximum(weights[batch] @ self._option_loads, 0) @ self._option_mw
        return np.asarray(used_mw)

    @cached_property
    def _gates_after(self) -> dict[tuple[str | None, int], dict[int, float]]:
        """Flowgate rights by outage and direction, then by line."""
        gates: dict[tuple[str | None, int], dict[int, float]] = defaultdict(dict)
        for limit, mw in self.gates_mw.items():
            gates[limit.outage, limit.way][limit.element] = mw
        return gates

    def near_after_outages(self) -> Iterator[tuple[LimitAt, float, float]]:
        """Each limit that is nearly full or broken after an outage, its use, and the use's blur."""
        if self._near is not None:
            yield from self._near
            return
        near = []
        for each in self._screen() if self.evidence.outages.lost else ():
            near.append(each)
            yield each
        self._near = near

    def _screen(self) -> Iterator[tuple[LimitAt, float, float]]:
        """Options are screened by max(0, a + b) <= max(0, a) + max(0, b), then worked out exactly.

        A full line that many outages leave untouched is one limit, and is listed for one of them.
        """
        grid, outages = self.grid, self.evidence.outages
        flows_mw = self.loads_mw[: grid.line_count]
        most_mw = self._reserved_mw(np.maximum(self._option_mw, 0))[:, : grid.line_count]
        room_mw = grid.emergency_limits_mw - most_mw - np.array([flows_mw, -flows_mw])
        is_just_full = (np.abs(room_mw) <= SLACK) & (not len(self._options))
        is_listed = np.zeros_like(is_just_full)
        for batch, factors in outages.distribution_factors(list(outages.lost)):
            lost = [line for name in batch for line in outages.lost[name]]
            rising = falling = factors * flows_mw[lost, None]
            if len(self._options):
                ends = (
                    factors * most_mw[FORWARD, lost, None],
                    -factors * most_mw[REVERSE, lost, None],
                )
                rising, falling = rising + np.maximum(*ends), falling + np.minimum(*ends)
            if len(lost) > len(batch):
                sizes = np.array([len(outages.lost[name]) for name in batch], np.intp)
                starts = np.cumsum(sizes) - sizes
                rising, falling = (np.add.reduceat(each, starts) for each in (rising, falling))
            near = rising >= room_mw[FORWARD] - NEAR, falling <= NEAR - room_mw[REVERSE]
            for at, (lost, lodf) in enumerate(outages.rows_of(batch, factors)):
                for way in (FORWARD, REVERSE):
                    lines = near[way][at].nonzero()[0]
                    if len(lines):
                        same = is_just_full[way, lines] & (np.abs(lodf[:, lines]) < 1e-12).all(0)
                        repeated = same & is_listed[way, lines]
                        is_listed[way, lines[same]] = True
                        lines = lines[~repeated]
                    if gates := self._gates_after.get((batch[at], way)):
                        lines = np.union1d(lines, list(gates))
                    if len(lines):
                        yield from self._exactly(lines, way, batch[at], lost, lodf[:, lines].T)

    def _exactly(
        self, lines: Ints, way: int, name: str, lost: list[int], lodf: Floats
    ) -> Iterator[tuple[LimitAt, float, float]]:
        sign = 1.0 - 2 * way
        used_mw = sign * (self.loads_mw[lines] + lodf @ self.loads_mw[lost])
        if len(self._options):
            loads = sign * (self._option_loads[lines] + lodf @ self._option_loads[lost])
            used_mw += np.maximum(loads, 0) @ self._option_mw
        blur_mw = self.blur_mw + ROUNDING * np.abs(lodf).sum(axis=1)
        limits_mw = self.grid.emergency_limits_mw[way, lines]
        for line, mw in self._gates_after.get((name, way), {}).items():
            used_mw[lines == line] += mw
        for row in np.flatnonzero(used_mw >= limits_mw - NEAR).tolist():
            yield LimitAt(int(lines[row]), way, name), used_mw[row], blur_mw[row]


def loadings(evidence: Evidence, loads_mw: Floats, accepted_mw: Floats) -> list[Loading]:
    """Add to what the whole strip carries each different set of one period's own holdings."""
    grid, found = evidence.grid, []
    for extra_mw in evidence.period_awards_mw():
        extra_loads_mw = np.zeros_like(loads_mw)
        if extra_mw.any():
            injected_mw = evidence.injected_by(extra_mw) - evidence.standing_mw
            flows_mw = grid.flows_of(injected_mw[:, None])[:, 0]
            extra_loads_mw = grid.with_constraints(flows_mw, injected_mw)
        found.append(Loading(evidence, loads_mw + extra_loads_mw, accepted_mw + extra_mw))
    return found
