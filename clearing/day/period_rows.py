"""One period's part of the day's program: its network, and its orders other than plain steps."""

import numpy as np
from scipy import sparse

from clearing.networks.dc import NO_OUTAGE, Limits
from clearing.numerics.arrays import Floats, Ints, Sparse
from clearing.period import Period
from clearing.settlement.products import flowgates
from clearing.standard.rows import NetworkRows
from clearing.standard.steps import steps_of
from clearing.surplus import offered_at_floor
from schemas.result import Binding


class PeriodRows:
    """The columns are those `orders`, then the network's variables.

    These are the controls, and the injection of each node that shares its area. A zone's injection
    is the sum of its free lines' flows, and needs no variable; their limits are their bounds.
    """

    def __init__(self, period: Period, curtails: bool = False) -> None:
        grid = self.grid = period.grid
        book = self.book = offered_at_floor(period.book) if curtails else period.book
        self.curtails = curtails
        plain = book.is_type("energy") & (book.slope == 0) & ((book.minimum_mw == 0) | book.firm)
        self.steps = steps_of(book, plain)
        in_base = plain & ((book.sign > 0) | book.firm)
        self.welfare_at_zero = float(book.value(book.quantity_mw * in_base).sum())
        """With no step taken: every bid served, and no offer with a price."""
        self.orders = np.flatnonzero(~plain & (book.quantity_mw > 0))
        self._sign, self._reserving = book.sign[self.orders], book.is_type("option", "flowgate")
        rows = self._network = NetworkRows(grid)
        self._is_complete = self._add_first_limits()
        # A flowgate right shares a free line's limit with the flow, which makes the limit a row.
        kept = slice(0 if self._reserving[self.orders].any() else None)
        self._row, self._control, self._direction = (part[kept] for part in rows.on_one_control())

        is_zone = np.bincount(grid.area)[grid.area] == 1
        variables = np.append(np.flatnonzero(~is_zone), rows.controls)
        zones = np.flatnonzero(is_zone)
        from_flows = rows.matrix[grid.area[zones]][:, variables]
        zone, flow = np.nonzero(from_flows)
        entries = np.append(np.ones(len(variables)), from_flows[zone, flow])
        places = np.append(variables, zones[zone]), np.append(np.arange(len(variables)), flow)
        shape = len(rows.lower), len(variables)
        self._expansion: Sparse = sparse.csr_array((entries, places), shape=shape)
        """From the variables to every injection and control."""
        self._implicit = np.append(grid.area[is_zone], self._row)
        self._passed = np.zeros(0, np.intp)
        """The network's rows that are in the program."""

        lower, upper = rows.lower.copy(), rows.upper.copy()
        forward, at = self._direction > 0, rows.controls[self._control]
        upper[at[forward]] = rows.bound[self._row[forward]]
        lower[at[~forward]] = -rows.bound[self._row[~forward]]
        none, minimum_mw = np.zeros(len(variables)), (book.minimum_mw * ~book.firm)[self.orders]
        self.bought = np.append(book.is_type("energy")[self.orders] & (self._sign > 0), none)
        self.priority = np.append(book.priority[self.orders], none + np.nan)
        self.cost = np.append(-self._sign * book.price[self.orders], none)
        self.curvature = np.append(np.abs(book.slope[self.orders]), none)
        self.lower = np.append(book.lower_mw[self.orders], lower[variables])
        self.upper = np.append(book.quantity_mw[self.orders], upper[variables])
        self.least = np.append(np.where(minimum_mw > 0, minimum_mw, np.nan), none + np.nan)

    def _add_first_limits(self) -> bool:
        """Those of the free lines, and whether there are no others.

        Flows alone cannot show which limits options and flowgate rights overload. With those in
        the book, every limit is there from the start.
        """
        grid, rows = self.grid, self._network
        at_once = self._reserving[self.orders].any()
        if grid.network.contingencies and not at_once:
            return False
        limits = grid.overloads(np.zeros(len(grid.element_ids)), -1e18)[0]
        limits = limits[~np.isin(limits.keys, rows.limits.keys)]
        free = np.append(grid.free, np.zeros(len(grid.constraints), bool))[limits.element]
        rows.add(limits[free | at_once])
        return bool((free | at_once).all())

    def injections(self) -> Sparse:
        """Nodes by columns: what each adds to the balance of a node."""
        exports = self._expansion[: len(self.grid.nodes)]
        if not len(self.orders):
            return -exports
        flowing = -self._sign * ~self._reserving[self.orders]
        return sparse.hstack([self.book.paths[:, self.orders] * flowing, -exports])

    def options(self) -> tuple[Sparse, Floats]:
        """Nodes by columns: what one MW of each option would withdraw. And 1 to buy, -1 to sell."""
        is_option = self.book.is_type("option")[self.orders]
        picks = sparse.eye_array(len(self.orders), len(self.cost), format="csr")
        paths = sparse.csr_array((len(self.grid.nodes), len(self.cost)))
        if is_option.any():
            paths = (self.book.paths[:, self.orders] * is_option) @ picks
        return paths, self._sign @ picks

    def new_rows(self) -> tuple[Sparse, Floats, Floats] | None:
        """The rows that the program lacks, with their lower and upper bounds."""
        rows = self._network
        if len(rows) == len(self._implicit) + len(self._passed):
            return None
        new = np.delete(np.arange(len(rows)), self._implicit)[len(self._passed) :]
        self._passed = np.append(self._passed, new)
        is_limit = new >= rows.equalities
        reserved = np.zeros((len(new), len(self.orders)))
        reserved[is_limit] = self._reserved(new[is_limit] - rows.equalities) * self._sign
        matrix = sparse.csr_array(np.hstack([reserved, rows.matrix[new] @ self._expansion]))
        return matrix, np.where(is_limit, -np.inf, rows.bound[new]), rows.bound[new]

    def add_violated(self, values: Floats) -> bool:
        return not self._is_complete and self._network.add_violated(self._point(values))

    def add_tight(self, values: Floats) -> None:
        if not self._is_complete:
            self._network.add_tight(self._point(values))

    def _point(self, values: Floats) -> Floats:
        return np.asarray(self._expansion @ values[len(self.orders) :])

    def shadow_prices(self, row_duals: Floats, reduced_costs: Floats) -> Floats:
        """By limit, from the duals of this period's rows and columns in the program."""
        rows = self._network
        duals = np.zeros(len(rows))
        duals[self._passed] = -row_duals
        on_controls = reduced_costs[len(reduced_costs) - len(rows.controls) :]
        duals[self._row] = -self._direction * on_controls[self._control]
        return np.maximum(duals[rows.equalities :], 0.0)

    def limits_last_first(self, program_rows: Ints) -> Ints:
        """Of this period's rows in the program, those that are limits, from the last id back."""
        limits = self._passed - self._network.equalities
        keys = self._network.limits.keys[limits[limits >= 0]]
        return program_rows[limits >= 0][np.argsort(-keys)]

    def binding(self, shadow_prices: Floats) -> tuple[Binding, ...]:
        return self.grid.binding(self._network.limits, shadow_prices)

    def reservation_prices(self, shadow_prices: Floats) -> dict[str, float]:
        """By id of each option and flowgate right: the price of what one MW of it reserves."""
        columns = np.flatnonzero(self._reserving & ~self.book.held)
        uses = self._reserved(np.arange(len(shadow_prices)), columns)
        ids = (self.book.ids[at] for at in columns.tolist())
        return dict(zip(ids, (shadow_prices @ uses).tolist(), strict=True))

    def _reserved(self, chosen: Ints, columns: Ints | None = None) -> Floats:
        """Limits by columns of the book: the MW that one MW bought sets aside."""
        rows, book, grid = self._network, self.book, self.grid
        columns = self.orders if columns is None else columns
        uses = np.zeros((len(chosen), len(columns)))
        for at in np.flatnonzero(self._reserving[columns]).tolist():
            on_nodes = rows.matrix[rows.equalities + chosen, : len(grid.nodes)]
            uses[:, at] = np.maximum(-(on_nodes @ book.paths[:, [columns[at]]]).ravel(), 0.0)
            for part in flowgates(book.orders[columns[at]]):
                outage = grid.outages.ids.index(part.contingency) if part.contingency else NO_OUTAGE
                direction = 1 if part.direction == "forward" else -1
                limit = np.array([[grid.element_index[part.element]], [direction], [outage]])
                uses[:, at] += part.weight * (rows.limits.keys[chosen] == Limits(*limit).keys)
        return uses
