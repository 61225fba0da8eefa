"""From the best balanced point to each order's award, and to the fields that only UPPO has."""

from dataclasses import replace
from typing import Any

import numpy as np

from clearing.book import Book
from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Flags, Floats, by_id, published_number
from clearing.outcome import Outcome
from clearing.standard.allocation import allocate, marginal_orders
from clearing.standard.auction import Cleared
from clearing.standard.steps import sum_by
from clearing.uppo.balance import Balanced
from clearing.uppo.scarcity import Scarcity
from clearing.uppo.search import BalanceSearch
from clearing.uppo.trials import Trials
from schemas.result import BalancedPoint, Search


def awards_at(best: Balanced, book: Book, scarcity: Scarcity, trials: Trials) -> Cleared:
    """Rules 2 and 3 at the balanced point, among the awards that keep it balanced."""
    book, trial = replace(book, quantity_mw=scarcity.servable_mw), best.trial
    accepted_mw = trials.zonal.accepted_mw(book, trial.taken_mw[trials.steps.column >= 0])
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


def published_fields(
    book: Book, scarcity: Scarcity, search: BalanceSearch, outcome: Outcome
) -> dict[str, Any]:
    """A truncated bid counts as rationed only if it lies above the uniform price."""
    uniform_price = search.points[0].uniform_price
    above_uniform = book.firm | (book.price > uniform_price + DUST_PRICE)
    rationed = np.flatnonzero(scarcity.truncated & above_uniform)
    refused_mw = book.quantity_mw - outcome.accepted_mw
    return {
        "uniform_price": published_number(uniform_price),
        "scarce_zones": scarcity.zones,
        "rationed": by_id([book.ids[at] for at in rationed], refused_mw[rationed]),
        "search": _account(book, scarcity, search, outcome.accepted_mw),
    }


def _account(book: Book, scarcity: Scarcity, search: BalanceSearch, accepted_mw: Floats) -> Search:
    """Trading nothing always balances under 7b, and is listed only if it is the answer."""
    welfare, regular_mw = book.value(accepted_mw).sum(), accepted_mw[scarcity.regular].sum()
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
    cut = np.flatnonzero(scarcity.truncated)
    return Search(
        balanced_points=points,
        trials=search.trials.count,
        stop=stop,
        truncated=by_id([book.ids[at] for at in cut], scarcity.servable_mw[cut]) or None,
    )
