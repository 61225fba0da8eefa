"""Rough prices for a large book, from which to tell the few orders and limits that matter.

Each step bid is given a slight slope. That makes the dual of the auction smooth, and it has only
one variable for each area and each limit in play, so a quasi-Newton method minimises it in a few
hundred passes over the book. Nothing here is published: the answer only says where to start.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, minimize

from clearing.jetra.feasible_set import FeasibleSet, Rows
from clearing.jetra.program import Optimum, Terms
from clearing.networks.dc.outages import BLOCK
from clearing.numerics.arrays import Floats
from clearing.numerics.deadline import Deadline

_SCHEDULE = ((0.2, 30), (0.1, 40), (0.05, 50), (0.03, 60), (0.02, 80), (0.02, 80))
"""For each round: half the rise of the added slope as a share of a typical price, and the steps."""
_FULL = 0.97
"""A limit without a price stays in the program only if it is at least this full."""


def estimate(feasible: FeasibleSet, terms: Terms, rows: Rows, deadline: Deadline) -> Optimum:
    """Near the optimum, but neither feasible nor optimal. Its rows are those nearly full."""
    values = np.abs(terms.value[terms.movable])
    typical_price = float(np.median(values[values > 0])) if values.any() else 1.0
    areas, node_mw = feasible.grid.area_count, _node_mw(feasible, terms)
    duals = np.zeros(areas + len(rows))
    area_scales = 1 / np.sqrt(1 + np.bincount(feasible.grid.area, node_mw))
    scales = np.append(area_scales, _row_scales(feasible, terms, rows))
    point = _SmoothDual(feasible, terms, rows, _SCHEDULE[0][0] * typical_price).responses(duals)
    for share, steps in _SCHEDULE:
        deadline.seconds_left()
        loadings = feasible.loadings(feasible.new_use(point.accepted_mw), point.controls)
        new = feasible.rows(feasible.violated(loadings, rows.limits))
        rows, scales = rows + new, np.append(scales, _row_scales(feasible, terms, new))
        dual = _SmoothDual(feasible, terms, rows, share * typical_price)
        duals = dual.minimised(np.append(duals, np.zeros(len(new))), scales, steps)
        point, slack_mw = dual.responses(duals), dual.value_and_slack(duals)[1]
        near = slack_mw[areas:] < (1 - _FULL) * np.abs(feasible.grid.capacity_mw(rows.limits))
        kept = np.append(np.ones(areas, bool), near | (duals[areas:] > 0))
        rows, duals, scales = rows[np.flatnonzero(kept[areas:])], duals[kept], scales[kept]
    return replace(point, rows=rows, shadow_prices=duals[areas:])


class _SmoothDual:
    """Its variables are each area's price, then each row's shadow price."""

    def __init__(self, feasible: FeasibleSet, terms: Terms, rows: Rows, band: float) -> None:
        self._feasible, self._terms, self.rows = feasible, terms, rows
        grid = feasible.grid
        self._middle_mw = (terms.lower_mw + terms.upper_mw) / 2
        self._middle_value = terms.value - terms.curvature * self._middle_mw
        self._half_mw = (terms.upper_mw - terms.lower_mw) / 2
        self._mw_per_price = self._half_mw / (band + terms.curvature * self._half_mw)
        lines, most_mw = grid.control_lines, self._half_mw.sum() / max(1, grid.area_count)
        # A free line may overshoot, so that its limits are found and priced like any other.
        lower = np.maximum(-2 * np.abs(grid.reverse_limit_mw[lines]) - 1, -most_mw)
        upper = np.minimum(2 * np.abs(grid.limit_mw[lines]) + 1, most_mw)
        self._control_lower = np.where(grid.free[lines], lower, grid.control_lower)
        self._control_upper = np.where(grid.free[lines], upper, grid.control_upper)
        self._control_rate = (self._control_upper - self._control_lower) / (
            2 * band * np.abs(grid.control_gain)
        )
        self._shift_flows_mw = grid.flows(np.zeros(len(grid.nodes)), np.zeros(len(lines)))

    def minimised(self, duals: Floats, scales: Floats, steps: int) -> Floats:
        def scaled(point: Floats) -> tuple[float, Floats]:
            value, slack_mw = self.value_and_slack(point * scales)
            return value, slack_mw * scales

        lower = np.where(np.arange(len(duals)) < self._feasible.grid.area_count, -np.inf, 0.0)
        found = minimize(
            scaled,
            duals / scales,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lower, np.inf),
            options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 0, "maxcor": 20},
        )
        # The dual of an infeasible book has no minimum, which the exact solve then proves.
        return found.x * scales if np.abs(found.x).max() < 1e15 else duals

    def responses(self, duals: Floats) -> Optimum:
        """The MW that each order would take, and the setting of each control, at these prices."""
        grid, rows = self._feasible.grid, self.rows
        area_prices, shadow_prices = np.split(duals, [grid.area_count])
        effects = grid.weighted_sensitivities((rows.weights.T @ shadow_prices)[:, None])
        prices = area_prices[grid.area] - effects.on_nodes[0]
        charges = self._feasible.footprints.charges(prices, *rows.reservation_prices(shadow_prices))
        accepted_mw = self._middle_value - charges
        accepted_mw *= self._mw_per_price
        accepted_mw += self._middle_mw
        np.maximum(accepted_mw, self._terms.lower_mw, out=accepted_mw)
        np.minimum(accepted_mw, self._terms.upper_mw, out=accepted_mw)
        controls = self._controls(area_prices, effects.on_controls[0])
        return Optimum(accepted_mw, controls, prices, rows, shadow_prices)

    def value_and_slack(self, duals: Floats) -> tuple[float, Floats]:
        """The Lagrangian at the responses, and its gradient: each area's and each row's slack."""
        grid, rows = self._feasible.grid, self.rows
        point = self.responses(duals)
        accepted_mw, controls = point.accepted_mw, point.controls
        use = self._feasible.new_use(accepted_mw)
        flows_mw = grid.flows(use.injections_mw, controls) - self._shift_flows_mw
        used_mw = rows.weights @ flows_mw + rows.on_gates @ use.gates_mw
        used_mw += np.einsum("ij,j->i", rows.on_options, use.options_mw)
        exports_mw = grid.incidence.T @ flows_mw[: len(grid.lines)]
        surplus_mw = np.bincount(grid.area, use.injections_mw - exports_mw)
        slack_mw = np.append(surplus_mw, rows.room_mw - used_mw)
        changes_mw = accepted_mw - self._middle_mw
        value = _area_under(self._middle_value, changes_mw, self._mw_per_price)
        value += _area_under(np.zeros(len(controls)), controls, self._control_rate)
        return value + float((duals * slack_mw).sum()), slack_mw

    def _controls(self, area_prices: Floats, congestion: Floats) -> Floats:
        grid = self._feasible.grid
        starts, ends = (grid.area[n[grid.control_lines]] for n in (grid.from_node, grid.to_node))
        gain = area_prices[ends] - area_prices[starts] - congestion
        return np.clip(gain * self._control_rate, self._control_lower, self._control_upper)


def _node_mw(feasible: FeasibleSet, terms: Terms) -> Floats:
    node_mw: Floats = abs(feasible.footprints.injections) @ (terms.upper_mw - terms.lower_mw)
    return node_mw


def _row_scales(feasible: FeasibleSet, terms: Terms, rows: Rows) -> Floats:
    """One over the root of how much bid volume each row moves: a diagonal preconditioner."""
    footprints, node_mw = feasible.footprints, _node_mw(feasible, terms)
    span_mw = terms.upper_mw - terms.lower_mw
    volumes = rows.on_gates @ (abs(footprints.gates) @ span_mw)
    option_mw = abs(footprints.options) @ span_mw
    volumes += np.einsum("ij,ij,j->i", rows.on_options, rows.on_options, option_mw)
    for first in range(0, len(rows), BLOCK):
        weights = rows.weights[first : first + BLOCK].T.toarray()
        factors = feasible.grid.weighted_sensitivities(weights).on_nodes
        factors -= np.einsum("ij,j->i", factors, node_mw)[:, None] / max(1.0, node_mw.sum())
        volumes[first : first + BLOCK] += np.einsum("ij,ij,j->i", factors, factors, node_mw)
    scales: Floats = 1 / np.sqrt(1 + volumes)
    return scales


def _area_under(value: Floats, changes: Floats, rate: Floats) -> float:
    """The sum of value·change - change²/(2·rate). What cannot move has a rate of zero."""
    falls = changes / np.maximum(rate, 1e-300)
    return float(np.einsum("i,i", value, changes) - np.einsum("i,i", falls, changes) / 2)
