"""Each reserve requirement is met, and its prices are duals of the rows that say so.

That no holder would rather hold more or less is checked with the other linked orders.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice
from math import fsum, inf

import numpy as np

from clearing.audit.completeness import check_numbers, entries
from clearing.audit.evidence import Evidence
from clearing.audit.findings import LISTED_MAX, ROUNDING, SLACK, Finding, Findings, Floats, figure
from clearing.audit.grid import Grid
from clearing.audit.own_choices import Choice, OwnChoices
from schemas import Case, Constraint, Network, ReserveOffer, ReserveRequirement, Result, Unit
from schemas.reserves import PRODUCTS, ReserveProduct

_INTERFACE = "reserve:"


class Zone:
    """A requirement's nodes, the others that lines join to them, and the lines into it."""

    def __init__(self, grid: Grid, requirement: ReserveRequirement) -> None:
        self.inside = np.isin(grid.node_ids, requirement.nodes or grid.node_ids)
        self.outside = np.isin(grid.island, grid.island[self.inside]) & ~self.inside
        self._inward = 1 * self.inside[grid.end] - self.inside[grid.start]
        self._lines = np.flatnonzero(self._inward)
        self._limits_mw = grid.limits_mw[1 * (self._inward[self._lines] < 0), self._lines]
        self.interface_mw = float(self._limits_mw.sum()) if len(self._lines) else inf

    def room_mw(self, flows_mw: Floats) -> tuple[float, float]:
        """What energy leaves of the interface, and how far rounding may have moved that."""
        left_mw = self._limits_mw - (self._inward * flows_mw)[self._lines]
        return float(left_mw.clip(min=0).sum()), SLACK * (1 + len(self._lines))


def check_listed(case: Case, result: Result) -> Findings:
    """Each period must have every requirement, and only reserve that was offered."""
    required = {each.id for each in case.reserve_requirements}
    offered = {(each.id, each.participant, each.product) for each in case.reserve_offers}
    units = case.units if case.has_joint_reserves else ()
    offered |= {(unit.id, unit.participant, each) for unit in units for each in unit.reserve}
    for name, period in (result.periods or {}).items() if required else ():
        place, reserve = f"periods[{name!r}].reserve", period.reserve
        yield from entries(f"{place}_prices", period.reserve_prices, required, required)
        yield from entries(place, reserve.requirements if reserve else {}, required, required)
        yield from check_numbers(Result.model_construct(reserve=reserve))
        awards = reserve.awards if reserve else ()
        counts = Counter((each.order, each.participant, each.product) for each in awards)
        wrong = (key for key, count in counts.items() if count > 1 or key not in offered)
        for order, _, product in islice(wrong, LISTED_MAX):
            message = f"the {product} reserve of {order!r} was not offered so, or is listed twice"
            yield Finding("extra", f"result.{place}", message)


def with_interfaces(case: Case, network: Network, cleared: Result) -> Network:
    """Where they clear together, imported reserve limits the energy that its zone can import."""
    zonal = [each for each in case.reserve_requirements if each.nodes]
    if not (zonal and cleared.reserve and case.has_joint_reserves):
        return network
    grid, met = Grid(network), cleared.reserve.requirements
    interfaces = (
        Constraint.model_construct(
            id=_INTERFACE + each.id,
            limit=most_mw - met[each.id].imported,
            nodes=dict.fromkeys(each.nodes or (), -1.0),
        )
        for each in zonal
        if (most_mw := Zone(grid, each).interface_mw) < inf
    )
    return network.model_copy(update={"constraints": (*network.constraints, *interfaces)})


def check_held(case: Case, result: Result) -> Findings:
    """The day's `reserves` are the sums of its periods' awards."""
    names = {each.id for each in case.units} | {each.id for each in case.reserve_offers}
    names = names if case.reserve_requirements else set()
    yield from entries("reserves", result.reserves, names, names)
    periods, due = result.periods or {}, defaultdict[tuple[str, str], float](float)
    for period, cleared in periods.items():
        for each in cleared.reserve.awards if cleared.reserve else ():
            due[each.order, period] += each.quantity
    for name, held_mw in (result.reserves or {}).items():
        if held_mw.keys() != periods.keys() or any(
            abs(mw - due.get((name, period), 0.0)) > ROUNDING for period, mw in held_mw.items()
        ):
            yield Finding("totals", f"order {name!r}", "its reserves are not its periods' awards")


