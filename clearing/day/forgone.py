"""What each unit would gain by choosing its own schedule at the published prices."""

from collections.abc import Mapping

import numpy as np

from clearing.day.builder import Builder
from clearing.day.units import add_unit
from clearing.numerics.highs import LinearProgram
from schemas import Auction, ClearingError, Result, Unit
from schemas.reserves import PRODUCTS, ReserveProduct, ReserveRequirement


def best_profit(
    auction: Auction,
    unit: Unit,
    periods: Mapping[str, Result],
    requirements: tuple[ReserveRequirement, ...],
) -> float:
    """Money over the day, within the unit's own terms."""
    program = Builder(auction, [unit.node])
    program.begin(unit)
    switches = np.array(add_unit(program, unit, np.inf), np.intp)
    prices = np.array([periods[name].prices[unit.node] for name in program.periods])
    cost = program.numbers("cost") - prices @ program.injections()
    for name, held in program.held.items():
        for each in held:
            cost[each.column] -= _reserve_price(periods[name], requirements, unit, each.product)
    bounds = program.numbers("lower"), program.numbers("upper")
    rows = program.rows(), *np.array(program.row_bounds, np.float64).reshape(-1, 2).T
    own = LinearProgram(cost, *bounds, *rows, mip_rel_gap=0.0)
    found = own.solve()
    # The formulation is so tight that the relaxation mostly has a whole answer.
    if found and (np.abs(found.values[switches] - 0.5) < 0.5 - 1e-9).any():
        own.set_integer(switches)
        found = own.solve()
    if found is None:
        raise ClearingError("solver_failed", f"unit {unit.id!r} has no schedule of its own")
    return -float(cost @ found.values) * program.hours


def _reserve_price(
    period: Result,
    requirements: tuple[ReserveRequirement, ...],
    unit: Unit,
    product: ReserveProduct,
) -> float:
    price = 0.0
    for each in requirements:
        if period.reserve and PRODUCTS.index(product) <= PRODUCTS.index(each.product):
            inside = each.nodes is None or unit.node in each.nodes
            outside_price = period.reserve.requirements[each.id].outside_price
            price += (period.reserve_prices or {})[each.id] if inside else outside_price
    return price
