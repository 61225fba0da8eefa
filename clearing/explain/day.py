"""Why a linked order of a day got what it got, and what the prices would have been with it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from math import fsum

from clearing.day.auction import day_program, with_commitments
from clearing.day.result import day_result
from clearing.day.schedules import with_selection
from clearing.explain.money import Part, net_of
from clearing.explain.orders import HEADLINES, OrderExplanation, Outcome
from clearing.explain.units import RELAXED, Reserves, offer_reasons, unit_reasons
from clearing.settlement.day import Spanning, path_price, surplus_of
from clearing.settlement.money import as_cents, as_money, cents
from clearing.stage import load
from clearing.wording import counted, listed, mw_text, price_text
from schemas import (
    Block,
    Case,
    ClearingError,
    ComplexOrder,
    Order,
    ReserveOffer,
    Result,
    Storage,
    Unit,
)
from schemas.book import AnyOrder, periods_of
from schemas.statement import Statement


def explain_linked(
    case: Case, result: Result, order: AnyOrder, own: Statement, reserves: Reserves
) -> OrderExplanation:
    """`own` is the owner's statement for the day. `accepted` is the most MW of any period."""
    paid: dict[Part, int] = {}
    for line in own.lines:
        if line.order == order.id and line.kind in ("trade", "make_whole", "reserve"):
            paid[line.kind] = paid.get(line.kind, 0) + as_cents(line.amount)
    parts: dict[Part, Decimal] = {part: as_money(amount) for part, amount in paid.items()}
    if isinstance(order, ReserveOffer):
        awards_mw = (result.reserves or {}).get(order.id, {})
        outcome, price, reasons = offer_reasons(case, result, order, reserves)
    else:
        awards_mw = _awards_mw(result, order)
        price = _mean_price(result, order, awards_mw or _offered_mw(case, order))
        outcome, reasons = _reasons(case, result, order, price)
    if net := net_of(parts):
        reasons.append(f"Over the day you {'receive' if net > 0 else 'pay'} {abs(net)} for it.")
    return OrderExplanation.model_construct(
        auction=case.terms.id,
        order=order.id,
        participant=order.participant,
        outcome=outcome,
        accepted=max(awards_mw.values(), default=0.0),
        price=round(price, 6),
        reasons=tuple(reasons),
        net=net,
        parts=parts,
    )


def _reasons(
    case: Case, result: Result, order: Spanning, price: float
) -> tuple[Outcome, list[str]]:
    if isinstance(order, Unit):
        return unit_reasons(case, result, order)
    if isinstance(order, Storage):
        return _store(case, result, order)
    awards_mw, offered_mw = _awards_mw(result, order), _offered_mw(case, order)
    is_taken = awards_mw or order.id in result.make_whole
    outcome, why = _taken(case, result, order) if is_taken else _left(case, result, order)
    hours, verb = case.terms.minutes / 60, "bought" if order.side == "buy" else "sold"
    mwh = (mw_text(hours * fsum(each.values())) for each in (awards_mw, offered_mw))
    headline = f"you {verb} {' of '.join(mwh)} MWh, and the mean price was {price_text(price)}"
    return outcome, [f"{HEADLINES[outcome]}: {headline}.", *why]


def _beside_the_price(case: Case, result: Result, order: Spanning) -> list[str]:
    """What else than the price of energy may have decided a divisible order's award."""
    backed = [each.id for each in case.reserve_offers if each.resource == order.id]
    held = [name for name in backed if any((result.reserves or {}).get(name, {}).values())]
    backs = f"It backs the reserve of {listed(held)}, and the two together gain most this way."
    return [RELAXED] if case.terms.prices_from == "relaxation" else [backs] * bool(held)


def _awards_mw(result: Result, order: Spanning) -> dict[str, float]:
    periods = (result.periods or {}).items()
    return {name: mw for name, period in periods if (mw := period.awards.get(order.id))}


def _offered_mw(case: Case, order: Spanning) -> dict[str, float]:
    if isinstance(order, Order):
        return dict.fromkeys(periods_of(order) or case.terms.periods, order.quantity)
    if isinstance(order, Unit):
        return dict.fromkeys(case.terms.periods, order.maximum_output)
    if isinstance(order, Block):
        return {period: mw for period, mw in order.profile.items() if mw}
    offered_mw: dict[str, float] = {}
    for step in order.steps if isinstance(order, ComplexOrder) else ():
        offered_mw[step.period] = offered_mw.get(step.period, 0.0) + step.quantity
    return offered_mw


