"""One auction, in the four steps that its flow run shows: load, detect scarcity, solve, settle."""

from collections.abc import Callable
from dataclasses import dataclass

from clearing.admission import Admission, check_auction
from clearing.book import Book
from clearing.networks.dc import Grid
from clearing.outcome import Outcome
from clearing.report import report
from clearing.second_route import audited, by_either_route
from clearing.settlement import opening_book, with_money
from clearing.standard import solve_energy
from clearing.uppo import Scarcity, find_scarcity, solve_uppo
from schemas import Auction, Case, Result


@dataclass(frozen=True)
class Problem:
    """A one-auction case that has been admitted, with its network and its book as arrays."""

    case: Case
    grid: Grid
    book: Book


def clear_auction(case: Case, *, audit: bool = True) -> Result:
    problem = load(case)

    def attempt() -> Result:
        result = settle(problem, solve(problem, detect_scarcity(problem)))
        return audited(case, result) if audit else result

    return by_either_route(attempt)


def load(case: Case) -> Problem:
    check_auction(case.terms, case.network)
    grid, book = Grid(case.network), opening_book(case)
    Admission(case.terms, grid).check_book(book)
    return Problem(case, grid, book)


def detect_scarcity(problem: Problem) -> Scarcity | None:
    """None under any design but `uppo`: elsewhere a zone's own price rations its bids."""
    if problem.case.terms.design != "uppo":
        return None
    return find_scarcity(problem.grid, problem.book)


def solve(problem: Problem, scarcity: Scarcity | None) -> Outcome:
    auction = problem.case.terms
    if scarcity is not None:
        return solve_uppo(auction, problem.grid, problem.book, scarcity)
    return _solver(problem)(auction, problem.grid, problem.book)


def settle(problem: Problem, outcome: Outcome) -> Result:
    result = report(problem.case, problem.grid, problem.book, outcome)
    return with_money(problem.case, problem.book, outcome, result)


def _solver(problem: Problem) -> Callable[[Auction, Grid, Book], Outcome]:
    """Each is imported on first use, so that a small case does not wait for all of them."""
    auction, book = problem.case.terms, problem.book
    model = auction.model_on(problem.case.network)
    if model != "dc":
        from clearing.jetra.nonlinear import solve_ac, solve_losses

        return solve_ac if model == "ac" else solve_losses
    if auction.design == "charges":
        from clearing.charges import solve_announced

        return solve_announced
    holdings_count = auction.stage == "forward" and book.held.any()
    if holdings_count or book.minimum_mw.any() or not (book.is_type("energy") | book.held).all():
        from clearing.jetra import solve_rights

        return solve_rights
    return solve_energy
