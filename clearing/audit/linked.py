"""The linked orders keep to their own terms, and none would rather have another schedule.

With each period's own orders in equilibrium too, that proves the awards the best for their
selection. Under `no_loss` an order that is on may also choose less than its minimum, or nothing,
so the same check proves the selection valid and that nothing loses.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import fsum

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from clearing.audit.findings import (
    LISTED_MAX,
    ROUNDING,
    SLACK,
    Finding,
    Findings,
    Floats,
    figure,
    where,
)
from clearing.audit.holdings import spread_of
from schemas import Block, Case, ComplexOrder, Order, Result, Storage
from schemas.day import LinkedOrder


@dataclass(frozen=True)
class _Choice:
    """One quantity that an order's owner could choose, with the figure that the result gave it."""

    owner: str
    chosen: float
    lower: float
    upper: float
    value: float
    """Welfare for each unit, at the order's own prices."""
    income: float = 0.0
    """Money for each unit, at the published prices."""
    mwh: float = 0.0
    """The energy that one unit moves, by which the rounding of the prices grows."""
    blur: float = SLACK
    """How far rounding may have moved `chosen`."""


class LinkedOrders:
    """Every linked order's choices and limits, at the published prices."""

    def __init__(self, case: Case, result: Result, spanning: Iterable[Order | LinkedOrder]) -> None:
        self._terms, self._periods = case.terms, result.periods or {}
        self._hours = case.terms.minutes / 60
        self._choices: list[_Choice] = []
        self._limits: list[tuple[str, str, dict[int, float], float]] = []
        """An order, what it must keep to, and a sum of choices with the most that it may be."""
        self._ratio_of: dict[str, int] = {}
        self._found: list[Finding] = []
        self.value: dict[str, float] = defaultdict(float)
        """By order: its part of the day's welfare."""
        self.surplus: dict[str, float] = defaultdict(float)
        self.blur: dict[str, float] = defaultdict(float)
        """By order: how far rounding may have moved either, or the best that it could do."""
        for order in spanning:
            if isinstance(order, Order):
                self._add_order(order)
            elif isinstance(order, Block):
                self._add_block(order)
            elif isinstance(order, ComplexOrder):
                self._add_complex_order(order)
            else:
                self._add_store(order, (result.schedules or {})[order.id])
        self._add_families(case.blocks)

    def awards_mw(self, name: str) -> dict[str, float]:
        return {
            period: self._periods[period].awards.get(name, 0.0) for period in self._terms.periods
        }

    def ratio(self, block: Block) -> tuple[float, float]:
        """As its MW give it, and how far their rounding may have moved it."""
        choice = self._choices[self._ratio_of[block.id]]
        return choice.chosen, choice.blur

    def surplus_in_full(self, block: Block) -> float:
        choice = self._choices[self._ratio_of[block.id]]
        return choice.value + choice.income

    def price(self, period: str, order: Order | LinkedOrder) -> float:
        prices = self._periods[period].prices
        if order.node is not None or not isinstance(order, Order):
            return prices[str(order.node)]
        sink, source = (
            fsum(weight * prices[node] for node, weight in spread_of(point))
            for point in (order.sink, order.source)
        )
        return sink - source

    def _add(self, choice: _Choice) -> int:
        self._choices.append(choice)
        gain = choice.value + choice.income
        self.value[choice.owner] += choice.value * choice.chosen
        self.surplus[choice.owner] += gain * choice.chosen
        self.blur[choice.owner] += choice.blur * (abs(choice.value) + abs(choice.income))
        self.blur[choice.owner] += 2 * SLACK * choice.mwh * choice.upper
        return len(self._choices) - 1

    def _add_profile(
        self, order: Order | Block, profile: Mapping[str, float], price: float, least: float
    ) -> int:
        """One ratio of a profile, which is 0 or from `least` to 1."""
        awards_mw, size_mw = self.awards_mw(order.id), fsum(profile.values())
        ratio = fsum(awards_mw.values()) / (size_mw or 1)
        blur = SLACK * len(profile) / (size_mw or 1)
        for period, mw in awards_mw.items():
            if abs(mw - ratio * profile.get(period, 0)) > SLACK + blur * profile.get(period, 0):
                self._fault(order.id, f"has {figure(mw)} MW in period {period!r}, off its profile")
                break
        if (
            ratio > 1 + blur
            or 0 < ratio < least - blur
            or (order.price is None and ratio < least - blur)
        ):
            cause = f"is accepted to a ratio of {figure(ratio)}, outside {figure(least)} to 1"
            self._fault(order.id, cause)
        sells = self._hours * (1 if order.side == "sell" else -1)
        income = sells * fsum(mw * self.price(period, order) for period, mw in profile.items())
        is_switch = isinstance(order, Block) or least > 0
        upper = float(ratio > 0 or not is_switch)
        lower = least * upper * (self._terms.makes_whole or order.price is None)
        value, mwh = -sells * size_mw * price, size_mw * self._hours
        return self._add(_Choice(order.id, ratio, lower, upper, value, income, mwh, blur))

    def _add_order(self, order: Order) -> None:
        """A sloped order is checked at the price of its last MW, which decides whether it moves."""
        profile = dict.fromkeys(order.periods or (), order.quantity)
        if order.price is None:
            bound = self._terms.price_cap if order.side == "buy" else self._terms.price_floor
            self._add_profile(
                order, profile, bound * (order.type == "energy"), float(order.quantity > 0)
            )
            return
        mw = max(self.awards_mw(order.id).values())
        rise = (order.price if order.price_end is None else order.price_end) - order.price
        rise *= mw / (order.quantity or 1)
        least = (order.min_quantity or 0) / (order.quantity or 1)
        self._add_profile(order, profile, order.price + rise, least)
        inframarginal = abs(rise) / 2 * mw * len(profile) * self._hours
        self.value[order.id] += inframarginal
        self.surplus[order.id] += inframarginal
        self.blur[order.id] += SLACK * abs(rise) * order.quantity / (mw or 1) * len(profile)

    def _add_block(self, block: Block) -> None:
        at = self._add_profile(block, block.profile, block.price, block.min_ratio)
        self._ratio_of[block.id] = at

    def _add_families(self, blocks: Iterable[Block]) -> None:
        groups: dict[Hashable, list[Block]] = defaultdict(list)
        for block in blocks:
            if block.parent is not None:
                terms = {self._ratio_of[block.id]: 1.0, self._ratio_of[block.parent]: -1.0}
                self._limits.append(
                    (block.id, f"the ratio of its parent {block.parent!r}", terms, 0)
                )
            if block.group is not None:
                groups[block.participant, block.group].append(block)
        for first, *others in groups.values():
            terms = {self._ratio_of[block.id]: 1.0 for block in (first, *others)}
            self._limits.append((first.id, f"what its group {first.group!r} allows", terms, 1))

    def _add_complex_order(self, order: ComplexOrder) -> None:
        name, sells = order.id, self._hours * (1 if order.side == "sell" else -1)
        left_mw = self.awards_mw(name)
        on = float(any(left_mw.values()))
        switch = self._add(
            _Choice(name, on, on * self._terms.makes_whole, on, -order.fixed_cost, blur=0)
        )
        output: dict[str, list[int]] = {period: [] for period in left_mw}
        for step in sorted(order.steps, key=lambda step: sells * step.price):
            mw = min(left_mw[step.period], step.quantity)
            left_mw[step.period] -= mw
            value, income = -sells * step.price, sells * self.price(step.period, order)
            at = self._add(_Choice(name, mw, 0.0, step.quantity, value, income, self._hours))
            self._limits.append((name, "a step", {at: 1.0, switch: -step.quantity}, 0))
            output[step.period].append(at)
        for period in (period for period, mw in left_mw.items() if mw > SLACK):
            self._fault(name, f"has more MW in period {period!r} than its steps")
        for period, least_mw in order.minimum.items():
            terms = dict.fromkeys(output[period], -1.0) | {switch: least_mw}
            self._limits.append((name, f"its minimum in period {period!r}", terms, 0))
        for (_, before), (period, after) in pairwise(output.items()):
            for way, ramp in ((1.0, order.ramp_up), (-1.0, order.ramp_down)):
                if ramp is not None:
                    terms = (
                        dict.fromkeys(after, way) | dict.fromkeys(before, -way) | {switch: -ramp}
                    )
                    self._limits.append((name, f"its ramp into period {period!r}", terms, 0))

    def _add_store(self, store: Storage, sold_mw: Mapping[str, float]) -> None:
        name, hours, periods = store.id, self._hours, self._terms.periods
        for period, mw in self.awards_mw(name).items():
            if mw != abs(sold_mw[period]):
                self._fault(name, f"its schedule and its award differ in period {period!r}")
        net_mw = np.array([sold_mw[period] for period in periods])
        both_mw = _cycled_mw(store, net_mw, hours)
        blur = SLACK * (1 + both_mw.any() * len(periods) / max(1 - store.efficiency, 1e-3))
        stored = self._add(_Choice(name, store.initial, store.initial, store.initial, 0.0))
        level_mwh = store.initial
        for at, period in enumerate(periods):
            income = hours * self.price(period, store)
            bought, sold = max(-net_mw[at], 0) + both_mw[at], max(net_mw[at], 0) + both_mw[at]
            charge = self._add(
                _Choice(name, bought, 0, store.charge_limit, 0, -income, hours, blur)
            )
            cost = -hours * store.price
            discharge = self._add(
                _Choice(name, sold, 0, store.discharge_limit, cost, income, hours, blur)
            )
            limits = store.charge_limit, store.discharge_limit
            for terms, most in (
                ({charge: limits[1], discharge: limits[0]}, limits[0] * limits[1]),
                ({charge: 1.0}, limits[0]),
                ({discharge: 1.0}, limits[1]),
            ):
                self._limits.append((name, f"its power limits in period {period!r}", terms, most))
            change = {stored: 1.0, charge: hours * store.efficiency, discharge: -hours}
            level_mwh += hours * (store.efficiency * bought - sold)
            stored = self._add(
                _Choice(name, level_mwh, 0, store.capacity, 0.0, blur=3 * SLACK * len(periods))
            )
            least_mwh = store.initial * (period == periods[-1])
            for what, terms, most in (
                ("its balance", change | {stored: -1.0}, 0.0),
                ("its balance", {k: -v for k, v in change.items()} | {stored: 1.0}, 0.0),
                ("its capacity", {stored: 1.0}, store.capacity),
                ("the energy that it must hold", {stored: -1.0}, -least_mwh),
            ):
                self._limits.append((name, f"{what} after period {period!r}", terms, most))

    def _fault(self, name: str, message: str) -> None:
        self._found.append(Finding("linked_terms", f"order {name!r}", message))

    def check(self) -> Findings:
        """Feasibility first: a better schedule means nothing while this one is not allowed."""
        if not self._choices:
            return
        chosen, blur = self._numbers("chosen"), self._numbers("blur")
        cells = [
            (r, c, v) for r, (*_, terms, _) in enumerate(self._limits) for c, v in terms.items()
        ]
        row, column, weight = np.array(cells, np.float64).reshape(-1, 3).T
        places, shape = (
            (row.astype(np.intp), column.astype(np.intp)),
            (len(self._limits), len(chosen)),
        )
        matrix = sparse.csr_array((weight, places), shape=shape)
        most = np.array([limit[-1] for limit in self._limits], np.float64)
        self._found += where(
            "linked_terms",
            ~(matrix @ chosen <= most + abs(matrix) @ (blur + 1e-12 * np.abs(chosen))),
            lambda at: f"order {self._limits[at][0]!r}",
            lambda at: f"does not keep to {self._limits[at][1]}",
        )
        yield from self._found or self._check_best(matrix, most)

    def _check_best(self, matrix: sparse.csr_array, most: Floats) -> Findings:
        from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

        gain = self._numbers("value") + self._numbers("income")
        bounds = Bounds(self._numbers("lower"), self._numbers("upper"))
        best = milp(
            -gain, bounds=bounds, constraints=[LinearConstraint(matrix, ub=most)] * bool(len(most))
        ).x
        if best is None:
            yield Finding("linked_terms", "the linked orders", "their terms cannot all be met")
            return
        # Orders that share a limit choose together.
        names = sorted(self.blur)
        owner = np.searchsorted(names, [choice.owner for choice in self._choices])
        owns = sparse.csr_array((np.ones(len(owner)), (np.arange(len(owner)), owner)))
        touches = abs(matrix) @ owns
        family = connected_components(touches.T @ touches, directed=False)[1]
        missed = np.bincount(family[owner], gain * (best - self._numbers("chosen")))
        blur = np.bincount(family, [self.blur[name] for name in names])
        surplus = np.bincount(family, [self.surplus[name] for name in names])
        for at in np.flatnonzero(~(missed <= blur + ROUNDING))[:LISTED_MAX].tolist():
            members = [names[each] for each in np.flatnonzero(family == at)]
            message = (
                f"gains {surplus[at]:.2f} at the published prices, "
                f"and would gain {surplus[at] + missed[at]:.2f} with another schedule"
            )
            place = f"order {members[0]!r}" + " with its family or group" * (len(members) > 1)
            yield Finding("linked_against_prices", place, message)

    def _numbers(self, field: str) -> Floats:
        return np.array([getattr(choice, field) for choice in self._choices], np.float64)


def _cycled_mw(store: Storage, net_mw: Floats, hours: float) -> Floats:
    """The least that a store must charge and discharge at once, by period, not to overflow.

    A result shows only the net of the two. Doing both loses energy, which pays at negative prices.
    """
    if store.efficiency == 1 or not (store.charge_limit and store.discharge_limit):
        return np.zeros(len(net_mw))
    bought, sold = np.maximum(-net_mw, 0), np.maximum(net_mw, 0)
    spare = np.maximum(1 - bought / store.charge_limit - sold / store.discharge_limit, 0)
    lost_per_mw = hours * (1 - store.efficiency)
    most_lost = lost_per_mw * spare / (1 / store.charge_limit + 1 / store.discharge_limit)
    level_mwh = store.initial + hours * np.cumsum(store.efficiency * bought - sold)
    lost_by = level_mwh - store.capacity - SLACK * len(net_mw)
    for at in range(len(net_mw) - 2, -1, -1):
        lost_by[at] = max(lost_by[at], lost_by[at + 1] - most_lost[at + 1])
    lost = np.diff(np.maximum.accumulate(np.maximum(lost_by, 0)), prepend=0)
    return np.asarray(np.minimum(lost, most_lost) / lost_per_mw)
