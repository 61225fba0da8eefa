"""The day auction: the standard auction of every period, tied together by linked orders.

With x the MW of each order, r the ratio of each block or the switch of each complex order, and
s the MW that each linked order injects at each node in each period:

    maximise    Σ welfare of the periods' orders + Σ welfare of the linked orders - Σ fixed costs
    subject to  each period's own program, with s added to its injections              prices
                each linked order's own limits, scaled by r                   (`formulation.py`)
                r = 0, or min_ratio ≤ r ≤ 1

The orders with r > 0 are the selection. `solve_together` takes the steps in order:

1. `best_commitment` says which units are on, if there are any (`units.py`, `reserves.py`).
   `Search` finds the valid selection of most welfare. Under `no_loss` a selection is valid if
   letting its r run from 0 to 1 would gain nothing (Madani and Van Vyve, 2015).
2. `Ties` settles what that leaves open among the linked orders, which fixes their schedules.
3. Each period's own solver gives its awards and flows, taking the schedules as given.
4. `ValidDuals` picks the prices. Under `no_loss` they are duals of the program with r relaxed, so
   nothing that is on loses. Under `make_whole` they are duals with the selection held on.

In this example coal is cheaper than gas. Taking it would leave the pump to set a price of 20, at
which coal loses, so it is paradoxically rejected.

>>> from clearing.sequence import clear
>>> from schemas import Case
>>> steps = [("town", "buy", 100, 100), ("pump", "buy", 20, 50), ("gas", "sell", 60, 150)]
>>> orders = [
...     {"id": f"{name}-{period}", "participant": name, "side": side, "node": "A", "price": price,
...      "quantity": mw, "period": period}
...     for name, side, price, mw in steps
...     for period in "12"
... ]
>>> coal = {"id": "coal", "participant": "K", "side": "sell", "node": "A", "price": 40}
>>> result = clear(Case(
...     format=1,
...     auction={"id": "day", "design": "standard", "periods": ["1", "2"]},
...     network={"nodes": [{"id": "A"}]},
...     orders=orders,
...     blocks=[coal | {"profile": {"1": 120, "2": 120}}],
... ))
>>> result.periods["1"].prices, result.blocks["coal"].ratio, result.blocks["coal"].paradoxical
({'A': 60.0}, 0.0, True)
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, floor, log10

from clearing.day.builder import Builder
from clearing.day.commitment import best_commitment, gap_between
from clearing.day.formulation import add_orders
from clearing.day.period_rows import PeriodRows
from clearing.day.program import DayProgram
from clearing.day.reserves import add_offers, add_requirements
from clearing.day.schedules import DayOutcome, ties_of, with_selection
from clearing.day.search import Search
from clearing.day.unit_admission import shortages
from clearing.numerics.deadline import Deadline
from clearing.period import Period, solve_period
from clearing.settlement.day import spanning_orders
from schemas import Case, InputError
from schemas.result import Notice


def solve_together(case: Case, periods: Sequence[Period]) -> DayOutcome:
    """Under `standard`, offers without a price are cut at the floor if nothing else will do."""
    deadline = Deadline.after(case.terms.time_limit_s)
    outcome = _solve(case, periods, deadline, curtails=False)
    if outcome is None and case.terms.design == "standard":
        outcome = _solve(case, periods, deadline, curtails=True)
    if outcome is None:
        raise _infeasibility(periods, case)
    return outcome


def _solve(
    case: Case, periods: Sequence[Period], deadline: Deadline, curtails: bool
) -> DayOutcome | None:
    auction = case.terms
    program = open_program = day_program(case, periods, curtails)
    commitment = None
    if program.unit_switches:
        commitment = best_commitment(program, auction.gap, deadline)
        if commitment is None:
            return None
        case = with_commitments(case, commitment.periods_on)
        program = day_program(case, periods, curtails)
    no_loss = case.is_day and not auction.makes_whole
    known = commitment.selection if commitment else None
    selection = Search(program, no_loss, auction.gap, deadline).best_selection(known)
    if selection is None:
        return None
    on = None if len(program.switches) else selection.on
    while on is None:
        on = ties_of(program, selection.on, no_loss).selection()
    relaxation = None
    if auction.prices_from == "relaxation":
        relaxation = open_program if commitment else day_program(case, periods, curtails)
    outcome = with_selection(periods, program, on, no_loss, relaxation)
    outcome = replace(outcome, commitments={u.id: u.commitment or () for u in case.units})
    if commitment:
        return _with_gap(outcome, gap_between(selection.cost, commitment.bound), auction.gap)
    return _with_gap(outcome, selection.gap, auction.gap) if len(program.switches) else outcome


def day_program(case: Case, periods: Sequence[Period], curtails: bool = False) -> DayProgram:
    """If it `curtails`, the periods' offers without a price can be cut at the floor."""
    linked = Builder(case.terms, periods[0].grid.node_ids)
    unit_switches = add_orders(linked, spanning_orders(case))
    joint = case.has_joint_reserves
    add_offers(linked, case.reserve_offers * joint)
    grids = [period.grid for period in periods]
    requirements = add_requirements(linked, case.reserve_requirements * joint, grids)
    return DayProgram(
        linked, [PeriodRows(each, curtails) for each in periods], requirements, unit_switches
    )


def with_commitments(case: Case, periods_on: dict[str, tuple[str, ...]]) -> Case:
    units = (
        unit.model_copy(update={"commitment": periods_on[unit.id]})
        if unit.id in periods_on
        else unit
        for unit in case.units
    )
    return case.model_copy(update={"units": tuple(units)})


def _with_gap(outcome: DayOutcome, proven: float, allowed: float) -> DayOutcome:
    gap = _rounded_up(proven)
    if proven <= allowed + 1e-12:
        return replace(outcome, gap=min(gap, allowed))
    message = f"The search stopped at its limit, with a proven gap of {gap:g}"
    return replace(outcome, gap=gap, notices=(Notice(code="gap_not_reached", message=message),))


def _infeasibility(periods: Sequence[Period], case: Case) -> InputError:
    """Every linked order with a price may be left out, so one without is the cause."""
    if case.units:
        cause = next(shortages(case), "the limits of the units, reserves and network conflict")
        return InputError("no_commitment", f"no commitment can serve this day: {cause}")
    if case.has_joint_reserves and any(e.shortage_price is None for e in case.reserve_requirements):
        cause = "the day cannot take its orders without a price and meet each reserve requirement"
        return InputError("infeasible_reserves", f"{cause} that has no shortage_price")
    for period in periods:
        try:
            solve_period(period)
        except InputError as error:
            name = (period.case.terms.periods or [""])[0]
            return InputError(error.code, f"period {name!r}: " * bool(name) + error.message)
    message = "the day cannot take every order that spans periods and has no price"
    return InputError("infeasible_must_run", message)


def _rounded_up(gap: float) -> float:
    """To two digits, since a gap that matters here is far below a millionth."""
    if gap <= 0:
        return 0.0
    power = floor(log10(gap)) - 1
    return float(f"{ceil(gap / 10**power)}e{power}")
