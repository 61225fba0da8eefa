"""What a set of equalities leaves free, by QR with column pivoting."""

import numpy as np
from scipy.linalg import qr

from clearing.arrays import Flags, Floats

_NEGLIGIBLE = 1e-9


def null_space(equalities: Floats) -> Floats:
    """Columns: an orthonormal basis of the moves that keep every equality."""
    basis, rank = _factorise(equalities, "full")
    return np.where(np.abs(basis[:, rank:]) > 1e-13, basis[:, rank:], 0.0)


def can_move(equalities: Floats) -> Flags:
    """Which columns some such move changes. Cheaper than the basis when the columns are many."""
    basis, rank = _factorise(equalities, "economic")
    return np.asarray((basis[:, :rank] ** 2).sum(axis=1) < 1 - 1e-12)


def _factorise(equalities: Floats, mode: str) -> tuple[Floats, int]:
    if not equalities.size:
        return np.eye(equalities.shape[1]), 0
    basis, triangle, _ = qr(equalities.T, mode=mode, pivoting=True, check_finite=False)
    return basis, int(np.count_nonzero(np.abs(triangle.diagonal()) > _NEGLIGIBLE))
