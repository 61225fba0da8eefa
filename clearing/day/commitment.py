"""Which units are on in which periods.

1. A large day's relaxation is solved unit by unit (`decomposition.py`), which bounds its cost. What
   that decides is fixed, and HiGHS searches the remainder, widened as long as the gap is open.
   A small day is searched whole for a while, and then a few periods at a time with the rest fixed.
2. HiGHS searches the whole day, with identical units merged as before. That raises the bound too.
3. If a merged schedule could not be shared out at its cost, it searches with every unit apart.

Every schedule that is kept meets all the network's limits, and is costed on the true curves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, pairwise
from math import inf

import numpy as np

from clearing.day.decomposition import Decomposition
from clearing.day.identical import IdenticalUnits
from clearing.day.integer_program import IntegerProgram, Linearised
from clearing.day.program import DayProgram
from clearing.numerics.arrays import Flags, Floats
from clearing.numerics.deadline import Deadline
from clearing.progress import Progress, report

LARGE_ROWS = 40_000
WORK_MAX = 20_000_000
"""Without a time limit, the search ends when HiGHS's steps times its free columns pass this."""
_PART_WORK = 1_200_000
"""Of each search but the last ones."""
_SMALLEST_STEP, _TREE_STEPS_PER_ROOT_STEP = 500, 6
_WHOLE_ROWS_MAX = 250_000
"""A larger day's first step would outlast `WORK_MAX`, since HiGHS solves its relaxation in one."""
_WINDOWS = 5
_ROUNDS_MAX = 100


@dataclass(frozen=True)
class Commitment:
    periods_on: dict[str, tuple[str, ...]]
    """By unit whose commitment was open."""
    selection: Flags
    """By switch that is no unit's: whether it is on."""
    bound: float
    """No commitment gives the program a lower cost."""


def best_commitment(program: DayProgram, gap: float, deadline: Deadline) -> Commitment | None:
    """None if no commitment can serve the day. No limit ends the search before it has one."""
    return _Search(program, gap, deadline).run()


def gap_between(cost: float, bound: float) -> float:
    """As a share of the cost. What round-off can explain is no gap."""
    missed = cost - bound
    return missed / max(1.0, abs(cost)) if missed > 1e-6 + 1e-11 * abs(cost) else 0.0


def _held(is_fixed: Flags, integer: IntegerProgram, best: Floats | None) -> IntegerProgram:
    if best is None:
        return integer
    lower, upper = np.where(is_fixed, best, integer.bounds)
    return replace(integer, lower=lower, upper=upper)


