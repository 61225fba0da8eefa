"""The DC network with its limits, before and after every outage."""

from functools import cached_property

import numpy as np

from clearing.networks.dc.limits import NO_OUTAGE, Limits
from clearing.networks.dc.outages import BLOCK, Outages
from clearing.networks.dc.power_flow import PowerFlow, Sensitivities
from clearing.numerics.arrays import DUST_PRICE, Floats, published_number
from schemas.result import Binding


class Grid(PowerFlow):
    """What every solver takes. It adds the contingencies, and the methods that take `Limits`."""

    @cached_property
    def outages(self) -> Outages:
        return Outages(self)

    def capacity_mw(self, limits: Limits) -> Floats:
        capacity_mw = self.normal_mw(limits)
        if len(after := np.flatnonzero(limits.outage != NO_OUTAGE)):
            way = (1 - limits.direction[after]) // 2
            capacity_mw[after] = self.emergency_mw[way, limits.element[after]]
        return capacity_mw

    def normal_mw(self, limits: Limits) -> Floats:
        """What these limits' elements may carry before outages."""
        at = limits.element
        return np.where(limits.direction > 0, self.limit_mw[at], self.reverse_limit_mw[at])

    def sensitivities(self, limits: Limits) -> Sensitivities:
        """The PTDFs of these limits, each in its own direction."""
        weights = np.zeros((len(self.element_ids), len(limits)))
        weights[limits.element, np.arange(len(limits))] = limits.direction
        for at in np.flatnonzero(limits.outage != NO_OUTAGE):
            rows = slice(*self.outages.start[limits.outage[at] :][:2])
            shares = self.outages.lodf[rows, limits.element[at]]
            weights[self.outages.lines[rows], at] += limits.direction[at] * shares
        return self.weighted_sensitivities(weights)

    def overloads(self, flows_mw: Floats, above_mw: float) -> tuple[Limits, Floats]:
        """Every limit exceeded by more than `above_mw`, which may be negative, and by how much."""
        excess = np.stack([flows_mw - self.limit_mw, -flows_mw - self.reverse_limit_mw])
        reverse, element = np.nonzero(excess > above_mw)
        limits = Limits(element, 1 - 2 * reverse, np.full(len(element), NO_OUTAGE))
        found, count = [excess[reverse, element]], len(self.lines)
        for first in range(0, len(self.outages) if self.network.contingencies else 0, BLOCK):
            changes = self.outages.changes(flows_mw, first, min(first + BLOCK, len(self.outages)))
            for direction, emergency_mw in zip((1, -1), self.emergency_mw, strict=True):
                before = direction * flows_mw[:count] - emergency_mw
                room = direction * (above_mw - before)
                outage, line = np.nonzero(changes > room if direction > 0 else changes < room)
                limits += Limits(line, np.full(len(line), direction), first + outage)
                found.append(before[line] + direction * changes[outage, line])
        return limits, np.concatenate(found)

    def binding(self, limits: Limits, shadow_prices: Floats) -> tuple[Binding, ...]:
        """The limits that have a price, by name and in one fixed order."""
        return tuple(
            Binding(
                element=self.element_ids[limits.element[at]],
                direction="forward" if limits.direction[at] > 0 else "reverse",
                contingency=None if limits.outage[at] < 0 else self.outages.ids[limits.outage[at]],
                shadow_price=published_number(shadow_prices[at]),
            )
            for at in np.argsort(limits.keys)
            if shadow_prices[at] > 5 * DUST_PRICE
        )
