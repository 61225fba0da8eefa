"""What a set of equalities leaves free."""

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.linalg.lapack import dpotrf
from scipy.sparse.linalg import splu

from clearing.numerics.arrays import Flags, Floats, Sparse

_NEGLIGIBLE = 1e-9
_DENSE_HEIGHT = 500
"""Columns with this many entries fill the normal equations, which then cost more than they save."""


def null_space(equalities: Floats) -> Floats:
    """Columns: an orthonormal basis of the changes that keep every equality."""
    basis, rank = _factorise(equalities, "full")
    return np.where(np.abs(basis[:, rank:]) > 1e-13, basis[:, rank:], 0.0)


def can_change(equalities: Floats) -> Flags:
    """Which columns some such change alters. Cheaper than the basis when the columns are many."""
    basis, rank = _factorise(equalities, "economic")
    return np.asarray((basis[:, :rank] ** 2).sum(axis=1) < 1 - 1e-12)


def changeable(matrix: Sparse, is_equality: Flags, free: Flags) -> Flags:
    """As `can_change`, for the `free` columns and the equalities of a large sparse matrix.

    A random direction is projected on the null space of the rows, and what is left of it shows
    those columns. Round-off may add one that cannot move, which costs only time.
    """
    rows = sparse.csr_array(matrix)[np.flatnonzero(is_equality)][:, np.flatnonzero(free)]
    heights = np.bincount(rows.indices)
    if heights @ heights > _DENSE_HEIGHT * rows.nnz:
        return free.copy()
    lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
    rows = sparse.diags_array(1 / lengths[lengths > 0]) @ rows[np.flatnonzero(lengths > 0)]
    direction = np.random.default_rng(0).uniform(1, 2, rows.shape[1])
    if rows.shape[0]:
        normal = rows @ rows.T + 1e-11 * sparse.eye_array(rows.shape[0])
        factors = splu(sparse.csc_array(normal), permc_spec="MMD_AT_PLUS_A")
        for _ in range(6):
            direction -= rows.T @ factors.solve(rows @ direction)
    movable = free.copy()
    movable[free] = np.abs(direction) > 1e-9
    return movable


def least_change(equalities: Floats, pushed: Floats) -> tuple[Floats | None, Floats]:
    """The shortest such change with `pushed`·change = 1, or None if there is no sure one.

    With it come orthonormal rows that span the sums of columns on which all such changes agree.
    """
    basis, rank = _factorise(equalities, "economic")
    kept = basis[:, :rank].T
    free = pushed - kept @ pushed @ kept
    length = np.sqrt(free @ free)
    if length < 1e-3:
        return None, kept
    return np.where(np.abs(free) > 1e-13, free, 0.0) / length**2, np.vstack([kept, free / length])


def _plainly_fix_everything(equalities: Floats) -> bool:
    """The usual case, which Cholesky's method recognises in a tenth of the time."""
    if len(equalities) < equalities.shape[1]:
        return False
    triangle, failed = dpotrf(equalities.T @ equalities)
    return not failed and bool(triangle.diagonal().min() > 1e-3 * triangle.diagonal().max())


def _factorise(equalities: Floats, mode: str) -> tuple[Floats, int]:
    if not equalities.size:
        return np.eye(equalities.shape[1]), 0
    if _plainly_fix_everything(equalities):
        return np.eye(equalities.shape[1]), equalities.shape[1]
    basis, triangle, _ = qr(equalities.T, mode=mode, pivoting=True, check_finite=False)
    return basis, int(np.count_nonzero(np.abs(triangle.diagonal()) > _NEGLIGIBLE))
