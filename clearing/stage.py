"""One auction, in the four steps that its flow run shows: load, detect scarcity, solve, settle.

An auction is a list of periods. One period, or a forward strip, is the list of one.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from clearing.admission import Admission, check_auction
from clearing.day.admission import LinkedAdmission, check_families, check_reserves
from clearing.day.after_energy import with_reserves_after
from clearing.day.auction import solve_together
from clearing.day.result import day_result
from clearing.day.schedules import DayOutcome
from clearing.networks.dc import Grid
from clearing.period import Period, load_period, settle_period, solve_period
from clearing.second_route import audited, by_either_route
from clearing.settlement.day import is_linked, own_cases
from clearing.uppo import Scarcity, find_scarcity
from schemas import Case, GatecloseError, InputError, Result

Scarcities = Sequence[Scarcity] | None


@dataclass(frozen=True)
class Problem:
    """A one-auction case that has been admitted, and each of its periods with its own orders."""

    case: Case
    periods: Sequence[Period]


def clear_auction(case: Case, *, audit: bool = True) -> Result:
    problem = load(case)

    def attempt() -> Result:
        result = settle(problem, solve(problem, detect_scarcity(problem)))
        return audited(case, result) if audit else result

    return by_either_route(attempt)


def load(case: Case) -> Problem:
    if not case.is_day:
        period = load_period(case)
        if case.terms.prices_from == "relaxation" and period.book.minimum_mw.any():
            cause = "outside a day, a min_quantity is priced only with its commitment fixed"
            raise InputError("prices_from_not_allowed", f"auction {case.terms.id!r}: {cause}")
        return Problem(case, [period])
    check_auction(case.terms, case.network)
    linked = LinkedAdmission(case.terms, case.network)
    for each in case.linked:
        linked.check(each)
    check_families(case.blocks)
    check_reserves(case)
    admission, known = Admission(case.terms, Grid(case.network)), set(case.terms.periods)
    backing = {offer.resource for offer in case.reserve_offers}
    for order in case.orders:
        if order.period not in known or order.min_quantity or order.id in backing:
            admission.check(order)
    return Problem(case, [load_period(own) for own in own_cases(case).values()])


def detect_scarcity(problem: Problem) -> Scarcities:
    """None under any design but `uppo`: elsewhere a zone's own price rations its bids."""
    if problem.case.terms.design != "uppo":
        return None
    found = []
    for period in problem.periods:
        with _naming(problem, period):
            found.append(find_scarcity(period.grid, period.book))
    return found


def solve(problem: Problem, scarcities: Scarcities) -> DayOutcome:
    case = problem.case
    if is_linked(case) or case.terms.price_rule == "midpoint":
        outcome = solve_together(case, problem.periods)
    else:
        outcome = _solve_apart(problem, scarcities)
    if case.reserve_requirements and not case.has_joint_reserves:
        return with_reserves_after(case, outcome)
    return outcome


def _solve_apart(problem: Problem, scarcities: Scarcities) -> DayOutcome:
    outcomes = []
    for at, period in enumerate(problem.periods):
        with _naming(problem, period):
            outcomes.append(solve_period(period, scarcities[at] if scarcities else None))
    return DayOutcome(problem.periods, outcomes)


def settle(problem: Problem, outcome: DayOutcome) -> Result:
    if problem.case.is_day:
        return day_result(problem.case, outcome)
    result = settle_period(outcome.periods[0], outcome.outcomes[0])
    if outcome.gap is None:
        return result
    notices = result.notices + outcome.notices
    return result.model_copy(update={"gap": outcome.gap, "notices": notices})


@contextmanager
def _naming(problem: Problem, period: Period) -> Iterator[None]:
    """In a day, a refusal or failure says which period it is of."""
    try:
        yield
    except GatecloseError as error:
        if not problem.case.is_day:
            raise
        name = period.case.terms.periods[0]
        raise type(error)(error.code, f"period {name!r}: {error.message}") from error
