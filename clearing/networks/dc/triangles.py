"""Solve with one factorisation for many right-hand sides at once.

SuperLU takes them one at a time. A grid's triangular factors are shallow, though: their rows fall
into a few dozen levels that depend only on earlier ones, and a level is one sparse product.
"""

from typing import Any

import numpy as np
from scipy import sparse

from clearing.numerics.arrays import Floats, Ints, Sparse


class Triangles:
    def __init__(self, factors: Any) -> None:
        self._row_order, self._column_order = np.argsort(factors.perm_r), factors.perm_c
        self._pivots = factors.U.diagonal()[:, None]
        upper = sparse.diags_array(1 / self._pivots[:, 0]) @ sparse.triu(factors.U, 1)
        rows = range(len(self._pivots))
        self._forward = _levels(sparse.csr_array(sparse.tril(factors.L, -1)), rows)
        self._backward = _levels(sparse.csr_array(upper), rows[::-1])

    def solve(self, sides: Floats) -> Floats:
        values = np.ascontiguousarray(sides[self._row_order])
        for rows, block in self._forward:
            values[rows] -= block @ values
        values /= self._pivots
        for rows, block in self._backward:
            values[rows] -= block @ values
        solution: Floats = values[self._column_order]
        return solution


def _levels(triangle: Sparse, rows: range) -> list[tuple[Ints, Sparse]]:
    starts, needs = triangle.indptr.tolist(), triangle.indices.tolist()
    level = [0] * len(rows)
    for row in rows:
        level[row] = 1 + max(
            map(level.__getitem__, needs[starts[row] : starts[row + 1]]), default=-1
        )
    groups = np.split(np.argsort(level, kind="stable"), np.cumsum(np.bincount(level))[:-1])
    return [(group, triangle[group]) for group in groups[1:]]
