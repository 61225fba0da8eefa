"""Which orders with a minimum quantity are taken: the integer variables of O'Neill's (9).

An integer program proposes a choice, and the continuous auction with that choice fixed gives its
true welfare. The program then learns the limits that it missed and, since HiGHS has no integer
quadratic solver, tangents to the sloped orders (Duran and Grossmann's outer approximation).

A large book is sifted by the optimum without minimums. The integer program starts with only the
limits that are nearly full there, and an order stays at its bound if leaving it would cost more at
those prices than the best choice so far gives up. Neither step can cut off a better choice, so the
program's bound holds for the whole auction.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from clearing.book import Book
from clearing.jetra.feasible_set import FeasibleSet, Rows
from clearing.jetra.loading import is_new
from clearing.jetra.program import Optimum, Program, Terms
from clearing.jetra.sifting import optimise
from clearing.numerics.arrays import (
    DUST_MW,
    DUST_PRICE,
    Flags,
    Floats,
    Ints,
    Sparse,
    published_number,
)
from clearing.numerics.deadline import Deadline
from clearing.numerics.highs import LinearProgram, Solution
from clearing.numerics.route import is_plain
from clearing.settlement.products import product_key
from schemas import Auction, ClearingError

_EQUAL_WELFARE = 1e-11
_TIE_NODES_MAX = 2000
"""Ties among choices get a bounded search, counted in nodes so that every run ends alike."""
SIFTED_MIN = 2000
"""A book with this many movable orders is sifted."""
_WITHOUT_HEURISTICS = {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
} | {"mip_heuristic_effort": 0.0}
"""Each of these solves a large book's program again, for choices that branching finds sooner."""


@dataclass(frozen=True)
class Choice:
    """The terms with the integers fixed, their optimum, and how far from the best it may be."""

    terms: Terms
    optimum: Optimum
    gap: float
    timed_out: bool = False


def follows_standard_rules(auction: Auction, book: Book) -> bool:
    """Whether rules 2 to 4 hold. Under `standard` they do so with bilateral contracts too."""
    return auction.design == "standard" or bool((book.is_type("energy") | book.held).all())


def lumpy(book: Book) -> Flags:
    """The orders that need an integer variable: they get nothing, or at least their minimum."""
    return (book.minimum_mw > 0) & ~book.firm


def relative_gap(welfare: float, bound: float) -> float:
    return max(0.0, bound - welfare) / max(1.0, abs(welfare))


def published_gap(gap: float) -> float:
    """The gap is rounded up, so that the published figure is still a bound."""
    return published_number(np.ceil(gap * 1e6 - 1e-2) / 1e6)


def choose(
    auction: Auction, feasible: FeasibleSet, book: Book, relaxed: Optimum, deadline: Deadline
) -> Choice | None:
    """The best choice, given the optimum without minimums. None if no choice is feasible."""
    search = _Search(feasible, book, relaxed, auction.gap, deadline)
    try:
        search.run()
        if follows_standard_rules(auction, book) and search.best and not search.timed_out:
            search.break_ties()
    except ClearingError as error:
        if error.code != "time_limit":
            raise
        search.timed_out = True
    if search.timed_out and search.best is None:
        raise ClearingError("time_limit", "the solve ran out of time before it found any award")
    if search.best is None:
        return None
    return Choice(*search.best, search.gap(), search.timed_out)


