"""What a set of equalities leaves free, by QR with column pivoting."""

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dpotrf

from clearing.numerics.arrays import Flags, Floats

_NEGLIGIBLE = 1e-9


def null_space(equalities: Floats) -> Floats:
    """Columns: an orthonormal basis of the changes that keep every equality."""
    basis, rank = _factorise(equalities, "full")
    return np.where(np.abs(basis[:, rank:]) > 1e-13, basis[:, rank:], 0.0)


def can_change(equalities: Floats) -> Flags:
    """Which columns some such change alters. Cheaper than the basis when the columns are many."""
    basis, rank = _factorise(equalities, "economic")
    return np.asarray((basis[:, :rank] ** 2).sum(axis=1) < 1 - 1e-12)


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
