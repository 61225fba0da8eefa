"""The day auction: the standard auction of every period, tied together by linked orders.

With x the MW of each order, r the ratio of each block or the switch of each complex order, and
s the MW that each linked order injects at each node in each period:

    maximise    Σ welfare of the periods' orders + Σ welfare of the linked orders - Σ fixed costs
    subject to  each period's own program, with s added to its injections              prices
                each linked order's own limits, scaled by r                   (`formulation.py`)
                r = 0, or min_ratio ≤ r ≤ 1

The orders with r > 0 are the selection. `solve_together` takes the steps in order:

1. `Search` finds the valid selection of most welfare. Under `no_loss` a selection is valid if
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

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil, floor, log10

import numpy as np

from clearing.day.formulation import Formulation
from clearing.day.period_rows import PeriodRows
from clearing.day.pricing import ValidDuals, middles
from clearing.day.program import DayProgram, Optimum
from clearing.day.search import Search
from clearing.day.ties import Ties
from clearing.numerics.arrays import DUST_MW, Flags, Floats, published_number
from clearing.numerics.deadline import Deadline
from clearing.outcome import Outcome
from clearing.period import Period, solve_period
from clearing.settlement import opening_book
from clearing.settlement.day import Spanning, schedule_of, with_schedules
from schemas import Auction, ClearingError, InputError
from schemas.result import Notice


@dataclass(frozen=True)
class DayOutcome:
    """Each period with its outcome. Its book holds the linked orders' schedules too."""

    periods: Sequence[Period]
    outcomes: Sequence[Outcome]
    sold_mw: dict[str, Floats] = field(default_factory=dict)
    """By order that spans periods: its MW in each. A purchase is negative."""
    linked_welfare: float = 0.0
    """Of those orders, as a rate summed over the periods."""
    gap: float | None = None
    notices: tuple[Notice, ...] = ()


def solve_together(
    auction: Auction, periods: Sequence[Period], spanning: Sequence[Spanning]
) -> DayOutcome:
    program = day_program(auction, periods, spanning)
    no_loss = not auction.makes_whole and bool(spanning)
    selection = Search(
        program, no_loss, auction.gap, Deadline.after(auction.time_limit_s)
    ).best_selection()
    if selection is None:
        raise _infeasibility(periods)
    while (on := _ties(program, selection.on, no_loss).selection()) is None:
        pass
    outcome = with_selection(auction, periods, program, on, no_loss)
    if not len(program.switches):
        return outcome
    gap = _rounded_up(selection.gap)
    if selection.gap <= auction.gap:
        return replace(outcome, gap=min(gap, auction.gap))
    message = f"The search stopped at its limit, with a proven gap of {gap:g}"
    return replace(outcome, gap=gap, notices=(Notice(code="gap_not_reached", message=message),))


def day_program(
    auction: Auction, periods: Sequence[Period], spanning: Sequence[Spanning]
) -> DayProgram:
    linked = Formulation(auction, periods[0].grid.node_ids, spanning)
    return DayProgram(linked, [PeriodRows(period) for period in periods], auction.price_floor)


def _solved(program: DayProgram, on: Flags, relaxed: bool) -> Optimum:
    found = program.solve(program.least * (on & (not relaxed)), program.most * on)
    if found is None:
        raise ClearingError("solver_failed", "the selection has no feasible awards")
    return found


def _ties(program: DayProgram, on: Flags, no_loss: bool) -> Ties:
    """A tie's answer may exceed a limit that the program lacked, and is then sought again."""
    support = _solved(program, on, relaxed=no_loss)
    return Ties(program, _solved(program, on, relaxed=False) if no_loss else support, support)


def with_selection(
    auction: Auction, periods: Sequence[Period], program: DayProgram, on: Flags, no_loss: bool
) -> DayOutcome:
    """The schedules, awards and prices of a selection."""
    while (values := _ties(program, on, no_loss).values()) is None:
        pass
    # A complex order that delivers nothing is off, and must not hold the prices to its steps.
    valid = ValidDuals(program, _solved(program, on & program.delivers(values), relaxed=no_loss))
    linked = program.linked
    own_values = values[: len(linked.columns)]
    by_period = linked.sold_mw(own_values)
    sold_mw = {order.id: mw for order, mw in zip(linked.orders, by_period, strict=True)}
    cleared = [
        _with_schedules(period, rows, values[columns], linked.orders, by_period[:, at])
        for at, (period, rows, columns) in enumerate(
            zip(periods, program.periods, program.columns_of, strict=True)
        )
    ]
    if auction.price_rule == "midpoint":
        ranges = [middles(auction, period.book, each.accepted_mw) for period, each in cleared]
        duals = valid.nearest(np.concatenate(ranges))
    else:
        duals = valid.lowest(auction.price_floor)
    reduced_costs = program.cost - program.matrix.T @ duals
    prices = np.split(duals[: program.balance_count], len(periods))
    outcomes = [
        _priced(
            *cleared[at], rows, prices[at], rows.shadow_prices(duals[own], reduced_costs[columns])
        )
        for at, (rows, own, columns) in enumerate(
            zip(program.periods, program.rows_of, program.columns_of, strict=True)
        )
    ]
    cost = linked.numbers("cost") + linked.numbers("curvature") * own_values / 2
    welfare = -float(cost @ own_values)
    return DayOutcome([period for period, _ in cleared], outcomes, sold_mw, welfare)


def _with_schedules(
    period: Period,
    rows: PeriodRows,
    values: Floats,
    spanning: Sequence[Spanning],
    sold_mw: Floats,
) -> tuple[Period, Outcome]:
    """Step 3. The period's case has the schedules as published, and its solver gets every digit."""
    active = np.flatnonzero(np.abs(sold_mw) > DUST_MW / 100).tolist()
    schedules = [schedule_of(spanning[at], published_number(sold_mw[at])) for at in active]
    case = with_schedules(period.case, schedules) if schedules else period.case
    book = opening_book(case) if schedules else period.book
    fixed_mw = {spanning[at].id: abs(float(sold_mw[at])) for at in active}
    for column, mw in zip(rows.orders.tolist(), values.tolist(), strict=False):
        if period.book.minimum_mw[column]:
            fixed_mw[period.book.ids[column]] = mw if mw > DUST_MW else 0.0
    columns = [bisect_left(book.ids, name) for name in fixed_mw]
    quantity_mw, firm = book.quantity_mw.copy(), book.firm.copy()
    quantity_mw[columns], firm[columns] = list(fixed_mw.values()), True
    fixed = replace(book, quantity_mw=quantity_mw, firm=firm, minimum_mw=0.0 * book.minimum_mw)
    return Period(case, period.grid, book), solve_period(Period(case, period.grid, fixed))


def _priced(
    period: Period, outcome: Outcome, rows: PeriodRows, prices: Floats, shadow_prices: Floats
) -> Outcome:
    book = period.book
    order_prices = prices[book.node] if (book.node >= 0).all() else prices @ book.paths
    for name, price in rows.reservation_prices(shadow_prices).items():
        order_prices[bisect_left(book.ids, name)] = price
    binding = rows.binding(shadow_prices)
    return replace(outcome, prices=prices, order_prices=order_prices, binding=binding)


def _infeasibility(periods: Sequence[Period]) -> InputError:
    """Every linked order with a price may be left out, so one without is the cause."""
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
