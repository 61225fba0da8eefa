"""From the state to a case: a closed auction as the one-auction `Case` that `clear` would build."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count

from clearing.book_admission import BookAdmission
from clearing.day.admission import check_resource
from clearing.networks.dc import Grid
from clearing.sequence import stage_case
from clearing.settlement import Standing, in_period, standings, with_bids_entered
from clearing.table import TabulatedOrders
from flows.market.option_sales import OptionSales, is_option_sale
from flows.market.state import Live, State
from flows.market.units import with_units_continued
from schemas import (
    Block,
    Case,
    ClearingError,
    InputError,
    Network,
    Order,
    Position,
    ReserveOffer,
    Result,
    Rules,
    Unit,
)
from schemas.base import NAME_LENGTH_MAX
from schemas.book import AnyOrder, by_kind
from schemas.inputs import Carried, OpenAuction
from schemas.journal import Closed
from schemas.outputs import Refusal


@dataclass(frozen=True)
class ClosedBook:
    """A case, and what it takes to report its result to those who sent the orders."""

    listing: OpenAuction
    closure: Closed
    case: Case
    own_ids: dict[str, str]
    """By id in the case: the sender's id, where two participants had chosen the same."""
    voided: dict[str, list[Refusal]]
    """By participant."""
    units: tuple[Unit, ...] = ()
    """Those whose states the market keeps, by their owners' ids. Void ones are among them."""

    @property
    def held_units(self) -> list[Unit]:
        """Those of the case that the auction may be unable to keep off."""
        own = self.case.units if self.units else ()
        return [unit for unit in own if unit.initial.on or unit.commitment or unit.must_run]

    def without_units(self, names: Collection[str]) -> "ClosedBook":
        """With these units of the case void, since their output has nowhere to go."""
        voided = {participant: [*own] for participant, own in self.voided.items()}
        for unit in (each for each in self.case.units if each.id in names):
            own_id = self.own_ids.get(unit.id, unit.id)
            message = f"unit {own_id!r} is held on, and the bids and the network cannot take its MW"
            refusal = Refusal(order=own_id, code="output_not_taken", message=message)
            voided.setdefault(unit.participant, []).append(refusal)
        units = tuple(each for each in self.case.units if each.id not in names)
        return replace(self, case=self.case.model_copy(update={"units": units}), voided=voided)

    def as_cleared(self, result: Result) -> "ClosedBook":
        """Without the units that its clearing found no room for."""
        left_out = {unit.id for unit in self.held_units}.difference(result.commitments or ())
        return self.without_units(left_out) if left_out else self


def closed_book(state: State, auction: Live) -> ClosedBook:
    """The case of an auction that is closed and next in line."""
    listing, closure = auction.listing, auction.closure
    book = state.books[listing.auction]
    if closure is None or book.digest() != closure.book_sha256:
        message = f"the book of {listing.auction!r} is not the one that its gate closed on"
        raise ClearingError("book_mismatch", message)
    if closure.time_limit_s:
        terms = listing.terms.model_copy(update={"time_limit_s": closure.time_limit_s})
        listing = listing.model_copy(update={"terms": terms})
    held = holdings_of(state, listing, closure.network, closure.rules)
    orders = with_units_continued(state, auction, book.listed())
    units = tuple(o for o in orders if isinstance(o, Unit)) if state.has_units(auction) else ()
    orders, voided = _still_admitted(listing, closure, orders, held)
    orders, own_ids = _with_distinct_ids(orders)
    fields = by_kind(orders) | {"reserve_requirements": listing.reserve_requirements or ()}
    plain = TabulatedOrders(fields.pop("orders"))
    case = _case(state, listing, closure.network, closure.rules, plain).model_copy(update=fields)
    return ClosedBook(listing, closure, case, own_ids, voided, units)


def holdings_of(
    state: State, listing: OpenAuction, network: Network, rules: Rules
) -> tuple[Position, ...]:
    """What is held for an auction's periods, by the results so far."""
    return _case(state, listing, network, rules, ()).holdings


def in_market_periods(listing: OpenAuction, holdings: Iterable[Position]) -> tuple[Position, ...]:
    """Positions with the market's names for their periods, where a case file had its own."""
    names = listing.period_names
    return tuple(
        each.model_copy(update={"period": names[each.period]}) if each.period else each
        for each in holdings
    )


def _case(
    state: State, listing: OpenAuction, network: Network, rules: Rules, orders: tuple[Order, ...]
) -> Case:
    carried = listing.carried or Carried()
    if not carried.alone:
        by_period = _standings(state, listing, carried)
        return stage_case(listing.terms, network, orders, rules, by_period)
    brought = {name: getattr(carried, name) for name in ("holdings", "previous", "fixed_cost")}
    whole = Case.model_construct(
        format=1,
        network=network,
        auction=listing.terms,
        orders=orders,
        rules=rules,
        **brought,
    )
    return with_bids_entered(whole)


