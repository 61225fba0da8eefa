"""Trial solutions: the standard auction with regular demand fixed at a point of its curve."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from clearing.networks.dc import Grid
from clearing.numerics.arrays import DUST_MW, Floats, Sparse
from clearing.standard.alternative_optima import Redispatch, farthest_redispatch, price_dust
from clearing.standard.dispatch import Dispatcher
from clearing.standard.pricing import lowest_duals
from clearing.standard.rows import NetworkRows
from clearing.standard.steps import Steps, sum_by
from clearing.uppo.demand import Demand
from schemas import Auction, ClearingError

_DUMMY_PRICE_FACTOR = 1000


@dataclass(frozen=True)
class Trial:
    """A dispatch for `volume_mw` of regular demand, and prices that support it."""

    volume_mw: float
    worth: float
    """The value of the regular bids served."""
    welfare: float
    """Up to a constant that is the same in every trial."""
    requirement: float
    """What equation 7a or 7b asks the regular buyers to pay in all."""
    feasible: bool
    """False if it needs a dummy. Its prices still give bounds, but it cannot be the answer."""
    prices: Floats
    duals: Floats
    point: Floats
    served_mw: Floats
    """Regular demand, by node."""
    taken_mw: Floats

    def imbalance(self, uniform_price: float) -> float:
        """The left side of equation 7a or 7b."""
        return uniform_price * self.volume_mw - self.requirement


class Trials:
    """Solves trials on one warm program. Regular demand is a load that each trial sets."""

    def __init__(
        self, auction: Auction, grid: Grid, paths: Sparse | None, zonal: Steps, demand: Demand
    ) -> None:
        """`zonal` holds the orders that clear at zonal prices, and `paths` their contracts'."""
        self.count, self.zonal = 0, zonal
        self.likely_price = demand.price_without_network(zonal, auction.price_floor)
        self.new_rows = partial(NetworkRows, grid, np.unique(demand.node), paths)
        self.rows = self.new_rows()
        self._total_row = self.rows.equalities - 1
        """The row that sums regular demand. Its dual is the cost of one more MW of a level."""
        self._auction, self._demand = auction, demand
        dummy_price = _DUMMY_PRICE_FACTOR * max(auction.price_cap, -auction.price_floor, 1.0)
        self.prices_only_rise = grid.exchanges_freely and _keep_prices_rising(auction, paths)
        """Whether no zone's price can fall as demand grows."""
        self.has_dummies = not self.prices_only_rise or _must_trade(grid, zonal, demand)
        self.steps = _with_dummies(zonal, demand, dummy_price) if self.has_dummies else zonal
        self._count_max = 1000 + 10 * (len(self.steps.node) + len(demand))
        self._dummies = np.flatnonzero(self.steps.column < 0)
        self._dummies_idle_mw = (self.steps.quantity_mw * (self.steps.price < 0))[self._dummies]
        self._dispatcher = Dispatcher(self.rows, self.steps, self.likely_price)

    def at_boundary(self, boundary: int) -> Trial:
        served_mw = self._demand.served_mw(boundary)
        self._set_demand(served_mw, served_mw, -np.inf, np.inf)
        return self._solve(boundary, self._demand.volume_mw[boundary], self._demand.worth[boundary])

    def in_level(self, level: int, volume_mw: float) -> Trial:
        """The level's bids share what is left of this volume, the cheapest zones first."""
        demand = self._demand
        self._set_demand(demand.served_mw(level), demand.served_mw(level + 1), volume_mw, volume_mw)
        extra = demand.level_price[level] * (volume_mw - demand.volume_mw[level])
        return self._solve(level, volume_mw, demand.worth[level] + extra)

    def entering(self, level: int, boundary: Trial, direction: int) -> Trial:
        """A boundary's trial, read as the start (+1) or the end (-1) of the level next to it."""
        prices = boundary.prices[self._demand.nodes_of(level)]
        duals = boundary.duals.copy()
        duals[self._total_row] = prices.min() if direction > 0 else prices.max()
        return replace(boundary, duals=duals)

    def follow(self, level: int, trial: Trial, direction: int) -> Trial:
        """Go up (+1) or down (-1) the level for as long as this trial's prices hold."""
        rows, steps, point, demand = self.rows, self.steps, trial.point, self._demand
        dust = price_dust(trial.duals)
        # What is partly taken is marginal, however far round-off has moved its zone's price.
        partly = (trial.taken_mw > DUST_MW) & (trial.taken_mw < steps.quantity_mw - DUST_MW)
        marginal = np.flatnonzero(partly | (np.abs(steps.price - trial.prices[steps.node]) <= dust))
        taken_mw = trial.taken_mw[marginal]
        cost, nodes = trial.duals[self._total_row], np.unique(demand.nodes_of(level))
        least_mw, most_mw = (demand.served_mw(k) - trial.served_mw for k in (level, level + 1))
        partly = (least_mw < -DUST_MW) & (most_mw > DUST_MW)
        nodes = nodes[(partly | (np.abs(trial.prices - cost) <= dust))[nodes]]
        loads = rows.loads[np.searchsorted(rows.load_nodes, nodes)]
        variable = np.concatenate([steps.node[marginal], loads, [rows.variable_count - 1]])
        lower = np.concatenate([-taken_mw, least_mw[nodes], [-np.inf]])
        upper = np.concatenate([steps.quantity_mw[marginal] - taken_mw, most_mw[nodes], [np.inf]])
        redispatch = Redispatch(variable, np.ones(len(variable)), lower, upper)
        change_mw, moved = farthest_redispatch(rows, point, trial.duals, redispatch, direction)

        all_taken_mw, price = trial.taken_mw.copy(), demand.level_price[level]
        all_taken_mw[marginal] += change_mw[: len(marginal)]
        return replace(
            trial,
            volume_mw=trial.volume_mw + change_mw[-1],
            worth=trial.worth + price * change_mw[-1],
            welfare=trial.welfare + (price - cost) * change_mw[-1],
            requirement=trial.requirement + cost * change_mw[-1],
            point=moved,
            served_mw=self._served_mw(moved),
            taken_mw=all_taken_mw,
        )

    def _served_mw(self, point: Floats) -> Floats:
        return sum_by(self.rows.load_nodes, point[self.rows.loads], self.rows.curve_count)

    def _set_demand(self, least_mw: Floats, most_mw: Floats, *total_mw: float) -> None:
        rows = self.rows
        rows.lower[rows.loads] = least_mw[rows.load_nodes]
        rows.upper[rows.loads] = most_mw[rows.load_nodes]
        rows.lower[-1], rows.upper[-1] = total_mw

    def _solve(self, boundary: int, volume_mw: float, worth: float) -> Trial:
        self.count += 1
        if self.count > self._count_max:
            raise ClearingError("solver_failed", "round-off keeps the search from advancing")
        rows, dispatch = self.rows, self._dispatcher.solve()
        if dispatch is None:
            raise ClearingError("solver_failed", "a trial is infeasible even with its dummies")
        duals = lowest_duals(
            rows,
            dispatch,
            self._auction.price_floor,
            self._demand.scarcity_prices(boundary)[: rows.node_count],
        )
        prices = rows.values(duals)[: rows.curve_count]
        if self._auction.cost_recovery == "generation":
            requirement = prices @ dispatch.point[: rows.curve_count]
        else:
            requirement = prices[rows.load_nodes] @ dispatch.point[rows.loads]
        used_mw = dispatch.taken_mw.copy()
        used_mw[self._dummies] -= self._dummies_idle_mw
        feasible = bool((np.abs(used_mw[self._dummies]) <= DUST_MW).all())
        used_mw[self._dummies] *= not feasible
        return Trial(
            volume_mw=float(volume_mw),
            worth=float(worth),
            welfare=float(worth - (self.steps.price * used_mw).sum()),
            requirement=float(requirement),
            feasible=feasible,
            prices=prices,
            duals=duals,
            point=dispatch.point,
            served_mw=self._served_mw(dispatch.point),
            taken_mw=dispatch.taken_mw,
        )


