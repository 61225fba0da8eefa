"""UPPO: regular bids pay one uniform price, and everything else clears at zonal prices."""

from dataclasses import replace

import numpy as np

from clearing.book import Book
from clearing.networks.dc import Grid
from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Flags, Floats, published_number
from clearing.outcome import Outcome
from clearing.standard.allocation import allocate, marginal_orders
from clearing.standard.auction import Cleared
from clearing.standard.steps import Steps, steps_of, sum_by
from clearing.uppo.balance import Balanced
from clearing.uppo.demand import Demand, demand_of
from clearing.uppo.scarcity import Scarcity
from clearing.uppo.search import BalanceSearch
from clearing.uppo.trials import Trials
from schemas import Auction, ClearingError
from schemas.result import BalancedPoint, Search


def solve_uppo(auction: Auction, grid: Grid, book: Book, scarcity: Scarcity) -> Outcome:
    servable = replace(book, quantity_mw=scarcity.servable_mw)
    demand, zonal = demand_of(book, scarcity), steps_of(book, ~scarcity.regular)
    likely_price = demand.price_without_network(zonal, auction.price_floor)
    trials = Trials(auction, grid, zonal, demand, likely_price)
    search = _search(auction, demand, trials, likely_price)

    best = search.points[0]
    outcome = _cleared(servable, scarcity, zonal, trials, best).outcome(book)
    above_uniform = book.firm | (book.price > best.uniform_price + DUST_PRICE)
    rationed = np.flatnonzero(scarcity.truncated & above_uniform)
    refused_mw = book.quantity_mw - outcome.accepted_mw
    welfare = book.value(outcome.accepted_mw).sum()
    regular_mw = outcome.accepted_mw[scarcity.regular].sum()
    return replace(
        outcome,
        order_prices=np.where(scarcity.regular, best.uniform_price, outcome.order_prices),
        published={
            **outcome.published,
            "uniform_price": published_number(best.uniform_price),
            "scarce_zones": scarcity.zones,
            "rationed": {book.ids[at]: published_number(refused_mw[at]) for at in rationed},
            "search": _account(search, trials.count, welfare, regular_mw),
        },
    )


def _search(auction: Auction, demand: Demand, trials: Trials, likely_price: float) -> BalanceSearch:
    """Infeasible trials are passed over. Only if no trade is left do their edges count."""
    for edges in (False, True):
        search = BalanceSearch(auction, demand, trials, edges)
        search.run(likely_price)
        if not search.met_infeasible or any(p.trial.volume_mw > DUST_MW for p in search.points):
            break
    if not search.points:
        rule = "7a" if auction.cost_recovery == "generation" else "7b"
        message = f"auction {auction.id!r} has no balanced point: no uniform price satisfies {rule}"
        raise ClearingError("no_balanced_point", message)
    return search


def _cleared(
    book: Book, scarcity: Scarcity, zonal: Steps, trials: Trials, best: Balanced
) -> Cleared:
    """Rules 2 and 3 at the balanced point, among the moves that keep it balanced."""
    trial = best.trial
    accepted_mw = zonal.accepted_mw(book, trial.taken_mw[trials.steps.column >= 0])
    at_uniform = scarcity.regular & ~book.firm & (book.quantity_mw > 0)
    at_uniform &= np.abs(book.price - best.uniform_price) <= DUST_PRICE
    in_full = scarcity.regular & ~at_uniform & (book.firm | (book.price > best.uniform_price))
    accepted_mw[scarcity.regular] = (book.quantity_mw * in_full)[scarcity.regular]
    accepted_mw[at_uniform] = _shares_mw(book, in_full, at_uniform, trial.served_mw)

    # A bid at the uniform price moves freely if that is also its zone's price. Otherwise it can
    # only trade places with another, among the dearest zones that the level reaches.
    zone_price = trial.prices[book.node]
    marginal = marginal_orders(book, trial.prices) & (at_uniform | ~scarcity.regular)
    dearest = zone_price[at_uniform & (accepted_mw > DUST_MW)].max(initial=-np.inf)
    pooled = at_uniform & ~marginal & (np.abs(zone_price - dearest) <= DUST_PRICE)
    accepted_mw, point = allocate(
        trials.rows, trial.point, trial.duals, book, accepted_mw, marginal | pooled, pooled
    )
    return Cleared(accepted_mw, trials.rows, point, trial.duals)


def _shares_mw(book: Book, in_full: Flags, partial: Flags, served_mw: Floats) -> Floats:
    """Spread what each zone is served beyond the bids in full over its partly accepted bids."""
    left_mw = served_mw - sum_by(book.node[in_full], book.quantity_mw[in_full], len(served_mw))
    node, quantity_mw = book.node[partial], book.quantity_mw[partial]
    asked_mw = sum_by(node, quantity_mw, len(served_mw))
    return quantity_mw * np.clip(left_mw[node] / asked_mw[node], 0.0, 1.0)


def _account(search: BalanceSearch, trial_count: int, welfare: float, regular_mw: float) -> Search:
    """Trading nothing always balances under 7b, and is listed only if it is the answer."""
    best, *others = search.points
    if abs(regular_mw - best.trial.volume_mw) > 10 * DUST_MW:
        # Priority has cut a regular bid in favour of a zonal one: its price now holds its zone's.
        best = replace(best, kind="price_step")
    volumes = [(best, regular_mw), *((point, point.trial.volume_mw) for point in others)]
    points = tuple(
        BalancedPoint(
            kind=point.kind,
            uniform_price=published_number(point.uniform_price),
            regular_volume=published_number(volume_mw),
            welfare=published_number(point.trial.welfare - best.trial.welfare + welfare),
        )
        for point, volume_mw in volumes
        if point is best or volume_mw > DUST_MW
    )
    stop = (
        "Every stretch of the demand curve was examined or ruled out: "
        f"{search.unbalanced} cannot balance at any price that their zones can have, and "
        f"{search.outdone} cannot beat the best point's welfare, by the duals in hand."
    )
    return Search(balanced_points=points, trials=trial_count, stop=stop)
