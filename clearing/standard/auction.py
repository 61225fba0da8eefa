"""STANDARD, the hourly auction of appendix A of both manuals: JETRA with energy and bilaterals.

With accepted bids QA, accepted offers QV, and y the net injection of each zone:

    maximise    Σ PA·QA - Σ PV·QV                                   (1)
    subject to  0 ≤ QA ≤ QOA                                        (2)
                0 ≤ QV ≤ QOV                                        (3)
                Σ QA = Σ QV                                  λ      (4)
                Σ S·y ≤ MAXF, for each line and direction    μ      (5)
                Σ A·y ≤ b, for each monitored constraint     nu     (6)

    price of a zone = λ - Σ μ·S - Σ nu·A

`clear_energy` takes the steps in order:

1. `steps_of` writes (1) to (3) as each zone's supply curve, and `NetworkRows` writes (4) to (6).
   A bilateral contract is a step on the curve of its path.
2. `Dispatcher` finds awards of the most welfare (rule 1).
3. `lowest_duals` takes the lowest of the prices that support them (rule 4).
4. `allocate` serves the orders left at their price: most volume, then priority (rules 2 and 3).

`single_price` is the manual's second solve, without (5) and (6): the unconstrained price.

In this example the south wants 100 MW. The line carries only 60 MW of the north's cheap energy, so
the south's own plant sets its price, and the line's shadow price is the difference.

>>> from clearing.book import read_book
>>> from schemas import Network, Order
>>> network = Network(
...     nodes=[{"id": "north"}, {"id": "south"}],
...     lines=[{"id": "link", "from": "north", "to": "south", "limit": 60}],
... )
>>> orders = [
...     Order(id="city", participant="C", side="buy", node="south", quantity=100, price=90),
...     Order(id="gas", participant="G", side="sell", node="south", quantity=80, price=50),
...     Order(id="hydro", participant="H", side="sell", node="north", quantity=200, price=20),
... ]
>>> auction = Auction(id="noon", design="standard")
>>> outcome = solve_energy(auction, Grid(network), read_book(auction, network, orders))
>>> outcome.accepted_mw.round(6).tolist(), outcome.prices.round(6).tolist()
([100.0, 40.0, 60.0], [20.0, 50.0])
>>> outcome.binding[0].shadow_price
30.0
"""

from dataclasses import dataclass, replace

import numpy as np

from clearing.book import Book
from clearing.networks.dc import Grid
from clearing.numerics.arrays import DUST_MW, Flags, Floats
from clearing.outcome import Outcome
from clearing.standard.allocation import allocate, marginal_orders
from clearing.standard.contracts import with_paths_as_nodes
from clearing.standard.dispatch import Dispatcher
from clearing.standard.pricing import lowest_duals
from clearing.standard.rows import NetworkRows
from clearing.standard.steps import single_price, steps_of
from schemas import Auction, ClearingError, InputError

_NAMED_MAX = 5


@dataclass(frozen=True)
class Cleared:
    """An energy auction's awards, with the point and the duals of its network's rows."""

    accepted_mw: Floats
    rows: NetworkRows
    point: Floats
    duals: Floats

    def outcome(self, book: Book) -> Outcome:
        """Held rights get no price here: settlement takes theirs from the published prices."""
        rows, grid = self.rows, self.rows.grid
        prices = rows.values(self.duals)[: rows.node_count]
        shadow_prices = self.duals[rows.equalities :]
        order_prices = np.where(book.is_type("energy"), prices[book.node], 0.0)
        if (contracts := book.is_type("bilateral") & ~book.held).any():
            order_prices[contracts] = (book.paths.T @ prices)[contracts]
        return Outcome(
            accepted_mw=self.accepted_mw,
            order_prices=order_prices,
            prices=prices,
            flows_mw=rows.flows_mw(self.point),
            binding=grid.binding(rows.limits[: len(shadow_prices)], shadow_prices),
            published={"phase_shifts": grid.phase_shifts(self.point[rows.controls])},
        )


def solve_energy(auction: Auction, grid: Grid, book: Book) -> Outcome:
    cleared = clear_energy(grid, book, auction.price_floor)
    if cleared is None:
        raise infeasibility(grid, book)
    return cleared.outcome(book)


def clear_energy(
    grid: Grid,
    book: Book,
    floor: float,
    carried_mw: Floats | float = 0.0,
    wanted: Flags | None = None,
) -> Cleared | None:
    """Rules 1 to 4, or None if the orders without a price cannot all be taken.

    `carried_mw` is what earlier rounds' positions inject at each node. Given `wanted` orders,
    ties among the others are not broken.
    """
    book, paths = with_paths_as_nodes(book)
    rows, steps = NetworkRows(grid, paths=paths), steps_of(book)
    steps.base_mw[: rows.node_count] += carried_mw
    dispatch = Dispatcher(rows, steps, single_price(steps, floor) or floor).solve()
    if dispatch is None:
        return None
    duals = lowest_duals(rows, dispatch, floor)
    marginal = marginal_orders(book, rows.values(duals)) & book.is_type("energy")
    accepted_mw = steps.accepted_mw(book, dispatch.taken_mw)
    accepted_mw, point = allocate(
        rows, dispatch.point, duals, book, accepted_mw, marginal, wanted=wanted
    )
    return Cleared(accepted_mw, rows, point, duals)


def infeasibility(grid: Grid, book: Book) -> InputError:
    """Name the must-run and must-serve orders that would have to give way, or else the limits."""
    nothing = np.zeros(len(book))
    willing = replace(book, price=book.sign * book.firm, slope=nothing, firm=nothing > 0)
    cleared = clear_energy(grid, willing, floor=0.0)
    if cleared is None:
        untraded_mw = grid.flows(np.zeros(len(grid.nodes)), np.zeros(len(grid.control_lines)))
        elements = np.unique(grid.overloads(untraded_mw, DUST_MW)[0].element)[:_NAMED_MAX]
        names = ", ".join(repr(grid.element_ids[at]) for at in elements) or "the phase shifters"
        return InputError("infeasible_network", f"no dispatch of this book keeps to {names}")
    short_mw = book.lower_mw - cleared.accepted_mw
    short = np.flatnonzero(short_mw > DUST_MW / 100)
    if not len(short):
        raise ClearingError("solver_failed", "no dispatch was found, although the book has one")
    causes = [
        f"must-{'serve' if book.sign[at] > 0 else 'run'} order {book.orders[at].id!r} "
        f"is {short_mw[at]:g} MW too large"
        for at in short[:_NAMED_MAX]
    ]
    if len(short) > _NAMED_MAX:
        causes.append(f"and so are {len(short) - _NAMED_MAX} more")
    message = "the book and the network cannot take every order without a price: "
    return InputError("infeasible_must_run", message + "; ".join(causes))
