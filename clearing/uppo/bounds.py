"""Proofs that a stretch of the demand curve cannot hold the answer.

Stretch 2k is boundary k, where the uniform price lies between two bid prices. Stretch 2k + 1 is
level k, where it equals the price of bids that are partly accepted.
"""

from dataclasses import dataclass

import numpy as np

from clearing.arrays import Flags, Floats
from clearing.uppo.demand import Demand
from clearing.uppo.trials import Trial
from schemas import Auction

_ANY_PRICE = 1e20


@dataclass(frozen=True)
class Line:
    """A bound on the bill: `offset` plus regular demand valued at `prices`."""

    offset: float
    prices: Floats


def money_dust(volume_mw: float | Floats) -> float | Floats:
    return 1e-6 + 1e-8 * volume_mw


class Stretches:
    """The demand curve's stretches in order, and bounds over all of them at once."""

    def __init__(self, demand: Demand) -> None:
        self._demand = demand
        self.count = 2 * len(demand) + 1
        prices = np.concatenate([[_ANY_PRICE], np.repeat(demand.level_price, 2), [-_ANY_PRICE]])
        self.top, self.bottom = prices[:-1], prices[1:]
        """The uniform prices that each stretch allows."""
        volume_mw = np.repeat(demand.volume_mw, 2)
        self.start_mw, self.end_mw = volume_mw[:-1], volume_mw[1:]

    def welfare_ceiling(self, boundary: int, trial: Trial) -> Floats:
        """By weak duality, a bid adds at most its price less its zone's price in any trial.

        The manual's stopping rule is the case in which no accepted bid has a negative margin.
        """
        margin = self._demand.value - trial.prices[self._demand.node]
        most = self._accumulate(margin, np.maximum(margin, 0))
        return most + (trial.welfare - most[2 * boundary])

    def undercharges(self, least_bill: Line) -> Flags:
        """Where even the highest uniform price raises less than the bill."""
        return self._imbalance(least_bill, 1) < -money_dust(self.end_mw)

    def overcharges(self, most_bill: Line) -> Flags:
        """Where even the lowest uniform price raises more than the bill."""
        return self._imbalance(most_bill, -1) > money_dust(self.end_mw)

    def _imbalance(self, bill: Line, sense: int) -> Floats:
        """The greatest (+1) or the least (-1) imbalance in each stretch, were this the bill."""
        zonal = bill.prices[self._demand.node]
        swing = sense * np.maximum(sense * (self._demand.value - zonal), 0)
        uniform = self.top if sense > 0 else self.bottom
        return uniform * self.start_mw - bill.offset + self._accumulate(-zonal, swing)

    def _accumulate(self, per_mw: Floats, in_level_per_mw: Floats) -> Floats:
        totals = np.repeat(self._demand.running_total(per_mw), 2)[:-1]
        totals[1::2] += self._demand.level_totals(in_level_per_mw)
        return totals


def through(trial: Trial, prices: Floats, shift: float = 0.0) -> Line:
    """The bill as if these prices applied to every change in demand from the trial's."""
    return Line(trial.bill - float(prices @ trial.served_mw) + shift, prices)


def bill_bounds(
    auction: Auction, left: Trial | None, right: Trial | None
) -> tuple[Line | None, Line | None]:
    """The least and the most that the bill can be between two trials, under free exchange.

    There, no zone's price falls as demand grows, so each lies between its values in the two.
    Under 7b that is all. Under 7a the bill is the cost of supply, which is convex in demand, plus
    the surplus of zonal orders, which rising prices lower only where those buy more than they sell.
    """
    if auction.cost_recovery == "generation_and_rent":
        return left and through(left, left.prices), right and through(right, right.prices)
    if left is None:
        return None, None
    highest = np.maximum(left.prices, auction.price_cap) if right is None else right.prices
    bought_mw = np.maximum(-left.point[: len(left.prices)], 0)
    slack = float(bought_mw @ (highest - left.prices))
    return through(left, left.prices, -slack), right and through(right, left.prices, slack)
