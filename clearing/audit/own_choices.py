"""What the owners of a day's linked orders could choose, and what they were given."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from clearing.audit.findings import LISTED_MAX, ROUNDING, SLACK, Finding, Findings, Floats, where


class Choice(NamedTuple):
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


class OwnChoices:
    def __init__(self) -> None:
        self._choices: list[Choice] = []
        self._limits: list[tuple[str, str, dict[int, float], float]] = []
        """An order, what it must keep to, and a sum of choices with the most that it may be."""
        self._found: list[Finding] = []
        self.value: dict[str, float] = defaultdict(float)
        """By order: its part of the day's welfare."""
        self.surplus: dict[str, float] = defaultdict(float)
        self.blur: dict[str, float] = defaultdict(float)
        """By order: how far rounding may have moved either, or the best that it could do."""

    def add(self, choice: Choice) -> int:
        self._choices.append(choice)
        gain = choice.value + choice.income
        self.value[choice.owner] += choice.value * choice.chosen
        self.surplus[choice.owner] += gain * choice.chosen
        self.blur[choice.owner] += choice.blur * (abs(choice.value) + abs(choice.income))
        self.blur[choice.owner] += 2 * SLACK * choice.mwh * choice.upper
        return len(self._choices) - 1

    def limit(self, name: str, what: str, terms: dict[int, float], most: float) -> None:
        self._limits.append((name, what, terms, most))

    def fault(self, name: str, message: str) -> None:
        self._found.append(Finding("linked_terms", f"order {name!r}", message))

    def check(self, prices_support: bool) -> Findings:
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
        yield from self._found
        if prices_support and not self._found:
            yield from self._check_best(matrix, most)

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
        names = sorted({choice.owner for choice in self._choices})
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
            place = f"order {members[0]!r}" + " with what is tied to it" * (len(members) > 1)
            yield Finding("linked_against_prices", place, message)

    def _numbers(self, field: str) -> Floats:
        return np.array([getattr(choice, field) for choice in self._choices], np.float64)
