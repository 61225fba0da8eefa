"""The UPPO search: the balanced point of highest welfare, by branch and bound.

The manual solves a trial at every bid price. Here each trial also closes the stretches of the
demand curve that it proves unable to balance or to beat the best point so far.
"""

from itertools import pairwise

import numpy as np

from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Flags, Floats
from clearing.uppo.balance import Balanced, at_lowest_prices, between_bids, inside_bid, price_step
from clearing.uppo.bounds import Stretches, money_dust
from clearing.uppo.demand import Demand
from clearing.uppo.requirement import LinearBound, SupplyBreakpoints, requirement_bounds, through
from clearing.uppo.saturation import Saturation
from clearing.uppo.secant import Secant
from clearing.uppo.trials import Trial, Trials
from schemas import Auction, ClearingError

_SAME_VOLUME_MW = 10 * DUST_MW


def search(auction: Auction, demand: Demand, trials: Trials) -> "BalanceSearch":
    """A finished search. It passes over infeasible trials, unless that leaves no trade at all."""
    for edges in (False, True):
        searched = BalanceSearch(auction, demand, trials, edges)
        searched.run()
        trades = any(point.trial.volume_mw > DUST_MW for point in searched.points)
        if trades or not searched.met_infeasible:
            break
    if not searched.points:
        rule = "7a" if auction.cost_recovery == "generation" else "7b"
        message = f"auction {auction.id!r} has no balanced point: no uniform price satisfies {rule}"
        raise ClearingError("no_balanced_point", message)
    return searched


