"""What becomes of holdings as an auction opens: carried, bid again, or bought back."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import count

import numpy as np

from clearing.admission import Admission
from clearing.book import EVERY_PERIOD, Book, read_book, weights
from clearing.networks.dc import Grid
from clearing.settlement.money import MICRO, micro
from clearing.settlement.products import RIGHTS, describe, product_fields, product_key
from schemas import Auction, Case, InputError, Network, Order, Position, Rules
from schemas.base import NAME_LENGTH_MAX
from schemas.orders import Side


def opening_book(case: Case) -> Book:
    """The orders, then a column for each holding: with no quantity unless it is carried."""
    auction = case.terms
    _check_holdings(auction, case.holdings)
    _check_nodes(case.network, case.holdings)
    stays = carries(auction, case.rules)
    held = [_as_order(at, position, stays) for at, position in enumerate(case.holdings)]
    numbers: dict[str | None, int] = {name: at for at, name in enumerate(sorted(auction.periods))}
    periods = [
        EVERY_PERIOD if spans(auction, position) else numbers[position.period]
        for position in case.holdings
    ]
    book = read_book(auction, case.network, case.orders, held, np.array(periods, dtype=np.intp))
    if (book.is_type("option") & (book.sign < 0)).any() or any(
        position.type == "option" and position.quantity < 0 for position in case.holdings
    ):
        check_option_sales(auction, case.rules, case.orders, case.holdings)
    return book


def spans(auction: Auction, position: Position) -> bool:
    """Whether the position is held in every period that the auction sells."""
    return position.period is None or len(auction.periods) <= 1


def carries(auction: Auction, rules: Rules) -> bool:
    """Whether the holdings stay, or are bought back at this auction's prices.

    It is all or none: some of them alone could lack the counterflow that made them feasible.
    """
    return auction.stage == "forward" and rules.holdings == "carry"


def with_bids_entered(case: Case) -> Case:
    """Under `rebid`, add each silent holder's winning bid to the orders. Twice is as once."""
    if case.rules.holdings != "rebid" or case.terms.stage != "forward":
        return case
    spoken = {_holder(order) for order in case.orders}
    silent = [
        position.bid
        for position in case.holdings
        if position.bid and spans(case.terms, position) and _holder(position) not in spoken
    ]
    if not silent:
        return case
    taken = {order.id for order in case.orders}
    entered = []
    for bid in sorted(_admitted(case, silent), key=lambda bid: (bid.id, bid.model_dump_json())):
        name = _free_id(bid.id, taken)
        taken.add(name)
        entered.append(bid if name == bid.id else bid.model_copy(update={"id": name}))
    return case.model_copy(update={"orders": (*case.orders, *entered)})


def _admitted(case: Case, bids: list[Order]) -> list[Order]:
    """Nobody sent these to this auction, so one that it would refuse must not stop it."""
    admission, admitted = Admission(case.terms, Grid(case.network)), []
    for bid in bids:
        with suppress(InputError):
            admission.check(bid)
            admitted.append(bid)
    return admitted


def check_option_sales(
    auction: Auction, rules: Rules, orders: Iterable[Order], holdings: Sequence[Position]
) -> None:
    """Refuse offers that together sell more of an option than is held in every period sold."""
    held = _options_held(auction, holdings)
    bought_back = not carries(auction, rules)
    offered: dict[Hashable, int] = defaultdict(int)
    sales = (order for order in orders if order.type == "option" and order.side == "sell")
    for order in sorted(sales, key=lambda order: order.id):
        holder = _holder(order)
        offered[holder] += micro(order.quantity)
        holds = held.get(holder, 0)
        if offered[holder] > (0 if bought_back else holds):
            cause = "this auction buys it back anyway" if holds and bought_back else None
            raise InputError(
                "option_not_held",
                f"order {order.id!r} brings the sales by {order.participant!r} of the "
                f"{describe(order)} to {offered[holder] / MICRO:g} MW, but "
                + (cause or f"it holds {holds / MICRO:g} MW"),
            )


def _options_held(auction: Auction, holdings: Sequence[Position]) -> dict[Hashable, int]:
    """By holder and option: the least held in any period of the auction, in millionths of a MW."""
    by_period: dict[Hashable, dict[str | None, int]] = defaultdict(lambda: defaultdict(int))
    examples = {}
    for position in holdings:
        if position.type == "option":
            period = None if spans(auction, position) else position.period
            by_period[_holder(position)][period] += micro(position.quantity)
            examples[_holder(position)] = position
    least = {}
    for holder, held in by_period.items():
        always = held.pop(None, 0)
        absent = [0] if len(held) < max(1, len(auction.periods)) else []
        least[holder] = always + min([*held.values(), *absent])
        if least[holder] < 0:
            position = examples[holder]
            raise InputError(
                "option_not_held",
                f"{position.participant!r} holds less than none of the {describe(position)}",
            )
    return least


def _check_holdings(auction: Auction, holdings: Sequence[Position]) -> None:
    periods = set(auction.periods)
    no_rent = auction.design == "uppo" and auction.cost_recovery == "generation"
    for at, position in enumerate(holdings):
        if position.period is not None and position.period not in periods:
            raise InputError(
                "unknown_period",
                f"holdings[{at}] is for period {position.period!r}, "
                f"which auction {auction.id!r} does not sell",
            )
        if no_rent and position.type in RIGHTS:
            raise rights_without_rent(auction, f"{position.participant!r} holds rights")
        bid = position.bid
        if bid and (_holder(bid), bid.side) != (_holder(position), _side(position)):
            raise InputError(
                "bid_not_for_holding",
                f"holdings[{at}] has the bid {bid.id!r} of another holder, product or side",
            )


def _check_nodes(network: Network, holdings: Sequence[Position]) -> None:
    """A position at a node that is gone has no price to be carried or bought back at."""
    known = {node.id for node in network.nodes} if holdings else set()
    for at, position in enumerate(holdings):
        for name, _ in weights(position.node) + weights(position.source) + weights(position.sink):
            if name not in known:
                raise InputError(
                    "unknown_node",
                    f"holdings[{at}], the {describe(position)} of {position.participant!r}, "
                    f"names the node {name!r}, which is not in this auction's network",
                )


def rights_without_rent(auction: Auction, evidence: str) -> InputError:
    return InputError(
        "rights_without_rent",
        f"{evidence}, but auction {auction.id!r} has cost_recovery 'generation' (rule 7a), "
        "which leaves no congestion rent to pay them",
    )


def _as_order(at: int, position: Position, stays: bool) -> Order:
    return Order.model_construct(
        id=f"holdings[{at}]",
        participant=position.participant,
        side=_side(position),
        quantity=abs(position.quantity) if stays else 0.0,
        **product_fields(position),
    )


def _holder(item: Order | Position) -> Hashable:
    return item.participant, product_key(item)


def _side(position: Position) -> Side:
    return "buy" if position.quantity >= 0 else "sell"


def _free_id(wanted: str, taken: set[str]) -> str:
    name = wanted
    for attempt in count(2):
        if name not in taken:
            break
        suffix = f"~{attempt}"
        name = wanted[: NAME_LENGTH_MAX - len(suffix)] + suffix
    return name
