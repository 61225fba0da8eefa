"""The auction as the audit's own linear program, for the checks that must look far from a result.

Its variables are each node's net injection, the controls, and the change in some orders' awards.
Its first rows balance the nodes, so their duals are the prices.
"""

import numpy as np
from scipy import sparse

from clearing.audit.evidence import Evidence
from clearing.audit.findings import Floats, Ints, Sparse
from clearing.audit.limits import limits_of
from clearing.audit.linear import LinearProgram, UndecidedError
from clearing.audit.loading import Loading, loadings
from clearing.audit.outages import LimitAt
from clearing.audit.redispatch import control_bounds, full_limits, shift_factors

AT_BOUND = 1e-7
"""In the solution of a program, a bound this close counts as reached."""
_FEW_LIMITS = 200
_ENTRIES_MAX = 3_000_000


class Program(LinearProgram):
    """The most welfare when only `orders` may leave `base_mw`. Limits enter as they are met."""

    def __init__(
        self, evidence: Evidence, base_mw: Floats, orders: Ints, slack_mw: float = 0.0
    ) -> None:
        """Every limit is eased by `slack_mw`."""
        super().__init__()
        self._evidence, self._base_mw, self._slack_mw = evidence, base_mw, slack_mw
        grid = evidence.grid
        self.factors = shift_factors(evidence, [])
        """Of the limits in the program."""
        self.room_mw = np.zeros(0)
        """By limit: what the injections and the controls may add to it."""
        nodes = sparse.eye_array(grid.node_count, format="csr")
        self.injections = self.add_columns(np.zeros(grid.node_count), -np.inf, np.inf)
        self.control_bounds = control_bounds(evidence)
        self.controls = self.add_columns(np.zeros(len(self.factors.controls)), *self.control_bounds)
        given_mw = evidence.injected_by(base_mw) + evidence.standing_mw
        self.add_rows(-nodes, -given_mw, -given_mw)
        self.orders, self.changes = np.zeros((2, 0), np.intp)
        self.add_orders(orders)
        self._is_complete = True
        if evidence.model != "dc":
            # A network with losses is not linear, so it keeps the published injections.
            self.set_bounds(self.injections, given_mw, given_mw)
            return
        self.add_rows(sparse.hstack([self.factors.areas, -self.factors.exports]), 0.0, 0.0)
        self._idle = loadings(evidence, grid.loads_of(np.zeros(grid.node_count)), base_mw)
        every = [LimitAt(at, way) for way, at in np.argwhere(grid.limits_mw < np.inf).tolist()]
        self._is_complete = len(every) <= _FEW_LIMITS and not evidence.outages.lost
        raised = [limit for each in evidence.result.raised_limits if (limit := evidence.find(each))]
        self._add_limits(every if self._is_complete else [*{*evidence.binding, *raised}])

    def add_orders(self, orders: Ints) -> None:
        """Let these orders move too. One that reserves capacity must be there from the start."""
        if not len(orders):
            return
        columns, base_mw = self._evidence.columns, self._base_mw[orders]
        value = columns.sign[orders] * (columns.price[orders] + columns.slope[orders] * base_mw)
        injects = columns.injections(orders)
        added = self.add_columns(-value, -base_mw, columns.quantity_mw[orders] - base_mw, injects)
        self.orders, self.changes = np.append(self.orders, orders), np.append(self.changes, added)

    def awards_mw(self) -> Floats:
        awards_mw = self._base_mw.copy()
        awards_mw[self.orders] += self.values[self.changes]
        return awards_mw

    def solve_within_limits(self) -> bool:
        while self.solve():
            if not self.add_reached_limits():
                return True
        return False

    def add_reached_limits(self) -> bool:
        """Add the limits that the last solution fills or breaks. True if it breaks any."""
        if self._is_complete:
            return False
        known, room_mw = set(self.factors.limits), dict[LimitAt, float]()
        for loading in self._loadings():
            for limit, mw in full_limits(loading).items():
                if limit not in known and mw <= AT_BOUND:
                    room_mw[limit] = min(mw, room_mw.get(limit, mw))
        worst_first = sorted(room_mw, key=room_mw.__getitem__)
        broken = [limit for limit in worst_first if room_mw[limit] < -AT_BOUND - self._slack_mw]
        self._add_limits(broken[:_FEW_LIMITS] or worst_first)
        return bool(broken)

    def _loadings(self) -> list[Loading]:
        grid, injected_mw = self._evidence.grid, self.values[self.injections]
        steered_mw = np.zeros(grid.line_count)
        steered_mw[self.factors.controls] = self.values[self.controls]
        natural_mw = grid.loads_of(injected_mw - grid.incidence @ steered_mw)[: grid.line_count]
        loads_mw = grid.with_constraints(natural_mw + steered_mw, injected_mw)
        return loadings(self._evidence, loads_mw, self.awards_mw())

    def _add_limits(self, limits: list[LimitAt]) -> None:
        evidence = self._evidence
        if not limits:
            return
        if (len(self.room_mw) + len(limits)) * evidence.grid.node_count > _ENTRIES_MAX:
            raise UndecidedError("too many of the network's limits matter")
        limits = sorted(limits, key=lambda limit: (limit.element, limit.way, limit.outage or ""))
        added, weights = shift_factors(evidence, limits), evidence.outages.weights_of(limits)
        used_mw = np.max([each.used_mw(limits, weights) for each in self._idle], axis=0)
        room_mw = limits_of(evidence, limits) - used_mw + self._slack_mw
        reserving, reserved = self._reservations(limits, added.on_nodes)
        matrix = np.hstack([added.on_nodes, added.on_controls, reserved])
        columns = np.concatenate([self.injections, self.controls, reserving])
        self.add_rows(np.where(np.abs(matrix) > 1e-12, matrix, 0.0), -np.inf, room_mw, columns)
        self.factors, self.room_mw = self.factors + added, np.append(self.room_mw, room_mw)

    def _reservations(self, limits: list[LimitAt], on_nodes: Floats) -> tuple[Ints, Sparse]:
        """The variables of options and flowgate rights, and what one MW of each reserves."""
        evidence, columns = self._evidence, self._evidence.columns
        among = columns.is_type("option", "flowgate")[self.orders]
        orders = self.orders[among]
        if not len(orders):
            return orders, on_nodes[:, :0]
        reserved = np.maximum(-(columns.paths[orders] @ on_nodes.T).T, 0)
        row_of = {limit: row for row, limit in enumerate(limits)}
        column_of = {at: column for column, at in enumerate(orders.tolist())}
        for at, part in columns.flowgates():
            if at in column_of and (limit := evidence.find(part)) in row_of:
                reserved[row_of[limit], column_of[at]] += part.weight
        return self.changes[among], reserved * columns.sign[orders]
