"""The linked orders keep to their own terms, and none would rather have another schedule.

With each period's own orders in equilibrium too, that proves the awards the best for their
selection. Under `no_loss` an order that is on may also choose less than its minimum, or nothing,
so the same check proves the selection valid and that nothing loses.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from itertools import pairwise
from math import fsum

import numpy as np

from clearing.audit.findings import SLACK, Floats, figure
from clearing.audit.holdings import spread_of
from clearing.audit.own_choices import Choice, OwnChoices
from clearing.audit.reserves import PeriodReserves
from clearing.audit.units import UnitDay
from schemas import Block, Case, ComplexOrder, Order, ReserveOffer, Result, Storage, Unit
from schemas.day import LinkedOrder


class LinkedOrders(OwnChoices):
    """Every linked order's choices and limits, at the published prices."""

    def __init__(
        self,
        case: Case,
        result: Result,
        spanning: Iterable[Order | LinkedOrder],
        reserves: Mapping[str, PeriodReserves],
    ) -> None:
        super().__init__()
        self._ratio_of: dict[str, int] = {}
        self._headroom: dict[tuple[str, str], list[tuple[dict[int, float], float]]] = {}
        """By order and period: sums that, with the reserve that it backs, may not pass a limit."""
        self.units: dict[str, UnitDay] = {}
        self.cycling_cost: dict[str, float] = {}
        """By store: the cost of what it discharges while it charges, which is never made whole."""
        self._terms, self._periods = case.terms, result.periods or {}
        self._hours = case.terms.minutes / 60
        for order in spanning:
            if isinstance(order, Order):
                self._add_order(order)
            elif isinstance(order, Block):
                self._add_block(order)
            elif isinstance(order, ComplexOrder):
                self._add_complex_order(order)
            elif isinstance(order, Storage):
                self._add_store(order, (result.schedules or {})[order.id])
            elif isinstance(order, Unit):
                self.units[order.id] = UnitDay(self, case.terms, order, result, reserves)
        self._add_families(case.blocks)
        self._add_reserve_offers(case, reserves)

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

    def _add_profile(
        self, order: Order | Block, profile: Mapping[str, float], price: float, least: float
    ) -> int:
        """One ratio of a profile, which is 0 or from `least` to 1."""
        awards_mw, size_mw = self.awards_mw(order.id), fsum(profile.values())
        ratio = fsum(awards_mw.values()) / (size_mw or 1)
        blur = SLACK * len(profile) / (size_mw or 1)
        for period, mw in awards_mw.items():
            if abs(mw - ratio * profile.get(period, 0)) > SLACK + blur * profile.get(period, 0):
                self.fault(order.id, f"has {figure(mw)} MW in period {period!r}, off its profile")
                break
        if (
            ratio > 1 + blur
            or 0 < ratio < least - blur
            or (order.price is None and ratio < least - blur)
        ):
            cause = f"is accepted to a ratio of {figure(ratio)}, outside {figure(least)} to 1"
            self.fault(order.id, cause)
        sells = self._hours * (1 if order.side == "sell" else -1)
        income = sells * fsum(mw * self.price(period, order) for period, mw in profile.items())
        is_switch = isinstance(order, Block) or least > 0
        upper = float(ratio > 0 or not is_switch)
        lower = least * upper * (self._terms.makes_whole or order.price is None)
        value, mwh = -sells * size_mw * price, size_mw * self._hours
        return self.add(Choice(order.id, ratio, lower, upper, value, income, mwh, blur))

    def periods_of(self, order: Order) -> tuple[str, ...]:
        return order.periods or (order.period or self._terms.periods[0],)

    def _add_order(self, order: Order) -> None:
        """A sloped order is checked at the price of its last MW, which decides whether it moves."""
        profile = dict.fromkeys(self.periods_of(order), order.quantity)
        sells, ratio = order.side == "sell", len(self._choices)
        used = {ratio: order.quantity if sells else -order.quantity}
        self._headroom[order.id, self.periods_of(order)[0]] = [(used, order.quantity * sells)]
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
                self.limit(block.id, f"the ratio of its parent {block.parent!r}", terms, 0)
            if block.group is not None:
                groups[block.participant, block.group].append(block)
        for first, *others in groups.values():
            terms = {self._ratio_of[block.id]: 1.0 for block in (first, *others)}
            self.limit(first.id, f"what its group {first.group!r} allows", terms, 1)

    def _add_complex_order(self, order: ComplexOrder) -> None:
        name, sells = order.id, self._hours * (1 if order.side == "sell" else -1)
        left_mw = self.awards_mw(name)
        on = float(order.must_run or any(left_mw.values()))
        switch = self.add(
            Choice(name, on, on * self._terms.makes_whole, on, -order.fixed_cost, blur=0)
        )
        output: dict[str, list[int]] = {period: [] for period in left_mw}
        for step in sorted(order.steps, key=lambda step: sells * step.price):
            mw = min(left_mw[step.period], step.quantity)
            left_mw[step.period] -= mw
            value, income = -sells * step.price, sells * self.price(step.period, order)
            at = self.add(Choice(name, mw, 0.0, step.quantity, value, income, self._hours))
            self.limit(name, "a step", {at: 1.0, switch: -step.quantity}, 0)
            output[step.period].append(at)
        for period in (period for period, mw in left_mw.items() if mw > SLACK):
            self.fault(name, f"has more MW in period {period!r} than its steps")
        for period, least_mw in order.minimum.items():
            terms = dict.fromkeys(output[period], -1.0) | {switch: least_mw}
            self.limit(name, f"its minimum in period {period!r}", terms, 0)
        for (_, before), (period, after) in pairwise(output.items()):
            for way, ramp in ((1.0, order.ramp_up), (-1.0, order.ramp_down)):
                if ramp is not None:
                    terms = (
                        dict.fromkeys(after, way) | dict.fromkeys(before, -way) | {switch: -ramp}
                    )
                    self.limit(name, f"its ramp into period {period!r}", terms, 0)

    def _add_store(self, store: Storage, sold_mw: Mapping[str, float]) -> None:
        name, hours, periods = store.id, self._hours, self._terms.periods
        for period, mw in self.awards_mw(name).items():
            if mw != abs(sold_mw[period]):
                self.fault(name, f"its schedule and its award differ in period {period!r}")
        net_mw = np.array([sold_mw[period] for period in periods])
        both_mw = _cycled_mw(store, net_mw, hours)
        blur = SLACK * (1 + both_mw.any() * len(periods) / max(1 - store.efficiency, 1e-3))
        stored = self.add(Choice(name, store.initial, store.initial, store.initial, 0.0))
        level_mwh = store.initial
        self.cycling_cost[name] = hours * store.price * float(both_mw.sum())
        for at, period in enumerate(periods):
            income = hours * self.price(period, store)
            bought, sold = max(-net_mw[at], 0) + both_mw[at], max(net_mw[at], 0) + both_mw[at]
            charge = self.add(Choice(name, bought, 0, store.charge_limit, 0, -income, hours, blur))
            cost = -hours * store.price
            discharge = self.add(
                Choice(name, sold, 0, store.discharge_limit, cost, income, hours, blur)
            )
            limits = store.charge_limit, store.discharge_limit
            for terms, most in (
                ({charge: limits[1], discharge: limits[0]}, limits[0] * limits[1]),
                ({charge: 1.0}, limits[0]),
                ({discharge: 1.0}, limits[1]),
            ):
                self.limit(name, f"its power limits in period {period!r}", terms, most)
            change = {stored: 1.0, charge: hours * store.efficiency, discharge: -hours}
            level_mwh += hours * (store.efficiency * bought - sold)
            stored = self.add(
                Choice(name, level_mwh, 0, store.capacity, 0.0, blur=3 * SLACK * len(periods))
            )
            least_mwh = store.initial * (period == periods[-1])
            for what, terms, most in (
                ("its balance", change | {stored: -1.0}, 0.0),
                ("its balance", {k: -v for k, v in change.items()} | {stored: 1.0}, 0.0),
                ("its capacity", {stored: 1.0}, store.capacity),
                ("the energy that it must hold", {stored: -1.0}, -least_mwh),
            ):
                self.limit(name, f"{what} after period {period!r}", terms, most)
            power = {discharge: 1.0, charge: -1.0}, store.discharge_limit
            self._headroom[name, period] = [power, ({stored: -1 / hours}, 0.0)]

    def _add_reserve_offers(self, case: Case, reserves: Mapping[str, PeriodReserves]) -> None:
        backed: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
        for offer in case.reserve_offers:
            for period, held in reserves.items():
                at = held.add_choice(self, offer, offer.product, offer.price, offer.mw_in(period))
                if offer.resource:
                    backed[offer.resource, period][at] = 1.0
        if backed and not case.has_joint_reserves:
            self._add_spare_mw(case.orders, case.reserve_offers)
        for (name, period), reserve in backed.items():
            what = f"the room for the reserve that it backs in period {period!r}"
            for terms, most in self._headroom.get((name, period), [({}, 0.0)]):
                self.limit(name, what, terms | reserve, most)

    def _add_spare_mw(self, orders: Iterable[Order], offers: Iterable[ReserveOffer]) -> None:
        """Where energy cleared first, its awards are no longer a choice."""
        backing = {offer.resource for offer in offers}
        for order in (order for order in orders if order.id in backing):
            period = self.periods_of(order)[0]
            mw = self._periods[period].awards[order.id]
            spare_mw = max(order.quantity - mw, 0.0) if order.side == "sell" else mw
            self._headroom[order.id, period] = [({}, spare_mw)]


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
