"""Proofs that a stretch of the demand curve cannot hold the answer.

Stretch 2k is boundary k, where the uniform price lies between two bid prices. Stretch 2k + 1 is
level k, where it equals the price of bids that are partly accepted.
"""

import numpy as np

from clearing.numerics.arrays import Flags, Floats
from clearing.uppo.demand import Demand
from clearing.uppo.requirement import LinearBound
from clearing.uppo.trials import Trial

_ANY_PRICE = 1e20


def money_dust(volume_mw: float | Floats) -> float | Floats:
    return 1e-6 + 1e-8 * volume_mw


class Stretches:
    """The demand curve's stretches in order, and bounds over a `span` of them at once."""

    def __init__(self, demand: Demand) -> None:
        self._demand = demand
        self.count = 2 * len(demand) + 1
        prices = np.concatenate([[_ANY_PRICE], np.repeat(demand.level_price, 2), [-_ANY_PRICE]])
        self.top, self.bottom = prices[:-1], prices[1:]
        """The uniform prices that each stretch allows."""
        volume_mw = np.repeat(demand.volume_mw, 2)
        self.start_mw, self.end_mw = volume_mw[:-1], volume_mw[1:]

    def welfare_ceiling(self, trial: Trial, span: slice) -> Floats:
        """By weak duality, a bid adds at most its price less its zone's price in any trial.

        The manual's stopping rule is the case in which no accepted bid has a negative margin.
        """
        least_cost = self._cost(trial.prices, span, 1)
        value = np.repeat(self._demand.worth, 2)[span] - trial.worth
        return trial.welfare + value + trial.prices @ trial.served_mw - least_cost

    def undercharges(self, least: LinearBound, span: slice) -> Flags:
        """Where even the highest uniform price raises less than the revenue requirement."""
        requirement = least.offset + self._cost(least.prices, span, 1)
        return self.top[span] * self.start_mw[span] - requirement < -money_dust(self.end_mw[span])

    def overcharges(self, most: LinearBound, span: slice) -> Flags:
        """Where even the lowest uniform price raises more than the revenue requirement."""
        requirement = most.offset + self._cost(most.prices, span, -1)
        return self.bottom[span] * self.start_mw[span] - requirement > money_dust(self.end_mw[span])

    def _cost(self, prices: Floats, span: slice, sense: int) -> Floats:
        """By stretch: what the bids before it cost at these prices.

        The stretch's own bids may be partly served, so the most that they can gain (+1) or lose
        (-1) at these prices is taken off.
        """
        demand, boundary = self._demand, span.start // 2
        first = demand.first[boundary : span.stop // 2 + 1]
        bids, first = slice(first[0], first[-1]), first - first[0]
        zonal, quantity_mw = prices[demand.node[bids]], demand.quantity_mw[bids]
        cost = np.repeat(np.append(0.0, np.cumsum(zonal * quantity_mw))[first], 2)[:-1]
        margin = sense * np.maximum(sense * (demand.value[bids] - zonal), 0)
        cost[1::2] -= np.add.reduceat(margin * quantity_mw, first[:-1])
        cost += prices @ demand.served_mw(boundary)
        return cost[span.start % 2 :][: span.stop - span.start]
