"""What a transfer costs on each binding limit."""

from functools import cached_property

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import Floats
from clearing.wording import limit_text, mw_text, price_text
from schemas.orders import Limit

AMOUNT_MIN = 5e-6
"""A smaller part of a price is rounding."""
NAMED_MAX = 5


class Cause(Limit):
    """One limit's part of a price: `amount` is `shadow_price` x `use`."""

    shadow_price: float
    use: float
    """MW of the limit that one MW of the product takes. Negative frees it."""
    amount: float


class Causes:
    """Splits the price of any set of injections among the limits that have a shadow price."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._to_node: dict[int, tuple[Cause, ...]] = {}

    def to_node(self, node: int) -> tuple[Cause, ...]:
        """For a transfer from its island's reference. It is kept, as many orders share a node."""
        if node not in self._to_node:
            self._to_node[node] = self.between(self._evidence.grid.reference[node], node)
        return self._to_node[node]

    def between(self, source: int, sink: int) -> tuple[Cause, ...]:
        injected_mw = np.zeros(self._evidence.grid.node_count)
        injected_mw[source] += 1
        injected_mw[sink] -= 1
        return self.of_injections(injected_mw)

    def of_injections(self, injected_mw: Floats, option: bool = False) -> tuple[Cause, ...]:
        """For these net injections. The reference node takes what they leave unbalanced."""
        evidence, grid = self._evidence, self._evidence.grid
        if not evidence.binding:
            return ()
        injected_mw = injected_mw - np.bincount(grid.reference, injected_mw, grid.node_count)
        free_mw = self._route(injected_mw)
        flows_mw = grid.flows_of((injected_mw - grid.incidence @ free_mw)[:, None])[:, 0] + free_mw
        uses = evidence.binding_weights @ grid.with_constraints(flows_mw, injected_mw)
        return self.of_uses(np.maximum(uses, 0) if option else uses)

    def of_uses(self, uses: Floats) -> tuple[Cause, ...]:
        """The largest first, for the MW taken of each binding limit."""
        amounts = uses * self._evidence.shadow_prices
        counted = np.flatnonzero(np.abs(amounts) >= AMOUNT_MIN)
        return tuple(
            Cause.model_construct(
                **self._evidence.result.binding[at].__dict__,
                use=round(float(uses[at]), 6),
                amount=round(float(amounts[at]), 6),
            )
            for at in counted[np.argsort(-np.abs(amounts[counted]), kind="stable")]
        )

    @cached_property
    def _links(self) -> dict[int, list[tuple[int, int, float]]]:
        """By area: each free line, the area across it, and the sign of a flow from there."""
        grid = self._evidence.grid
        links: dict[int, list[tuple[int, int, float]]] = {}
        for line in sorted(np.flatnonzero(grid.free).tolist(), key=grid.element_ids.__getitem__):
            start, end = int(grid.area[grid.start[line]]), int(grid.area[grid.end[line]])
            links.setdefault(start, []).append((line, end, -1.0))
            links.setdefault(end, []).append((line, start, 1.0))
        return links

    def _route(self, injected_mw: Floats) -> Floats:
        """Flows on the fewest free lines that balance every area. Any route costs the same."""
        grid = self._evidence.grid
        excess_mw = np.bincount(grid.area, injected_mw)
        flows_mw = np.zeros(grid.line_count)
        reached: set[int] = set()
        for root in np.flatnonzero(excess_mw).tolist():
            queue = [] if root in reached else [(root, root, -1, 0.0)]
            reached.add(root)
            for area, *_ in queue:
                for line, other, sign in self._links.get(area, ()):
                    if other not in reached:
                        reached.add(other)
                        queue.append((other, area, line, sign))
            for area, parent, line, sign in reversed(queue[1:]):
                flows_mw[line] = sign * excess_mw[area]
                excess_mw[parent] += excess_mw[area]
        return flows_mw


def in_words(causes: tuple[Cause, ...]) -> list[str]:
    """A sentence for each of the largest causes, and one for the rest. Under a cent, none."""
    causes = tuple(cause for cause in causes if round(cause.amount, 2))
    sentences = []
    for cause in causes[:NAMED_MAX]:
        verb, effect = ("uses", "adds") if cause.use > 0 else ("frees", "takes off")
        sentences.append(
            f"Each MW {verb} {mw_text(abs(cause.use), 3)} MW of {limit_text(cause)}, "
            f"whose shadow price is {price_text(cause.shadow_price)}: "
            f"that {effect} {price_text(abs(cause.amount))}."
        )
    if rest := causes[NAMED_MAX:]:
        total = price_text(sum(cause.amount for cause in rest))
        others = f"The {len(rest)} other limits come" if rest[1:] else "One other limit comes"
        sentences.append(f"{others} to {total}.")
    return sentences
