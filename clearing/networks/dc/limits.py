"""Limits by number. `schemas.orders.Limit` is the same by name."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from clearing.numerics.arrays import Flags, Ints

NO_OUTAGE = -1


@dataclass(frozen=True)
class Limits:
    """Several limits, each an element, a direction (+1 or -1) and a contingency or `NO_OUTAGE`."""

    element: Ints
    direction: Ints
    outage: Ints

    @classmethod
    def none(cls) -> Self:
        return cls(*np.zeros((3, 0), np.intp))

    def __len__(self) -> int:
        return len(self.element)

    def __getitem__(self, chosen: Ints | Flags | slice) -> "Limits":
        return Limits(self.element[chosen], self.direction[chosen], self.outage[chosen])

    def __add__(self, other: "Limits") -> "Limits":
        return Limits(
            np.concatenate([self.element, other.element]),
            np.concatenate([self.direction, other.direction]),
            np.concatenate([self.outage, other.outage]),
        )

    @property
    def keys(self) -> Ints:
        """One number for each, which sorts by contingency, then element, then direction."""
        return ((self.outage + 1) << 32) + 2 * self.element + (self.direction < 0)
