"""Which rule shared out the last MW among orders that are equally good at the clearing price.

This is the one place that reads other orders. It names a rule only if the awards show that the
rule took effect, and it gives no other order's id, price or size.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cached_property

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import SLACK, Flags, Ints
from clearing.explain.causes import Causes
from clearing.settlement.products import product_key
from clearing.wording import price_text


class Rivals:
    def __init__(self, evidence: Evidence, causes: Causes) -> None:
        self._evidence, self._causes = evidence, causes

    def at_the_margin(self, at: int) -> list[str]:
        """For an order that was cut although its price equals the price that it cleared at."""
        evidence, columns = self._evidence, self._evidence.columns
        rivals = np.array([each for each in self._marginal[self._kind(at)] if each != at], np.intp)
        sentences = list(self._by_zone(at, rivals)) if columns.regular[at] else []
        if columns.node[at] >= 0 and evidence.result.capacity_charges is None:
            rivals = rivals[self._can_trade_places(at, rivals)]
        elif columns.node[at] >= 0:  # Announced charges clear each island at one price.
            island = evidence.grid.island
            rivals = rivals[island[columns.node[rivals]] == island[columns.node[at]]]
        return [*sentences, *self._among_equals(at, rivals)]

    def under_scarcity(self, at: int) -> list[str]:
        """For a rationed bid: what ranked it among the regular bids of its own zone."""
        columns = self._evidence.columns
        rivals = np.flatnonzero(columns.regular & (columns.node == columns.node[at]))
        rivals = rivals[(rivals != at) & (columns.quantity_mw[rivals] > 0)]
        rank = np.where(columns.firm[rivals], np.inf, columns.price[rivals])
        own = np.inf if columns.firm[at] else columns.price[at]
        outbid = (self._evidence.accepted_mw[rivals[rank > own]] > 0).any()
        first = ["Higher bids there were served first."] if outbid else []
        return [*first, *self._among_equals(at, rivals[rank == own])]

    def is_short_of_power(self, at: int) -> bool:
        """Whether scarcity reaches this regular bid: no lower bid in its zone took the cut."""
        evidence, columns = self._evidence, self._evidence.columns
        if evidence.grid.node_ids[columns.node[at]] not in evidence.result.scarce_zones:
            return False
        local = columns.regular & (columns.node == columns.node[at]) & (columns.quantity_mw > 0)
        rationed = evidence.by_column(evidence.result.rationed)[local].any()
        return bool(rationed or columns.price[local].min() >= columns.price[at])

    def _by_zone(self, at: int, rivals: Ints) -> Iterator[str]:
        """Among bids at the uniform price, each MW goes first where it costs least."""
        evidence, node = self._evidence, self._evidence.columns.node
        own, others = evidence.prices[node[at]], evidence.prices[node[rivals]]
        rule = "Among the bids at that price, those in the cheapest zone were served first"
        zone = f"{evidence.grid.node_ids[node[at]]}, at {price_text(own)},"
        if (evidence.accepted_mw[rivals[others < own - SLACK]] > 0).any():
            yield f"{rule}, and {zone} is dearer."
        elif evidence.accepted_mw[at] > 0 and (others > own + SLACK).any():
            yield f"{rule}, and {zone} came before dearer ones."

    def _among_equals(self, at: int, rivals: Ints) -> Iterator[str]:
        evidence, columns = self._evidence, self._evidence.columns
        own_share = evidence.accepted_mw[at] / columns.quantity_mw[at]
        share = evidence.accepted_mw[rivals] / columns.quantity_mw[rivals]
        blur = SLACK / columns.quantity_mw[at] + SLACK / columns.quantity_mw[rivals]
        ahead, behind = share > own_share + blur, share < own_share - blur
        priority, own_priority = columns.priority[rivals], columns.priority[at]
        if (ahead & (priority < own_priority)).any():
            yield "Orders at the same price with a better priority were served first."
        elif (behind & (priority > own_priority)).any():
            yield "Its priority put it ahead of other orders at the same price."
        equal = priority == own_priority
        if own_share > 0 and (equal & ~ahead & ~behind).any():
            yield "It shares pro rata with the orders that are equal to it."
        node = columns.node[rivals[equal & ahead]]
        names = evidence.grid.node_ids
        if any(names[each] < names[columns.node[at]] for each in np.unique(node[node >= 0])):
            yield "Equal orders at another node were served first, since its id comes first."

    def _can_trade_places(self, at: int, rivals: Ints) -> Flags:
        """At its node, or at one with the same price that lines with room join to it."""
        prices, node = self._evidence.prices, self._evidence.columns.node
        own = int(node[at])
        reached = [
            other
            for other in np.unique(node[rivals]).tolist()
            if abs(prices[other] - prices[own]) <= SLACK
            and self._uncongested_part[other] == self._uncongested_part[own]
            and not self._causes.between(own, other)
        ]
        return np.isin(node[rivals], reached)

    @cached_property
    def _uncongested_part(self) -> Ints:
        """By node: a number shared by the nodes that are joined by lines with headroom."""
        grid, headroom = self._evidence.grid, self._evidence.result.headroom
        lines = grid.element_ids[: grid.line_count]
        return grid.components(np.array([headroom.get(name, 1.0) > SLACK for name in lines], bool))

    @cached_property
    def _marginal(self) -> dict[Hashable, list[int]]:
        """The divisible, flat orders whose price equals their clearing price, by kind."""
        columns = self._evidence.columns
        plain = (columns.quantity_mw > 0) & (columns.slope == 0) & (columns.minimum_mw == 0)
        groups = defaultdict(list)
        for at in np.flatnonzero(self._evidence.marginal & plain).tolist():
            groups[self._kind(at)].append(at)
        return groups

    def _kind(self, at: int) -> Hashable:
        """Orders compete on one side of one product, and energy is one product at every node."""
        order = self._evidence.case.orders[at]
        product = "energy" if order.type == "energy" else product_key(order)
        return product, order.side, bool(self._evidence.columns.regular[at])
