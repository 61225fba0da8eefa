"""One period, or one forward strip: its book on its network, its solver, and its result."""

from collections.abc import Callable
from dataclasses import dataclass

from clearing.admission import Admission, check_auction
from clearing.book import Book
from clearing.islands import cut_off
from clearing.networks.dc import Grid
from clearing.outcome import Outcome
from clearing.report import report
from clearing.settlement import opening_book, with_money
from clearing.standard import solve_energy
from clearing.surplus import must_run, offered_at_floor, with_curtailed
from clearing.uppo import Scarcity, solve_uppo
from clearing.wording import listed
from schemas import Auction, Case, GatecloseError, InputError, Result


@dataclass(frozen=True)
class Period:
    """A one-period case that has been admitted, with its network and its book as arrays."""

    case: Case
    grid: Grid
    book: Book


def load_period(case: Case) -> Period:
    network = case.network.during(case.terms.periods)
    if network is not case.network:
        case = case.model_copy(update={"network": network})
    check_auction(case.terms, network)
    grid, book = Grid(network), opening_book(case)
    Admission(case.terms, grid).check_book(book)
    return Period(case, grid, book)


def solve_period(period: Period, scarcity: Scarcity | None = None) -> Outcome:
    auction = period.case.terms
    if scarcity is not None:
        return solve_uppo(auction, period.grid, period.book, scarcity)
    try:
        return _solve_or_curtail(period)
    except GatecloseError as error:
        unserved = error.code in ("infeasible_must_run", "not_converged")
        if unserved and (causes := cut_off(period.grid, period.book)):
            message = f"{listed(causes, '; ')}. So {error.message}"
            raise InputError("infeasible_must_run", message) from None
        raise


def settle_period(period: Period, outcome: Outcome) -> Result:
    result = report(period.case, period.grid, period.book, outcome)
    return with_money(period.case, period.book, outcome, result)


def _solve_or_curtail(period: Period) -> Outcome:
    """Under `standard`, offers without a price that cannot all be taken are cut at the floor."""
    solver, auction, book = _solver(period), period.case.terms, period.book
    try:
        return solver(auction, period.grid, book)
    except InputError as error:
        may_be_surplus = error.code == "infeasible_must_run" and must_run(book).any()
        if not (may_be_surplus and auction.design == "standard"):
            raise
    return with_curtailed(book, solver(auction, period.grid, offered_at_floor(book)))


def _solver(period: Period) -> Callable[[Auction, Grid, Book], Outcome]:
    """Each is imported on first use, so that a small case does not wait for all of them."""
    auction, book = period.case.terms, period.book
    model = auction.model_on(period.case.network)
    if model != "dc":
        from clearing.jetra.nonlinear import solve_ac, solve_losses

        return solve_ac if model == "ac" else solve_losses
    if auction.design == "charges":
        from clearing.charges import solve_announced

        return solve_announced
    holdings_count = auction.stage == "forward" and book.held.any()
    has_rights = auction.design == "jetra" and not (book.is_type("energy") | book.held).all()
    if holdings_count or book.minimum_mw.any() or has_rights:
        from clearing.jetra import solve_rights

        return solve_rights
    return solve_energy
