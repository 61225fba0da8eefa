"""No balanced point of the uniform price has more welfare than the published one.

The demand curve is cut into *stretches*. Stretch k starts at boundary k, where the first k price
levels are served and the uniform price lies between two bids, and goes on through level k. Each
trial rules out the stretches that cannot beat the result, by weak duality, or cannot balance. What
is left is examined: if the imbalance changes sign where welfare is higher, a better point exists.
"""

from typing import NamedTuple

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import NEAR, Finding, Findings, Floats, figure
from clearing.audit.linear import UndecidedError
from clearing.audit.program import AT_BOUND
from clearing.audit.rationing import servable_mw
from clearing.audit.redispatch import ENTRIES_MAX
from clearing.audit.trials import Trial, Trials


class _Point(NamedTuple):
    """A trial at a volume of the demand curve, with its welfare above the result's."""

    volume_mw: float
    gain: float
    trial: Trial

    def imbalance(self, uniform_price: float) -> float:
        """The left side of equation 7a or 7b, or zero if that is round-off."""
        money = uniform_price * self.volume_mw - self.trial.requirement
        return money if abs(money) > 5e-7 + 5e-9 * self.volume_mw else 0.0


def check_best_point(evidence: Evidence) -> Findings:
    try:
        truncated = servable_mw(evidence)
        found = truncated if isinstance(truncated, Finding) else _Search(evidence, truncated).run()
    except UndecidedError as reason:
        evidence.trust("best_point", f"that no other balanced point is better, since {reason}")
        return
    if found:
        yield found