def _standings(state: State, listing: OpenAuction, carried: Carried) -> dict[str, Standing]:
    """By the case's own name for each period."""
    found: dict[str, Standing] = {}
    merged: dict[tuple[int, int], tuple[Standing, Standing, Standing]] = {}
    for legacy in state.legacies():
        periods = legacy.held_in.intersection(listing.periods)
        if not periods:
            continue
        for period, standing in standings(legacy.holdings, periods, legacy.previous).items():
            if first := found.get(period):
                # An allocation on top of a result. Periods with one history keep one standing.
                key = id(first), id(standing)
                if key not in merged:
                    both = in_period([*first.holdings, *standing.holdings], None)
                    merged[key] = Standing(both, first.previous), first, standing
                standing = merged[key][0]
            found[period] = standing
    names = listing.terms.periods or [next((h.period for h in carried.holdings if h.period), "")]
    fresh = standings(carried.holdings, names, carried.previous)
    return {
        name: found.get(period, fresh[name])
        for name, period in zip(names, listing.periods, strict=True)
    }


def _still_admitted(
    listing: OpenAuction, closure: Closed, orders: list[AnyOrder], held: Sequence[Position]
) -> tuple[list[AnyOrder], dict[str, list[Refusal]]]:
    """Set aside what a network update or an earlier result has ruled out since its receipt.

    One such order must not fail the auction for everybody.
    """
    nodes = {node.id for node in closure.network.nodes}
    is_linear = listing.terms.model_on(closure.network) == "dc"
    has_own_rules = not {Unit, ReserveOffer}.isdisjoint(map(type, orders))
    # Energy on a linear network, which is most books, can only have lost its node.
    if (
        is_linear
        and not has_own_rules
        and all(
            order.node in nodes and getattr(order, "type", "energy") == "energy" for order in orders
        )
    ):
        return orders, {}
    admission = BookAdmission(listing.terms, Grid(closure.network))
    voided: dict[str, list[Refusal]] = {}
    sales = OptionSales(listing.terms, closure.rules, held)
    admitted: dict[tuple[str, str], AnyOrder] = {}
    for order in parents_first(orders):
        try:
            admission.check(order)
            if isinstance(order, Block) and order.parent:
                if (order.participant, order.parent) not in admitted:
                    raise InputError("unknown_parent", f"its parent {order.parent!r} is void")
            elif isinstance(order, ReserveOffer) and order.resource:
                resource = admitted.get((order.participant, order.resource))
                check_resource(order, resource, listing.terms.makes_whole)
            if is_option_sale(order):
                sales.check(order)
                sales.count(order)
        except InputError as error:
            refusal = Refusal(order=order.id, code=error.code, message=error.message)
            voided.setdefault(order.participant, []).append(refusal)
        else:
            admitted[order.participant, order.id] = order
    return list(admitted.values()), voided


def parents_first(orders: Sequence[AnyOrder]) -> list[AnyOrder]:
    """The same orders, with each after its parent or its resource. Families must be sound."""
    parents = {(o.participant, o.id): o.parent for o in orders if isinstance(o, Block)}

    def depth(participant: str, name: str) -> int:
        parent = parents.get((participant, name))
        return 1 + depth(participant, parent) if parent else 0

    return sorted(orders, key=lambda o: (isinstance(o, ReserveOffer), depth(o.participant, o.id)))


def _with_distinct_ids(orders: list[AnyOrder]) -> tuple[list[AnyOrder], dict[str, str]]:
    """Rename the ids that several participants chose, and say what each was.

    A case needs distinct ids, but refusing one as taken would tell of another's order.
    """
    uses = Counter(order.id for order in orders)
    if len(uses) == len(orders):
        return orders, {}
    renamed, own_ids = {}, dict[str, str]()
    for order in orders:
        if uses[order.id] > 1:
            wanted = f"{order.id}@{order.participant}"[: NAME_LENGTH_MAX - 8]
            names = (f"{wanted}~{n}" if n else wanted for n in count())
            name = next(each for each in names if each not in uses and each not in own_ids)
            own_ids[name], renamed[order.participant, order.id] = order.id, name
    distinct = []
    for order in orders:
        given = ((field, order.__dict__.get(field, "")) for field in ("id", "parent", "resource"))
        new = {key: to for key, own in given if (to := renamed.get((order.participant, own)))}
        distinct.append(order.model_copy(update=new) if new else order)
    return distinct, own_ids
