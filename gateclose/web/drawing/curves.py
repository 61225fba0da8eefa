"""Supply and demand curves. Their size on the page does not grow with the book."""

from collections.abc import Sequence
from math import isnan

import numpy as np

from clearing.numerics.arrays import Floats
from gateclose.web.drawing.chart import Chart, Trace, padded
from schemas import Auction, Order

PRICES_MAX = 600


def curves(
    orders: Sequence[Order],
    terms: Auction,
    cleared: Sequence[tuple[float, float, str]],
    unit: str = "",
) -> Chart | None:
    """`cleared` holds the points to mark: MW, price and label."""
    sides = {
        side: curve([each for each in orders if each.side == side], terms)
        for side in ("sell", "buy")
        if any(each.side == side and each.quantity for each in orders)
    }
    if not sides:
        return None
    prices = np.concatenate([points[:, 1] for points in sides.values()])
    y_range = _price_range(prices, [price for _, price, _ in cleared])
    for side, points in sides.items():
        end = points[-1, 0], y_range[1] if side == "sell" else y_range[0]
        if (end[1] > points[-1, 1]) == (side == "sell"):
            sides[side] = np.vstack([points, end])
    # The traces share one list of MW, so each is also read off at the other's corners.
    mw = np.concatenate([points[:, 0] for points in sides.values()])
    rising = np.argsort(mw, kind="stable")
    chart = Chart(mw[rising].round(3).tolist(), "MW", unit, y_range, marks=cleared)
    for side, own in sides.items():
        parts = [
            own[:, 1]
            if points is own
            else np.interp(points[:, 0], own[:, 0], own[:, 1], right=np.nan)
            for points in sides.values()
        ]
        values = np.concatenate(parts)[rising].round(4).tolist()
        label = "Supply" if side == "sell" else "Demand"
        chart.traces.append(Trace(label.lower(), label, [None if isnan(v) else v for v in values]))
    if prices.max() > y_range[1]:
        chart.note = f"Orders go on up to {prices.max():,.2f}."
    return chart


def curve(orders: Sequence[Order], terms: Auction) -> Floats:
    """One side's corners as (MW, price), from the keenest order on."""
    sign, any_price = (1, terms.price_floor) if orders[0].side == "sell" else (-1, terms.price_cap)
    mw = np.array([each.quantity for each in orders])
    first = sign * np.array([any_price if o.price is None else o.price for o in orders], float)
    last = sign * np.array([o.price_end for o in orders], float)
    last = np.where(np.isnan(last), first, last)
    prices = np.unique(np.concatenate([first, last]))
    if len(prices) > PRICES_MAX:
        prices = prices[np.linspace(0, len(prices) - 1, PRICES_MAX).astype(int)]
    is_flat = last - first < 1e-4
    per_price = mw[~is_flat] / (last - first)[~is_flat]
    sloped = _ramps(first[~is_flat], per_price, prices) - _ramps(last[~is_flat], per_price, prices)
    below, up_to = (
        sloped + _sums(first[is_flat], mw[is_flat], prices, inclusive)
        for inclusive in (False, True)
    )
    offered_mw = np.maximum.accumulate(np.column_stack([below, up_to]).ravel())  # despite rounding
    return np.column_stack([offered_mw, sign * np.repeat(prices, 2)])


def _sums(starts: Floats, amounts: Floats, prices: Floats, inclusive: bool) -> Floats:
    order = np.argsort(starts)
    counts = np.searchsorted(starts[order], prices, "right" if inclusive else "left")
    return np.concatenate([[0.0], np.cumsum(amounts[order])])[counts]


def _ramps(starts: Floats, slopes: Floats, prices: Floats) -> Floats:
    """At each price, the sum of slope x (price - start) over the ramps that have started."""
    return prices * _sums(starts, slopes, prices, True) - _sums(
        starts, slopes * starts, prices, True
    )


def _price_range(prices: Floats, marked: list[float]) -> tuple[float, float]:
    """Bids at the cap would flatten everything else, so the axis stops well above the result."""
    middle = marked or [float(np.median(prices))]
    reach = 1.5 * max(*map(abs, middle), float(np.percentile(np.abs(prices), 30)), 1.0)
    low = min(0.0, *middle, max(float(prices.min()), min(middle) - reach))
    return padded(low, max(*middle, min(float(prices.max()), max(middle) + reach)))
