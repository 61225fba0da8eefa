"""A one-auction case and its result, side by side as arrays."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from clearing.audit.columns import Columns
from clearing.audit.findings import ROUNDING, SLACK, Finding, Flags, Floats, Sparse
from clearing.audit.grid import Grid
from clearing.audit.holdings import carries, holder_and_product, way_round
from clearing.audit.outages import LimitAt, Outages
from schemas import Case, Order, Result
from schemas.day import LinkedOrder
from schemas.orders import Limit


class Day(NamedTuple):
    """The auction of which a one-period case is a period."""

    case: Case
    result: Result
    spanning: Mapping[str, Order | LinkedOrder]
    """By id, the orders that tie its periods together."""


class Evidence:
    """The arrays made from the result assume that `completeness` has found nothing missing."""

    def __init__(
        self, case: Case, result: Result, like: "Evidence | None" = None, day: Day | None = None
    ) -> None:
        self.day: Day | None = like.day if like else day
        self.case, self.result, self.terms = case, result, case.terms
        self.model = case.terms.model_on(case.network)
        self.grid: Grid = like.grid if like else Grid(case.network)
        self.outages: Outages = like.outages if like else Outages(self.grid)
        design = case.terms.design
        curtails = design == "uppo" or (design == "standard" and bool(result.curtailed))
        self.columns: Columns = (
            like.columns
            if like
            else Columns(case, self.grid, curtails, day.spanning if day else ())
        )
        self.trusted: list[Finding] = []
        """What the checks so far could not prove."""
        self.omitted: set[str] = (
            like.omitted if like else Result.model_fields.keys() - result.model_fields_set
        )
        """The fields that the result was given without, even if they were rebuilt since."""

    def with_awards(self, awards: dict[str, float]) -> "Evidence":
        return Evidence(self.case, self.result.model_copy(update={"awards": awards}), self)

    @property
    def is_linked(self) -> bool:
        """Whether other periods' orders, or reserves, have a say in its prices."""
        day = self.day
        return self.is_relaxed or bool(day and (day.spanning or day.case.has_joint_reserves))

    @property
    def is_relaxed(self) -> bool:
        """Whether its prices are a relaxation's, and so need not support its awards."""
        return self.day is not None and self.terms.prices_from == "relaxation"

    @cached_property
    def scheduled(self) -> Flags:
        """By column: it is the schedule of a linked order, whose quantity is a rounded award."""
        scheduled = np.zeros(len(self.columns.products), np.bool_)
        if self.day and self.day.spanning:
            scheduled[: len(self.columns.ids)] = [
                each in self.day.spanning for each in self.columns.ids
            ]
        return scheduled

    def trust(self, check: str, claim: str) -> None:
        self.trusted.append(Finding(check, "result", claim))

    def noticed(self, code: str) -> bool:
        return any(notice.code == code for notice in self.result.notices)

    def by_node(self, values: Mapping[str, float] | None) -> Floats:
        return listed(values, self.grid.node_ids)

    def by_element(self, values: Mapping[str, float] | None) -> Floats:
        return listed(values, self.grid.element_ids)

    def by_column(self, values: Mapping[str, float] | None) -> Floats:
        held = np.zeros(len(self.case.holdings))
        return np.concatenate([listed(values, self.columns.ids), held])

    def find(self, limit: Limit) -> LimitAt | None:
        return self.outages.find(limit.element, limit.direction, limit.contingency)

    @cached_property
    def prices(self) -> Floats:
        return self.by_node(self.result.prices)

    @cached_property
    def loads_mw(self) -> Floats:
        """The published flows, by element."""
        return self.by_element(self.result.flows)

    @property
    def flows_mw(self) -> Floats:
        return self.loads_mw[: self.grid.line_count]

    @cached_property
    def awards_mw(self) -> Floats:
        """As published, followed by what each holding keeps on the network in every period."""
        columns = self.columns
        held_mw = columns.quantity_mw * ~columns.partial
        return np.where(columns.held, held_mw, self.by_column(self.result.awards))

    @cached_property
    def accepted_mw(self) -> Floats:
        """The awards, with a full one restored to every digit of the order's quantity."""
        full = np.abs(self.awards_mw - self.columns.quantity_mw) <= ROUNDING
        return np.where(full & (self.awards_mw > 0), self.columns.quantity_mw, self.awards_mw)

    @cached_property
    def order_prices(self) -> Floats:
        prices = self.by_column(self.result.order_prices)
        prices[self.columns.held] = self.result.held_prices
        return prices

    @cached_property
    def margin(self) -> Floats:
        """What each order would gain from one more MW at its clearing price."""
        columns = self.columns
        return columns.sign * (columns.price + columns.slope * self.accepted_mw - self.order_prices)

    @cached_property
    def margin_blur(self) -> Floats:
        return SLACK + np.abs(self.columns.slope) * SLACK + 1e-10 * np.abs(self.order_prices)

    @cached_property
    def marginal(self) -> Flags:
        return ~self.columns.firm & (np.abs(self.margin) <= self.margin_blur)

    @cached_property
    def blur_mw(self) -> Floats:
        """How far rounding may have moved each award: one at a bound has not moved at all."""
        accepted_mw, quantity_mw = self.accepted_mw, self.columns.quantity_mw
        exact = ((accepted_mw == 0) & (quantity_mw > ROUNDING)) | (accepted_mw == quantity_mw)
        return np.where(self.marginal | ~exact | self.scheduled, ROUNDING, 0.0)

    def injected_by(self, accepted_mw: Floats) -> Floats:
        """Net injections by node. Options reserve capacity but inject nothing."""
        columns = self.columns
        bought_mw = columns.sign * accepted_mw * ~columns.is_type("option")
        return np.asarray(-(columns.paths.T @ bought_mw))

    @cached_property
    def injected_mw(self) -> Floats:
        return self.injected_by(self.accepted_mw) + self.standing_mw

    def period_awards_mw(self) -> Iterator[Floats]:
        """For each set of holdings in `Columns.by_period`: their MW, by column."""
        for held in self.columns.by_period:
            mw = np.zeros(len(self.columns.products))
            mw[held] = self.columns.quantity_mw[held]
            yield mw

    @cached_property
    def standing_mw(self) -> Floats:
        """By node: the net injection of holdings that cover only some periods of a strip.

        It is the same for an area in every period, and is placed at the area's reference node.
        """
        grid = self.grid
        if not self.columns.by_period[0]:
            return np.zeros(grid.node_count)
        injected_mw = self.injected_by(next(self.period_awards_mw()))
        return np.asarray(np.bincount(grid.references(grid.area), injected_mw, grid.node_count))

    @cached_property
    def injected_blur_mw(self) -> Floats:
        return np.asarray(abs(self.columns.paths).T @ (self.blur_mw + 1e-13 * self.accepted_mw))

    @cached_property
    def renewed_mw(self) -> Floats:
        """By column, as a mean over the periods: the MW that replace a position bought back."""
        case, columns = self.case, self.columns
        periods = np.array(case.terms.periods or [""], object)
        held_mw: dict[Hashable, Floats] = defaultdict(lambda: np.zeros(len(periods)))
        for each in () if carries(case) else case.holdings:
            covered = np.ones(len(periods)) if each.period is None else periods == each.period
            own_mw = way_round(each) * each.quantity * covered
            held_mw[holder_and_product(each, either_way=True)] += own_mw
        mean_mw = np.zeros(len(columns.products))
        for at in sorted(np.flatnonzero(columns.minimum_mw).tolist(), key=columns.ids.__getitem__):
            order = case.orders[at]
            left_mw = held_mw[holder_and_product(order, either_way=True)]
            way = way_round(order) * columns.sign[at]
            used_mw = np.clip(way * left_mw, 0, max(self.awards_mw[at], 0))
            left_mw -= way * used_mw
            mean_mw[at] = used_mw.mean()
        return mean_mw

    @cached_property
    def starved(self) -> Flags:
        """By node: its island, or a part that is shut off, has no order to pay for more losses."""
        grid, island = self.grid, self.grid.island
        if self.model == "dc" or not self.noticed("no_energy_for_losses"):
            return np.zeros(len(island), np.bool_)
        traded_mw = self.injected_by(self.accepted_mw * ~self.columns.held)
        if self.model == "ac":
            # Energy to spare is no help to lines that lack reactive power.
            traded_mw -= np.maximum(self.by_node(self.result.burnt), 0)
        shut = (grid.limits_mw == 0).any(axis=0)
        shut[[limit.element for limit in self.binding]] = True
        part = grid.components(~(shut & (np.abs(self.loads_mw) <= SLACK))[: grid.line_count])
        unpaid = np.bincount(part, traded_mw - self.injected_blur_mw) <= SLACK
        return np.isin(island, island[unpaid[part]])

    @cached_property
    def binding(self) -> list[LimitAt]:
        return [limit for each in self.result.binding if (limit := self.find(each))]

    @cached_property
    def shadow_prices(self) -> Floats:
        """The shadow price of each limit in `binding`."""
        return np.array([each.shadow_price for each in self.result.binding], np.float64)

    @cached_property
    def binding_weights(self) -> Sparse:
        return self.outages.weights_of(self.binding)

    @cached_property
    def shift_degrees(self) -> Floats:
        """By line: the auction's choice where it has one, else the network's."""
        degrees = self.grid.of_lines("phase_shift")
        for name, chosen in (self.result.phase_shifts or {}).items():
            degrees[self.grid.element_at[name]] = chosen
        return degrees


def listed(values: Mapping[str, float] | None, ids: list[str], absent: float = 0.0) -> Floats:
    """The values in the order of the ids."""
    if not values:
        return np.full(len(ids), absent)
    return np.fromiter(map(values.get, ids, repeat(absent)), np.float64, len(ids))
