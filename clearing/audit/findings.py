"""A finding, and how far a published figure may stray before it becomes one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
Sparse = Any

ROUNDING = 5.01e-7
"""The most that publishing six decimals moves a number."""
SLACK = 2e-6
"""Allowed on top of the rounding: a solver meets each equation to about 1e-7."""
RELATIVE = 1e-10
"""Allowed for floating point, as a share of the terms in a sum."""
NEAR = 1e-4
"""A bound this close counts as reached, so that rounding never invents room for a change."""
LISTED_MAX = 20


@dataclass(frozen=True)
class Finding:
    """A rule that a result breaks. `check` is a stable name; `message` gives the figures."""

    check: str
    place: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message} [{self.check}]"


Findings = Iterator[Finding]


def where(
    check: str, failed: Flags, place: Callable[[int], str], message: Callable[[int], str]
) -> Findings:
    """A finding for each of the first entries that failed, and one that counts the rest."""
    entries = np.flatnonzero(failed)
    for at in entries[:LISTED_MAX].tolist():
        yield Finding(check, place(at), message(at))
    if len(entries) > LISTED_MAX:
        yield Finding(check, "elsewhere", f"{len(entries) - LISTED_MAX} more of the same")


def differs(found: Floats, expected: Floats, tolerance: Floats | float) -> Flags:
    """Written so that a figure which is not a number differs from everything."""
    return ~(np.abs(found - expected) <= tolerance + RELATIVE * np.abs(expected))


def figure(value: float) -> str:
    """A number as a result shows it: six decimals at most."""
    return f"{round(float(value), 6) + 0.0:.6f}".rstrip("0").rstrip(".")
