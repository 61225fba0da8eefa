"""Proofs that a scarce zone keeps its scarcity price along the rest of the demand curve.

A zone is *saturated* if it cannot be served one more MW, however the other zones' demand grows.
Any higher price is then valid there, so rule 4 always reaches its scarcity price. Without this the
bounds for a meshed network must allow that price to collapse, and can rule out almost nothing.
"""

from functools import cached_property

import numpy as np

from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Floats
from clearing.standard.dispatch import Dispatcher
from clearing.standard.rows import NetworkRows
from clearing.standard.steps import Steps, sum_by
from clearing.uppo.demand import Demand
from clearing.uppo.trials import Trial, Trials


class Saturation:
    def __init__(self, demand: Demand, trials: Trials) -> None:
        self._demand, self._trials = demand, trials
        self._from = np.full(len(demand.scarcity_price), len(demand) + 1)
        """By node: the boundary from which it is known to be saturated."""

    def least_prices(self, boundary: int) -> Floats:
        """By node, in every feasible trial from this boundary on."""
        return np.where(self._from <= boundary, self._demand.scarcity_price, -np.inf)

    def learn(self, boundary: int, trial: Trial) -> None:
        """Try the proof for each zone whose price in this trial is its scarcity price."""
        demand = self._demand
        at_scarcity_price = (
            np.abs(trial.prices - demand.scarcity_prices(boundary)) <= 1e3 * DUST_PRICE
        )
        for node in np.flatnonzero(at_scarcity_price & (self._from > boundary)).tolist():
            tries = (int(demand.scarce_from[node]), boundary)
            self._from[node] = next((k for k in tries if self._holds(node, k)), self._from[node])

    def _holds(self, node: int, boundary: int) -> bool:
        rows, demand = self._rows, self._demand
        least_mw, most_mw = demand.served_mw(boundary), demand.served_mw(len(demand)) + 1
        least_mw[node] += 10 * DUST_MW
        rows.lower[rows.loads] = least_mw[rows.load_nodes]
        rows.upper[rows.loads] = most_mw[rows.load_nodes]
        return self._feasibility.solve() is None

    @cached_property
    def _rows(self) -> NetworkRows:
        return self._trials.new_rows()

    @cached_property
    def _feasibility(self) -> Dispatcher:
        """Each zone's whole supply curve is one step that costs nothing."""
        zonal = self._trials.zonal
        nodes, free = np.arange(len(zonal.base_mw)), 0 * zonal.base_mw
        size_mw = sum_by(zonal.node, zonal.quantity_mw, len(nodes))
        return Dispatcher(self._rows, Steps(zonal.base_mw, nodes, size_mw, free, free, nodes), 0.0)
