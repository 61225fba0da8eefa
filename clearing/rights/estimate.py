"""Rough prices for a large book, from which to tell the few orders and limits that matter.

Each step bid is given a slight slope. That makes the dual of the auction smooth, and it has only
one variable for each area and each limit in play, so a quasi-Newton method minimises it in a few
hundred passes over the book. Nothing here is published: the answer only says where to start.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from clearing.arrays import Floats
from clearing.grid.outages import BLOCK
from clearing.rights.program import Deadline, Terms
from clearing.rights.space import Rows, Space

_SCHEDULE = ((0.2, 30), (0.1, 40), (0.05, 50), (0.03, 60), (0.02, 80), (0.02, 80))
"""For each round: half the rise of the added slope as a share of a typical price, and the steps."""
_FULL = 0.97
"""A limit without a price stays in the program only if it is at least this full."""


@dataclass(frozen=True)
class Estimate:
    charges: Floats
    rows: Rows


def estimate(space: Space, terms: Terms, rows: Rows, deadline: Deadline) -> Estimate:
    values = np.abs(terms.value[terms.movable])
    typical_price = float(np.median(values[values > 0])) if values.any() else 1.0
    duals = np.zeros(space.grid.area_count + len(rows))
    dual = _SmoothDual(space, terms, rows, _SCHEDULE[0][0] * typical_price)
    for share, steps in _SCHEDULE:
        deadline.seconds_left()
        accepted_mw, controls, _ = dual.responses(duals)
        loadings = space.loadings(space.new_use(accepted_mw), controls)
        new = space.rows(space.violated(loadings, dual.rows.limits))
        dual = dual.extended(new, share * typical_price)
        duals = dual.minimised(np.append(duals, np.zeros(len(new))), steps)
    areas, rows = space.grid.area_count, dual.rows
    slack_mw = dual.value_and_slack(duals)[1][areas:]
    near = slack_mw < (1 - _FULL) * np.abs(space.grid.capacity_mw(rows.limits))
    return Estimate(dual.responses(duals)[2], rows[np.flatnonzero(near | (duals[areas:] > 0))])


class _SmoothDual:
    """Its variables are each area's price, then each row's shadow price."""

    def __init__(
        self, space: Space, terms: Terms, rows: Rows, band: float, scales: Floats | None = None
    ) -> None:
        self._space, self._terms, self.rows = space, terms, rows
        grid = space.grid
        self._middle_mw = (terms.lower_mw + terms.upper_mw) / 2
        self._middle_value = terms.value - terms.curvature * self._middle_mw
        self._half_mw = (terms.upper_mw - terms.lower_mw) / 2
        self._mw_per_price = self._half_mw / (band + terms.curvature * self._half_mw)
        lines, most_mw = grid.control_lines, self._half_mw.sum() / max(1, grid.area_count)
        lower = np.maximum(-grid.reverse_limit_mw[lines], -most_mw)
        upper = np.minimum(grid.limit_mw[lines], most_mw)
        self._control_lower = np.where(grid.free[lines], lower, grid.control_lower)
        self._control_upper = np.where(grid.free[lines], upper, grid.control_upper)
        self._control_rate = (self._control_upper - self._control_lower) / (
            2 * band * np.abs(grid.control_gain)
        )
        self._shift_flows_mw = grid.flows(np.zeros(len(grid.nodes)), np.zeros(len(lines)))
        if scales is None:
            areas = np.bincount(grid.area, self._node_mw())
            scales = np.append(1 / np.sqrt(1 + areas), self._row_scales(rows))
        self._scales = scales

    def extended(self, new: Rows, band: float) -> "_SmoothDual":
        scales = np.append(self._scales, self._row_scales(new))
        return _SmoothDual(self._space, self._terms, self.rows + new, band, scales)

    def minimised(self, duals: Floats, steps: int) -> Floats:
        def scaled(point: Floats) -> tuple[float, Floats]:
            value, slack_mw = self.value_and_slack(point * self._scales)
            return value, slack_mw * self._scales

        lower = np.where(np.arange(len(duals)) < self._space.grid.area_count, -np.inf, 0.0)
        found = minimize(
            scaled,
            duals / self._scales,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lower, np.inf),
            options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 0, "maxcor": 20},
        )
        # The dual of an infeasible book has no minimum, which the exact solve then proves.
        return found.x * self._scales if np.abs(found.x).max() < 1e15 else duals

    def responses(self, duals: Floats) -> tuple[Floats, Floats, Floats]:
        """The MW that each order would take, the controls, and the charges that they face."""
        grid, rows = self._space.grid, self.rows
        area_prices, shadow_prices = np.split(duals, [grid.area_count])
        effects = grid.weighted_sensitivities((rows.weights.T @ shadow_prices)[:, None])
        prices = area_prices[grid.area] - effects.on_nodes[0]
        charges = self._space.footprints.charges(prices, *rows.reservation_prices(shadow_prices))
        accepted_mw = self._middle_value - charges
        accepted_mw *= self._mw_per_price
        accepted_mw += self._middle_mw
        np.maximum(accepted_mw, self._terms.lower_mw, out=accepted_mw)
        np.minimum(accepted_mw, self._terms.upper_mw, out=accepted_mw)
        return accepted_mw, self._controls(area_prices, effects.on_controls[0]), charges

    def value_and_slack(self, duals: Floats) -> tuple[float, Floats]:
        """The Lagrangian at the responses, and its gradient: each area's and each row's slack."""
        grid, rows = self._space.grid, self.rows
        accepted_mw, controls, _ = self.responses(duals)
        use = self._space.new_use(accepted_mw)
        flows_mw = grid.flows(use.injections_mw, controls) - self._shift_flows_mw
        used_mw = rows.weights @ flows_mw + rows.on_gates @ use.gates_mw
        used_mw += np.einsum("ij,j->i", rows.on_options, use.options_mw)
        exports_mw = grid.incidence.T @ flows_mw[: len(grid.lines)]
        surplus_mw = np.bincount(grid.area, use.injections_mw - exports_mw)
        slack_mw = np.append(surplus_mw, rows.room_mw - used_mw)
        moves_mw = accepted_mw - self._middle_mw
        value = _area_under(self._middle_value, moves_mw, self._mw_per_price)
        value += _area_under(np.zeros(len(controls)), controls, self._control_rate)
        return value + float((duals * slack_mw).sum()), slack_mw

    def _controls(self, area_prices: Floats, congestion: Floats) -> Floats:
        grid = self._space.grid
        starts, ends = (grid.area[n[grid.control_lines]] for n in (grid.from_node, grid.to_node))
        gain = area_prices[ends] - area_prices[starts] - congestion
        return np.clip(gain * self._control_rate, self._control_lower, self._control_upper)

    def _node_mw(self) -> Floats:
        node_mw: Floats = abs(self._space.footprints.injections) @ self._half_mw
        return node_mw

    def _row_scales(self, rows: Rows) -> Floats:
        """One over the root of how much bid volume each row moves: a diagonal preconditioner."""
        footprints, node_mw = self._space.footprints, self._node_mw()
        volumes = rows.on_gates @ (abs(footprints.gates) @ self._half_mw)
        option_mw = abs(footprints.options) @ self._half_mw
        volumes += np.einsum("ij,ij,j->i", rows.on_options, rows.on_options, option_mw)
        for first in range(0, len(rows), BLOCK):
            weights = rows.weights[first : first + BLOCK].T.toarray()
            factors = self._space.grid.weighted_sensitivities(weights).on_nodes
            mean = np.einsum("ij,j->i", factors, node_mw) / max(1.0, node_mw.sum())
            factors = factors - mean[:, None]
            volumes[first : first + BLOCK] += np.einsum("ij,ij,j->i", factors, factors, node_mw)
        scales: Floats = 1 / np.sqrt(1 + volumes)
        return scales


def _area_under(value: Floats, moves: Floats, rate: Floats) -> float:
    """The sum of value·move - move²/(2·rate). What cannot move has a rate of zero."""
    falls = moves / np.maximum(rate, 1e-300)
    return float(np.einsum("i,i", value, moves) - np.einsum("i,i", falls, moves) / 2)
