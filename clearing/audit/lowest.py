"""Among valid prices: the least sum of max(price, floor), the least below it, the least rent."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy.linalg import null_space

from clearing.audit.evidence import Evidence
from clearing.audit.findings import NEAR, ROUNDING, Finding, Findings, Flags, Floats, figure
from clearing.audit.redispatch import ENTRIES_MAX, GAIN_MIN, ShiftFactors, maximise
from clearing.audit.uniform import dearest_rationed, recovered_mw


def _pinned(evidence: Evidence) -> tuple[Flags, Flags]:
    """By node: would some order object to a lower price, and would some to a higher one?"""
    columns, mw = evidence.columns, evidence.accepted_mw
    close = ~columns.firm & ~columns.regular
    close &= np.abs(evidence.margin) <= NEAR + evidence.margin_blur
    # An award can be too small to show: a tiny order's, or one share among thousands.
    incidence = evidence.grid.incidence
    unshown_mw = np.abs(incidence @ evidence.flows_mw - evidence.injected_mw)
    hiding = unshown_mw > ROUNDING * (2 + abs(incidence).sum(axis=1))
    unsure = (columns.quantity_mw < 10 * ROUNDING) | hiding[columns.node]
    unsure &= columns.quantity_mw > 0
    some, short = (mw > 0) | unsure, (mw < columns.quantity_mw) | unsure
    buys, count = columns.sign > 0, evidence.grid.node_count
    below = np.bincount(columns.node[close & np.where(buys, short, some)], minlength=count) > 0
    above = np.bincount(columns.node[close & np.where(buys, some, short)], minlength=count) > 0
    if evidence.result.scarce_zones:
        # The manual's PCGen: a truncated bid holds its zone's price up.
        cut = columns.regular & short & (columns.price >= evidence.prices[columns.node] - NEAR)
        below[columns.node[cut]] = True
    return below, above


def check_lowest(evidence: Evidence, factors: ShiftFactors, room_mw: Floats) -> Findings:
    """Try every change of the duals that leaves them valid, for one objective after the other.

    The duals are each area's price and each full limit's shadow price.
    """
    prices, floor = evidence.prices, evidence.terms.price_floor
    below, above = _pinned(evidence)
    at_floor, full = np.abs(prices - floor) <= NEAR, room_mw <= ROUNDING
    areas, edge = factors.areas.shape[0], int(at_floor.sum())
    short = prices < dearest_rationed(evidence) - NEAR
    if (prices >= floor).all() and (below | at_floor).all() and not short.any():
        return
    if (areas + full.sum() + 2 * edge) * len(prices) > ENTRIES_MAX:
        evidence.trust("lowest_price", "that these are the lowest valid prices, on so large a grid")
        return
    change = np.hstack([factors.areas.T.toarray(), -factors.on_nodes[full].T])
    controls = np.hstack([factors.exports.T.toarray(), factors.on_controls[full].T])
    equal = np.vstack([controls, change[below & above]])
    if len(equal) and np.abs(change @ null_space(equal, rcond=1e-11)).max(initial=0) < 1e-9:
        return  # the marginal orders leave one price vector, as they nearly always do

    # A node at the floor gets two more variables: its rise and its fall.
    change, equal = (np.pad(each, ((0, 0), (0, 2 * edge))) for each in (change, equal))
    split = change[at_floor]
    split[:, change.shape[1] - 2 * edge :] = np.hstack([-np.eye(edge), np.eye(edge)])
    shadow = dict(zip(evidence.binding, evidence.shadow_prices.tolist(), strict=True))
    priced = np.array([shadow.get(limit, 0.0) > NEAR for limit in factors.limits], np.bool_)[full]
    lower = np.concatenate([-np.ones(areas), -1.0 * priced, np.zeros(2 * edge)])
    bounds, equal = np.array([lower, np.ones(len(lower))]), np.vstack([equal, split])
    on_uniform = np.vstack([_recovery(evidence) @ change, _cheapest_first(evidence, change)])
    kept = np.vstack([-change[below & ~above], change[above & ~below], on_uniform])
    for by_node, rise, fall, better in _objectives(evidence, at_floor, short):
        gain = by_node @ change + np.repeat([0, rise, fall], [areas + len(priced), edge, edge])
        move = maximise(gain, bounds, equal, kept)
        if move is not None and gain @ move > GAIN_MIN:
            if _prices_spare_capacity(evidence, factors, full, move):
                return
            at = int((by_node * (change @ move)).argmax())
            message = f"has the price {figure(prices[at])}, but a valid price is {better}"
            check = "scarce_price" if short[at] and by_node[at] > 0 else "lowest_price"
            yield Finding(check, evidence.grid.node(at), message)
            return
        kept = np.vstack([kept, -gain])


def _prices_spare_capacity(
    evidence: Evidence, factors: ShiftFactors, full: Flags, move: Floats
) -> bool:
    """Whether this change of the duals rests on a limit that only looks full at six decimals.

    Such a change raises the dual objective. No rounded figure enters that rise: an award is
    rounded only where it is partial, and there the price does not change.
    """
    grid, injected_mw = evidence.grid, evidence.injected_mw
    limits = list(compress(factors.limits, full))
    used_mw = evidence.outages.weights_of(limits) @ grid.loads_of(injected_mw)
    room_mw = np.array([grid.limit_mw(*limit) for limit in limits]) - used_mw
    slope = np.append(factors.areas @ injected_mw, room_mw)
    round_off = 1e-9 + 1e-12 * (np.abs(injected_mw).sum() + np.abs(slope).sum())
    return bool(slope @ move[: len(slope)] > round_off)


def _at_uniform_price(evidence: Evidence) -> tuple[Flags, Flags]:
    """By column: the regular bids at the uniform price that lack some MW, and that have some."""
    columns, mw = evidence.columns, evidence.accepted_mw
    level = columns.regular & ~columns.firm & (np.abs(evidence.margin) <= NEAR)
    return level & (mw < columns.quantity_mw), level & (mw > 0)


def _cheapest_first(evidence: Evidence, change: Floats) -> Floats:
    """Bids at the uniform price are served in the cheapest zones first, and must stay so.

    Each row is a change in the gap between two zones' prices, which may not be positive.
    """
    short, served = (np.unique(evidence.columns.node[bids]) for bids in _at_uniform_price(evidence))
    gaps = evidence.prices[short, None] - evidence.prices[served]
    one, other = np.nonzero(np.abs(gaps) <= NEAR)
    return change[served[other]] - change[short[one]]


def _recovery(evidence: Evidence) -> Floats:
    """A bid at the uniform price stops that price from moving one way, and so the requirement too.

    Each row weighs the changes in the zonal prices into a sum that may not be positive.
    """
    pins = [bids.any() for bids in _at_uniform_price(evidence)]
    if not any(pins):
        return np.empty((0, evidence.grid.node_count))
    net_mw = recovered_mw(evidence)
    return np.outer([-1, 1], net_mw / max(np.abs(net_mw).max(), NEAR))[pins]


def _objectives(
    evidence: Evidence, at_floor: Flags, short: Flags
) -> Iterator[tuple[Floats, int, int, str]]:
    """The steps of rule 4 in order, each as gains and the words for a price that is better by it.

    The gains are of a rise in each node's price, then of a rise and of a fall from the floor.
    """
    grid, over = evidence.grid, evidence.prices > evidence.terms.price_floor
    if short.any():
        yield np.where(short, 1.0, 0.0), 0, 0, "nearer the bid that is rationed there"
    yield np.where(over & ~at_floor, -1.0, 0.0), -1, 0, "lower"
    if (~over | at_floor).any():
        yield np.where(~over & ~at_floor, 1.0, 0.0), 0, -1, "nearer the floor"
    if not grid.free.all() or grid.network.constraints:
        scale_mw = max(1.0, np.abs(evidence.injected_mw).max())
        yield evidence.injected_mw / scale_mw, 0, 0, "one that leaves less congestion rent"
