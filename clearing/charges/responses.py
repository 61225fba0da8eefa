"""Each node's response to its price, estimated from observations alone.

While a curve's observations agree with one fixed curve, it is drawn through all of them. When
they do not, the curve has moved between rounds: it is then a line through the latest one.
"""

from itertools import pairwise
from operator import itemgetter

import numpy as np

from clearing.charges.curves import SAME_MW, SAME_PRICE, Point, fit_curve
from clearing.numerics.arrays import DUST_MW, Flags, Floats
from clearing.standard.steps import Steps

PRIOR_ELASTICITY = 1.0
"""Assumed until a response has been seen. Too high a guess only makes the first step short."""
SILENT_NODE_SHARE = 0.1
"""A node that has shown nothing is taken to be this share of an average one."""
MOVED_SHARE = 0.2
"""If more of one side's MW has certainly moved, the rest of that side is taken to have too."""


def estimate_responses(prices: Floats, injections_mw: Floats, withdrawals_mw: Floats) -> Steps:
    """The book that the operator believes in. Arguments are rounds by nodes, oldest first.

    At some price every node does what it has not yet been seen to do, so no dual is unbounded.
    """
    base_mw = np.zeros(prices.shape[1])
    pieces: list[tuple[float, float, float, float]] = []
    for node, kinks in enumerate(_curves(prices, injections_mw)):
        pieces += [(node, b[1] - a[1], a[0], b[0]) for a, b in pairwise(kinks)]
    for node, kinks in enumerate(_curves(-prices, withdrawals_mw)):
        pieces += [(node, b[1] - a[1], -b[0], -a[0]) for a, b in pairwise(kinks)]
        base_mw[node] = -kinks[-1][1]
    table = np.array(sorted(pieces, key=itemgetter(0, 2))).reshape(-1, 4)
    nodes, quantity_mw, price, price_end = table[table[:, 1] > DUST_MW].T
    slope = (price_end - price) / quantity_mw
    return Steps(base_mw, nodes.astype(np.intp), quantity_mw, price, slope, np.arange(len(price)))


def _curves(prices: Floats, seen_mw: Floats) -> list[list[Point]]:
    """One side of the market, with prices signed so that its curves rise."""
    size_mw = seen_mw.max(axis=0)
    size_mw = np.maximum(size_mw, SILENT_NODE_SHARE * max(size_mw.mean(), 1.0))
    price_level = max(float(np.abs(prices).mean()), 1.0)
    prior_slopes = PRIOR_ELASTICITY * size_mw / price_level
    room_mw = float(size_mw.sum())
    # Sorting each axis apart pairs the points as they lie on a rising curve.
    points = np.stack([np.sort(prices, axis=0), np.sort(seen_mw, axis=0)]).T.tolist()
    moved = _moved(prices, seen_mw)
    if moved.any():
        slopes, next_mw = _drifting_lines(prices, seen_mw, prior_slopes)
        prior_slopes = np.where(moved, slopes, prior_slopes)
        for node in np.flatnonzero(moved):
            points[node] = [(float(prices[-1, node]), float(next_mw[node]))]
    return [
        fit_curve([(price, mw) for price, mw in each], slope, room_mw)
        for each, slope in zip(points, prior_slopes.tolist(), strict=True)
    ]


def _moved(prices: Floats, seen_mw: Floats) -> Flags:
    """The curves that gave less at a higher price, which no fixed curve does."""
    fell = np.zeros(prices.shape[1], dtype=bool)
    for price, mw in zip(prices, seen_mw, strict=True):
        fell |= ((prices > price + SAME_PRICE) & (seen_mw < mw - 10 * SAME_MW)).any(axis=0)
    if seen_mw[:, fell].sum() > MOVED_SHARE * seen_mw.sum():
        return np.asarray(np.ptp(seen_mw, axis=0) > SAME_MW)
    return fell


def _drifting_lines(prices: Floats, seen_mw: Floats, prior_slopes: Floats) -> tuple[Floats, Floats]:
    """Each curve's slope, and the MW expected of it next at its latest price.

    From round to round, change in MW = slope x change in price + growth x MW + noise, where all
    curves share each round's growth. Growth raises prices too, so only the differences between
    nodes can tell the slopes.
    """
    level_mw = seen_mw[:-1]
    change_mw, price_change = np.diff(seen_mw, axis=0), np.diff(prices, axis=0)
    total_mw = np.maximum(level_mw.sum(axis=1), SAME_MW)

    def growth(changes_mw: Floats) -> Floats:
        return np.asarray(changes_mw.sum(axis=1) / total_mw)

    def own(changes_mw: Floats) -> Floats:
        return np.asarray(changes_mw - growth(changes_mw)[:, None] * level_mw)

    expected_mw = prior_slopes * price_change * (level_mw > 0)
    slopes = prior_slopes * _factor(own(expected_mw).reshape(-1, 1), own(change_mw).reshape(-1, 1))
    rates = growth(change_mw - slopes * price_change * (level_mw > 0))
    return slopes, seen_mw[-1] * max(1.0 + _persistence(rates) * rates[-1], 0.0)


def _factor(expected: Floats, found: Floats) -> Floats:
    """By column, found over expected by least squares, drawn towards 1 as far as it is noisy."""
    weight, product = (expected**2).sum(axis=0), (expected * found).sum(axis=0)
    tiny = SAME_MW**2
    noise = ((found - product / (weight + tiny) * expected) ** 2).mean(axis=0) + tiny
    return np.asarray(np.clip((product + noise) / (weight + noise), 0.02, 50.0))


def _persistence(rates: Floats) -> float:
    """How much of one round's growth has tended to come again in the next: from 0 to 1."""
    earlier, later = rates[:-1], rates[1:]
    spread = float(earlier @ earlier)
    return float(np.clip(earlier @ later / spread, 0.0, 1.0)) if spread else 0.0