class _Search:
    def __init__(self, program: DayProgram, gap: float, deadline: Deadline) -> None:
        self._program, self._gap, self._deadline = program, gap, deadline
        self._linearised = Linearised(program)
        self._apart = self._linearised.with_capacity_rows(self._linearised.integer_program())
        self._identical = IdenticalUnits(self._linearised.units, self._apart.unit)
        self._best: Floats | None = None
        self._cost, self._bound, self._work = inf, -inf, 0
        self._dispatched: set[bytes] = set()
        self._reported = Progress(inf, -inf, inf)

    def run(self) -> Commitment | None:
        if len(self._apart.row_lower) >= LARGE_ROWS:
            self._search_remainders()
        else:
            self._search(self._identical, _PART_WORK)
            self._search_windows()
        is_affordable = self._deadline.at_s < inf or len(self._apart.row_lower) <= _WHOLE_ROWS_MAX
        if is_affordable or self._best is None:
            self._search(self._identical, inf)
            if self._identical.any_merged:
                units = self._linearised.units
                self._search(IdenticalUnits(units, self._apart.unit, merges=False), inf)
        if self._best is None:
            return None
        self._report(is_last=True)
        program = self._program
        point = self._identical.by_priority(self._best, program.switches)
        periods_on = {
            unit: tuple(np.array(list(program.linked.periods))[point[switches] > 0.5].tolist())
            for unit, switches in program.unit_switches.items()
        }
        is_units = np.isin(program.switches, list(program.unit_switches.values()))
        return Commitment(periods_on, self._linearised.selection(point)[~is_units], self._bound)

    def _search_remainders(self) -> None:
        linearised, identical = self._linearised, self._identical
        merged = identical.merged(linearised.integer_program())
        relaxation = Decomposition(merged, linearised.balances())
        for _ in range(_ROUNDS_MAX):
            goes_on = relaxation.improve()
            self._raise_bound(relaxation.bound)
            if self._bound == inf:
                return
            if self._program.add_violated(identical.spread(relaxation.point())[: self._width]):
                relaxation.follow(identical.merged(linearised.integer_program()))
            elif not goes_on or relaxation.is_within(max(self._gap / 100, 1e-7)):
                break
        self._apart = linearised.with_capacity_rows(linearised.integer_program())
        undecided = 0
        while undecided < len(linearised.units) / 2 and not self._is_over():
            self._search(identical, _PART_WORK, partial(relaxation.remainder, undecided))
            undecided = max(20, 2 * undecided)

    def _search_windows(self) -> None:
        """Each is a third of the day, and half in the next. They go round while they gain."""
        switches, in_vain = np.array(list(self._program.unit_switches.values())), 0
        sixths = np.array_split(np.arange(switches.shape[1]), _WINDOWS + 1)
        for window in cycle(map(np.concatenate, pairwise(sixths))):
            if in_vain == _WINDOWS or self._is_over():
                return
            is_fixed, cost = np.zeros(len(self._apart.cost)), self._cost
            is_fixed[np.delete(switches, window, axis=1)] = 1.0
            held = partial(_held, self._identical.summed(is_fixed) > 0)
            self._search(self._identical, _PART_WORK, held)
            in_vain = 1 if gap_between(cost, self._cost) > self._gap / 100 else in_vain + 1

    def _search(
        self,
        identical: IdenticalUnits,
        work: float,
        narrowed: Callable[[IntegerProgram, Floats | None], IntegerProgram] | None = None,
    ) -> None:
        """The whole day or a part of it, again for as long as that finds limits or tangents."""
        work_max = self._work + work
        while not self._is_over():
            integer = identical.merged(self._apart)
            start = None if self._best is None else identical.summed(self._best)
            known = len(self._program.row_lower), len(self._dispatched)
            integer = narrowed(integer, start) if narrowed else integer
            self._search_once(integer, identical, start, work_max, is_whole=not narrowed)
            if known == (len(self._program.row_lower), len(self._dispatched)):
                return
            self._apart = self._linearised.with_capacity_rows(self._linearised.integer_program())

    def _search_once(
        self,
        integer: IntegerProgram,
        identical: IdenticalUnits,
        start: Floats | None,
        work_max: float,
        is_whole: bool,
    ) -> None:
        """Only a search of the whole day proves a bound."""
        rows = len(self._program.row_lower)
        step = max(_SMALLEST_STEP, int((integer.lower < integer.upper).sum()))

        def found(point: Floats) -> None:
            if integer.cost @ point < self._cost - 1e-9:
                self._keep(identical.shared_out(point, integer, self._apart), rows)

        def go_on(bound: float, nodes: int) -> bool:
            self._work += step // _TREE_STEPS_PER_ROOT_STEP if nodes else step
            if is_whole:
                self._raise_bound(bound)
            is_spent = self._best is not None and self._work > work_max
            return rows == len(self._program.row_lower) and not (is_spent or self._is_over())

        bound = integer.search(
            start,
            found,
            go_on,
            mip_rel_gap=self._gap * (0.99 if is_whole else 0.1),
            mip_feasibility_tolerance=min(max(self._gap, 1e-9), 1e-6),
            time_limit=inf if start is None else self._deadline.seconds_to_go(),
        )
        if is_whole:
            self._raise_bound(bound)

    def _keep(self, point: Floats | None, rows: int) -> None:
        """It meets so many rows. If more matter, or a curve is above it, dispatch it anew."""
        if point is None:
            return
        program, linearised = self._program, self._linearised
        program.add_violated(point[: self._width])
        if rows < len(program.row_lower) or not linearised.is_exact:
            on = linearised.selection(point)
            if on.tobytes() in self._dispatched:
                return
            self._dispatched.add(on.tobytes())
            if (optimum := program.solve(program.least * on, program.most * on)) is None:
                return
            point = linearised.touching(optimum, on)
        if (cost := float(self._apart.cost @ point)) < self._cost:
            self._best, self._cost = point, cost
            self._report()

    @property
    def _width(self) -> int:
        return len(self._program.cost)

    def _raise_bound(self, bound: float) -> None:
        """An infinite one says that there is no schedule, so with one in hand it is round-off."""
        if bound > self._bound and (bound < inf or self._best is None):
            self._bound = bound
            self._report()

    def _is_over(self) -> bool:
        if self._best is None:
            return self._bound == inf
        is_spent = self._deadline.passed if self._deadline.at_s < inf else self._work > WORK_MAX
        return is_spent or gap_between(self._cost, self._bound) <= self._gap

    def _report(self, is_last: bool = False) -> None:
        """Each better schedule, and a bound that has moved enough to be worth a line."""
        hours, last = self._program.linked.hours, self._reported
        gap = inf if self._best is None else gap_between(self._cost, self._bound)
        now = Progress(self._cost * hours, min(self._bound, self._cost) * hours, gap)
        enough = 1e-3 * abs(now.bound) if self._best is None else (now.cost - now.bound) / 20
        is_news = is_last or now.cost < last.cost or now.bound - last.bound > enough
        if is_news and now != last and now.bound < inf:
            self._reported = now
            report(now)
