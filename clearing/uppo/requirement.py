"""Bounds on the revenue requirement, which is what 7a or 7b asks of regular buyers."""

from dataclasses import dataclass

import numpy as np

from clearing.numerics.arrays import Floats
from clearing.standard.steps import Steps
from clearing.uppo.trials import Trial
from schemas import Auction


@dataclass(frozen=True)
class LinearBound:
    """A bound on the revenue requirement: `offset` plus regular demand valued at `prices`."""

    offset: float
    prices: Floats


def through(trial: Trial, prices: Floats, shift: float = 0.0) -> LinearBound:
    """The requirement as if these prices applied to every change in demand from the trial's."""
    return LinearBound(trial.requirement - float(prices @ trial.served_mw) + shift, prices)


def requirement_bounds(
    auction: Auction, left: Trial | None, right: Trial | None
) -> tuple[LinearBound | None, LinearBound | None]:
    """The least and the most that the requirement can be between two trials, under free exchange.

    There, no zone's price falls as demand grows, so each lies between its values in the two.
    That settles 7b. Under 7a it is the cost of supply, which is convex in demand, plus
    the surplus of zonal orders, which rising prices lower only where those buy more than they sell.
    """
    if auction.cost_recovery == "generation_and_rent":
        least, most = (through(end, end.prices) if end else None for end in (left, right))
        return least, most
    if left is None:
        return None, None
    highest = np.maximum(left.prices, auction.price_cap) if right is None else right.prices
    bought_mw = np.maximum(-left.point[: len(left.prices)], 0)
    slack = float(bought_mw @ (highest - left.prices))
    most = through(right, left.prices, slack) if right else None
    return through(left, left.prices, -slack), most


class SupplyBreakpoints:
    """The breakpoints of every zone's supply curve, for bounds that hold on any network.

    If demand moves by δ from a trial with prices p₁ and injections y₁, the network's feasible set
    is convex, so the new optimum has Σ (p - p₁)(y - y₁ - δ) ≤ 0. With a multiplier λ on that, each
    zone's part of w·(p - p₁) is bounded alone, and is greatest at a breakpoint of its curve.
    """

    def __init__(self, auction: Auction, steps: Steps) -> None:
        """`steps` must include the dummies, whose prices bound each zone's price on both sides."""
        self._with_rent = auction.cost_recovery == "generation_and_rent"
        first = np.searchsorted(steps.node, np.arange(len(steps.base_mw)))
        total_mw = np.append(0.0, np.cumsum(steps.quantity_mw))
        offset_mw = (steps.base_mw - total_mw[first])[steps.node]
        self._injection_mw = (np.stack([total_mw[:-1], total_mw[1:]]) + offset_mw).T.ravel()
        self._node, self._price = np.repeat(steps.node, 2), np.repeat(steps.price, 2)
        self._least_mw = self._injection_mw[2 * first + 1]
        """By node: its injection with every bid served and no offer taken."""

    def bounds(
        self, trial: Trial, ends_mw: Floats, least_prices: Floats
    ) -> tuple[LinearBound, LinearBound]:
        """The least and the most, while each zone's demand lies between its two `ends_mw`."""
        injection_mw, change_mw = trial.point[: len(trial.prices)], ends_mw - trial.served_mw
        weights_mw = trial.served_mw if self._with_rent else injection_mw
        multiplier = float((np.linalg.norm(weights_mw) + 1) / (np.linalg.norm(change_mw) + 1e-3))
        # Under 7a the requirement is p·y, which lies between p₁·δ + p·y₁ and p·(y₁ + δ).
        rise = self._most(trial, least_prices, change_mw, weights_mw + change_mw, multiplier)
        weights_mw = weights_mw + change_mw * self._with_rent
        # A zone that can back down no further bounds its price only if the multiplier is large.
        spare_mw = injection_mw - self._least_mw + change_mw
        needed = weights_mw / np.where((spare_mw > 1e-3) & np.isinf(least_prices), spare_mw, np.inf)
        multiplier = max(multiplier, 1.001 * float(needed.max()))
        fall = self._most(trial, least_prices, change_mw, -weights_mw, multiplier)
        return through(trial, trial.prices, -fall), through(trial, trial.prices, rise)

    def _most(
        self,
        trial: Trial,
        least_prices: Floats,
        change_mw: Floats,
        weights_mw: Floats,
        multiplier: float,
    ) -> float:
        """The most that the changes in price, times these weights, can add up to."""
        reach_mw = change_mw + weights_mw / multiplier
        most_mw, least_mw = reach_mw.max(axis=0), reach_mw.min(axis=0)
        away_mw = self._injection_mw - trial.point[self._node]
        near = np.flatnonzero(np.abs(away_mw) <= np.abs(reach_mw).max())  # The rest gain nothing.
        node = self._node[near]
        rise = np.maximum(self._price[near], least_prices[node]) - trial.prices[node]
        end_mw = np.where(rise > 0, most_mw[node], least_mw[node])
        gains = np.zeros(len(most_mw))
        np.maximum.at(gains, node, rise * (end_mw - away_mw[near]))
        return multiplier * float(gains.sum())
