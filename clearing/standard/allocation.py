"""Rules 2 and 3: who gets what among the marginal orders.

In turn: the most energy; the most MW of bilateral contracts; each priority, lowest first; and then
the orders at each node, in order of the nodes' ids, and on each path. Orders equal in node or path,
side, price and priority move as one and share pro rata.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from clearing.book import Book
from clearing.numerics.arrays import DUST_PRICE, Flags, Floats, Ints
from clearing.numerics.lexicographic import Objective
from clearing.standard.alternative_optima import Redispatch, best_redispatch
from clearing.standard.rows import NetworkRows
from clearing.standard.steps import sum_by


def marginal_orders(book: Book, prices: Floats) -> Flags:
    """The orders that are indifferent at their node's price."""
    at_price: Flags = np.abs(book.price - prices[book.node]) <= DUST_PRICE
    at_price &= (book.slope == 0) & (book.quantity_mw > 0)
    return at_price & ~book.firm


def allocate(
    rows: NetworkRows,
    point: Floats,
    duals: Floats,
    book: Book,
    accepted_mw: Floats,
    marginal: Flags,
    pooled: Flags | None = None,
    wanted: Flags | None = None,
) -> tuple[Floats, Floats]:
    """The awards and the network's `point` once ties are settled, given an optimum and its duals.

    The `pooled` orders keep their total between them.
    If only the `wanted` orders' awards matter, every other tie is left as it falls.
    """
    pooled = np.zeros(len(book), bool) if pooled is None else pooled
    traits = np.stack([pooled, -book.sign, book.priority, book.node])[:, marginal]
    by_traits = np.lexsort(traits)
    orders, traits = np.flatnonzero(marginal)[by_traits], traits[:, by_traits]
    opens_group = np.ones(len(orders), bool)
    opens_group[1:] = (traits[:, 1:] != traits[:, :-1]).any(axis=0)
    group, first = np.cumsum(opens_group) - 1, orders[opens_group]
    size_mw = sum_by(group, book.quantity_mw[orders], len(first))
    now_mw, sign = sum_by(group, accepted_mw[orders], len(first)), book.sign[first]

    allowed = Redispatch(book.node[first], -sign, -now_mw, size_mw - now_mw, pooled[first])
    groups = np.arange(len(first)) if wanted is None else np.flatnonzero(wanted[first])
    on_path = book.node[first] >= rows.node_count
    volumes = (sign > 0) & ~on_path, on_path
    objectives = partial(_preferences, groups, volumes, book.priority[first])
    change_mw, point = best_redispatch(
        rows, point, duals, allowed, objectives, settle_controls=wanted is None
    )
    accepted_mw = accepted_mw.copy()
    share = np.clip((now_mw + change_mw) / size_mw, 0.0, 1.0)
    accepted_mw[orders] = book.quantity_mw[orders] * share[group]
    return accepted_mw, point


def _preferences(groups: Ints, volumes: tuple[Flags, ...], priority: Floats) -> Iterator[Objective]:
    yield from (Objective(groups[counted[groups]], -1.0) for counted in volumes)
    ranked = groups[np.argsort(priority[groups], kind="stable")]
    if len(groups) > 8:
        yield Objective(ranked, np.linspace(-2.0, -1.0, len(groups)), hint=True)
    for tier in np.split(ranked, np.flatnonzero(priority[ranked][1:] != priority[ranked][:-1]) + 1):
        yield Objective(tier, -1.0)
    yield from (Objective(group, -1.0) for group in groups[:, None])
