"""JETRA from a book to its outcome."""

from dataclasses import replace

import numpy as np

from clearing.book import Book
from clearing.jetra.carried import raised_limits, raised_notices
from clearing.jetra.integers import choose, lumpy, published_gap
from clearing.jetra.program import Optimum, Terms
from clearing.jetra.refusals import check_carried, infeasibility, minimums_do_not_fit
from clearing.jetra.sifting import optimise
from clearing.jetra.space import Space
from clearing.jetra.ties import levelled, shared
from clearing.networks.dc import Grid, Limits
from clearing.numerics.arrays import DUST_MW
from clearing.numerics.deadline import Deadline
from clearing.outcome import Outcome
from clearing.standard.auction import clear_energy
from schemas import Auction
from schemas.result import Notice


def solve_rights(auction: Auction, grid: Grid, book: Book) -> Outcome:
    deadline = Deadline.after(auction.time_limit_s)
    check_carried(auction, grid, book)
    space, terms = Space(auction, grid, book), Terms.of(book)
    energy_only = bool((book.is_type("energy") | book.held).all())
    optimum = optimise(space, terms, space.rows(Limits.none()), deadline)
    if optimum is None:
        raise infeasibility(space, book, deadline)

    choice = None
    if lumpy(book).any():
        choice = choose(space, book, optimum, auction.gap, deadline, break_ties=energy_only)
        if choice is None:
            raise minimums_do_not_fit(book)
        terms, optimum = choice.terms, choice.optimum

    if energy_only and (by_rule := _by_energy_rules(auction, space, book, terms)):
        optimum = by_rule
    else:
        charges = optimum.charges(space)
        accepted_mw = shared(book, terms, optimum.accepted_mw, charges)
        prices = levelled(auction, space, terms, accepted_mw, optimum.prices, charges)
        optimum = replace(optimum, accepted_mw=accepted_mw, prices=prices)

    outcome = _outcome(space, book, optimum)
    if choice is None:
        return outcome
    gap = published_gap(choice.gap)
    message = f"The search ran out of time. Welfare is within {gap:.4%} of the best possible"
    notices = (Notice(code="time_limit", message=message),) if choice.timed_out else ()
    return replace(
        outcome, published=outcome.published | {"gap": gap}, notices=outcome.notices + notices
    )


def _by_energy_rules(auction: Auction, space: Space, book: Book, terms: Terms) -> Optimum | None:
    """Clear again under the standard auction's tie rules. A lower bound is a must-run order.

    None where carried positions do more than inject: reserve capacity, or raise a limit.
    """
    carried_mw = space.carried.injections_mw
    if carried_mw is None or len(space.carried_overloads()[0]):
        return None
    count, floors = len(book), np.flatnonzero(terms.lower_mw)
    columns = np.append(np.arange(count), floors)
    orders = [book.orders[column] for column in columns.tolist()]
    copied = ("participant", "type", "node", "sign", "priority", "virtual", "zonal")
    split = replace(
        book,
        orders=orders,
        ids=[order.id for order in orders],
        quantity_mw=np.append(terms.upper_mw - terms.lower_mw, terms.lower_mw[floors]),
        price=(book.price + book.slope * terms.lower_mw)[columns],
        slope=np.append(book.slope, np.zeros(len(floors))),
        firm=np.arange(len(columns)) >= count,
        minimum_mw=np.zeros(len(columns)),
        held_period=book.held_period[:0],
        **{field: getattr(book, field)[columns] for field in copied},
    )
    cleared = clear_energy(space.grid, split, auction.price_floor, carried_mw)
    if cleared is None:  # Rounding has put carried positions a hair over a limit.
        return None
    rows = cleared.rows
    shadow_prices = cleared.duals[rows.equalities :]
    return Optimum(
        accepted_mw=terms.lower_mw + cleared.accepted_mw[:count],
        controls=cleared.point[rows.controls],
        prices=rows.values(cleared.duals)[: rows.node_count],
        rows=space.rows(rows.limits[: len(shadow_prices)]),
        shadow_prices=shadow_prices,
    )


def _outcome(space: Space, book: Book, optimum: Optimum) -> Outcome:
    grid = space.grid
    accepted_mw = np.where(optimum.accepted_mw < DUST_MW, 0.0, optimum.accepted_mw)
    loading = space.loading(space.carried.throughout + space.new_use(accepted_mw), optimum.controls)
    raised = raised_limits(grid, *space.carried_overloads())
    return Outcome(
        accepted_mw=np.where(book.held, book.quantity_mw, accepted_mw),
        order_prices=book.sign * optimum.charges(space),
        prices=optimum.prices,
        flows_mw=loading.flows_mw,
        binding=grid.binding(optimum.rows.limits, optimum.shadow_prices),
        reserved_mw=(loading.reserved_mw[0], loading.reserved_mw[1]),
        raised_limits=raised,
        notices=raised_notices(raised),
        published={"phase_shifts": grid.phase_shifts(optimum.controls)},
    )
