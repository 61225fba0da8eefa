"""Each kind of linked order as columns and rows of the day's program."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from math import fsum, inf, nan

from clearing.book import weights
from clearing.day.builder import Builder, Column
from clearing.day.units import add_unit
from clearing.numerics.arrays import DUST_MW
from clearing.settlement.day import Spanning
from schemas import Block, ComplexOrder, Order, Storage, Unit
from schemas.book import periods_of


def add_orders(program: Builder, orders: Iterable[Spanning]) -> dict[str, list[int]]:
    """In order of id. Returns, by unit whose commitment is open, its switch in each period."""
    blocks: dict[str, tuple[Block, int]] = {}
    switches = {}
    for order in sorted(orders, key=lambda order: order.id):
        program.begin(order)
        if isinstance(order, Order):
            _add_order(program, order)
        elif isinstance(order, Block):
            blocks[order.id] = order, _add_block(program, order)
        elif isinstance(order, ComplexOrder):
            _add_complex_order(program, order)
        elif isinstance(order, Storage):
            _add_store(program, order)
        elif on := add_unit(program, order, _priority(order)):
            switches[order.id] = on
    _relate_blocks(program, blocks)
    return switches


def _add_order(program: Builder, order: Order) -> None:
    """An order for several periods is a block with a flat profile, divisible unless it says."""
    auction = program.auction
    periods = periods_of(order) or auction.periods
    count, sells = len(periods), _sells(order)
    price, size = order.price or 0.0, count * order.quantity
    rise = 0.0 if order.price_end is None else abs(order.price_end - price)
    if (firm := order.price is None) and order.type == "energy":
        price = auction.price_floor if order.side == "sell" else auction.price_cap
    at = program.column(
        Column(
            upper=size,
            lower=size * firm,
            cost=sells * price,
            curvature=rise / size if size > DUST_MW else 0.0,
            least=count * order.min_quantity if order.min_quantity and not firm else nan,
            bought=float(order.side == "buy" and order.type == "energy"),
            priority=_priority(order),
        )
    )
    path = _path(order)
    for period in periods:
        program.sell(at, period, sells / count, path)
    if count == 1:  # It is here because it backs reserve: with its unsold MW, or its bought MW.
        program.headroom[order.id, periods[0]] = [([(at, sells)], size * (sells > 0))]
    elif not (firm or rise or order.min_quantity):
        program.shared[path, sells, price, order.priority, frozenset(periods)].append(at)


def _add_block(program: Builder, block: Block) -> int:
    size, sells = fsum(block.profile.values()), _sells(block)
    at = program.column(
        Column(
            upper=size,
            cost=sells * block.price,
            least=block.min_ratio * size,
            bought=float(block.side == "buy"),
            priority=_priority(block),
        )
    )
    for period, mw in block.profile.items():
        program.sell(at, period, sells * mw / size, ((block.node, 1.0),))
    return at


def _relate_blocks(program: Builder, blocks: dict[str, tuple[Block, int]]) -> None:
    """Families and exclusive groups, and the order among identical blocks."""

    def add_ratios(terms: Sequence[tuple[str, float]], at_most: float) -> None:
        columns = [blocks[name][1] for name, _ in terms]
        sizes = [program.columns[at].upper for at in columns]
        scale = (max(sizes) * min(sizes)) ** 0.5
        scaled = (scale * weight / size for (_, weight), size in zip(terms, sizes, strict=True))
        program.row(zip(columns, scaled, strict=True), upper=scale * at_most)

    parents = {block.parent for block, _ in blocks.values()}
    groups: dict[Hashable, list[Block]] = defaultdict(list)
    identical: dict[Hashable, list[Block]] = defaultdict(list)
    for block, _ in blocks.values():
        group = block.group and (block.participant, block.group)
        if group:
            groups[group].append(block)
        if block.parent:
            add_ratios([(block.id, 1.0), (block.parent, -1.0)], at_most=0.0)
        if block.id not in parents:
            profile = frozenset(each for each in block.profile.items() if each[1])
            terms = block.side, block.node, block.price, block.min_ratio, block.parent
            identical[profile, terms, group].append(block)
    for members in groups.values():
        add_ratios([(block.id, 1.0) for block in members], at_most=1.0)
    # This costs no welfare, and spares the search every permutation of them.
    for members in identical.values():
        for first, second in pairwise(sorted(members, key=_priority)):
            add_ratios([(second.id, 1.0), (first.id, -1.0)], at_most=0.0)


def _add_complex_order(program: Builder, order: ComplexOrder) -> None:
    """Each limit is scaled by the switch, as in Madani and Van Vyve's relaxation."""
    size, sells = fsum(step.quantity for step in order.steps) or 1.0, _sells(order)
    switch = Column(size, order.fixed_cost / program.hours / size)
    on = program.column(
        switch._replace(lower=size) if order.must_run else switch._replace(least=size)
    )
    output: dict[str, list[tuple[int, float]]] = {period: [] for period in program.periods}
    buys = float(order.side == "buy")
    for step in sorted(order.steps, key=lambda step: (step.period, step.price, step.quantity)):
        at = program.column(
            Column(step.quantity, sells * step.price, bought=buys, priority=_priority(order))
        )
        program.sell(at, step.period, sells, ((order.node, 1.0),))
        if not order.must_run:
            program.row([(at, 1.0), (on, -step.quantity / size)], upper=0.0)
        output[step.period].append((at, 1.0))
    for period, least_mw in sorted(order.minimum.items()):
        program.row([*output[period], (on, -least_mw / size)], lower=0.0)
    for before, after in pairwise(output.values()):
        for high, low, ramp in ((after, before, order.ramp_up), (before, after, order.ramp_down)):
            if ramp is not None and high:
                fall = [(at, -1.0) for at, _ in low]
                program.row([*high, *fall, (on, -ramp / size)], upper=0.0)


def _add_store(program: Builder, store: Storage) -> None:
    """The level counts MW held for one period, and is measured from the initial one."""
    start, room = store.initial / program.hours, (store.capacity - store.initial) / program.hours
    level: list[tuple[int, float]] = []
    for at, period in enumerate(program.periods, 1):
        charge = program.column(Column(store.charge_limit, sparing=True))
        discharge = program.column(Column(store.discharge_limit, store.price, sparing=True))
        program.sell(charge, period, -1.0, ((store.node, 1.0),))
        program.sell(discharge, period, 1.0, ((store.node, 1.0),))
        if store.charge_limit and store.discharge_limit:
            share = store.charge_limit / store.discharge_limit
            program.row([(charge, 1.0), (discharge, share)], upper=store.charge_limit)
        after = program.column(Column(room, lower=-start * (at < len(program.periods))))
        change = [(charge, store.efficiency), (discharge, -1.0), (after, -1.0)]
        program.row([*level, *change], lower=0.0, upper=0.0)
        level = [(after, 1.0)]
        # Reserve needs power to spare, and the energy to deliver it for the whole period.
        power = [(discharge, 1.0), (charge, -1.0)], store.discharge_limit
        program.headroom[store.id, period] = [power, ([(after, -1.0)], start)]


def _sells(order: Order | Block | ComplexOrder) -> float:
    return 1.0 if order.side == "sell" else -1.0


def _priority(order: Order | Block | ComplexOrder | Unit) -> float:
    return inf if order.priority is None else order.priority


def _path(order: Order) -> tuple[tuple[str, float], ...]:
    """What one MW sold injects. Selling a schedule sends energy from its sink to its source."""
    source = tuple((node, -weight) for node, weight in weights(order.source))
    return weights(order.node) + weights(order.sink) + source
