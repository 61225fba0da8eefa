"""The positions that stay on the network through a forward round."""

from dataclasses import dataclass, replace

import numpy as np

from clearing.book import EVERY_PERIOD, Book
from clearing.jetra.footprints import Footprints, Use
from clearing.jetra.loading import limit_name
from clearing.networks.dc import Grid, Limits
from clearing.numerics.arrays import Floats, Ints, published_number
from clearing.wording import counted
from schemas import Auction, InputError
from schemas.result import Notice, RaisedLimit

ROUNDING_MW = 5e-7
"""The most by which a published award differs from the one that was cleared."""


@dataclass(frozen=True)
class Carried:
    """Each `Use` here balances in every area: what an area has left over is in `leftover_mw`."""

    throughout: Use
    """Of the positions that cover every period of the strip."""
    periods: list[Use]
    """One for each distinct period, `throughout` included."""
    leftover_mw: Floats
    """By node, at the areas' references. Free lines or new trades must take it away."""
    dust_mw: float
    """How far the rounding of the positions can have moved a flow."""

    @property
    def present(self) -> bool:
        return self.dust_mw > 0

    @property
    def injections_mw(self) -> Floats | None:
        """What the positions inject by node. None if periods differ, or capacity is reserved."""
        use, *others = self.periods
        if others or use.options_mw.any() or use.gates_mw.any():
            return None
        return use.injections_mw + self.leftover_mw


def read_carried(auction: Auction, grid: Grid, book: Book, footprints: Footprints) -> Carried:
    held_mw = book.quantity_mw * book.held
    period = np.append(np.full(len(book.ids), EVERY_PERIOD), book.held_period)
    size = np.maximum(abs(book.paths).sum(axis=0), abs(footprints.gates).sum(axis=0))
    dust_mw = ROUNDING_MW * float(np.maximum(size, 1)[held_mw > 0].sum())

    throughout, leftover_mw = _balanced(grid, footprints.use(held_mw * (period == EVERY_PERIOD)))
    numbers = np.unique(period[(period != EVERY_PERIOD) & (held_mw > 0)]).tolist()
    bare = len(numbers) < max(1, len(auction.periods))
    distinct, uneven_mw = ({b"": throughout}, np.zeros(len(grid.nodes))) if bare else ({}, None)
    for number in numbers:
        own, own_leftover_mw = _balanced(grid, footprints.use(held_mw * (period == number)))
        uneven_mw = own_leftover_mw if uneven_mw is None else uneven_mw
        for node in np.flatnonzero(np.abs(own_leftover_mw - uneven_mw) > dust_mw)[:1]:
            raise InputError(
                "uneven_holdings",
                f"auction {auction.id!r} sells a strip, but in period "
                f"{sorted(auction.periods)[number]!r} the holdings leave another net injection in "
                f"the area of node {grid.node_ids[node]!r} than in the rest: sell it by itself",
            )
        key = np.concatenate([own.injections_mw, own.options_mw, own.gates_mw]).tobytes()
        distinct.setdefault(key, throughout + own)

    leftover_mw += 0.0 if uneven_mw is None else uneven_mw
    stranded_mw = at_references(grid, grid.island, leftover_mw)
    leftover_mw -= stranded_mw * (np.abs(stranded_mw) <= dust_mw)
    return Carried(throughout, list(distinct.values()), leftover_mw, dust_mw)


def raised_limits(grid: Grid, limits: Limits, used_mw: Floats) -> tuple[RaisedLimit, ...]:
    return tuple(
        RaisedLimit(**limit_name(grid, limits, at), raised_to=published_number(mw))
        for at, mw in enumerate(used_mw.tolist())
    )


def raised_notices(raised: tuple[RaisedLimit, ...]) -> tuple[Notice, ...]:
    message = (
        f"carried positions exceed {counted(len(raised), 'limit')}: "
        "this round raises each to their own flow"
    )
    return (Notice(code="limits_raised", message=message),) if raised else ()


def _balanced(grid: Grid, use: Use) -> tuple[Use, Floats]:
    # Rounded, so that the order in which the holdings were added up leaves no trace.
    use = Use(*(np.round(mw, 9) + 0.0 for mw in (use.injections_mw, use.options_mw, use.gates_mw)))
    leftover_mw = at_references(grid, grid.area, use.injections_mw)
    return replace(use, injections_mw=use.injections_mw - leftover_mw), leftover_mw


def at_references(grid: Grid, part: Ints, injections_mw: Floats) -> Floats:
    """By node: each area's or island's net injection, placed at its reference."""
    totals_mw = np.zeros(len(injections_mw))
    totals_mw[grid.references(part)] = np.bincount(part, injections_mw)
    return totals_mw
