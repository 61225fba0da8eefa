"""What a day admits beyond its periods' own orders. `clear` and the sequencer refuse alike."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from clearing.admission import price_fault
from clearing.day.reserves import INTERFACE
from clearing.day.unit_admission import faults_in_unit
from schemas import (
    Auction,
    Block,
    Case,
    ComplexOrder,
    InputError,
    Network,
    Order,
    ReserveOffer,
    Storage,
    Unit,
)
from schemas.day import FAMILY_DEPTH_MAX, GROUP_SIZE_MAX, LinkedOrder

_NOUNS = {
    Block: "block",
    ComplexOrder: "complex order",
    Storage: "store",
    Unit: "unit",
    ReserveOffer: "reserve offer",
}
_LEAST_MW = 1e-6
"""The least that a result can show. The day's program divides by an order's size."""


class LinkedAdmission:
    """The checks that one auction, on one network, makes of a linked order."""

    def __init__(self, auction: Auction, network: Network) -> None:
        self._auction = auction
        self._nodes = {node.id for node in network.nodes}
        self._periods = set(auction.periods)
        self._obstacle = auction.cannot_link_on(network)

    def check(self, order: LinkedOrder) -> None:
        """Raise an InputError that names the order and the cause, or return."""
        if self._obstacle and (
            self._auction.stage == "forward" or not isinstance(order, ReserveOffer)
        ):
            raise _refusal("linked_order_not_allowed", order, self._obstacle)
        if not self._periods:
            cause = f"auction {self._auction.id!r} must name its periods"
            raise _refusal("period_missing", order, cause)
        if order.node not in self._nodes:
            raise _refusal("unknown_node", order, f"there is no node {order.node!r}")
        if isinstance(order, Block):
            self._check_profile(order, order.profile)
            self._check_prices(order, [order.price])
        elif isinstance(order, ComplexOrder):
            self._check_complex_order(order)
        elif isinstance(order, Unit):
            self._check_unit(order)
        elif isinstance(order, ReserveOffer):
            named = order.profile if isinstance(order.profile, dict) else self._periods
            self._check_profile(order, {period: order.mw_in(period) for period in named})
        else:
            _check_store(order)

    def _check_unit(self, unit: Unit) -> None:
        is_only_dispatched = unit.commitment is not None and self._auction.stage == "real_time"
        if not (self._auction.makes_whole or is_only_dispatched):
            raise _refusal("needs_make_whole", unit, "units are committed only under make_whole")
        for code, cause in faults_in_unit(unit):
            raise _refusal(code, unit, cause)
        self._check_prices(unit, (step.price for step in unit.costs))
        if unit.commitment:
            self._check_profile(unit, dict.fromkeys(unit.commitment, 1.0))

    def _check_complex_order(self, order: ComplexOrder) -> None:
        if order.must_run and not self._auction.makes_whole:
            raise _refusal("needs_make_whole", order, "under no_loss no order must run at a loss")
        offered_mw: dict[str, float] = defaultdict(float, dict.fromkeys(order.minimum, 0.0))
        for step in order.steps:
            offered_mw[step.period] += step.quantity
        self._check_profile(order, offered_mw)
        self._check_prices(order, (step.price for step in order.steps))
        for period, least_mw in order.minimum.items():
            if least_mw > offered_mw[period] + 1e-9:
                cause = (
                    f"its minimum in period {period!r} is {least_mw:g} MW, "
                    f"and its steps there add up to {offered_mw[period]:g}"
                )
                raise _refusal("minimum_above_steps", order, cause)

    def _check_profile(self, order: LinkedOrder, profile: Mapping[str, float]) -> None:
        if unknown := profile.keys() - self._periods:
            cause = f"auction {self._auction.id!r} has no period {min(unknown)!r}"
            raise _refusal("unknown_period", order, cause)
        most_mw = max(profile.values(), default=0.0)
        if not most_mw and not getattr(order, "must_run", False):
            raise _refusal("empty_profile", order, "it has no MW in any period")
        _check_size(order, "largest quantity", most_mw)

    def _check_prices(self, order: LinkedOrder, prices: Iterable[float]) -> None:
        if fault := price_fault(self._auction, *prices):
            raise _refusal("price_out_of_bounds", order, fault)


def _check_store(store: Storage) -> None:
    if store.initial > store.capacity:
        cause = f"it starts with {store.initial:g} MWh, and holds only {store.capacity:g}"
        raise _refusal("initial_above_capacity", store, cause)
    _check_size(store, "charge_limit", store.charge_limit)
    _check_size(store, "discharge_limit", store.discharge_limit)


def _check_size(order: LinkedOrder, what: str, mw: float) -> None:
    if 0 < mw < _LEAST_MW:
        cause = f"its {what} is {mw:g} MW, and the least is {_LEAST_MW:f}"
        raise _refusal("quantity_too_small", order, cause)


def check_reserves(case: Case) -> None:
    """Refuse a requirement that is not of this auction, and an offer that nothing can back."""
    auction, network = case.terms, case.network
    nodes = {node.id for node in network.nodes}
    for each in case.reserve_requirements:
        name = f"reserve requirement {each.id!r}"
        if auction.stage == "forward" or not auction.periods:
            cause = "needs a day-ahead or real-time auction that names its periods"
            raise InputError("reserves_not_allowed", f"{name} {cause}")
        if any(own.id == INTERFACE + each.id for own in network.lines + network.constraints):
            message = f"{name} needs the name {INTERFACE + each.id!r}, which the network uses"
            raise InputError("reserves_not_allowed", message)
        if unknown := set(each.nodes or ()) - nodes:
            raise InputError("unknown_node", f"{name} names the unknown node {min(unknown)!r}")
        if isinstance(each.quantity, dict) and (unknown := each.quantity.keys() - auction.periods):
            raise InputError("unknown_period", f"{name} names the unknown period {min(unknown)!r}")
    backed = [offer for offer in case.reserve_offers if offer.resource]
    resources: list[Order | Storage] = [*case.orders, *case.storage] if backed else []
    by_id = {each.id: each for each in resources}
    for offer in backed:
        check_resource(offer, by_id.get(offer.resource or ""), auction.makes_whole)


def check_resource(offer: ReserveOffer, resource: object, is_joint: bool) -> None:
    if not isinstance(resource, Order | Storage) or resource.participant != offer.participant:
        cause = f"{offer.participant!r} has no order or store {offer.resource!r}"
        raise _refusal("unknown_resource", offer, cause)
    if resource.node != offer.node:
        raise _refusal("invalid_resource", offer, f"{resource.id!r} is not at node {offer.node!r}")
    if isinstance(resource, Storage):
        if not is_joint:
            raise _refusal("needs_make_whole", offer, "a store holds reserve only under make_whole")
    elif resource.periods or resource.min_quantity or resource.virtual or resource.type != "energy":
        cause = f"{resource.id!r} is not divisible, physical energy for one period"
        raise _refusal("invalid_resource", offer, cause)


def check_families(blocks: Iterable[Block]) -> None:
    """Refuse a parent that is unknown, another's or in a circle, and what is past a limit."""
    by_id = {block.id: block for block in blocks}
    group_sizes: Counter[tuple[str, str]] = Counter()
    for _, block in sorted(by_id.items()):
        check_ancestors(block, by_id)
        if block.group is not None:
            group_sizes[block.participant, block.group] += 1
            if group_sizes[block.participant, block.group] > GROUP_SIZE_MAX:
                cause = f"its group {block.group!r} has more than {GROUP_SIZE_MAX} blocks"
                raise _refusal("group_too_large", block, cause)


def check_ancestors(block: Block, by_id: Mapping[str, Block]) -> None:
    line, child = [block.id], block
    while child.parent is not None:
        parent = by_id.get(child.parent)
        if parent is None:
            raise _refusal("unknown_parent", child, f"there is no block {child.parent!r}")
        if parent.participant != child.participant:
            cause = f"its parent {parent.id!r} belongs to another participant"
            raise _refusal("foreign_parent", child, cause)
        if parent.id in line:
            circle = " to ".join(map(repr, [*line[line.index(parent.id) :], parent.id]))
            raise _refusal("parent_circle", parent, f"its parents run in a circle, from {circle}")
        if len(line) == FAMILY_DEPTH_MAX:
            cause = f"its family has more than {FAMILY_DEPTH_MAX} generations"
            raise _refusal("family_too_deep", block, cause)
        line.append(parent.id)
        child = parent


def _refusal(code: str, order: LinkedOrder, cause: str) -> InputError:
    return InputError(code, f"{_NOUNS[type(order)]} {order.id!r} is refused: {cause}")
