"""Branch and bound for the selection: which blocks and complex orders are on.

A node of the tree holds some switches on and some off, and lets the rest run from 0 to 1. If its
optimum has a switch in between, the node branches on that switch. Otherwise the optimum is a
selection. Under `make_whole` every selection is valid. Under `no_loss` one is invalid if letting
its switches run from 0 to 1 would gain welfare, and then so is every selection of that node that
contains it (Madani and Van Vyve, 2015): the node branches on which of its orders is turned off.
"""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

import numpy as np

from clearing.day.program import DayProgram, Optimum
from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Flags
from clearing.numerics.deadline import Deadline

WORK_MAX = 100_000_000
"""Without a time limit, the search ends when its solves times the program's size pass this."""
_SMALLEST_SOLVE = 2_000
"""A solve of a smaller program counts as one of this size."""


@dataclass(frozen=True)
class Selection:
    on: Flags
    """By switch."""
    cost: float
    gap: float
    """No valid selection has more welfare by more than this share."""


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    """No selection in it costs less."""
    age: int
    on: Flags = field(compare=False)
    off: Flags = field(compare=False)


class Search:
    def __init__(self, program: DayProgram, no_loss: bool, gap: float, deadline: Deadline) -> None:
        self._program, self._no_loss, self._gap, self._deadline = program, no_loss, gap, deadline
        self._best: Flags | None = None
        self._best_cost = self._given_up = inf
        """`_given_up` is the least bound of a node that was left because the gap allowed it."""
        self._ages, self._work = itertools.count(), 0
        self._none = np.zeros(len(program.switches), bool)

    def best_selection(self, known: Flags | None = None) -> Selection | None:
        """None if no selection is valid. It is no worse than one that is `known` to be."""
        if known is not None and known.size and (found := self._solve(known, ~known)):
            self._keep(found)
        root = self._solve(self._none, self._none)
        if root is None:
            return None
        if self._partial(root).any():
            self._program.narrow_to(root)
        self._drop_until_valid(root)
        waiting = [_Node(root.cost, next(self._ages), self._none, self._none)]
        while waiting and self._is_open(waiting[0].bound) and not self._is_over():
            children = [heapq.heappop(waiting)]
            # Follow each node's first child, whose basis is at hand.
            while children and not self._is_over():
                for other in children[1:]:
                    heapq.heappush(waiting, other)
                children = list(self._children(children[0]))
            for other in children:
                heapq.heappush(waiting, other)
        if self._best is None:
            return None
        bound = min(self._best_cost, self._given_up, *(node.bound for node in waiting[:1]))
        missed = self._best_cost - bound
        return Selection(
            self._best, self._best_cost, missed / self._scale() if missed > self._dust() else 0.0
        )

    def _drop_until_valid(self, found: Optimum | None) -> None:
        """A first selection: turn off what is accepted below its minimum, until nothing is.

        The least accepted go first, a quarter at a time, since that often makes room for the rest.
        """
        program, off = self._program, self._none.copy()
        while found and len(partial := np.flatnonzero(self._partial(found))):
            share = found.values[program.switches[partial]] / program.least[partial]
            count = len(partial) if self._deadline.passed else 1 + len(partial) // 4
            off[partial[np.argsort(share, kind="stable")[:count]]] = True
            found = self._solve(self._none, off)
        if found:
            self._keep(found)

    def _children(self, node: _Node) -> Iterator[_Node]:
        """Solve the node, and split what remains of it."""
        program = self._program
        found = self._solve(node.on, node.off) if self._is_open(node.bound) else None
        if found is None or not self._is_open(found.cost):
            return
        level, reduced = found.values[program.switches], found.reduced_costs[program.switches]
        # By the duals, changing a switch costs at least this much. Some changes cannot pay.
        change = np.abs(reduced) * np.where(level > DUST_MW, level, program.least)
        partial, free = self._partial(found), ~node.on & ~node.off
        settled = free & ~partial & (found.cost + change >= self._best_cost - self._dust())
        on, off = node.on | (settled & (level > DUST_MW)), node.off | (settled & (level <= DUST_MW))
        if partial.any():
            distance = np.minimum(level, program.least - level) * partial
            chosen = np.arange(len(level)) == distance.argmax()
            sides = [(on, off | chosen), (on | chosen, off)]
            if not self._no_loss and (level > program.least / 2)[chosen].all():
                sides.reverse()
            yield from (_Node(found.cost, next(self._ages), *side) for side in sides)
            return
        selected = level > DUST_MW
        losing = node.on & (reduced > DUST_PRICE) & (program.least > 0)
        gain = self._gain(found, selected) if self._no_loss and losing.any() else 0.0
        if gain <= self._dust(found.cost):
            self._keep(found)
            return
        candidates = np.flatnonzero(selected & ~on)
        candidates = candidates[np.argsort(change[candidates], kind="stable")]
        # The selection may be invalid even without its least valuable orders. Then it is no use
        # to turn off only those.
        trifling = candidates[np.cumsum(change[candidates]) < 0.9 * gain]
        without = selected & ~np.isin(np.arange(len(level)), trifling)
        if len(trifling) and self._gain(found, without) > self._dust(found.cost):
            candidates = candidates[len(trifling) :]
        for at in candidates[::-1]:
            chosen = np.arange(len(level)) == at
            yield _Node(found.cost + change[at], next(self._ages), on, off | chosen)
            on = on | chosen

    def _gain(self, found: Optimum, selected: Flags) -> float:
        """The welfare gained on this optimum if just these switches may run from 0 to 1."""
        relaxed = self._solve(self._none, ~selected)
        if relaxed is None:
            return -inf
        if not self._partial(relaxed).any():
            self._keep(relaxed)
        return found.cost - relaxed.cost

    def _solve(self, on: Flags, off: Flags) -> Optimum | None:
        program = self._program
        self._work += max(_SMALLEST_SOLVE, program.size)
        return program.solve(program.least * on, program.most * ~off)

    def _partial(self, found: Optimum) -> Flags:
        level = found.values[self._program.switches]
        return (level > DUST_MW) & (level < self._program.least - DUST_MW)

    def _keep(self, found: Optimum) -> None:
        if found.cost < self._best_cost - self._dust(found.cost):
            self._best, self._best_cost = found.values[self._program.switches] > DUST_MW, found.cost

    def _is_open(self, bound: float) -> bool:
        """Whether a node with this bound could improve on the best by more than the gap."""
        if self._best is None:
            return True
        if bound < self._best_cost - max(self._dust(), self._gap * self._scale()):
            return True
        self._given_up = min(self._given_up, bound)
        return False

    def _is_over(self) -> bool:
        """The search never ends without a valid selection, if there is one."""
        limited = self._deadline.at_s < inf
        return self._best is not None and (
            self._deadline.passed if limited else self._work > WORK_MAX
        )

    def _scale(self) -> float:
        return max(1.0, abs(self._program.welfare_at_zero - self._best_cost))

    def _dust(self, cost: float | None = None) -> float:
        """The round-off in a cost."""
        size = self._best_cost if cost is None else cost
        return 1e-6 + 1e-14 * abs(size) if size < inf else 0.0