class BalanceSearch:
    """The stretches that are still open, and the balanced points found so far.

    At the last feasible trial before an infeasible one, a whole range of zonal prices is valid.
    With `edges`, a balance may be sought in that range too.
    """

    def __init__(self, auction: Auction, demand: Demand, trials: Trials, edges: bool) -> None:
        self._auction, self._demand, self.trials, self._edges = auction, demand, trials, edges
        self._prices_only_rise = trials.prices_only_rise and not edges
        self._breakpoints = SupplyBreakpoints(auction, trials.steps) if trials.has_dummies else None
        self._saturation = Saturation(demand, trials)
        self._stretches = Stretches(demand)
        self._open = np.ones(self._stretches.count, bool)
        self._ceiling = np.full(self._stretches.count, np.inf)
        self._solved: dict[int, Trial] = {}
        self._secant = Secant()
        self._unused: list[Trial] = []
        """Trials whose bounds on welfare wait for a balanced point to be compared with."""
        self.points: list[Balanced] = []
        """The balanced points found, the best first."""
        self.met_infeasible = False
        self.unbalanced = self.outdone = 0
        """How many stretches each kind of proof closed."""

    def run(self) -> None:
        self._solve(int(np.count_nonzero(self._demand.level_price >= self.trials.likely_price)))
        while self._open.any():
            stretch = self._next_stretch()
            missing = {stretch // 2, (stretch + 1) // 2} - self._solved.keys()
            if missing:
                self._solve(min(missing))
            else:
                self._open[stretch] = False
                self._trace(stretch // 2)
            self._close_outdone()

    def _next_stretch(self) -> int:
        guessed = self._secant.choice(self._open) if not self.points else None
        if guessed is not None:
            return guessed
        choices = np.flatnonzero(self._open)
        return int(choices[len(choices) // 2])

    def _close_outdone(self) -> None:
        if not (self.points and (span := self._open_span(0, self._stretches.count))):
            return
        while self._unused:
            ceiling = self._stretches.welfare_ceiling(self._unused.pop(), span)
            self._ceiling[span] = np.minimum(self._ceiling[span], ceiling)
        outdone = self._open & self._is_outdone(self._ceiling, self._stretches.end_mw)
        self.outdone += int(outdone.sum())
        self._open &= ~outdone

    def _solve(self, boundary: int) -> None:
        trial = self._solved[boundary] = self.trials.at_boundary(boundary)
        stretches, stretch = self._stretches, 2 * boundary
        self._open[stretch] = False
        self.met_infeasible |= not trial.feasible
        if trial.feasible:
            bottom = max(stretches.bottom[stretch], self._lowest_uniform_price(trial))
            self._keep(between_bids(trial, stretches.top[stretch], bottom))

        if trial.feasible and not (self._prices_only_rise or self._edges):
            self._saturation.learn(boundary, trial)
        before = max((k for k in self._solved if k < boundary), default=-1)
        after = min((k for k in self._solved if k > boundary), default=len(self._demand) + 1)
        if self._prices_only_rise:
            for left, right in ((before, boundary), (boundary, after)):
                ends = self._solved.get(left), self._solved.get(right)
                bounds = requirement_bounds(self._auction, *ends)
                self._close_unbalanced(self._open_span(2 * left, 2 * right), *bounds)
        elif self._breakpoints:
            self._close_around(trial, boundary, before)
            self._close_around(trial, boundary, len(self._demand) + 1)
        self._unused.append(trial)
        if not self.points:
            self._update_secant(trial, stretch, self._open_span(2 * before, 2 * after))

    def _lowest_uniform_price(self, trial: Trial) -> float:
        """The uniform price goes below the floor only as far as some zonal price does."""
        floor, zonal = self._auction.price_floor, trial.prices[: self.trials.rows.node_count]
        return min(floor, zonal.min()) if trial.volume_mw > DUST_MW else floor

    def _open_span(self, start: int, stop: int) -> slice | None:
        """From the first open stretch in this range to the last."""
        start = max(start, 0)
        found = start + np.flatnonzero(self._open[start : max(stop, 0)])
        return slice(int(found[0]), int(found[-1]) + 1) if len(found) else None

    def _close_unbalanced(
        self, span: slice | None, least: LinearBound | None, most: LinearBound | None
    ) -> None:
        if span is None:
            return
        was_open = int(self._open[span].sum())
        if least:
            self._open[span] &= ~self._stretches.undercharges(least, span)
        if most:
            self._open[span] &= ~self._stretches.overcharges(most, span)
        self.unbalanced += was_open - int(self._open[span].sum())

    def _close_around(self, trial: Trial, boundary: int, limit: int) -> None:
        """Close the stretches between a trial's boundary and `limit` that cannot balance.

        The bounds loosen with distance, so they are worked out for ever longer spans.
        """
        assert self._breakpoints
        near, reach = boundary, 1 if limit > boundary else -1
        while near != limit:
            far = min(near + reach, limit) if reach > 0 else max(near + reach, limit)
            if span := self._open_span(2 * min(near, far), 2 * max(near, far) + 1):
                ends_mw = np.array(
                    [self._demand.served_mw(k // 2) for k in (span.start, span.stop)]
                )
                least_prices = self._saturation.least_prices(span.start // 2)
                self._close_unbalanced(
                    span, *self._breakpoints.bounds(trial, ends_mw, least_prices)
                )
            near, reach = far, 3 * reach

    def _update_secant(self, trial: Trial, stretch: int, span: slice | None) -> None:
        if span is not None:
            short = self._stretches.undercharges(through(trial, trial.prices), span)
            self._secant = self._secant.after(stretch, span.start + int(np.count_nonzero(~short)))

    def _trace(self, level: int) -> None:
        """Cut a level into the pieces on which prices hold, and the steps between them.

        Most levels are one or two pieces, which following the prices in from both ends finds.
        """
        trials, left, right = self.trials, self._solved[level], self._solved[level + 1]
        if self._is_worth_cutting(level, left, right) and left.feasible:
            left = self._piece(level, trials.entering(level, left, 1), (1,))[1]
        same_scarcity = level + 1 not in self._demand.scarce_from
        if same_scarcity and self._is_worth_cutting(level, left, right) and right.feasible:
            right = self._piece(level, trials.entering(level, right, -1), (-1,))[0]
        spans = [(left, right)]
        while spans:
            left, right = spans.pop()
            if right.volume_mw - left.volume_mw <= _SAME_VOLUME_MW:
                self._examine_step(level, left, right)
            elif self._is_worth_cutting(level, left, right):
                middle = trials.in_level(level, (left.volume_mw + right.volume_mw) / 2)
                self.met_infeasible |= not middle.feasible
                start, end = self._piece(level, middle, (-1, 1))
                spans += [(left, start), (end, right)]

    def _piece(self, level: int, trial: Trial, directions: tuple[int, ...]) -> tuple[Trial, Trial]:
        start, end = (
            self.trials.follow(level, trial, direction) if direction in directions else trial
            for direction in (-1, 1)
        )
        point = inside_bid(start, end, float(self._demand.level_price[level]))
        if point and trial.feasible:
            if point.trial is start or point.trial is end:  # where other prices are valid too
                point = at_lowest_prices(self.trials.in_level(level, point.trial.volume_mw), point)
            self._keep(point)
        return start, end

    def _examine_step(self, level: int, below: Trial, above: Trial) -> None:
        path = [below, above]
        if not (below.feasible and above.feasible):
            # On the edge of feasibility, the prices of rule 4 are those of neither side.
            path.insert(1, self.trials.in_level(level, below.volume_mw))
        for start, end in pairwise(path):
            point = price_step(start, end, float(self._demand.level_price[level]))
            if (start.feasible and end.feasible) or (
                self._edges and point and point.trial.feasible and self._is_allowed(point)
            ):
                self._keep(point)

    def _is_allowed(self, point: Balanced) -> bool:
        """Under free exchange, no price is pushed past the floor or the cap to reach a balance."""
        rows, floor, cap = self.trials.rows, self._auction.price_floor, self._auction.price_cap
        zonal = point.trial.prices[: rows.node_count]
        inside = floor - DUST_PRICE <= zonal.min() and zonal.max() <= cap + DUST_PRICE
        return bool(inside) or not rows.grid.exchanges_freely

    def _is_worth_cutting(self, level: int, left: Trial, right: Trial) -> bool:
        """Whether a better balanced point could lie between these two trials of one level."""
        price, width_mw = self._demand.level_price[level], right.volume_mw - left.volume_mw
        if width_mw <= _SAME_VOLUME_MW:
            return False
        nodes = self._demand.nodes_of(level)
        ceiling = min(
            left.welfare + max(price - left.prices[nodes].min(), 0) * width_mw,
            right.welfare + max(right.prices[nodes].max() - price, 0) * width_mw,
        )
        if self._is_outdone(np.array(ceiling), np.array(right.volume_mw)):
            return False
        least, most = requirement_bounds(self._auction, left, right)
        if not (self._prices_only_rise and least and most):
            return True

        def imbalance(bound: LinearBound, trial: Trial) -> float:
            return float(price * trial.volume_mw - bound.offset - bound.prices @ trial.served_mw)

        swing = max(price - left.prices[nodes].min(), 0) * width_mw + money_dust(right.volume_mw)
        return bool(imbalance(least, left) >= -swing and imbalance(most, right) <= swing)

    def _is_outdone(self, welfare: Floats, volume_mw: Floats) -> Flags:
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
