"""Choosing a point of a polyhedron of equally good answers, by one goal after another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from clearing.numerics.arrays import Flags, Floats, Sparse
from clearing.numerics.lexicographic import Objective, minimise_in_turn
from clearing.numerics.route import is_plain
from schemas import ClearingError

_NOISE = 1e-9
_PROJECTIONS_MAX = 100
"""A large grid's equations are ill-conditioned, so what they pin down fades only slowly."""


@dataclass(frozen=True)
class Polyhedron:
    """The steps d from a point, with lower ≤ d ≤ upper and row_lower ≤ matrix @ d ≤ row_upper.

    Stated as steps, the set holds zero exactly, however the point itself was rounded.
    """

    lower: Floats
    upper: Floats
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats


@dataclass(frozen=True)
class Goal:
    """Minimise each of `matrix @ d` in turn or, with a `level`, Σ max(0, level + matrix @ d)."""

    matrix: Sparse
    level: Floats | None = None

    def on(self, loose: Flags) -> "Goal":
        """Without what cannot move."""
        matrix = sparse.csr_array(self.matrix[:, loose])
        moved = np.diff(matrix.indptr) > 0
        return Goal(matrix[moved], None if self.level is None else self.level[moved])


def undetermined(region: Polyhedron) -> Flags:
    """The entries that the equations do not pin down: the support of their null space.

    Nearly always there are none, and one factorisation shows it far sooner than a simplex would.
    """
    loose = region.lower < region.upper
    rows = sparse.csr_array(region.matrix[region.row_lower == region.row_upper][:, loose])
    norms = np.sqrt((rows**2).sum(axis=1))
    rows = sparse.diags_array(1 / norms[norms > 0]) @ rows[norms > 0]
    count, size = rows.shape
    if not count:
        return loose
    system = [[sparse.eye_array(size), rows.T], [rows, -1e-13 * sparse.eye_array(count)]]
    factors = splu(sparse.block_array(system, format="csc"))
    probe = np.random.default_rng(0).normal(size=(size, 2))
    reach = np.full(size, np.inf)
    for _ in range(_PROJECTIONS_MAX):
        probe = factors.solve(np.vstack([probe, np.zeros((count, 2))]))[:size]
        before, reach = reach, np.abs(probe).max(axis=1)
        if (np.abs(reach - before) < reach / 1e3)[reach > _NOISE].all():
            break
    loose[loose] = reach > _NOISE
    return loose


def best_step(region: Polyhedron, loose: Flags, goals: Sequence[Goal]) -> Floats:
    """Each goal chooses among the optima of those before it.

    Rows that are parallel but for round-off can defeat the simplex method. The plain route then
    gives up the last goals, one by one: any step within the region is still a valid answer.
    """
    for count in range(len(goals), 0, -1):
        try:
            return _meet_in_turn(region, loose, goals[:count])
        except ClearingError:
            if not is_plain():
                raise
    return np.zeros(len(loose))


def _meet_in_turn(region: Polyhedron, loose: Flags, goals: Sequence[Goal]) -> Floats:
    size = int(loose.sum())
    matrix = sparse.csr_array(region.matrix[:, loose])
    matrix.data[np.abs(matrix.data) < _NOISE / 10] = 0.0
    matrix.eliminate_zeros()
    used = np.diff(matrix.indptr) > 0
    goals = [goal.on(loose) for goal in goals]
    # Each term max(0, level + row @ d) gets a column for its change, and a row.
    hinged = [goal.matrix for goal in goals if goal.level is not None]
    levels = np.concatenate([[], *(goal.level for goal in goals if goal.level is not None)])
    rows = sparse.vstack([*hinged, matrix[used]], format="csr")
    unlimited = np.full(len(levels), np.inf)
    move = np.zeros(len(loose))
    move[loose] = minimise_in_turn(
        _objectives(goals, size),
        np.append(region.lower[loose], -np.maximum(levels, 0.0)),
        np.append(region.upper[loose], unlimited),
        sparse.hstack([rows, -sparse.eye_array(rows.shape[0], len(levels))], format="csc"),
        np.append(-unlimited, region.row_lower[used]),
        np.append(np.maximum(-levels, 0.0), region.row_upper[used]),
    )[:size]
    return move


def _objectives(goals: Sequence[Goal], first_hinge: int) -> Iterator[Objective]:
    for goal in goals:
        if goal.level is not None:
            yield Objective(first_hinge + np.arange(len(goal.level)), 1.0)
            first_hinge += len(goal.level)
            continue
        for start, stop in pairwise(goal.matrix.indptr):
            yield Objective(goal.matrix.indices[start:stop], goal.matrix.data[start:stop])
