"""Why a unit was run or left off, and why a reserve offer was taken or not."""

from collections.abc import Iterator, Mapping
from math import fsum

from clearing.audit.reserves import PeriodReserves
from clearing.explain.orders import HEADLINES, Outcome
from clearing.settlement.day import unit_costs
from clearing.settlement.ledger import reserve_awards
from clearing.settlement.unit_costs import hourly_cost, start_costs
from clearing.wording import counted, listed, mw_text, price_text
from schemas import Case, ReserveOffer, Result, Unit

Reserves = Mapping[str, PeriodReserves]
"""By period."""
RELAXED = "The prices come from the relaxed program, so they need not support each award."


def unit_reasons(case: Case, result: Result, unit: Unit) -> tuple[Outcome, list[str]]:
    on, hours = (result.commitments or {})[unit.id], case.terms.minutes / 60
    forgone = (result.forgone_profit or {}).get(unit.id, 0.0)
    if not on:
        outcome: Outcome = "passed_over" if forgone else "priced_out"
        why = _why_off(case, result, unit, forgone)
        return outcome, [f"{HEADLINES[outcome]}: it stayed off.", *why]

    periods, output_mw = result.periods or {}, (result.schedules or {})[unit.id]
    energy = hours * fsum(mw * periods[name].prices[unit.node] for name, mw in output_mw.items())
    held = (e for period in periods.values() for e in reserve_awards(period) if e.order == unit.id)
    reserve = hours * fsum(each.quantity * each.price for each in held)
    starts = fsum(start_costs(unit, [name in on for name in case.terms.periods], hours))
    cost, amount = unit_costs(case.terms, [unit], result)[unit.id], result.make_whole.get(unit.id)
    outcome = "made_whole" if amount else "accepted"
    reasons = [
        f"{HEADLINES[outcome]}: it ran in {len(on)} of {counted(len(periods), 'period')}, "
        f"and sold {mw_text(hours * fsum(output_mw.values()))} MWh.",
        f"It earns {energy:.2f} for energy{f' and {reserve:.2f} for reserve' * bool(reserve)}, "
        f"against costs of {cost:.2f}{f', of which starts are {starts:.2f}' * bool(starts)}.",
    ]
    if cost - energy - reserve >= 0.005:
        reasons += _why_at_a_loss(case, result, unit)
    if amount:
        reasons.append(f"A make-whole payment of {amount} covers the loss.")
    if forgone:
        reasons.append(f"A schedule of its own choice would gain {forgone:.2f} more, unpaid.")
    return outcome, reasons


def _why_off(case: Case, result: Result, unit: Unit, forgone: float) -> Iterator[str]:
    if unit.commitment is not None:
        yield "Its commitment was already decided, and has none of these periods."
        return
    state = unit.initial
    if not state.on and state.hours is not None and state.hours < unit.hours_down:
        yield f"It had been off for {state.hours:g} of the {unit.hours_down:g} hours that it must."
    highest = max(period.prices[unit.node] for period in (result.periods or {}).values())
    if unit.maximum_output:
        mean = price_text(hourly_cost(unit, unit.maximum_output) / unit.maximum_output)
        start = fsum(start_costs(unit, [True], case.terms.minutes / 60))
        yield (
            f"Its node's highest price was {price_text(highest)}. At full output it costs {mean} "
            f"for each MWh{f', and {start:.2f} to start' * bool(start)}."
        )
    if not forgone:
        yield "No schedule within its terms would gain anything at the published prices."
        return
    yield f"At the published prices a schedule of its own choice would gain {forgone:.2f}."
    yield f"Those prices would not hold with it on, and {_best_found(result, 'without')}."


def _why_at_a_loss(case: Case, result: Result, unit: Unit) -> Iterator[str]:
    periods, state = result.periods or {}, unit.initial
    output_mw = (result.schedules or {})[unit.id]
    losing = [
        name
        for name in (result.commitments or {})[unit.id]
        if hourly_cost(unit, output_mw[name]) - output_mw[name] * periods[name].prices[unit.node]
        >= 0.005
    ]
    if losing:
        yield f"The price does not cover its running cost in period {listed(losing)}."
    if unit.commitment is not None:
        yield "Its commitment was already decided."
    elif unit.must_run:
        yield "It must run."
    else:
        if state.on and state.hours is not None and state.hours < unit.hours_up:
            yield f"It had been on for {state.hours:g} of the {unit.hours_up:g} hours that it must."
        yield f"Prices leave out the cost of being on, and {_best_found(result, 'with')}."


def _best_found(result: Result, word: str) -> str:
    within = f", to within a gap of {result.gap:g}" if result.gap else ""
    return f"welfare is highest {word} it{within}"


def offer_reasons(
    case: Case, result: Result, offer: ReserveOffer, reserves: Reserves
) -> tuple[Outcome, float, list[str]]:
    """With the mean price of what it holds."""
    periods, hours = result.periods or {}, case.terms.minutes / 60
    held = [e for period in periods.values() for e in reserve_awards(period) if e.order == offer.id]
    held_mw = fsum(each.quantity for each in held)
    offered_mw = fsum(map(offer.mw_in, periods))
    own = price_text(offer.price)
    if not held:
        outcome: Outcome = "priced_out"
        price, reasons = 0.0, [f"Priced out: it holds no {offer.product} reserve."]
    else:
        outcome = "accepted" if held_mw >= offered_mw - 1e-6 * len(periods) else "cut"
        outcome = "made_whole" if offer.id in result.make_whole else outcome
        price = fsum(each.quantity * each.price for each in held) / held_mw
        reasons = [
            f"{HEADLINES[outcome]}: it holds {mw_text(hours * held_mw)} of "
            f"{mw_text(hours * offered_mw)} MWh of {offer.product} reserve, at a mean price of "
            f"{price_text(price)} against its own {own}."
        ]
    if outcome in ("cut", "priced_out"):
        reasons += _why_not_more(case, result, offer, reserves)
    if case.terms.prices_from == "relaxation":
        reasons.append(RELAXED)
    return outcome, price, reasons


def _why_not_more(
    case: Case, result: Result, offer: ReserveOffer, reserves: Reserves
) -> Iterator[str]:
    if not any(each.counts(offer.product) for each in case.reserve_requirements):
        yield "No requirement is for its product or a slower one."
        return
    below, level, above = (dict[str, float]() for _ in range(3))
    for name in case.terms.periods:
        if (result.reserves or {})[offer.id][name] < offer.mw_in(name) - 1e-6:
            price = reserves[name].price(offer.product, offer.node)
            is_level = abs(price - offer.price) <= 1e-5
            (level if is_level else below if price < offer.price else above)[name] = price
    if below:
        yield (
            f"In period {listed([*below])} its reserve was worth at most "
            f"{price_text(max(below.values()))}, below its own {price_text(offer.price)}."
        )
    if level:
        yield f"In period {listed([*level])} the price equals its own, and no more was needed."
    if above and offer.resource:
        cause = "which gained more from energy" if case.has_joint_reserves else "after energy"
        yield f"In period {listed([*above])} there was no more room in {offer.resource!r}, {cause}."
