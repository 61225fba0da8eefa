"""Why a book has no award, by name."""

from dataclasses import replace

import numpy as np

from clearing.admission import Admission
from clearing.book import Book
from clearing.jetra.feasible_set import FeasibleSet
from clearing.jetra.integers import lumpy
from clearing.jetra.program import Terms
from clearing.jetra.sifting import optimise
from clearing.networks.dc import Grid, Limits
from clearing.numerics.arrays import DUST_MW
from clearing.numerics.deadline import Deadline
from clearing.wording import listed
from schemas import Auction, ClearingError, InputError


def check_carried(auction: Auction, grid: Grid, book: Book) -> None:
    """A carried path must still be one that the network could sell."""
    admission = Admission(auction, grid)
    paths = book.held & (book.quantity_mw > 0) & book.is_type("bilateral", "obligation", "option")
    for column in np.flatnonzero(paths).tolist() if auction.design == "jetra" else ():
        admission.check(book.orders[column])


def infeasibility(feasible: FeasibleSet, book: Book, deadline: Deadline) -> InputError:
    """Clear again with the orders without a price free to give way, and see which of them do."""
    terms = Terms.of(book)
    nothing = np.zeros(len(book))
    willing = replace(terms, value=book.firm.astype(float), curvature=nothing, lower_mw=nothing)
    optimum = optimise(feasible, willing, feasible.rows(Limits.none()), deadline)
    if optimum is None:
        return _network_refusal(feasible)
    short_mw = terms.lower_mw - optimum.accepted_mw
    causes = [
        f"order {book.orders[at].id!r} is {short_mw[at]:g} MW too large"
        for at in np.flatnonzero(short_mw > DUST_MW / 100).tolist()
    ]
    if not causes:
        raise ClearingError("solver_failed", "no award was found, although the book has one")
    message = "the book and the network cannot take every order without a price: "
    return InputError("infeasible_must_run", message + listed(causes))


def minimums_do_not_fit(book: Book) -> InputError:
    """The book is feasible without its minimums, and without whatever forces a trade."""
    forced = np.flatnonzero(book.firm & ~book.held & (book.quantity_mw > 0))
    names = [
        listed([repr(book.orders[at].id) for at in each.tolist()])
        for each in (forced, np.flatnonzero(lumpy(book)))
    ]
    need = f"the orders without a price ({names[0]})" if len(forced) else "the network's limits"
    return InputError(
        "infeasible_must_run" if len(forced) else "infeasible_network",
        f"{need} cannot be met with the minimum quantities of {names[1]}",
    )


def _network_refusal(feasible: FeasibleSet) -> InputError:
    grid, stranded_mw = feasible.grid, feasible.stranded_mw
    if len(nodes := np.flatnonzero(np.abs(stranded_mw) > DUST_MW)):
        causes = [f"{stranded_mw[at]:g} MW in the island of {grid.node_ids[at]!r}" for at in nodes]
        message = f"the carried positions inject a net {listed(causes)}, which no order can take"
        return InputError("unbalanced_holdings", message)
    limits = feasible.violated(feasible.as_carried, Limits.none())
    names = listed([repr(grid.element_ids[at]) for at in np.unique(limits.element)])
    return InputError("infeasible_network", f"no award of this book keeps to {names}")