def _price(result: Result, order: Spanning, period: str) -> float:
    prices = (result.periods or {})[period].prices
    return path_price(order, prices) if isinstance(order, Order) else prices[order.node]


def _mean_price(result: Result, order: Spanning, weights: Mapping[str, float]) -> float:
    worth = fsum(mw * _price(result, order, period) for period, mw in weights.items())
    return worth / (fsum(weights.values()) or 1)


def _gain(
    case: Case, result: Result, order: Order | Block | ComplexOrder, mw: Mapping[str, float]
) -> Decimal:
    way = 1 if order.side == "sell" else -1
    sold_mw = {period: way * each for period, each in mw.items()}
    return as_money(cents(surplus_of(case.terms, order, sold_mw, result.periods or {})))


def _store(case: Case, result: Result, store: Storage) -> tuple[Outcome, list[str]]:
    schedule, hours = (result.schedules or {})[store.id], case.terms.minutes / 60
    legs = []
    for verb, way in (("bought", -1), ("sold", 1)):
        if mw := {period: way * each for period, each in schedule.items() if way * each > 0}:
            mwh, price = mw_text(hours * fsum(mw.values())), _mean_price(result, store, mw)
            legs.append(f"{verb} {mwh} MWh at a mean price of {price_text(price)}")
    if beside := _beside_the_price(case, result, store):
        outcome: Outcome = "made_whole" if store.id in result.make_whole else "accepted"
        return outcome, [
            f"{HEADLINES[outcome]}: it {', and '.join(legs) or 'stood still'}.",
            *beside,
        ]
    if not legs:
        cause = "No spread of the prices pays for its losses and the cost of discharging."
        return "priced_out", ["Priced out: it stood still.", cause]
    best = "No other schedule within its limits would gain more at the published prices."
    return "accepted", [f"Accepted: it {', and '.join(legs)}.", best]


def _taken(
    case: Case, result: Result, order: Order | Block | ComplexOrder
) -> tuple[Outcome, list[str]]:
    awards_mw = _awards_mw(result, order)
    gain = _gain(case, result, order, awards_mw)
    if amount := result.make_whole.get(order.id):
        why = "It loses at those prices, and was taken because welfare is highest with it."
        return "made_whole", [why, f"A make-whole payment of {amount} covers the loss."]
    if not isinstance(order, ComplexOrder) and order.price is None:
        return "accepted", ["It has no price, and takes any."]
    verdict = f"It gains {gain} against its own terms."
    is_full = fsum(awards_mw.values()) >= fsum(_offered_mw(case, order).values()) - 1e-6 * len(
        awards_mw
    )
    if beside := _beside_the_price(case, result, order):
        verdict = verdict if gain >= 0 else f"Its energy loses {-gain} against its own price."
        return "accepted" if is_full else "cut", [verdict, *beside]
    if gain < Decimal("-0.01"):
        verdict = f"It loses {-gain} against its own price, which its children's gains cover."
    if isinstance(order, ComplexOrder):
        best = "Within its minimums and ramps, no other schedule would gain more."
        return "accepted", [verdict, best]
    if is_full:
        return "accepted", [verdict]
    if abs(gain) <= Decimal("0.01"):
        return "cut", [
            "The mean price equals your own, so you neither gain nor lose by more of it."
        ]
    return "cut", [verdict, "Its family or its group holds it to this ratio."]


def _left(
    case: Case, result: Result, order: Order | Block | ComplexOrder
) -> tuple[Outcome, list[str]]:
    offered_mw = _offered_mw(case, order)
    if isinstance(order, ComplexOrder):
        offered_mw = _wanted_mw(case, result, order)
    gain = _gain(case, result, order, offered_mw)
    if gain <= 0:
        effect = f"lose {-gain}" if gain else "gain nothing"
        return "priced_out", [f"At the published prices it would {effect}."]
    reasons = [f"At the published prices it would gain {gain}."]
    if beside := _beside_the_price(case, result, order):
        return "passed_over", reasons + beside
    if isinstance(order, Block):
        accepted = [block for block in case.blocks if _awards_mw(result, block)]
        if order.parent and order.parent not in {block.id for block in accepted}:
            reasons.append("It cannot run without its parent, which was rejected too.")
        if any(_share_a_group(order, block) for block in accepted):
            reasons.append("Another block of its exclusive group runs in its place.")
    return "passed_over", [*reasons, *_with_it(case, result, order)]