@dataclass
class _Search:
    feasible: FeasibleSet
    book: Book
    relaxed: Optimum
    gap_allowed: float
    deadline: Deadline
    best: tuple[Terms, Optimum] | None = None
    timed_out: bool = False
    tried: dict[bytes, bool] = field(default_factory=dict)
    """Whether each choice proved feasible."""

    def __post_init__(self) -> None:
        self.terms = Terms.of(self.book)
        self.lumpy = np.flatnonzero(lumpy(self.book))
        self.rows: Rows = self.relaxed.rows
        self.welfare, self.bound = -np.inf, self.terms.welfare(self.relaxed.accepted_mw)
        self.tangents_mw = [self.terms.upper_mw, self.relaxed.accepted_mw]
        self.is_sifted = self.terms.movable.sum() >= SIFTED_MIN and not is_plain()
        self._shadow_prices = self.relaxed.shadow_prices
        if self.is_sifted:
            near = self._nearly_full(self.relaxed)
            self.rows, self._shadow_prices = self.rows[near], self._shadow_prices[near]

    def _rough(self) -> Optimum | None:
        """The relaxation's optimum on the present rows, from which to sift a choice's solve."""
        if not self.is_sifted:
            return None
        shadow_prices = np.pad(self._shadow_prices, (0, len(self.rows) - len(self._shadow_prices)))
        return replace(self.relaxed, rows=self.rows, shadow_prices=shadow_prices)

    def _nearly_full(self, optimum: Optimum) -> Ints:
        """The rows with less room than the largest minimum that the relaxation splits."""
        relaxed_mw, minimum_mw = self.relaxed.accepted_mw, self.book.minimum_mw
        is_split = (relaxed_mw > DUST_MW) & (relaxed_mw < minimum_mw - DUST_MW)
        limits, reach_mw = optimum.rows.limits, minimum_mw[is_split].max(initial=1.0)
        slack_mw = self.feasible.slack_mw(limits, optimum.accepted_mw, optimum.controls)
        return np.flatnonzero(slack_mw <= reach_mw)

    def open_terms(self) -> Terms:
        """The terms, with each lumpy order on or off if it must be to match the best choice.

        An award that moves from the relaxation's costs at least the move times its margin there.
        """
        if not self.is_sifted or self.best is None:
            return self.terms
        terms, relaxed_mw, minimum_mw = self.terms, self.relaxed.accepted_mw, self.book.minimum_mw
        margins = terms.margins(relaxed_mw, self.relaxed.charges(self.feasible))
        spare = terms.welfare(relaxed_mw) - self.welfare + 10 * DUST_PRICE * terms.upper_mw.sum()
        is_out = -margins * minimum_mw > spare
        is_in = (margins * relaxed_mw > spare) & lumpy(self.book)
        lower_mw = np.where(is_in, minimum_mw, terms.lower_mw)
        return terms.within(lower_mw, np.where(is_out & lumpy(self.book), 0.0, terms.upper_mw))

    def gap(self) -> float:
        return np.inf if self.best is None else relative_gap(self.welfare, self.bound)

    def run(self) -> None:
        self._try(
            self.relaxed.accepted_mw[self.lumpy] >= self.book.minimum_mw[self.lumpy] - DUST_MW
        )
        while self.gap() > max(self.gap_allowed, _EQUAL_WELFARE) and self._improve():
            pass

    def _improve(self) -> bool:
        """One round. False once the integer program has nothing more to learn."""
        master = _Master(self)
        options = _WITHOUT_HEURISTICS if self.is_sifted and self.best else {}
        solution = master.solve(master.cost, mip_rel_gap=self.gap_allowed, **options)
        if solution is None:
            self.bound = self.welfare
            return False
        found = -float((master.cost * solution.values).sum())
        self.timed_out = self.deadline.passed and solution.gap > self.gap_allowed
        # A solve that finished is within the gap, though its ratio is infinite at zero welfare.
        gap = solution.gap if self.timed_out else min(solution.gap, self.gap_allowed)
        self.bound = min(self.bound, found + gap * max(abs(found), 1e-9))
        return self._learn(master, solution) and not self.timed_out

    def break_ties(self) -> None:
        """Rules 2 and 3 among choices of equal welfare: most volume, then priority."""
        book = self.book
        goals = [np.where(book.is_type("energy") & (book.sign > 0), -1.0, 0.0)]
        if (contracts := book.is_type("bilateral") & ~book.held).any():
            goals.append(np.where(contracts, -1.0, 0.0))
        if len(levels := np.unique(book.priority)) > 1:
            goals.append(np.searchsorted(levels, book.priority).astype(float))
        kept: list[tuple[Floats, float]] = []
        for goal in goals:
            while True:
                master = _Master(self)
                try:
                    solution = master.solve_among_best(goal, kept, self.welfare - self._margin())
                except ClearingError as error:
                    if error.code == "time_limit":
                        raise
                    return
                if solution is None:
                    return
                if not self._learn(master, solution, wins_ties=True):
                    break
            kept.append((goal, float((goal * master.program.point(solution.values)[0]).sum())))

    def _learn(self, master: "_Master", solution: Solution, *, wins_ties: bool = False) -> bool:
        accepted_mw, controls = master.program.point(solution.values)
        loadings = self.feasible.loadings(self.feasible.new_use(accepted_mw), controls)
        violated = self.feasible.violated(loadings, self.rows.limits)
        self.rows += self.feasible.rows(violated)
        self.tangents_mw.append(accepted_mw)
        taken = master.taken(solution)
        untried = taken.tobytes() not in self.tried
        if untried or wins_ties:
            self._try(taken, wins_ties=wins_ties)
        return untried or bool(len(violated))

    def _try(self, taken: Flags, *, wins_ties: bool = False) -> None:
        lower_mw, upper_mw = self.terms.lower_mw.copy(), self.terms.upper_mw.copy()
        lower_mw[self.lumpy] = self.book.minimum_mw[self.lumpy] * taken
        upper_mw[self.lumpy] *= taken
        terms = self.terms.within(lower_mw, upper_mw)
        # Pricing a choice is never cut short: without it there is nothing to publish.
        optimum = optimise(self.feasible, terms, self.rows, Deadline(), self._rough())
        self.tried[taken.tobytes()] = optimum is not None
        if optimum is None:
            return
        rows = optimum.rows[self._nearly_full(optimum)] if self.is_sifted else optimum.rows
        self.rows += rows[np.flatnonzero(is_new(rows.limits, self.rows.limits))]
        self.tangents_mw.append(optimum.accepted_mw)
        welfare = terms.welfare(optimum.accepted_mw)
        if self.best is None or welfare > self.welfare + self._margin() * (-2 if wins_ties else 1):
            self.best, self.welfare = (terms, optimum), max(welfare, self.welfare)

    def _margin(self) -> float:
        return 1e-7 + _EQUAL_WELFARE * abs(self.welfare)


