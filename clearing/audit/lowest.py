"""Among valid prices: the least sum of max(price, floor), the least below it, the least rent."""

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import ROUNDING, Finding, Findings, Flags, Floats, figure
from clearing.audit.moves import GAIN_MIN, NEAR, Steering, best_move


def _pinned(evidence: Evidence) -> tuple[Flags, Flags]:
    """By node: would some order object to a lower price, and would some to a higher one?"""
    columns, mw = evidence.columns, evidence.accepted_mw
    close = (
        ~columns.firm & ~columns.regular & (np.abs(evidence.margin) <= NEAR + evidence.margin_blur)
    )
    # An order finer than the published digits may be partly accepted without showing it.
    unsure = (columns.quantity_mw > 0) & (columns.quantity_mw < 10 * ROUNDING)
    some, short = (mw > 0) | unsure, (mw < columns.quantity_mw) | unsure
    buys, count = columns.sign > 0, evidence.wires.node_count
    below = np.bincount(columns.node[close & np.where(buys, short, some)], minlength=count) > 0
    above = np.bincount(columns.node[close & np.where(buys, some, short)], minlength=count) > 0
    if evidence.result.scarce_zones:
        cut = columns.regular & short & (columns.price >= evidence.prices[columns.node] - NEAR)
        below[columns.node[cut]] = True
    return below, above


def check_lowest(evidence: Evidence, steer: Steering, room_mw: Floats) -> Findings:
    """Try every change of the duals that leaves them valid, one aim after the other.

    The variables are each area's price, each full limit's shadow price and, for each node at the
    floor, its rise and its fall.
    """
    wires, prices, floor = evidence.wires, evidence.prices, evidence.terms.price_floor
    below, above = _pinned(evidence)
    at_floor = np.abs(prices - floor) <= NEAR
    over, under = (prices > floor) & ~at_floor, (prices < floor) & ~at_floor
    if (below | at_floor).all() and not under.any():
        return
    full = room_mw <= ROUNDING
    shadow = dict(zip(evidence.binding, evidence.shadow_prices.tolist(), strict=True))
    priced = np.array([shadow.get(limit, 0.0) > NEAR for limit in steer.limits], np.bool_)[full]
    areas, edge = steer.areas.shape[0], int(at_floor.sum())
    if (areas + len(priced) + 2 * edge) * wires.node_count > 2e7:
        return
    change = np.hstack(
        [steer.areas.T.toarray(), -steer.on_nodes[full].T, np.zeros((wires.node_count, 2 * edge))]
    )
    split = change[at_floor]
    split[:, areas + len(priced) :] = np.hstack([-np.eye(edge), np.eye(edge)])
    controls = np.hstack([steer.exports.T.toarray(), steer.on_controls[full].T])
    equal = np.vstack([np.pad(controls, ((0, 0), (0, 2 * edge))), split, change[below & above]])
    kept = np.vstack([-change[below & ~above], change[above & ~below]])
    lower = np.concatenate([-np.ones(areas), -1.0 * priced, np.zeros(2 * edge)])
    bounds = np.array([lower, np.ones(len(lower))])
    rises, falls = (np.pad(np.ones(edge), (len(lower) - (1 + k) * edge, k * edge)) for k in (1, 0))
    aims = [(-(over @ change) - rises, -1.0 * over, "lower")]
    if under.any():
        aims.append((under @ change - falls, 1.0 * under, "nearer the floor"))
    if not wires.free.all() or wires.network.constraints:
        injected_mw = evidence.injected_mw / max(1.0, np.abs(evidence.injected_mw).max())
        aims.append((injected_mw @ change, injected_mw, "one that leaves less congestion rent"))
    for gain, by_node, better in aims:
        move = best_move(gain, bounds, equal, kept)
        if move is not None and gain @ move > GAIN_MIN:
            at = int((by_node * (change @ move)).argmax())
            message = f"has the price {figure(prices[at])}, but a valid price is {better}"
            yield Finding("lowest_price", wires.node(at), message)
            return
        kept = np.vstack([kept, -gain])
