"""The price rules: which of the duals that support the day's awards are published.

`lowest` is rule 4 over all the periods: the least sum of max(price, floor), the least depth below
the floor, the least reserve prices, the least congestion rent, and then the lowest price at each
node, period by period. `midpoint` takes the prices nearest to the middles of their ranges.
Under either, the lowest shadow price on each limit comes last, from the last back.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from clearing.book import Book
from clearing.day.program import DayProgram, Optimum
from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Floats
from clearing.numerics.lexicographic import Objective, minimise_in_turn
from clearing.numerics.null_space import changeable
from clearing.numerics.quadratic import solve_quadratic
from schemas import Auction, ClearingError


class ValidDuals:
    """The changes to the rows' duals after which they still support an optimum.

    They are found from the program's last solve, with the switches' bounds as they were then.
    """

    def __init__(self, program: DayProgram, optimum: Optimum) -> None:
        values, taken_mw = optimum.values, program.curves.taken_mw(optimum.filled_mw)
        program.add_tight(values)
        self._program, self._duals = program, program.padded(optimum.row_duals)
        duals, sums, balances = self._duals, program.matrix @ values, slice(program.balance_count)
        lower = np.where((sums >= program.row_upper - DUST_MW) | (duals < -DUST_PRICE), -np.inf, 0)
        upper = np.where((sums <= program.row_lower + DUST_MW) | (duals > DUST_PRICE), np.inf, 0)
        lower[balances], upper[balances] = program.curves.price_ranges(taken_mw)

        # A column that could fall may have no positive reduced cost, nor one that could rise a
        # negative. Raising a dual takes away from the reduced costs of its row's columns.
        reduced = optimum.reduced_costs
        falls = (values > program.lower + DUST_MW) & (reduced <= DUST_PRICE)
        rises = (values < program.upper - DUST_MW) & (reduced >= -DUST_PRICE)
        transposed = program.matrix.T.tocsr()
        self._rows = np.flatnonzero(
            changeable(transposed, falls & rises, upper - lower > DUST_PRICE)
        )
        matrix = transposed[:, self._rows]
        bounded = np.flatnonzero((np.diff(matrix.indptr) > 0) & (falls | rises))
        self._matrix = matrix[bounded]
        self._row_lower = np.where(falls, np.minimum(reduced, 0) * ~rises, -np.inf)[bounded]
        self._row_upper = np.where(rises, np.maximum(reduced, 0) * ~falls, np.inf)[bounded]
        self._lower = np.minimum(lower - duals, 0)[self._rows]
        self._upper = np.maximum(upper - duals, 0)[self._rows]
        self._prices = np.flatnonzero(self._rows < program.balance_count)
        """Which of the changes are of prices."""
        self._exports_mw = -(program.imports @ values[len(program.linked.columns) :])

    def lowest(self, floor: float) -> Floats:
        """The duals by row. Two more columns for each price hold its parts above and below."""
        count, prices = len(self._rows), self._prices
        above = self._duals[self._rows[prices]] - floor
        gaps, picks = np.append(above, -above), sparse.eye_array(count, format="csr")[prices]
        on_gaps = [sparse.vstack([picks, -picks]), -sparse.eye_array(len(gaps))]

        def objectives() -> Iterator[Objective]:
            yield from (Objective(part, 1.0) for part in np.split(count + np.arange(len(gaps)), 2))
            yield from self._lowest_reserve_prices()
            rent = -self._exports_mw[self._rows[prices]]
            if np.abs(rent).max(initial=0) > DUST_MW:
                yield Objective(prices, rent / np.abs(rent).max())
            yield from (Objective(price, 1.0) for price in prices[:, None])
            yield from self._lowest_shadow_prices()

        change = minimise_in_turn(
            objectives(),
            np.append(self._lower, -np.maximum(gaps, 0)),
            np.append(self._upper, np.full(len(gaps), np.inf)),
            sparse.block_array([[self._matrix, None], on_gaps], format="csr"),
            np.append(self._row_lower, np.full(len(gaps), -np.inf)),
            np.append(self._row_upper, np.maximum(-gaps, 0)),
        )
        return self._changed(change[:count])

    def nearest(self, middles: Floats) -> Floats:
        """The duals by row whose prices have the least sum of squared distances to these."""
        prices, change = self._prices, np.zeros(len(self._rows))
        lower, upper = self._lower.copy(), self._upper.copy()
        if len(prices):
            cost, curvature = np.zeros((2, len(self._rows)))
            cost[prices] = (self._duals[: len(middles)] - middles)[self._rows[prices]]
            curvature[prices] = 1.0
            # The answer is no farther from the middles than the prices in hand are.
            reach = 2 * np.linalg.norm(cost) + 1
            lower[prices] = np.maximum(lower[prices], -reach)
            upper[prices] = np.minimum(upper[prices], reach)
            rows = self._matrix, self._row_lower, self._row_upper
            found = solve_quadratic(cost, curvature, lower, upper, *rows)
            if found is None:
                raise ClearingError("solver_failed", "no valid prices were found near the middles")
            change = found.values
        sums = self._matrix @ change
        lower, upper = np.minimum(lower - change, 0), np.maximum(upper - change, 0)
        lower[prices] = upper[prices] = 0.0
        room = np.minimum(self._row_lower - sums, 0), np.maximum(self._row_upper - sums, 0)
        change += minimise_in_turn(self._lowest_shadow_prices(), lower, upper, self._matrix, *room)
        return self._changed(change)

    def _lowest_reserve_prices(self, each: bool = False) -> Iterator[Objective]:
        """Their sum, and then if asked each in turn."""
        rows = self._program.balance_count + np.array(self._program.linked.priced_rows, np.intp)
        prices = np.flatnonzero(np.isin(self._rows, rows))
        yield from (
            Objective(part, 1.0) for part in (prices, *prices[:, None][: len(prices) * each])
        )

    def _lowest_shadow_prices(self) -> Iterator[Objective]:
        """A limit's dual is its shadow price with the sign turned."""
        program = self._program
        yield from self._lowest_reserve_prices(each=True)
        # A zone's interface bears no price that its lines could bear.
        interfaces = [each.interface_row for rows in program.requirements for each in rows]
        own_rows = [program.balance_count + row for row in interfaces if row is not None]
        yield from (Objective(at, -1.0) for at in np.argwhere(np.isin(self._rows, own_rows)))
        for period, rows in zip(program.periods, program.rows_of, strict=True):
            limits = period.limits_last_first(rows)
            for at in np.searchsorted(self._rows, limits[np.isin(limits, self._rows)]):
                yield Objective(np.array([at]), -1.0)

    def _changed(self, change: Floats) -> Floats:
        duals = self._duals.copy()
        duals[self._rows] += change
        return duals


def middles(auction: Auction, book: Book, accepted_mw: Floats) -> Floats:
    """By node: the middle of the prices, from floor to cap, that its own orders' awards allow."""
    margin, sells = book.price + book.slope * accepted_mw, book.sign < 0
    counts = book.is_type("energy") & ~book.firm & (accepted_mw >= book.minimum_mw - DUST_MW)
    falls = counts & (accepted_mw > book.minimum_mw + DUST_MW)
    rises = counts & (accepted_mw < book.quantity_mw - DUST_MW)
    low = np.full(len(book.node_ids), auction.price_floor)
    high = np.full(len(book.node_ids), auction.price_cap)
    for end, tighten, bounding in (
        (low, np.maximum, np.where(sells, falls, rises)),
        (high, np.minimum, np.where(sells, rises, falls)),
    ):
        tighten.at(end, book.node[bounding], margin[bounding])
    return np.asarray((low + high) / 2)
