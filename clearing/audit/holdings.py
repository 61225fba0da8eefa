"""What is held from stage to stage, worked out again from the awards."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from math import inf

from clearing.audit.grid import Grid
from clearing.audit.outages import Outages
from schemas import Case, Flowgate, Order, Position, Result
from schemas.base import NAME_LENGTH_MAX
from schemas.orders import Point, Product

Holdings = tuple[Position, ...]


def parts_of(right: Product) -> tuple[Flowgate, ...]:
    """The limits that a flowgate right reserves."""
    if right.element is None:
        return right.portfolio or ()
    place = {"element": right.element, "direction": right.direction}
    return (Flowgate.model_validate({**place, "contingency": right.contingency}),)


def spread_of(point: Point | None) -> Iterable[tuple[str, float]]:
    return ((point, 1.0),) if isinstance(point, str) else point.items() if point else ()


def holder_and_product(item: Order | Position, either_way: bool = False) -> Hashable:
    return item.participant, product_of(item, either_way)


def product_of(item: Order | Position, either_way: bool = False) -> Hashable:
    """Equal however the product is spelt. `either_way` joins an obligation to its reverse."""
    ends = [sorted(spread_of(item.source)), sorted(spread_of(item.sink))]
    if either_way and item.type == "obligation":
        ends.sort()
    gates = sorted((p.element, p.direction, p.contingency or "", p.weight) for p in parts_of(item))
    kind = item.type, item.virtual, item.mvar_per_mw or 0.0
    return *kind, item.node, *map(tuple, ends), tuple(gates)


def whole_strip(case: Case, position: Position) -> bool:
    return position.period is None or len(case.terms.periods) < 2


def carries(case: Case) -> bool:
    """Do the holdings stay? If not, each is bought back in full."""
    return case.terms.stage == "forward" and case.rules.holdings == "carry"


def way_round(item: Order | Position) -> int:
    """-1 for an obligation that `either_way` turns round."""
    return 1 if holder_and_product(item) == holder_and_product(item, either_way=True) else -1


def with_silent_bids(case: Case) -> Case:
    """Under `rebid`, a holder with no order for its product has its winning bid entered again."""
    if case.rules.holdings != "rebid" or case.terms.stage != "forward":
        return case
    spoken = {holder_and_product(order) for order in case.orders}
    bids = [
        each.bid
        for each in case.holdings
        if each.bid and whole_strip(case, each) and holder_and_product(each) not in spoken
    ]
    if not bids:
        return case
    outages = Outages(Grid(case.network))
    orders = {order.id: order for order in case.orders}
    for bid in sorted(bids, key=lambda bid: (bid.id, bid.model_dump_json())):
        if not _is_for_sale(case, outages, bid):
            continue
        name, attempt = bid.id, 1
        while name in orders:
            attempt += 1
            name = f"{bid.id[: NAME_LENGTH_MAX - 1 - len(str(attempt))]}~{attempt}"
        orders[name] = bid.model_copy(update={"id": name})
    return case.model_copy(update={"orders": tuple(orders.values())})


def _is_for_sale(case: Case, outages: Outages, bid: Order) -> bool:
    """Whether this forward round, on its network, would take the bid as a new order."""
    terms, grid = case.terms, outages.grid
    if bid.mvar_per_mw and terms.model != "ac":
        return False
    if bid.type == "energy":
        prices = (price for price in (bid.price, bid.price_end) if price is not None)
        return all(terms.price_floor <= price <= terms.price_cap for price in prices)
    if bid.type == "reactive":
        return terms.model == "ac"
    if terms.design != "jetra":
        return False
    if bid.type == "flowgate":
        limits = (outages.find(p.element, p.direction, p.contingency) for p in parts_of(bid))
        return all(each and grid.limits_mw[each.way, each.element] < inf for each in limits)
    sources, sinks = dict(spread_of(bid.source)), dict(spread_of(bid.sink))
    nodes = [grid.node_at[name] for name in (*sources, *sinks) if name in grid.node_at]
    if bid.type != "option":
        return len(set(grid.island[nodes])) == 1
    balanced = abs(sum(sources.values()) - sum(sinks.values())) <= 1e-9
    return balanced and terms.model_on(case.network) == "dc" and len(set(grid.area[nodes])) == 1


def left_by(case: Case, result: Result) -> Holdings:
    """The holdings that were carried, then the awards in order of id, netted."""
    if case.terms.stage == "real_time":
        return ()
    positions = [
        _for(None, each) if whole_strip(case, each) else each
        for each in case.holdings
        if carries(case) and round(each.quantity, 6)
    ]
    remembered = case.rules.holdings == "rebid" and case.terms.stage == "forward"
    for order in sorted(case.orders, key=lambda order: order.id):
        if mw := result.awards[order.id]:
            product = {name: order.__dict__[name] for name in _PRODUCT_FIELDS}
            product["quantity"] = mw if order.side == "buy" else -mw
            positions.append(Position.model_construct(bid=order if remembered else None, **product))
    return _netted(positions)


_PRODUCT_FIELDS = (*Product.model_fields, "participant")


def by_period(holdings: Holdings, periods: Iterable[str]) -> dict[str, Holdings]:
    """Each period's own holdings. Periods that have nothing of their own share one tuple."""
    own = defaultdict(list)
    for each in holdings:
        own[each.period].append(_for(None, each))
    always = tuple(own[None])
    return {name: _netted([*always, *own[name]]) if own[name] else always for name in periods}


def for_strip(periods: dict[str, Holdings]) -> Holdings:
    """First what every period holds, then each period's remainder under its name."""
    distinct = {id(held): held for held in periods.values()}
    first = next(iter(periods.values()))
    if len(distinct) == 1:
        return first
    common = Counter(map(_content, first))
    for held in distinct.values():
        common &= Counter(map(_content, held))
    remainders = {key: _without(held, common) for key, held in distinct.items()}
    partial = {id(each) for each in remainders[id(first)]}
    return tuple(each for each in first if id(each) not in partial) + tuple(
        _for(name, each) for name, held in periods.items() for each in remainders[id(held)]
    )


def _without(held: Holdings, common: Counter[Hashable]) -> list[Position]:
    seen: Counter[Hashable] = Counter()
    remainder = []
    for each in held:
        content = _content(each)
        seen[content] += 1
        if seen[content] > common[content]:
            remainder.append(each)
    return remainder


def _content(position: Position) -> Hashable:
    bid = position.bid.model_dump_json() if position.bid else None
    return holder_and_product(position), position.quantity, bid


def _for(period: str | None, position: Position) -> Position:
    return position if position.period == period else position.model_copy(update={"period": period})


def _netted(positions: Sequence[Position]) -> Holdings:
    """Positions on one side stay apart only while each has a bid of its own to enter again."""
    groups = defaultdict(list)
    for each in positions:
        groups[holder_and_product(each), each.period].append(each)
    netted = []
    for group in groups.values():
        one_side = len({each.quantity > 0 for each in group}) == 1
        if len(group) == 1 or (one_side and all(each.bid for each in group)):
            netted.extend(group)
        elif net := sum(round(each.quantity * 1e6) for each in group):
            netted.append(group[0].model_copy(update={"quantity": net / 1e6, "bid": None}))
    return tuple(netted)