class PeriodReserves:
    """One period's requirements and awards."""

    def __init__(self, case: Case, evidence: Evidence) -> None:
        self._case, self._evidence, self.is_joint = case, evidence, case.has_joint_reserves
        self._period, grid, result = evidence.terms.periods[0], evidence.grid, evidence.result
        reserve = result.reserve if case.reserve_requirements else None
        self.awards = {(e.order, e.product): e for e in (reserve.awards if reserve else ())}
        self._met = reserve.requirements if reserve else {}
        self._prices = result.reserve_prices or {}
        self._zones = {each.id: Zone(grid, each) for each in case.reserve_requirements}
        self._worth = np.zeros((len(PRODUCTS), grid.node_count))
        """By product and node: the sum of the prices of all that one MW counts towards."""
        self._held_mw = np.zeros(self._worth.shape)
        for each in case.reserve_requirements:
            zone, outside_price = self._zones[each.id], self._met[each.id].outside_price
            price = zone.inside * self._prices[each.id] + zone.outside * outside_price
            self._worth[: PRODUCTS.index(each.product) + 1] += price

    def price(self, product: ReserveProduct, node: str) -> float:
        return float(self._worth[PRODUCTS.index(product), self._evidence.grid.node_at[node]])

    def add_choice(
        self,
        choices: OwnChoices,
        holder: Unit | ReserveOffer,
        product: ReserveProduct,
        own_price: float,
        most_mw: float,
    ) -> int:
        """The MW that it holds, which count towards the requirements from now on."""
        award, price = self.awards.get((holder.id, product)), self.price(product, holder.node)
        mw, hours = award.quantity if award else 0.0, self._evidence.terms.minutes / 60
        if award:
            self._held_mw[PRODUCTS.index(product), self._evidence.grid.node_at[holder.node]] += mw
            held = f"holds {figure(mw)} MW of {product} reserve in period {self._period!r}"
            if not 0 < mw <= most_mw + SLACK:
                choices.fault(holder.id, f"{held}, and offers {figure(most_mw)}")
            if abs(award.price - price) > ROUNDING:
                choices.fault(holder.id, f"{held} at {figure(award.price)}, not {figure(price)}")
        mwh = hours * len(self._zones)
        return choices.add(
            Choice(holder.id, mw, 0, most_mw, -hours * own_price, hours * price, mwh)
        )

    def shortages(self) -> Iterator[tuple[float, float]]:
        """The price and the MW of each."""
        for each in self._case.reserve_requirements:
            yield each.shortage_price or 0.0, self._met[each.id].shortage

    def check(self) -> Findings:
        for each in self._case.reserve_requirements:
            place = f"period {self._period!r}, reserve requirement {each.id!r}"
            for check, broken, message in self._rules(each):
                if broken:
                    yield Finding(check, place, message)

    def _rules(self, requirement: ReserveRequirement) -> Iterator[tuple[str, bool, str]]:
        """Each rule's name, whether it is broken, and what to say then."""
        evidence, name, required_mw = (
            self._evidence,
            requirement.id,
            requirement.mw_in(self._period),
        )
        zone, met, price = self._zones[name], self._met[name], self._prices[name]
        held_mw = self._held_mw[: PRODUCTS.index(requirement.product) + 1].sum(axis=0)
        spare_mw = fsum(held_mw[zone.inside]) + met.imported + met.shortage - required_mw
        unused_mw = fsum(held_mw[zone.outside]) - met.imported
        blur = 2 * SLACK + ROUNDING * len(self.awards)
        cap = inf if requirement.shortage_price is None else requirement.shortage_price
        for broken, message in (
            (
                (met.nodes, met.required) != (requirement.nodes, required_mw),
                "is not as in the case",
            ),
            (min(met.imported, met.shortage) < 0, "has a negative import or shortage"),
            (spare_mw < -blur, f"lacks {figure(-spare_mw)} MW"),
            (met.shortage > 0 and cap == inf, "is short, but has no shortage price"),
            (unused_mw < -blur, f"imports {figure(-unused_mw)} MW more than is held outside"),
        ):
            yield "reserve_balance", broken, message

        # Where they clear together, the period's own checks hold the interface to its limit.
        interface_price = price - met.outside_price
        if self.is_joint:
            shadow_price = evidence.result.shadow_prices.get(_INTERFACE + name, 0.0)
            may_exceed = evidence.is_relaxed or not met.imported
            due = min(shadow_price, price) if may_exceed else shadow_price
            is_mispriced = abs(interface_price - due) > 2 * SLACK
        else:
            room_mw, room_blur = zone.room_mw(evidence.flows_mw)
            message = f"imports {figure(met.imported)} MW, and energy leaves {figure(room_mw)}"
            yield "reserve_interface", met.imported > room_mw + room_blur, message
            is_mispriced = interface_price > 2 * SLACK and met.imported < room_mw - room_blur
        outside = f"has the outside price {figure(met.outside_price)}"
        is_mispriced = is_mispriced if zone.outside.any() else met.outside_price != 0
        yield "reserve_interface", is_mispriced, f"{outside}, which its interface does not explain"

        own, supports = f"has the price {figure(price)}", not evidence.is_relaxed
        for broken, message in (
            (not 0 <= price <= cap + SLACK, f"{own}, below zero or above its shortage price"),
            (not 0 <= met.outside_price <= price + SLACK, f"{outside}, and {own}"),
            (supports and price > SLACK and spare_mw > blur, f"{own}, with MW to spare"),
            (
                supports and met.shortage > SLACK and price < cap - SLACK,
                f"{own}, though it is short",
            ),
            (
                supports and met.outside_price > SLACK and unused_mw > blur,
                f"{outside}, with MW to spare",
            ),
        ):
            yield "reserve_price", broken, message
