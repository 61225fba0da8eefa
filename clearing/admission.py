"""What an auction admits. `clear` and the sequencer refuse the same things by the same names."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from clearing.book import Book, total_weight
from clearing.networks.dc import Grid
from clearing.numerics.arrays import Flags
from schemas import Auction, InputError, Network, Order
from schemas.book import periods_of
from schemas.orders import Limit, Point

_TYPES = {
    "standard": {"energy", "reactive", "bilateral"},
    "uppo": {"energy", "bilateral"},
    "charges": {"energy", "bilateral"},
    "jetra": {"energy", "reactive", "bilateral", "obligation", "option", "flowgate"},
}


def check_auction(auction: Auction, network: Network) -> None:
    """Refuse terms that do not go together, or do not go with this network."""
    name, design, model = f"auction {auction.id!r}", auction.design, auction.model_on(network)
    if design in ("uppo", "charges") and model != "dc":
        message = f"{name}: the design {design} needs the model dc, and this is {model}"
        raise InputError("model_not_allowed", message)
    if design in ("uppo", "charges") and auction.stage == "forward":
        raise InputError("stage_not_allowed", f"{name}: {design} cannot be a forward round")
    if auction.announced is not None and design != "charges":
        raise InputError("charges_not_allowed", f"{name}: only the design charges announces any")
    if auction.price_rule == "midpoint" and auction.cannot_link_on(network):
        cause = "the price rule midpoint is for standard and jetra on a dc grid, and not forward"
        raise InputError("price_rule_not_allowed", f"{name}: {cause}")
    if auction.prices_from and (auction.cannot_link_on(network) or not auction.makes_whole):
        cause = auction.cannot_link_on(network) or "its commitment_pricing is no_loss"
        message = f"{name}: prices_from is for a day under make_whole, and {cause}"
        raise InputError("prices_from_not_allowed", message)
    for line in network.lines if model == "ac" else ():
        if line.reactance is not None and min(line.limits_mw) < 0:
            cause = "under ac that is in MVA, so force the flow with a constraint instead"
            message = f"{name}: line {line.id!r} has a negative limit, but {cause}"
            raise InputError("model_not_allowed", message)
    if model == "ac" and network.contingencies:
        raise InputError("model_not_allowed", f"{name}: the model ac takes no contingencies")


def price_fault(auction: Auction, *prices: float | None) -> str | None:
    """Why the first of these prices that is beyond the floor or the cap is refused."""
    floor, cap = auction.price_floor, auction.price_cap
    for price in prices:
        if price is not None and not floor <= price <= cap:
            return f"its price {price:g} lies outside the auction's bounds, {floor:g} to {cap:g}"
    return None


class Admission:
    """The checks that one auction, on one network, makes of each order."""

    def __init__(self, auction: Auction, grid: Grid) -> None:
        self._auction = auction
        self._grid = grid
        self._periods = set(auction.periods)
        self._model = auction.model_on(grid.network)

    def check(self, order: Order) -> None:
        """Raise an InputError that names the order and the cause, or return."""
        self._check_terms(order)
        self._check_periods(order)
        if order.node is not None:
            self._nodes(order, order.node)
        elif order.type == "flowgate":
            own = Limit.model_construct(
                **{name: getattr(order, name) for name in Limit.model_fields}
            )
            for limit in order.portfolio or (own,):
                self._check_flowgate(order, limit)
        else:
            self._check_path(order)

    def check_book(self, book: Book) -> None:
        """Check every submitted order. Plain energy, the bulk of most books, is checked at once."""
        auction, suspect = self._auction, ~book.is_type("energy")
        end = book.price + book.slope * book.quantity_mw
        suspect |= np.minimum(book.price, end) < auction.price_floor
        suspect |= np.maximum(book.price, end) > auction.price_cap
        suspect |= (book.minimum_mw > 0) | ((book.slope != 0) & (auction.design == "uppo"))
        suspect |= book.mvar_per_mw != 0
        if auction.stage == "real_time":
            suspect |= book.virtual
        elif auction.design == "jetra" and self._grid.island.max() == 0:
            # On one island an obligation can only fail by an unknown node, which `paths` refuses.
            suspect &= ~(book.is_type("obligation") & (book.paths.nnz > 0))
        if book.named_periods and (len(self._periods) != 1 or book.named_periods != self._periods):
            suspect[:] = True
        for column in np.flatnonzero(suspect & ~book.held).tolist():
            self.check(book.orders[column])

    def _check_periods(self, order: Order) -> None:
        """In a day an order names its period or periods. Elsewhere it may name the only one."""
        auction = self._auction
        named = periods_of(order)
        if not named and auction.is_day:
            cause = f"auction {auction.id!r} has several periods, and the order names none"
            raise _refusal("period_missing", order, cause)
        if unknown := [name for name in named if name not in self._periods]:
            cause = f"auction {auction.id!r} has no period {unknown[0]!r}"
            raise _refusal("unknown_period", order, cause)
        in_strip = auction.stage == "forward" and len(auction.periods) > 1
        if len(named) > 1 or (named and in_strip):
            if cause_against := auction.cannot_link_on(self._grid.network):
                raise _refusal("linked_order_not_allowed", order, cause_against)
            if order.type not in ("energy", "bilateral"):
                cause = "only energy and bilateral schedules may span periods"
                raise _refusal("linked_order_not_allowed", order, cause)
        if order.min_quantity and auction.is_day and not auction.makes_whole:
            cause = "under no_loss nothing is made whole, so send it as a block with a min_ratio"
            raise _refusal("min_quantity_not_allowed", order, cause)

    def _check_terms(self, order: Order) -> None:
        auction, design = self._auction, self._auction.design
        if order.type not in _TYPES[design]:
            raise _refusal("type_not_allowed", order, f"{design} does not trade {order.type}")
        if (order.type == "reactive" or order.mvar_per_mw) and self._model != "ac":
            raise _refusal("type_not_allowed", order, "reactive power needs the model ac")
        if order.type == "option" and self._model != "dc":
            cause = f"options need a linear network, and the model is {self._model}"
            raise _refusal("option_needs_linear_network", order, cause)
        financial = order.virtual or order.type in ("obligation", "option", "flowgate")
        if financial and auction.stage == "real_time":
            cause = "real time takes only physical energy and bilateral schedules"
            raise _refusal("not_physical", order, cause)
        if order.min_quantity and design in ("uppo", "charges"):
            raise _refusal("min_quantity_not_allowed", order, f"{design} has no min_quantity")
        if design == "uppo" and order.price_end not in (None, order.price):
            raise _refusal("price_end_not_allowed", order, "uppo has no price_end")
        if order.type == "energy" and (fault := price_fault(auction, order.price, order.price_end)):
            raise _refusal("price_out_of_bounds", order, fault)

    def _nodes(self, order: Order, point: Point | None) -> list[int]:
        names: Iterable[str] = [point] if isinstance(point, str) else point or ()
        try:
            return [self._grid.node_index[name] for name in names]
        except KeyError as unknown:
            raise _refusal("unknown_node", order, f"there is no node {unknown}") from None

    def _check_path(self, order: Order) -> None:
        nodes = self._nodes(order, order.source) + self._nodes(order, order.sink)
        if (
            order.type == "option"
            and abs(total_weight(order.source) - total_weight(order.sink)) > 1e-9
        ):
            cause = "an option's source and sink weights must have the same sum"
            raise _refusal("option_not_balanced", order, cause)
        for node in nodes[1:]:
            if self._area[node] == self._area[nodes[0]]:
                continue
            ends = f"{self._grid.node_ids[nodes[0]]!r} and {self._grid.node_ids[node]!r}"
            if self._grid.island[node] != self._grid.island[nodes[0]]:
                raise _refusal("between_islands", order, f"no line joins the islands of {ends}")
            if order.type == "option":
                cause = f"options need reactances, and only freely chosen flows join {ends}"
                raise _refusal("option_needs_linear_network", order, cause)

    @cached_property
    def _area(self) -> list[int]:
        return [*self._grid.area.tolist()]

    @cached_property
    def _has_limit(self) -> dict[str, Flags]:
        grid = self._grid
        return {
            "forward": np.isfinite(grid.limit_mw),
            "reverse": np.isfinite(grid.reverse_limit_mw),
        }

    @cached_property
    def _outages(self) -> set[str]:
        return set(self._grid.outages.ids)

    def _check_flowgate(self, order: Order, limit: Limit) -> None:
        element = self._grid.element_index.get(limit.element)
        if element is None:
            cause = f"there is no line or constraint {limit.element!r}"
            raise _refusal("unknown_element", order, cause)
        if not self._has_limit[limit.direction][element]:
            cause = f"{limit.element!r} has no {limit.direction} limit to hold a right on"
            raise _refusal("no_such_limit", order, cause)
        if limit.contingency is None:
            return
        if limit.contingency not in self._outages:
            cause = f"the contingency {limit.contingency!r} is unknown, or splits the grid"
            raise _refusal("unknown_contingency", order, cause)
        if element >= len(self._grid.lines):
            cause = f"the constraint {limit.element!r} holds only before outages"
            raise _refusal("no_such_limit", order, cause)


def _refusal(code: str, order: Order, cause: str) -> InputError:
    return InputError(code, f"order {order.id!r} is refused: {cause}")