class _Search:
    def __init__(self, evidence: Evidence, quantity_mw: Floats) -> None:
        columns, count = evidence.columns, evidence.grid.node_count
        bids = np.flatnonzero(columns.regular & (columns.quantity_mw > 0))
        node, firm, price = columns.node[bids], columns.firm[bids], columns.price[bids]
        levels = np.unique(-price[~firm])
        if len(levels) * count > ENTRIES_MAX:
            raise UndecidedError("the demand curve is too long for so many nodes")
        after = np.where(firm, 0, np.searchsorted(levels, -price) + 1)
        """By bid: the first boundary at which it is served."""
        added_mw = np.bincount(after * count + node, quantity_mw[bids], (len(levels) + 2) * count)
        self._served_mw = np.cumsum(added_mw.reshape(-1, count), axis=0, dtype=float)
        self._volume_mw = self._served_mw.sum(axis=1)
        worth = np.bincount(after, quantity_mw[bids] * price, len(levels) + 1)
        published_mw = evidence.accepted_mw[bids]
        self._worth = np.cumsum(worth) - price @ published_mw
        self._top, self._price = np.append(1e20, -levels), np.append(-levels, -1e20)
        cut = quantity_mw[bids] < columns.quantity_mw[bids]
        self._scarcity_price, self._scarce_from = (
            np.full(count, -np.inf),
            np.full(count, len(worth)),
        )
        np.maximum.at(self._scarcity_price, node[cut], price[cut])
        np.minimum.at(self._scarce_from, node[cut], after[cut])

        self._evidence, self._trials = evidence, Trials(evidence)
        self._published_mw = float(published_mw.sum())
        scale = np.abs(columns.price) + np.abs(evidence.order_prices)
        self._margin = 0.01 + evidence.blur_mw @ scale + 1e-11 * (scale @ evidence.accepted_mw)
        """A point must gain this much to count, so that rounding never makes one better."""
        self._open = np.ones(len(levels) + 1, np.bool_)
        self._boundaries: dict[int, _Point] = {}
        self._saturated_from = np.full(count, len(self._open))
        """By node: the boundary from which it can take no more, and keeps its scarcity price."""

    def run(self) -> Finding | None:
        """Work outwards from the result, where the trials rule out most."""
        start = np.searchsorted(self._volume_mw, self._published_mw + NEAR) - 1
        while len(left := np.flatnonzero(self._open)):
            stretch = int(left[np.abs(left - start).argmin()])
            if stretch not in self._boundaries:
                self._rule_out(stretch, self._solve(stretch, self._volume_mw[stretch]))
            elif stretch + 1 < len(self._open) and stretch + 1 not in self._boundaries:
                self._rule_out(stretch + 1, self._solve(stretch + 1, self._volume_mw[stretch + 1]))
            else:
                self._open[stretch] = False
                if found := self._between_bids(stretch) or self._inside_level(stretch):
                    return found
        return None

    def _solve(self, stretch: int, volume_mw: float) -> _Point:
        least_mw, inside_mw = self._served_mw[stretch], volume_mw - self._volume_mw[stretch]
        most_mw = self._served_mw[stretch + (inside_mw > 0)]
        scarcity_prices = np.where(self._scarce_from <= stretch, self._scarcity_price, -np.inf)
        trial = self._trials.solve(least_mw, most_mw, volume_mw, scarcity_prices)
        worth = self._worth[stretch] + self._price[stretch] * inside_mw
        return _Point(volume_mw, worth - trial.cost, trial)

    def _rule_out(self, boundary: int, point: _Point) -> None:
        self._boundaries[boundary], trial = point, point.trial
        at_scarcity_price = np.abs(trial.prices - self._scarcity_price) <= NEAR
        at_scarcity_price &= (self._scarce_from <= boundary) & (boundary < self._saturated_from)
        for node in np.flatnonzero(
            at_scarcity_price & (not self._trials.prices_only_rise)
        ).tolist():
            if self._trials.is_saturated(node, *self._served_mw[[boundary, -1]]):
                self._saturated_from[node] = boundary
        left = np.flatnonzero(self._open)
        served_mw = self._served_mw[left]
        extra_cost = (served_mw - trial.served_mw) @ trial.prices
        level_mw = self._served_mw[left + 1] - served_mw
        margins = (self._price[left, None] - trial.prices) * level_mw
        most, least = np.maximum(margins, 0).sum(axis=1), np.minimum(margins, 0).sum(axis=1)
        outdone = self._worth[left] - trial.cost - extra_cost + most <= self._margin
        self._open[left[outdone]] = False

        # The imbalance over each stretch, if the trial's prices held there.
        due, volume_mw = trial.requirement + extra_cost, self._volume_mw[left]
        at_level = self._price[left] * volume_mw - due
        highest = np.maximum(self._top[left] * volume_mw - due, at_level + most)
        for sense, lead, side in (
            (-1, -highest, left >= boundary),
            (1, at_level + least, left < boundary),
        ):
            chosen = np.flatnonzero(side & ~outdone & (lead > NEAR))[::-sense]
            # The bounds loosen with distance, so they are taken over growing reaches.
            for reach in np.split(chosen, 2 ** np.arange(len(chosen).bit_length())):
                if len(reach):
                    swing = self._swing(trial, left[reach].min(), left[reach].max(), sense)
                    self._open[left[reach[lead[reach] > swing + NEAR]]] = False

    def _swing(self, trial: Trial, first: int, last: int, sense: int) -> float:
        """The better of the two bounds on what price changes can do within these stretches."""
        ends_mw = self._served_mw[[first, last + 1]]
        if not (one_way := self._trials.one_way_swing(trial, ends_mw[0], sense)):
            return 0.0
        least_prices = np.where(self._saturated_from <= first, self._scarcity_price, -np.inf)
        return min(one_way, self._trials.swing(trial, ends_mw, least_prices, sense))

    def _between_bids(self, boundary: int) -> Finding | None:
        point, floor = self._boundaries[boundary], self._evidence.terms.price_floor
        lowest = min(floor, point.trial.prices.min()) if point.volume_mw > AT_BOUND else floor
        bottom = max(self._price[boundary], lowest)
        if point.imbalance(self._top[boundary]) >= 0 >= point.imbalance(bottom):
            price = point.trial.requirement / point.volume_mw if point.volume_mw else bottom
            return self._better(price, point.gain, point)
        return None

    def _inside_level(self, level: int) -> Finding | None:
        """Split the level until each span is ruled out, has one set of prices, or is a step."""
        if level + 1 == len(self._open):
            return None
        price, spans = self._price[level], [(self._boundaries[level], self._boundaries[level + 1])]
        while spans:
            start, end = spans.pop()
            here, there = start.imbalance(price), end.imbalance(price)
            is_step = end.volume_mw - start.volume_mw <= 3 * NEAR
            is_straight = np.abs(start.trial.prices - end.trial.prices).max() <= 1e-6
            # At steady prices, welfare and the imbalance change by the same amount.
            gain = start.gain - here if is_straight and not is_step else min(start.gain, end.gain)
            if here * there <= 0 and (found := self._better(price, gain, start, end)):
                return found
            if not (is_step or is_straight) and (at_mw := self._split_mw(level, start, end)):
                middle = self._solve(level, at_mw)
                spans += [(start, middle), (middle, end)]
        return None

    def _split_mw(self, level: int, start: _Point, end: _Point) -> float | None:
        """Where the tangents to welfare at the two ends meet. None if the span is ruled out."""
        (least_mw, most_mw), price = self._served_mw[level : level + 2], self._price[level]
        width_mw = end.volume_mw - start.volume_mw
        first, last = start.trial, end.trial
        rise = price - first.prices[first.served_mw < most_mw - AT_BOUND].min(initial=1e20)
        fall = price - last.prices[last.served_mw > least_mw + AT_BOUND].max(initial=-1e20)
        meet_mw = width_mw / 2
        if rise - fall > 1e-6:
            meet_mw = (end.gain - start.gain - fall * width_mw) / (rise - fall)
        ceiling = max(start.gain, end.gain, start.gain + rise * np.clip(meet_mw, 0, width_mw))
        if ceiling <= self._margin:
            return None
        drift = max(rise, 0) * width_mw + NEAR
        for trial, sense, lead in (
            (first, -1, -start.imbalance(price) - drift),
            (last, 1, end.imbalance(price) - drift),
        ):
            if lead > 0 and lead > self._swing(trial, level, level, sense):
                return None
        return float(start.volume_mw + np.clip(meet_mw, NEAR, width_mw - NEAR))

    def _better(self, price: float, gain: float, *ends: _Point) -> Finding | None:
        """The finding for a balanced point between these trials, if it beats the result."""
        if gain <= self._margin or not all(end.trial.feasible for end in ends):
            return None
        if not all(end.trial.is_sure for end in ends):
            raise UndecidedError("that depends on a tie among the zonal prices")
        volumes = " to ".join(dict.fromkeys(figure(end.volume_mw) for end in ends))
        message = (
            f"it is {figure(self._evidence.result.uniform_price or 0.0)} for "
            f"{figure(self._published_mw)} MW, but {figure(price)} balances too, for {volumes} MW, "
            f"with at least {gain:.2f} more welfare an hour"
        )
        return Finding("best_point", "uniform price", message)