def _wanted_mw(case: Case, result: Result, order: ComplexOrder) -> dict[str, float]:
    """Its steps that are in the money, or else its minimum. Ramps aside, that gains it most."""
    wanted_mw, way = dict.fromkeys(_offered_mw(case, order), 0.0), 1 if order.side == "sell" else -1
    for step in order.steps:
        wanted_mw[step.period] += step.quantity * (
            way * (_price(result, order, step.period) - step.price) > 0
        )
    return {period: max(mw, order.minimum.get(period, 0.0)) for period, mw in wanted_mw.items()}


def _share_a_group(one: Block, other: Block) -> bool:
    same = (one.participant, one.group) == (other.participant, other.group)
    return same and one.group is not None and one.id != other.id


def _with_it(case: Case, result: Result, order: Order | Block | ComplexOrder) -> Iterator[str]:
    other = _cleared_with(case, result, order)
    if other is None:
        yield "The other orders and the network could not have taken that much."
        return
    periods = _offered_mw(case, order)
    moves = [
        f"{price_text(after)} in {period} (it is {price_text(before)})"
        for period in case.terms.periods
        if period in periods
        and abs((after := _price(other, order, period)) - (before := _price(result, order, period)))
        >= 0.005
    ]
    mean = price_text(_mean_price(other, order, periods))
    yield (
        f"With it, the price would have been {listed(moves)}: a mean of {mean} over its periods."
        if moves
        else "With it, the prices of its periods would have been the same."
    )
    gain = _gain(case, other, order, _awards_mw(other, order))
    lost = (result.welfare or 0) + _cost_of_later_reserves(case, result) - (other.welfare or 0)
    if gain < 0 and not case.terms.makes_whole:
        yield f"It would then have lost {-gain}, and no order is accepted at a loss."
    elif lost >= 0.005:
        yield f"Welfare would have been lower by {lost:.2f}."
    elif other.make_whole and not case.terms.makes_whole:
        losers = counted(len(other.make_whole), "accepted order")
        yield f"{losers} would then have lost money, and no order is accepted at a loss."
    elif lost > -0.005:
        yield "Welfare would have been the same, and the rules on ties go against it."
    else:
        yield "Welfare would have been higher, but that selection is not valid or is in the gap."


def _cost_of_later_reserves(case: Case, result: Result) -> float:
    """Reserves that clear after energy have no say in the selection, so they are left out."""
    if case.has_joint_reserves or result.reserves is None:
        return 0.0
    costs = [each.price * fsum(result.reserves[each.id].values()) for each in case.reserve_offers]
    for reserve in filter(None, (period.reserve for period in (result.periods or {}).values())):
        costs += (
            (each.shortage_price or 0.0) * reserve.requirements[each.id].shortage
            for each in case.reserve_requirements
        )
    return fsum(costs) * case.terms.minutes / 60


def _cleared_with(case: Case, result: Result, order: Spanning) -> Result | None:
    """The day with this order and its ancestors held on, beside all that is on and may stay."""
    by_id, added = {block.id: block for block in case.blocks}, [order]
    while isinstance(added[-1], Block) and added[-1].parent:
        added.append(by_id[added[-1].parent])
    names = {each.id for each in added}

    def stays(each: Spanning) -> bool:
        if each.id in names or (isinstance(each, Order) and not each.min_quantity):
            return True
        if isinstance(each, Block) and (
            any(isinstance(new, Block) and _share_a_group(each, new) for new in added)
            or (each.parent and not stays(by_id[each.parent]))
        ):
            return False
        return bool(_awards_mw(result, each))

    terms = case.terms.model_copy(update={"commitment_pricing": "make_whole"})
    books = {
        name: tuple(filter(stays, getattr(case, name)))
        for name in ("orders", "blocks", "complex_orders")
    }
    if not case.has_joint_reserves:
        books |= {"reserve_requirements": (), "reserve_offers": ()}
    held_on = case.model_copy(update={"auction": terms, **books})
    held_on = with_commitments(held_on, result.commitments or {})
    periods = load(held_on).periods
    program = day_program(held_on, periods)
    try:
        outcome = with_selection(periods, program, program.most > 0, no_loss=False)
        return day_result(held_on, replace(outcome, commitments=result.commitments or {}))
    except ClearingError:
        return None