class _Master:
    """After the variables of `program` come one switch for each lumpy column, then one variable
    for each sloped column that bounds its curvature·x²/2 from below."""

    def __init__(self, search: _Search) -> None:
        terms, self._search = search.terms, search
        columns = np.flatnonzero(terms.movable)
        self.program = Program(search.feasible, terms, terms.lower_mw, columns, search.rows)
        cost, lower, upper, matrix, row_lower, row_upper = self.program.arrays()
        narrowed, amounts = search.open_terms(), slice(self.program.first_column, None)
        lower[amounts] = (narrowed.lower_mw - terms.lower_mw)[columns]
        upper[amounts] = (narrowed.upper_mw - terms.lower_mw)[columns]
        self._sloped = columns[terms.curvature[columns] > 0]
        self._variable = np.zeros(len(terms.value), np.intp)
        self._variable[columns] = self.program.first_column + np.arange(len(columns))
        self._switches = len(cost) + np.arange(len(search.lumpy))
        sizes = len(search.lumpy), len(self._sloped)
        self._offset = terms.welfare(terms.lower_mw)
        self.cost = np.concatenate([cost, np.repeat([0.0, 1.0], sizes), [-self._offset]])
        self._lower = np.concatenate([lower, np.zeros(sum(sizes)), [1.0]])
        self._upper = np.concatenate([upper, np.repeat([1.0, np.inf], sizes), [1.0]])
        matrix.resize(matrix.shape[0], len(self.cost))
        self._matrix, self._row_lower, self._row_upper = matrix, row_lower, row_upper

    def taken(self, solution: Solution) -> Flags:
        return solution.values[self._switches] > 0.5

    def solve(
        self, cost: Floats, *extra: tuple[Sparse, Floats], **options: float
    ) -> Solution | None:
        program = LinearProgram(
            cost,
            self._lower,
            self._upper,
            self._matrix,
            self._row_lower,
            self._row_upper,
            time_limit=self._search.deadline.seconds_left(),
            mip_abs_gap=1e-9,
            mip_feasibility_tolerance=1e-8,
            **options,
        )
        for matrix, upper in (*self._switch_rows(), *self._tangent_rows(), *extra):
            program.add_rows(matrix, np.full(len(upper), -np.inf), upper)
        program.set_integer(self._switches)
        return program.solve()

    def solve_among_best(
        self, goal: Floats, kept: list[tuple[Floats, float]], welfare: float
    ) -> Solution | None:
        """Minimise goal·x, without giving up any welfare or any goal that is already reached."""
        resting_mw = self._search.terms.lower_mw
        rows = [(self.cost[None, :], np.array([-welfare]))]
        for earlier, reached in kept:
            most = reached - (earlier * resting_mw).sum() + DUST_MW
            rows.append((self._by_variable(earlier)[None, :], np.array([most])))
        return self.solve(
            self._by_variable(goal), *rows, mip_rel_gap=0.0, mip_max_nodes=_TIE_NODES_MAX
        )

    def _by_variable(self, by_column: Floats) -> Floats:
        values = np.zeros(len(self.cost))
        values[self._variable[self.program.columns]] = by_column[self.program.columns]
        return values

    def _switch_rows(self) -> list[tuple[Sparse, Floats]]:
        search, book, switches = self._search, self._search.book, self._switches
        amounts, none = self._variable[search.lumpy], np.zeros(len(switches))
        first, second = _twins(book, search.lumpy)
        rows = [
            (self._pairs(amounts, 1.0, switches, -book.quantity_mw[search.lumpy]), none),
            (self._pairs(amounts, -1.0, switches, book.minimum_mw[search.lumpy]), none),
            (self._pairs(switches[second], 1.0, switches[first], -1.0), np.zeros(len(first))),
        ]
        for choice in (key for key, fits in search.tried.items() if not fits):
            taken, row = np.frombuffer(choice, np.bool_), np.zeros((1, len(self.cost)))
            row[0, switches] = np.where(taken, 1.0, -1.0)
            rows.append((row, np.array([taken.sum() - 1.0])))
        return rows

    def _tangent_rows(self) -> list[tuple[Sparse, Floats]]:
        sloped = self._sloped
        bounds = self._switches[-1] + 1 + np.arange(len(sloped))
        curvature, rows = self._search.terms.curvature[sloped], []
        points_mw = np.sort([each[sloped] for each in self._search.tangents_mw], axis=0)
        for earlier_mw, at_mw in pairwise([np.zeros(len(sloped)), *points_mw]):
            new = at_mw > earlier_mw + DUST_MW
            slopes = (curvature * at_mw)[new]
            matrix = self._pairs(self._variable[sloped[new]], slopes, bounds[new], -1.0)
            rows.append((matrix, slopes * at_mw[new] / 2))
        return rows

    def _pairs(
        self, first: Ints, first_value: Floats | float, second: Ints, second_value: Floats | float
    ) -> Sparse:
        """One row for each pair of variables."""
        count = len(first)
        values = np.append(
            np.broadcast_to(first_value, count), np.broadcast_to(second_value, count)
        )
        cells = np.tile(np.arange(count), 2), np.append(first, second)
        return sparse.csr_array((values, cells), shape=(count, len(self.cost)))


def _twins(book: Book, columns: Ints) -> tuple[Ints, Ints]:
    """Pairs of positions in `columns` with equal terms. The first of a pair is taken first."""
    groups: dict[Hashable, list[int]] = {}
    for at in np.argsort(book.priority[columns], kind="stable").tolist():
        column = columns[at]
        numbers = (book.sign, book.price, book.slope, book.quantity_mw, book.minimum_mw)
        key = product_key(book.orders[column]), *(each[column] for each in numbers)
        groups.setdefault(key, []).append(at)
    pairs = [pair for group in groups.values() for pair in pairwise(group)]
    first, second = np.array(pairs, np.intp).reshape(-1, 2).T
    return first, second
