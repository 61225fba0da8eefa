"""The audit's own trials of the uniform price: the zonal orders cleared against a given demand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from clearing.audit.evidence import Evidence
from clearing.audit.findings import Flags, Floats, Ints
from clearing.audit.linear import LinearProgram, UndecidedError
from clearing.audit.program import AT_BOUND, Program
from clearing.audit.rationing import feasibility_program

_FIRST_ORDERS = 400
"""The program starts with so many orders near their price, and takes in others as prices move."""
_WORK = 300_000_000
"""The trials, times the limits that each must check, stay within this."""
_TRIALS = (8, 600)


@dataclass(frozen=True)
class Trial:
    """An optimal dispatch for some regular demand, with the lowest prices that support it."""

    served_mw: Floats
    """Regular demand, by node."""
    supplied_mw: Floats
    """By node: the net injection of every other order."""
    taken_mw: Floats
    """By node: how far up its supply curve it is."""
    prices: Floats
    cost: float
    """The welfare that the other orders give up, compared with the result."""
    requirement: float
    """What equation 7a or 7b asks of the regular buyers."""
    feasible: bool
    """False if it needs a dummy."""
    is_sure: bool
    """False if the requirement depends on the last tie rule, by ids, which the audit lacks."""


class Trials:
    """Each node has a dummy seller and a dummy buyer, at prices far beyond any order's."""

    def __init__(self, evidence: Evidence) -> None:
        columns, terms, grid = evidence.columns, evidence.terms, evidence.grid
        self._evidence, count = evidence, grid.node_count
        self._with_rent = terms.cost_recovery == "generation_and_rent"
        limits = len(grid.element_ids) * (1 + len(evidence.outages.lost)) + count**2
        self._left = int(np.clip(_WORK // limits, *_TRIALS))
        self._dummy_price = 1000 * max(terms.price_cap, -terms.price_floor, 1.0)
        zonal = ~columns.regular & ~columns.firm & (columns.quantity_mw > 0)
        self._contracts = np.flatnonzero(zonal & ~columns.is_type("energy"))
        steps = np.flatnonzero(zonal & columns.is_type("energy"))
        self._steps = steps = steps[np.lexsort([columns.price[steps], columns.node[steps]])]
        self._node, self._price = columns.node[steps], columns.price[steps]
        self._size_mw, self._buys = columns.quantity_mw[steps], columns.sign[steps] > 0
        before_mw = np.cumsum(self._size_mw) - self._size_mw
        self._start_mw = before_mw - before_mw[np.searchsorted(self._node, self._node)]

        self._base_mw = evidence.accepted_mw * ~columns.regular
        self._is_in = np.zeros(len(steps), np.bool_)
        self._is_in[np.argsort(np.abs(evidence.margin[steps]))[:_FIRST_ORDERS]] = True
        self._is_in |= evidence.marginal[steps]
        orders = np.append(steps[self._is_in], self._contracts)
        self._program = program = Program(evidence, self._base_mw, orders)
        nodes = sparse.eye_array(count, format="csc")
        self._demand = program.add_columns(np.zeros(count), 0.0, 0.0, -nodes)
        self._total = program.add_columns(np.zeros(1), 0.0, 0.0)
        variables = np.append(self._demand, self._total)
        program.add_rows(np.append(np.ones(count), -1.0)[None, :], 0.0, 0.0, variables)
        dummies = sparse.hstack([nodes, -nodes], format="csc")
        cost = np.full(2 * count, self._dummy_price)
        self._dummies = program.add_columns(cost, 0.0, np.inf, dummies).reshape(2, -1)

        self._by_area = program.factors.areas.toarray().T, program.factors.exports.toarray().T

        loops = np.count_nonzero(~grid.free) - count + grid.area.max() + 1
        self._contract_paths = paths = columns.paths[self._contracts].toarray()
        hubs = (np.count_nonzero(paths, axis=1) != 2) | (paths.sum(axis=1) != 0)
        network = grid.network
        self.prices_only_rise = not (
            loops or network.constraints or network.contingencies or hubs.any()
        )

    def solve(
        self, least_mw: Floats, most_mw: Floats, volume_mw: float, scarcity_prices: Floats
    ) -> Trial:
        """Serve this volume, with each node between two figures."""
        self._left -= 1
        if self._left < 0:
            raise UndecidedError("that would take too many trials")
        program, count = self._program, len(least_mw)
        program.set_bounds(self._demand, least_mw, most_mw)
        total_mw = volume_mw if (least_mw < most_mw).any() else np.array([-np.inf, np.inf])
        program.set_bounds(self._total, np.min(total_mw), np.max(total_mw))
        while True:
            if not program.solve_within_limits():
                raise UndecidedError("a trial has no solution")
            awards_mw, prices = program.awards_mw(), program.duals[:count]
            mw = awards_mw[self._steps]
            taken_mw = np.where(self._buys, self._size_mw - mw, mw)
            lead = prices[self._node] - self._price
            wrong = np.where(lead > 0, taken_mw < self._size_mw, (lead < 0) & (taken_mw > 0))
            if not (wrong := wrong & ~self._is_in).any():
                break
            program.add_orders(self._steps[wrong])
            self._is_in |= wrong

        served_mw, (sold_mw, bought_mw) = (
            program.values[self._demand],
            program.values[self._dummies],
        )
        supplied_mw = program.values[program.injections] + served_mw
        weights_mw = served_mw if self._with_rent else supplied_mw
        low = np.where(sold_mw > AT_BOUND, self._dummy_price, -self._dummy_price)
        high = np.where(bought_mw > AT_BOUND, -self._dummy_price, self._dummy_price)
        used, spare = taken_mw > AT_BOUND, taken_mw < self._size_mw - AT_BOUND
        np.maximum.at(low, self._node[used], self._price[used])
        np.minimum.at(high, self._node[spare], self._price[spare])
        level = served_mw > least_mw + AT_BOUND, served_mw < most_mw - AT_BOUND
        prices, is_sure = self._lowest_prices(
            awards_mw, low, high, level, scarcity_prices, weights_mw
        )
        return Trial(
            served_mw=served_mw,
            supplied_mw=supplied_mw,
            taken_mw=np.bincount(self._node, taken_mw, count) + sold_mw - bought_mw,
            prices=prices,
            cost=program.objective,
            requirement=float(prices @ weights_mw),
            feasible=bool(max(sold_mw.max(), bought_mw.max()) <= AT_BOUND),
            is_sure=is_sure,
        )

    def _valid_duals(
        self, awards_mw: Floats, low: Floats, high: Floats, level: tuple[Flags, Flags]
    ) -> tuple[Floats, Floats, Floats]:
        """Rows and their bounds, over each area's price, each full limit's and the level's cost.

        The first rows are the nodes' prices, which lie between `low` and `high`.
        """
        program, columns = self._program, self._evidence.columns
        factors, controls_mw = program.factors, program.values[program.controls]
        used_mw = factors.on_nodes @ program.values[program.injections]
        full = program.room_mw - used_mw - factors.on_controls @ controls_mw <= AT_BOUND
        areas, exports = self._by_area
        prices = np.hstack([areas, -factors.on_nodes[full].T, 0 * low[:, None]])
        unit = np.eye(prices.shape[1])
        controls = np.hstack([exports, factors.on_controls[full].T]) @ unit[:-1]
        at, (least_mw, most_mw) = self._contracts, program.control_bounds
        sign, mw = columns.sign[at], awards_mw[at]
        # Each row is the cost of one more MW of a variable, and then whether that can fall or rise.
        costs = (
            (controls, 0.0, controls_mw > least_mw + AT_BOUND, controls_mw < most_mw - AT_BOUND),
            (prices - unit[-1], 0.0, *level),
            (
                sign[:, None] * (self._contract_paths @ prices),
                sign * columns.price[at],
                mw > AT_BOUND,
                mw < columns.quantity_mw[at] - AT_BOUND,
            ),
            (unit[factors.areas.shape[0] : -1], 0.0, full[full] & False, full[full]),
        )
        return (
            np.vstack([prices, *(rows for rows, *_ in costs)]),
            np.concatenate([low, *(np.where(up, worth, -np.inf) for _, worth, _, up in costs)]),
            np.concatenate([high, *(np.where(down, worth, np.inf) for _, worth, down, _ in costs)]),
        )

    def _lowest_prices(
        self,
        awards_mw: Floats,
        low: Floats,
        high: Floats,
        level: tuple[Flags, Flags],
        scarcity_prices: Floats,
        weights_mw: Floats,
    ) -> tuple[Floats, bool]:
        """Rule 4: reach the scarcity prices, then least above the floor, below it, and in rent."""
        program, count, floor = self._program, len(low), self._evidence.terms.price_floor
        rows, lower, upper = self._valid_duals(awards_mw, low, high, level)
        prices, fixed = rows[:count], rows[upper - lower <= AT_BOUND]
        if len(fixed):
            _, sizes, directions = np.linalg.svd(fixed, full_matrices=False)
            settled = directions[sizes > 1e-9]
            if np.abs(prices - prices @ settled.T @ settled).max() < 1e-9:
                return program.duals[:count], True

        face, scarce = LinearProgram(), np.isfinite(scarcity_prices)
        duals = face.add_columns(np.zeros(rows.shape[1]), -np.inf, np.inf)
        face.add_rows(rows, np.minimum(lower, upper), np.maximum(lower, upper))
        gaps = face.add_columns(np.zeros(scarce.sum() + 2 * count), 0.0, np.inf)
        signed = np.vstack([prices[scarce], -prices, prices])
        targets = np.concatenate([scarcity_prices[scarce], np.repeat([-floor, floor], count)])
        face.add_rows(np.hstack([signed, np.eye(len(gaps))]), targets, np.inf)
        short, above, below = np.split(gaps, [scarce.sum(), scarce.sum() + count])
        rent = -program.values[program.injections] @ prices
        for variables, cost in ((short, 1.0), (above, 1.0), (below, 1.0), (duals, rent)):
            if not len(variables):
                continue
            face.set_cost(variables, cost / max(np.abs(cost).max(), 1.0))
            if not face.solve():
                raise UndecidedError("a trial has no valid prices")
            face.keep_optimal()
        lowest, ends = prices @ face.values[duals], [0.0]
        for sense in () if self.prices_only_rise else (1, -1):
            face.set_cost(duals, sense * weights_mw @ prices)
            ends.append(face.objective if face.solve() else np.inf)
        return lowest, bool(abs(sum(ends)) <= 1e-6 * (1 + np.abs(weights_mw).sum()))

    def is_saturated(self, node: int, least_mw: Floats, most_mw: Floats) -> bool:
        """Whether a node can take no more, whatever the others take between these figures."""
        program, demand = self._feasibility
        more_mw = 10 * AT_BOUND * (np.arange(len(least_mw)) == node)
        program.set_bounds(demand, least_mw + more_mw, most_mw + 1)
        return not program.solve_within_limits()

    @cached_property
    def _feasibility(self) -> tuple[Program, Ints]:
        columns, count = self._evidence.columns, self._evidence.grid.node_count
        program = feasibility_program(self._evidence, self._base_mw * columns.firm)[0]
        return program, program.add_columns(np.zeros(count), 0.0, 0.0, -sparse.eye_array(count))

    def swing(self, trial: Trial, ends_mw: Floats, least_prices: Floats, sense: int) -> float:
        """The most that price changes can raise (+1) or lower (-1) the trial's requirement.

        That holds while each node's regular demand lies between its two `ends_mw`, and its
        price is at least as given. The change in demand is left out, to be valued at the trial's.
        """
        change_mw = ends_mw - trial.served_mw
        if self._with_rent:
            weights_mw = sense * (trial.served_mw + change_mw)
        else:  # With prices p and supply y, p·y lies between p₁·change + p·y₁ and p·(y₁ + change).
            weights_mw = sense * (trial.supplied_mw + change_mw * (sense > 0))
        # The network is convex, so Σ (change in price) x (change in supply - in demand) ≤ 0.
        # With a multiplier on that, each node is bounded alone, at a step of its supply curve.
        multiplier = (np.linalg.norm(weights_mw) + 1) / (np.linalg.norm(change_mw) + 1e-3)
        # A node that can back down no further bounds its price only if the multiplier is large.
        spare_mw = trial.taken_mw + change_mw
        needed = -weights_mw / np.where(
            (spare_mw > 1e-3) & np.isinf(least_prices), spare_mw, np.inf
        )
        multiplier = max(multiplier, 1.001 * needed.max())
        reach_mw = change_mw + weights_mw / multiplier
        most_mw, least_mw = (
            each + trial.taken_mw for each in (reach_mw.max(axis=0), reach_mw.min(axis=0))
        )
        least_prices = np.maximum(least_prices, -self._dummy_price)
        rise = np.maximum(self._price, least_prices[self._node]) - trial.prices[self._node]
        up_mw = most_mw[self._node] - self._start_mw
        down_mw = least_mw[self._node] - self._start_mw - self._size_mw
        gains = np.maximum.reduce(
            [
                (self._dummy_price - trial.prices)
                * (most_mw - np.bincount(self._node, self._size_mw, len(most_mw))),
                (least_prices - trial.prices) * least_mw,
                np.zeros(len(most_mw)),
            ]
        )
        np.maximum.at(gains, self._node, rise * np.where(rise > 0, up_mw, down_mw))
        return float(multiplier * gains.sum())

    def one_way_swing(self, trial: Trial, far_mw: Floats, sense: int) -> float:
        """The same under free exchange, towards more demand (-1) or less (+1).

        There no price falls as demand grows, so only a node with a negative weight can swing.
        """
        if not self.prices_only_rise:
            return np.inf
        if self._with_rent:
            return 0.0
        terms, contracts = self._evidence.terms, len(self._contracts)
        weights_mw = trial.supplied_mw + (far_mw - trial.served_mw) * (sense > 0)
        bound = terms.price_floor if sense > 0 else terms.price_cap
        room = sense * (trial.prices - (-sense * self._dummy_price if contracts else bound))
        return float(np.maximum(-weights_mw, 0) @ np.maximum(room, 0))
