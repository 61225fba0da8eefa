"""The answer of a simultaneous feasibility test."""

from typing import Literal

from pydantic import Field

from schemas.base import Model
from schemas.orders import Limit


class Overload(Limit):
    """A limit that the positions exceed, in MW: flow plus what options and flowgates reserve."""

    used: float
    limit: float


class Feasibility(Model):
    """Whether a set of positions fits the network at once, before and after every outage."""

    format: Literal[1] = 1
    feasible: bool
    overloads: tuple[Overload, ...] = Field(
        (), description="For each element and direction its worst case, the largest excess first"
    )
    imbalances: dict[str, float] = Field(
        {}, description="By an island's reference node: MW injected and not withdrawn"
    )
