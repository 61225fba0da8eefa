"""Identical units, searched as one that is on up to so many times over.

That spares the search every permutation of them (Knueven, Ostrowski and Watson, 2018). Any
schedules of theirs add up to a point of the merged program, so its bound holds for the day. Where
ramps bind, a merged point may cost more, or be impossible, once it is shared out.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse

from clearing.day.integer_program import IntegerProgram
from clearing.numerics.arrays import Floats, Ints
from schemas import Unit

_NODES_MAX = 50


class IdenticalUnits:
    def __init__(self, units: Sequence[Unit], by_column: Ints, merges: bool = True) -> None:
        """`by_column` is each column's place in `units`, or -1."""
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for at, unit in sorted(enumerate(units), key=lambda each: _rank(each[1])):
            terms = unit.model_dump_json(exclude={"id", "participant", "priority"})
            groups[terms if merges else at].append(at)
        self._counts = np.ones(len(units) + 1, np.intp)
        """By unit: how many it stands for. The last is for the columns of no unit."""
        self._groups: list[Ints] = []
        """Each is members by their columns, and the first member stands for all."""
        source = np.arange(len(by_column))
        for members in groups.values():
            if len(members) > 1:
                columns = np.array([np.flatnonzero(by_column == at) for at in members])
                source[columns] = columns[0]
                self._counts[members], self._counts[members[0]] = 0, len(members)
                self._groups.append(columns)
        self._kept, self._place, self._copies = np.unique(
            source, return_inverse=True, return_counts=True
        )
        self.any_merged = bool(self._groups)

    def merged(self, apart: IntegerProgram) -> IntegerProgram:
        kept, by_row = self._kept, self._counts[apart.unit_of_rows()]
        rows = np.flatnonzero(by_row)
        return IntegerProgram(
            apart.cost[kept],
            apart.lower[kept] * self._copies,
            apart.upper[kept] * self._copies,
            apart.whole[kept],
            apart.unit[kept],
            apart.matrix[rows][:, kept],
            apart.row_lower[rows] * by_row[rows],
            apart.row_upper[rows] * by_row[rows],
        )

    def summed(self, point: Floats) -> Floats:
        return np.bincount(self._place, point).astype(np.float64)

    def spread(self, merged: Floats) -> Floats:
        """Equal shares for all."""
        return (merged / self._copies)[self._place]

    def shared_out(
        self, merged: Floats, searched: IntegerProgram, apart: IntegerProgram
    ) -> Floats | None:
        """A schedule for each unit, with as many on as at this point of the `searched` program.

        The other units keep their output if that costs nothing, and else move as `searched` allows.
        """
        point, is_free = self.spread(merged), np.zeros(len(self._place), bool)
        for columns in self._groups:
            is_free[columns] = (point[columns[0]] % 1)[apart.whole[columns[0]]].any()
        if not is_free.any():
            return point
        counted = np.flatnonzero(is_free & apart.whole)
        places, rows = np.unique(self._place[counted], return_inverse=True)
        sums = sparse.csr_array((np.ones(len(rows)), (rows, counted)), (len(places), len(point)))
        counting = apart.with_rows(sums, merged[places], merged[places])
        moved = (np.where(apart.whole, point, self.spread(each)) for each in searched.bounds)
        found: list[Floats] = []
        for lower, upper in ((point, point), moved):
            lower, upper = np.where(is_free, apart.bounds, (lower, upper))
            replace(counting, lower=lower, upper=upper).search(
                None, found.append, lambda *_: True, mip_rel_gap=1e-6, mip_max_nodes=_NODES_MAX
            )
            if found and np.isclose(apart.cost @ found[-1], apart.cost @ point, 1e-6):
                break
        return min(found, key=lambda each: apart.cost @ each, default=None)

    def by_priority(self, point: Floats, switches: Ints) -> Floats:
        """The same schedules, with those that run longest for the first by priority and then id."""
        point = point.copy()
        for columns in self._groups:
            periods_on = np.round(point[columns] * np.isin(columns, switches)).sum(axis=1)
            point[columns] = point[columns[np.argsort(-periods_on, kind="stable")]]
        return point


def _rank(unit: Unit) -> tuple[float, str]:
    return inf if unit.priority is None else unit.priority, unit.id
