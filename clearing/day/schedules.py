"""From a selection to each period's outcome: steps 2 to 4 of `auction.py`."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from clearing.day.period_rows import PeriodRows
from clearing.day.pricing import ValidDuals, middles
from clearing.day.program import DayProgram, Optimum
from clearing.day.reserves import (
    INTERFACE,
    interface_constraints,
    published_reserves,
    reserve_prices,
)
from clearing.day.ties import Ties
from clearing.networks.dc import Grid
from clearing.numerics.arrays import DUST_MW, Flags, Floats, published_number
from clearing.outcome import Outcome
from clearing.period import Period, solve_period
from clearing.settlement import opening_book
from clearing.settlement.day import schedule_of, with_schedules
from clearing.surplus import offered_at_floor, with_curtailed
from schemas import ClearingError, InputError, ReserveOffer
from schemas.result import Binding, Notice


@dataclass(frozen=True)
class DayOutcome:
    """Each period with its outcome. Its book holds the linked orders' schedules too."""

    periods: Sequence[Period]
    outcomes: Sequence[Outcome]
    sold_mw: dict[str, Floats] = field(default_factory=dict)
    """By order that spans periods: its MW in each. A purchase is negative."""
    linked_welfare: float = 0.0
    """Of those orders and of the reserves, as a rate summed over the periods."""
    commitments: dict[str, tuple[str, ...]] = field(default_factory=dict)
    gap: float | None = None
    notices: tuple[Notice, ...] = ()


def optimum_with(program: DayProgram, on: Flags, relaxed: bool) -> Optimum:
    found = program.solve(program.least * (on & (not relaxed)), program.most * on)
    if found is None:
        raise ClearingError("solver_failed", "the selection has no feasible awards")
    return found


def ties_of(program: DayProgram, on: Flags, no_loss: bool) -> Ties:
    """The awards of this selection that have the most welfare, to choose among."""
    support = optimum_with(program, on, relaxed=no_loss)
    return Ties(program, optimum_with(program, on, False) if no_loss else support, support)


def with_selection(
    periods: Sequence[Period],
    program: DayProgram,
    on: Flags,
    no_loss: bool,
    relaxation: DayProgram | None = None,
) -> DayOutcome:
    """The schedules, awards and prices of a selection. A `relaxation` sets the prices instead."""
    # An answer may exceed a limit that the program lacked. That is added, and it is asked again.
    while (values := ties_of(program, on, no_loss).values()) is None:
        pass
    linked, auction = program.linked, program.linked.auction
    own_values = values[: len(linked.columns)]
    sold_mw = linked.sold_mw(own_values)
    cleared = [
        _allocated(period, program, at, values, sold_mw[:, at]) for at, period in enumerate(periods)
    ]

    # A complex order that delivers nothing is off, and must not hold the prices to its steps.
    pricing, on = relaxation or program, on & program.delivers(values)
    support = optimum_with(
        pricing, pricing.most > 0 if relaxation else on, no_loss or bool(relaxation)
    )
    valid = ValidDuals(pricing, support)
    if auction.price_rule == "midpoint":
        ranges = [middles(auction, period.book, each.accepted_mw) for period, each in cleared]
        duals = valid.nearest(np.concatenate(ranges))
    else:
        duals = valid.lowest(auction.price_floor)
    reduced_costs = pricing.cost - pricing.matrix.T @ duals
    outcomes = []
    for at, prices in enumerate(np.split(duals[: pricing.balance_count], len(periods))):
        rows = pricing.periods[at]
        shadow_prices = rows.shadow_prices(
            duals[pricing.rows_of[at]], reduced_costs[pricing.columns_of[at]]
        )
        outcome = _priced(*cleared[at], rows, prices, shadow_prices)
        outcome = with_reserves(outcome, program, at, values, pricing, duals)
        outcomes.append(_with_interfaces_in_options(cleared[at][0], outcome))
    cost = linked.numbers("cost") + linked.numbers("curvature") * own_values / 2
    by_order = {
        order.id: mw
        for order, mw in zip(linked.orders, sold_mw, strict=True)
        if not isinstance(order, ReserveOffer)
    }
    return DayOutcome(
        [period for period, _ in cleared], outcomes, by_order, -float(cost @ own_values)
    )


