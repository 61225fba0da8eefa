"""From past rounds to the next announcement.

Nothing here is given a book or an order. The network and `Observation`s are all that it has.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from clearing.charges.estimates import Estimates, announce, by_node, charges_of
from clearing.charges.overloads import LoadFlow, load_flow, loading_mw, norm_mw
from clearing.charges.secant import secant
from clearing.networks.dc import Grid, Limits
from clearing.numerics.arrays import Floats
from schemas import ClearingError, Network
from schemas.charges import Announcement, ChargeRules, Observation

_LONG_STEP_ABOVE = 0.1
_SHORT_STEP = 0.1


@dataclass(frozen=True)
class Observed:
    """An observation on the network as it now is, which is where the next charges will apply."""

    grid: Grid
    observation: Observation

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates.read(self.grid, self.observation.estimates)

    @cached_property
    def nodal(self) -> Floats:
        """Prices, injections and withdrawals, each by node."""
        seen = self.observation
        fields = seen.prices, seen.injections, seen.withdrawals
        return np.stack([by_node(self.grid, field) for field in fields])

    @cached_property
    def load_flow(self) -> LoadFlow:
        return load_flow(self.grid, self.nodal[1] - self.nodal[2])


def next_announcement(
    rules: ChargeRules, network: Network, past: Sequence[Observation]
) -> Announcement:
    """The paper's indirect iteration: `past` are the latest periods, oldest first."""
    grid = Grid(network)
    return update(rules, grid, [Observed(grid, each) for each in past[-rules.window :]])


def update(rules: ChargeRules, grid: Grid, past: list[Observed], scale: float = 1) -> Announcement:
    """The next announcement by the chosen rule. `scale` multiplies its estimates and charges."""
    if not past:
        estimates, charges = Estimates(Limits.none(), np.zeros(0)), np.zeros(len(grid.nodes))
    elif rules.rule == "secant":
        estimates, charges = _secant(grid, past)
    else:
        estimates = _gradient(rules, grid, past)
        charges = charges_of(grid, estimates)
    largest = max(float(np.abs(charges).max()), rules.charge_max)
    return announce(grid, estimates, charges, scale * rules.charge_max / largest)


def _gradient(rules: ChargeRules, grid: Grid, past: Sequence[Observed]) -> Estimates:
    """(5.1) to (5.4), and under `everett` the change that section 6 makes to them."""
    last = past[-1]
    priced, overloaded = last.estimates.limits, last.load_flow.overloaded
    # Relieving a line in its worst contingency mostly relieves it in the others.
    _, worst = np.unique(2 * overloaded.element + (overloaded.direction < 0), return_index=True)
    new = overloaded[worst][~np.isin(overloaded.keys[worst], priced.keys)]
    limits = priced + new
    capacity_mw = grid.capacity_mw(limits)
    if rules.rule == "everett":
        exaggerated = np.isin(limits.keys, np.setdiff1d(overloaded.keys, _relieved(past)))
        capacity_mw = capacity_mw - exaggerated * (1 - rules.alpha) * np.abs(capacity_mw)
    slack = (capacity_mw - loading_mw(grid, last.load_flow.flows_mw, limits)) / norm_mw(capacity_mw)
    step = -rules.step * np.where(np.abs(slack) > _LONG_STEP_ABOVE, 1.0, _SHORT_STEP)
    before = np.append(last.estimates.shadow_prices, np.zeros(len(new)))
    return Estimates(limits, np.maximum(before + step * slack, 0.0))


def _relieved(past: Sequence[Observed]) -> list[int]:
    """The limits that have once become feasible, and so are held to their real capacity."""
    overloaded = [set(seen.load_flow.overloaded.keys.tolist()) for seen in past]
    return [key for before, after in pairwise(overloaded) for key in before - after]


def _secant(grid: Grid, past: Sequence[Observed]) -> tuple[Estimates, Floats]:
    """The rule `secant`, on the rounds that had all of the latest round's nodes."""
    last = past[-1]
    # A node that joined since has no price in the rounds before.
    known = last.observation.prices.keys() & grid.node_index.keys()
    usable = [seen.nodal for seen in past if known <= seen.observation.prices.keys()]
    # A gate must open whatever the solver makes of the guesses: the last estimates then stand.
    with suppress(ClearingError):
        if found := secant(grid, np.stack(usable, axis=1), last.estimates.limits):
            return found
    return last.estimates, charges_of(grid, last.estimates)
