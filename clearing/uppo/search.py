"""The UPPO search: the balanced point of highest welfare, by branch and bound.

The manual solves a trial at every bid price. Here each trial also closes the stretches of the
demand curve that it proves unable to balance or to beat the best point so far.
"""

from bisect import bisect_left

import numpy as np

from clearing.arrays import DUST_MW, DUST_PRICE
from clearing.uppo.balance import Balanced, between_bids, inside_bid, price_step
from clearing.uppo.bounds import Line, Stretches, bill_bounds, money_dust, through
from clearing.uppo.demand import Demand
from clearing.uppo.trials import Trial, Trials
from schemas import Auction

_SAME_VOLUME_MW = 10 * DUST_MW


class BalanceSearch:
    """With `edges`, prices may also step towards the dummies' where trials turn infeasible."""

    def __init__(self, auction: Auction, demand: Demand, trials: Trials, edges: bool) -> None:
        self._auction, self._demand, self._trials, self._edges = auction, demand, trials, edges
        self._prices_only_rise = trials.rows.grid.exchanges_freely and not edges
        self._stretches = Stretches(demand)
        self._open = np.ones(self._stretches.count, bool)
        self._ceiling = np.full(self._stretches.count, np.inf)
        self._solved: dict[int, Trial] = {}
        self._aim = slice(0, 0)
        """Where the latest trial suggests that the balance lies."""
        self.points: list[Balanced] = []
        """The best first."""
        self.met_infeasible = False
        self.unbalanced = self.outdone = 0
        """How many stretches each kind of proof closed."""

    def run(self, likely_price: float) -> None:
        self._solve(int(np.count_nonzero(self._demand.level_price >= likely_price)))
        while self._open.any():
            aimed = self._aim.start + np.flatnonzero(self._open[self._aim])
            choices = aimed if len(aimed) and not self.points else np.flatnonzero(self._open)
            stretch = int(choices[len(choices) // 2])
            missing = {stretch // 2, (stretch + 1) // 2} - self._solved.keys()
            if missing:
                self._solve(min(missing))
            else:
                self._open[stretch] = False
                self._trace(stretch // 2)
            outdone = self._open & self._is_outdone(self._ceiling, self._stretches.end_mw)
            self.outdone += int(outdone.sum())
            self._open &= ~outdone

    def _solve(self, boundary: int) -> None:
        trial = self._solved[boundary] = self._trials.at_boundary(boundary)
        stretches, stretch = self._stretches, 2 * boundary
        self._open[stretch] = False
        self.met_infeasible |= not trial.feasible
        if trial.feasible:
            bottom = max(stretches.bottom[stretch], self._lowest_uniform_price(trial))
            self._keep(between_bids(trial, stretches.top[stretch], bottom))
        self._ceiling = np.minimum(self._ceiling, stretches.welfare_ceiling(boundary, trial))

        solved = sorted(self._solved)
        at = bisect_left(solved, boundary)
        before = solved[at - 1] if at else -1
        after = solved[at + 1] if at + 1 < len(solved) else len(self._demand) + 1
        if self._prices_only_rise:
            self._close_unbalanced(before, boundary)
            self._close_unbalanced(boundary, after)
        elif not self.points:
            self._take_aim(before, boundary, after)

    def _lowest_uniform_price(self, trial: Trial) -> float:
        """7a does not pay buyers out of the rent: below the floor only with a zonal price."""
        floor = self._auction.price_floor
        return min(floor, trial.prices.min()) if trial.volume_mw > DUST_MW else floor

    def _close_unbalanced(self, left: int, right: int) -> None:
        between = slice(max(2 * left + 1, 0), 2 * right)
        if not self._open[between].any():
            return
        least, most = bill_bounds(self._auction, self._solved.get(left), self._solved.get(right))
        closed = np.zeros(len(self._open), bool)
        if least:
            closed |= self._stretches.undercharges(least)
        if most:
            closed |= self._stretches.overcharges(most)
        self.unbalanced += int((self._open & closed)[between].sum())
        self._open[between] &= ~closed[between]

    def _take_aim(self, before: int, boundary: int, after: int) -> None:
        """Aim between this trial and the point that would balance if its prices held."""
        trial, stretch = self._solved[boundary], 2 * boundary
        short = self._stretches.undercharges(through(trial, trial.prices))
        if short[stretch]:
            enough = np.flatnonzero(~short[:stretch])
            self._aim = slice(max(2 * before, int(enough.max(initial=0))), stretch)
        else:
            too_far = stretch + np.flatnonzero(short[stretch:])
            self._aim = slice(stretch, int(too_far.min(initial=2 * after)))

    def _trace(self, level: int) -> None:
        """Bisect a level into the pieces on which prices hold, and the steps between them."""
        price = float(self._demand.level_price[level])
        spans = [(self._solved[level], self._solved[level + 1])]
        while spans:
            left, right = spans.pop()
            if right.volume_mw - left.volume_mw <= _SAME_VOLUME_MW:
                self._examine_step(level, left, right)
            elif self._may_hold_answer(level, left, right):
                middle = self._trials.in_level(level, (left.volume_mw + right.volume_mw) / 2)
                start, end = self._trials.piece(level, middle)
                self.met_infeasible |= not middle.feasible
                if middle.feasible:
                    self._keep(inside_bid(start, end, price))
                spans += [(left, start), (end, right)]

    def _examine_step(self, level: int, below: Trial, above: Trial) -> None:
        path = [below, above]
        if not (below.feasible and above.feasible):
            # On the edge of feasibility, the prices of rule 4 are those of neither side.
            path.insert(1, self._trials.in_level(level, below.volume_mw))
        for start, end in zip(path, path[1:], strict=False):
            if start.feasible + end.feasible >= (1 if self._edges else 2):
                self._keep(price_step(start, end, float(self._demand.level_price[level])))

    def _may_hold_answer(self, level: int, left: Trial, right: Trial) -> bool:
        """The bounds that close whole stretches, for a span of one level."""
        price, width_mw = self._demand.level_price[level], right.volume_mw - left.volume_mw
        nodes = self._demand.node[self._demand.level(level)]
        ceiling = min(
            left.welfare + max(price - left.prices[nodes].min(), 0) * width_mw,
            right.welfare + max(right.prices[nodes].max() - price, 0) * width_mw,
        )
        if self._is_outdone(np.array(ceiling), np.array(right.volume_mw)):
            return False
        if not self._prices_only_rise:
            return True

        def imbalance(bill: Line | None, trial: Trial) -> float:
            assert bill is not None
            return float(price * trial.volume_mw - bill.offset - bill.prices @ trial.served_mw)

        least, most = bill_bounds(self._auction, left, right)
        swing = max(price - left.prices[nodes].min(), 0) * width_mw + money_dust(right.volume_mw)
        return imbalance(least, left) >= -swing and imbalance(most, right) <= swing

    def _is_outdone(self, welfare: np.ndarray, volume_mw: np.ndarray) -> np.ndarray:
        """Whether the best point has more welfare, or as much and more volume."""
        if not self.points:
            return np.zeros(welfare.shape, bool)
        best = self.points[0].trial
        dust = _welfare_dust(best)
        smaller = volume_mw < best.volume_mw - _SAME_VOLUME_MW
        return (welfare < best.welfare - dust) | ((welfare <= best.welfare + dust) & smaller)

    def _keep(self, point: Balanced | None) -> None:
        if point is None or not all(_compare(point, other) for other in self.points):
            return
        self.points.insert(sum(_compare(other, point) > 0 for other in self.points), point)


def _welfare_dust(trial: Trial) -> float:
    return 1e-6 + 1e-13 * abs(trial.welfare)


def _compare(one: Balanced, other: Balanced) -> int:
    """+1 if `one` is better: more welfare, then more volume, then a lower uniform price."""
    for lead, dust in (
        (one.trial.welfare - other.trial.welfare, _welfare_dust(one.trial)),
        (one.trial.volume_mw - other.trial.volume_mw, _SAME_VOLUME_MW),
        (other.uniform_price - one.uniform_price, DUST_PRICE),
    ):
        if abs(lead) > dust:
            return 1 if lead > 0 else -1
    return 0