def _allocated(
    period: Period, program: DayProgram, at: int, values: Floats, sold_mw: Floats
) -> tuple[Period, Outcome]:
    """Step 3. The period's case has the schedules as published, and its solver gets every digit."""
    orders, rows = program.linked.orders, program.periods[at]
    active = np.flatnonzero(np.abs(sold_mw) > DUST_MW / 100).tolist()
    schedules = [
        schedule_of(order, sold_mw[each])
        for each in active
        if not isinstance(order := orders[each], ReserveOffer)
    ]
    case = with_schedules(period.case, schedules) if schedules else period.case
    grid, book = period.grid, opening_book(case) if schedules else period.book
    if interfaces := interface_constraints(program.requirements[at], values):
        constraints = (*case.network.constraints, *interfaces)
        grid = Grid(case.network.model_copy(update={"constraints": constraints}))
    fixed_mw = {orders[each].id: abs(float(sold_mw[each])) for each in active}
    for column, mw in zip(
        rows.orders.tolist(), values[program.columns_of[at]].tolist(), strict=False
    ):
        if period.book.minimum_mw[column]:
            fixed_mw[period.book.ids[column]] = mw if mw > DUST_MW else 0.0
    columns = [bisect_left(book.ids, name) for name in fixed_mw]
    fixed = offered_at_floor(book) if rows.curtails else book
    quantity_mw, firm = fixed.quantity_mw.copy(), fixed.firm.copy()
    quantity_mw[columns], firm[columns] = list(fixed_mw.values()), True
    fixed = replace(fixed, quantity_mw=quantity_mw, firm=firm, minimum_mw=0.0 * book.minimum_mw)
    try:
        outcome = solve_period(Period(case, grid, fixed))
    except InputError:  # The day's program has balanced them, so the book is not at fault.
        outcome = None
    if outcome is None or outcome.published.get("curtailed"):
        raise ClearingError("solver_failed", "a period cannot take the day's schedules")
    return Period(case, grid, book), with_curtailed(book, outcome) if rows.curtails else outcome


def _priced(
    period: Period, outcome: Outcome, rows: PeriodRows, prices: Floats, shadow_prices: Floats
) -> Outcome:
    book = period.book
    order_prices = prices[book.node] if (book.node >= 0).all() else prices @ book.paths
    for name, price in rows.reservation_prices(shadow_prices).items():
        order_prices[bisect_left(book.ids, name)] = price
    binding = rows.binding(shadow_prices)
    return replace(outcome, prices=prices, order_prices=order_prices, binding=binding)


def _with_interfaces_in_options(period: Period, outcome: Outcome) -> Outcome:
    """An option also pays for what it reserves of each zone's interface."""
    book, order_prices = period.book, outcome.order_prices.copy()
    options = np.flatnonzero(book.is_type("option") & ~book.held)
    interfaces = period.grid.network.constraints[len(period.case.network.constraints) :]
    shadow_prices = {limit.element: limit.shadow_price for limit in outcome.binding}
    for each in interfaces if len(options) else ():
        inward = np.isin(book.node_ids, [*each.nodes]) @ book.paths[:, options]
        order_prices[options] += shadow_prices.get(each.id, 0.0) * np.maximum(inward, 0)
    return replace(outcome, order_prices=order_prices)


def with_reserves(
    outcome: Outcome,
    program: DayProgram,
    at: int,
    values: Floats,
    pricing: DayProgram,
    duals: Floats,
) -> Outcome:
    """One period's outcome with the reserves of `program`, at the prices of `pricing`."""
    rows = program.requirements[at]
    if not rows:
        return outcome
    prices = reserve_prices(pricing.requirements[at], duals[pricing.balance_count :])
    held = [*program.linked.held.values()][at]
    fields = published_reserves(held, rows, values, prices)
    interfaces = (
        Binding(element=INTERFACE + each.requirement.id, shadow_price=price)
        for each in pricing.requirements[at]
        if each.shares_with_energy
        and (price := published_number(-duals[pricing.balance_count + (each.interface_row or 0)]))
        > 0
    )
    return replace(
        outcome, binding=(*outcome.binding, *interfaces), published=outcome.published | fields
    )