def _keep_prices_rising(auction: Auction, paths: Sparse | None) -> bool:
    """A contract between two zones acts as one more line. One with a hub ties prices as loops do.

    The bounds under 7a value a contract at its path's price, and that can fall either way.
    """
    if paths is None:
        return True
    between_zones = (np.diff(paths.indptr) == 2) & (paths.sum(axis=0) == 0)
    return bool(between_zones.all()) and auction.cost_recovery != "generation"


def _must_trade(grid: Grid, zonal: Steps, demand: Demand) -> bool:
    """Whether some zone cannot stand alone. If all can, every trial has a feasible point."""
    most_mw = zonal.base_mw + sum_by(zonal.node, zonal.quantity_mw, len(demand.scarcity_price))
    forced = (grid.limit_mw < 0).any() or (grid.reverse_limit_mw < 0).any()
    return bool(forced or (zonal.base_mw > 0).any() or (most_mw < -DUST_MW).any())


def _with_dummies(zonal: Steps, demand: Demand, price: float) -> Steps:
    """Give each zone a dummy buyer and a dummy seller, at prices far beyond any order's.

    Every trial then has a solution, and one that uses a dummy is infeasible in truth.
    """
    nodes = np.arange(len(zonal.base_mw))
    ample_mw = np.ceil(demand.volume_mw[-1] + 1)
    curve = np.searchsorted(zonal.node, np.append(nodes, len(nodes)))
    ends = np.column_stack([curve[:-1], curve[1:]]).ravel()
    return Steps(
        base_mw=zonal.base_mw - ample_mw,
        node=np.insert(zonal.node, ends, np.repeat(nodes, 2)),
        quantity_mw=np.insert(zonal.quantity_mw, ends, ample_mw),
        price=np.insert(zonal.price, ends, np.tile([-price, price], len(nodes))),
        slope=np.insert(zonal.slope, ends, 0.0),
        column=np.insert(zonal.column, ends, -1),
    )
