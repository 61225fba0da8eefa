"""Array types, and the precision at which numbers are compared and published."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
Sparse = Any
"""A SciPy sparse array; SciPy ships no types."""

DECIMALS = 6
DUST_MW = 1e-7
"""A smaller quantity is round-off, and never sets a price."""
DUST_PRICE = 1e-7


def published(values: Floats) -> Floats:
    """Round to the published precision. Adding zero turns -0.0 into 0.0."""
    return np.round(values, DECIMALS) + 0.0


def published_number(value: float) -> float:
    return round(float(value), DECIMALS) + 0.0


def by_id(ids: list[str], values: Floats) -> dict[str, float]:
    return dict(zip(ids, published(values).tolist(), strict=True))
