"""What a solver hands to settlement and reporting."""

from dataclasses import dataclass, field
from typing import Any

from clearing.numerics.arrays import Floats
from schemas.result import Binding, Notice, RaisedLimit


@dataclass(frozen=True)
class Outcome:
    """Quantities and prices, unrounded. Nodes, lines and constraints go in order of id."""

    accepted_mw: Floats
    """By column of the book."""
    order_prices: Floats
    """By column of the book: the price at which its product cleared."""
    prices: Floats
    flows_mw: Floats
    """By line, then by constraint; before outages, and without options or flowgate rights."""
    binding: tuple[Binding, ...]
    reserved_mw: tuple[Floats, Floats] | None = None
    """Like `flows_mw`: what options and flowgate rights set aside, forward and in reverse."""
    loss_prices: Floats | None = None
    """By node: the part of the price that losses explain."""
    raised_limits: tuple[RaisedLimit, ...] = ()
    notices: tuple[Notice, ...] = ()
    published: dict[str, Any] = field(default_factory=dict)
    """Fields of `Result` that only this design or model has, ready to publish."""
