"""From the state to a case: a closed auction as the one-auction `Case` that `clear` would build."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count

from clearing.admission import Admission
from clearing.networks.dc import Grid
from clearing.sequence import stage_case
from clearing.settlement import Standing, in_period, standings, with_bids_entered
from clearing.table import TabulatedOrders
from flows.market.option_sales import OptionSales, is_option_sale
from flows.market.state import Live, State
from schemas import Case, ClearingError, InputError, Network, Order, Position, Rules
from schemas.base import NAME_LENGTH_MAX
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
    orders, voided = _still_admitted(listing, closure, book.listed(), held)
    orders, own_ids = _with_distinct_ids(orders)
    case = _case(state, listing, closure.network, closure.rules, TabulatedOrders(orders))
    return ClosedBook(listing, closure, case, own_ids, voided)


def holdings_of(
    state: State, listing: OpenAuction, network: Network, rules: Rules
) -> tuple[Position, ...]:
    """What is held for an auction's periods, by the results so far."""
    return _case(state, listing, network, rules, ()).holdings


def in_market_periods(listing: OpenAuction, holdings: Iterable[Position]) -> tuple[Position, ...]:
    """Positions with the market's names for their periods, where a case file had its own."""
    names = dict(zip(listing.terms.periods, listing.periods, strict=False))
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
    listing: OpenAuction, closure: Closed, orders: list[Order], held: Sequence[Position]
) -> tuple[list[Order], dict[str, list[Refusal]]]:
    """Set aside what a network update or an earlier result has ruled out since its receipt.

    One such order must not fail the auction for everybody.
    """
    nodes = {node.id for node in closure.network.nodes}
    if all(order.node in nodes and order.type == "energy" for order in orders):
        return orders, {}
    admission = Admission(listing.terms, Grid(closure.network))
    kept, voided = [], dict[str, list[Refusal]]()
    sales = OptionSales(listing.terms, closure.rules, held)
    for order in orders:
        try:
            admission.check(order)
            if is_option_sale(order):
                sales.check(order)
                sales.count(order)
        except InputError as error:
            refusal = Refusal(order=order.id, code=error.code, message=error.message)
            voided.setdefault(order.participant, []).append(refusal)
        else:
            kept.append(order)
    return kept, voided


def _with_distinct_ids(orders: list[Order]) -> tuple[list[Order], dict[str, str]]:
    """Ids are each participant's own, so that no refusal tells of another's order."""
    uses = Counter(order.id for order in orders)
    if len(uses) == len(orders):
        return orders, {}
    distinct, own_ids = [], {}
    for order in orders:
        if uses[order.id] > 1:
            wanted = f"{order.id}@{order.participant}"[: NAME_LENGTH_MAX - 8]
            names = (f"{wanted}~{n}" if n else wanted for n in count())
            name = next(each for each in names if each not in uses and each not in own_ids)
            own_ids[name] = order.id
            order = order.model_copy(update={"id": name})
        distinct.append(order)
    return distinct, own_ids
