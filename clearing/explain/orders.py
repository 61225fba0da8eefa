"""Why one order got what it got. Nothing here reads another order's terms or award."""

from decimal import ROUND_HALF_UP, Decimal, localcontext
from typing import Literal

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import SLACK, figure
from clearing.audit.holdings import parts_of, spread_of
from clearing.explain.causes import AMOUNT_MIN, Cause, Causes, in_words
from clearing.explain.prices import losses_in_words
from schemas import Order
from schemas.base import Model

Outcome = Literal[
    "accepted", "cut", "priced_out", "rationed", "made_whole", "passed_over", "counter_purchased"
]
_HEADLINES: dict[Outcome, str] = {
    "accepted": "Accepted",
    "cut": "Cut",
    "priced_out": "Priced out",
    "rationed": "Rationed",
    "made_whole": "Accepted and made whole",
    "passed_over": "Passed over",
    "counter_purchased": "Moved by a counter-purchase",
}


class OrderExplanation(Model):
    """`reasons` are whole sentences, the verdict first. `causes` are the limits in its price."""

    auction: str
    order: str
    participant: str
    outcome: Outcome
    accepted: float
    price: float
    reasons: tuple[str, ...]
    causes: tuple[Cause, ...] = ()


def explain_order(evidence: Evidence, causes: Causes, at: int) -> OrderExplanation:
    order, result = evidence.case.orders[at], evidence.result
    mw, price = result.awards[order.id], result.order_prices[order.id]
    outcome, why = _verdict(evidence, at)
    found, whence = _price(evidence, causes, at)
    unit = "Mvar" if order.type == "reactive" else "MW"
    headline = (
        f"{_HEADLINES[outcome]}: you {'bought' if order.side == 'buy' else 'sold'} {figure(mw)} "
        f"of {figure(order.quantity)} {unit}, and the price was {figure(price)}."
    )
    return OrderExplanation.model_construct(
        auction=evidence.terms.id,
        order=order.id,
        participant=order.participant,
        outcome=outcome,
        accepted=mw,
        price=price,
        reasons=(headline, why, *whence, *_money(evidence, order)),
        causes=found,
    )


def _verdict(evidence: Evidence, at: int) -> tuple[Outcome, str]:
    order, result = evidence.case.orders[at], evidence.result
    charges = result.capacity_charges
    if charges and (moved_mw := charges.counter_purchases.get(order.id)):
        return "counter_purchased", (
            f"The single-price market gave it {figure(result.awards[order.id] - moved_mw)} MW. "
            "That market overloaded the network, so the operator "
            f"{'added' if moved_mw > 0 else 'took off'} {figure(abs(moved_mw))} MW. "
            f"Compensation of {charges.compensation.get(order.id, '0.00')} "
            "makes those MW trade at your own price."
        )
    if rationed_mw := result.rationed.get(order.id):
        return "rationed", (
            f"{_stance(evidence, at)}, but {order.node} is short of power: the offers and the "
            f"network cannot serve every bid, so {figure(rationed_mw)} MW were refused. "
            "Scarce power goes where it is bid highest, then by priority, then pro rata."
        )
    if amount := result.make_whole.get(order.id):
        share = " on the MW that you did not hold before" if evidence.renewed_mw[at] > 0 else ""
        return "made_whole", (
            f"{_stance(evidence, at)}, so it loses money at that price. It was taken because "
            f"welfare is highest with it, and it cannot go below {figure(order.min_quantity or 0)} "
            f"MW. A make-whole payment of {amount} covers the loss{share}."
        )
    return _by_price(evidence, at)


def _by_price(evidence: Evidence, at: int) -> tuple[Outcome, str]:
    order, stance = evidence.case.orders[at], _stance(evidence, at)
    mw, margin, blur = evidence.accepted_mw[at], evidence.margin[at], evidence.margin_blur[at]
    if order.quantity == 0:
        return "accepted", "It asked for nothing."
    if mw >= order.quantity - SLACK and mw > 0:
        if margin < -blur and order.min_quantity and order.price is not None:
            return "accepted", f"{stance}, but {_why_not_made_whole(evidence, at)}."
        return "accepted", f"{stance}, so it was taken in full."
    if mw == 0 and order.min_quantity and margin >= -blur:
        return "passed_over", (
            f"{stance}, but it takes at least {figure(order.min_quantity)} MW or nothing, and "
            "welfare would be no higher with that much of it."
        )
    if margin < -blur:
        if mw > 0:
            return "cut", f"{stance}, so it was held to its minimum."
        return "priced_out", f"{stance}, so none of it was taken."
    if order.price_end not in (None, order.price):
        return "cut", (
            f"Your price moves from {figure(order.price or 0)} to {figure(order.price_end or 0)}, "
            f"and meets the clearing price at {figure(mw)} MW. The rest is priced out."
        )
    ties = "an order gets only what balances the market within the network's limits"
    if evidence.columns.regular[at]:
        ties = "bids get what can be served while the uniform price still recovers the cost"
    if evidence.terms.design != "jetra":
        ties += ": by priority, and pro rata among equals"
    return "cut", f"{stance}, so you neither gain nor lose by more of it. At that price {ties}."


def _why_not_made_whole(evidence: Evidence, at: int) -> str:
    if evidence.renewed_mw[at] > 0:
        return (
            "welfare is highest with it. MW that only renew a position you held are not made "
            "whole again"
        )
    return "over all its MW it does not lose a cent"


def _stance(evidence: Evidence, at: int) -> str:
    """The order's own price, at its last accepted MW, against the price it cleared at."""
    order, columns = evidence.case.orders[at], evidence.columns
    if order.price is None and not (columns.regular[at] and evidence.margin[at] <= SLACK):
        return "It has no price, and takes any"
    own = columns.price[at] + columns.slope[at] * evidence.accepted_mw[at]
    gap = own - evidence.order_prices[at]
    relation = f"is {figure(abs(gap))} {'above' if gap > 0 else 'below'}"
    if abs(gap) <= evidence.margin_blur[at]:
        relation = "equals"
    noun = "bid" if order.side == "buy" else "offer"
    subject = f"Your {noun} of {figure(own)}"
    if order.price is None:
        subject = f"It counts as a bid at the cap of {figure(own)}, which"
    elif columns.slope[at]:
        subject += f" at {figure(evidence.accepted_mw[at])} MW"
    return f"{subject} {relation} the {'uniform ' * bool(columns.regular[at])}price"


def _price(evidence: Evidence, causes: Causes, at: int) -> tuple[tuple[Cause, ...], list[str]]:
    """Where the order's price comes from."""
    order = evidence.case.orders[at]
    if order.type == "reactive":
        return (), [f"That is the price of reactive power at {order.node}."]
    if order.type == "energy":
        return _energy_price(evidence, causes, at)
    if order.type == "flowgate":
        uses = np.zeros(len(evidence.binding))
        for part in parts_of(order):
            uses += [part.weight * (each == evidence.find(part)) for each in evidence.binding]
        found = causes.of_uses(uses)
        none = [] if found else ["None of them has a shadow price."]
        return found, ["Its price is that of the limits it reserves.", *in_words(found), *none]
    injected_mw = -evidence.columns.paths[[at]].toarray()[0]
    found = causes.of_injections(injected_mw, option=order.type == "option")
    if order.type == "option":
        lead = "An option pays for what it reserves of each limit, with no credit for counterflow."
        return found, [lead, *in_words(found)]
    sink, source = (
        figure(sum(weight * evidence.result.prices[node] for node, weight in spread_of(end)))
        for end in (order.sink, order.source)
    )
    sentences = [f"Its price is {sink} at the sink less {source} at the source.", *in_words(found)]
    energy = -float(injected_mw @ evidence.prices[evidence.grid.reference])
    if abs(energy) >= AMOUNT_MIN:
        sentences.append(
            f"It takes out {figure(abs(injected_mw.sum()))} MW "
            f"{'more' if injected_mw.sum() < 0 else 'less'} than it puts in for each MW, "
            f"and that energy comes to {figure(energy)}."
        )
    rest = evidence.order_prices[at] - energy - sum(cause.amount for cause in found)
    sentences += losses_in_words(evidence, rest)
    if evidence.noticed("no_energy_for_losses"):
        sentences.append("Any flow loses power, and nothing in this auction could make that up.")
    return found, sentences


def _energy_price(
    evidence: Evidence, causes: Causes, at: int
) -> tuple[tuple[Cause, ...], list[str]]:
    node, result = int(evidence.columns.node[at]), evidence.result
    name, zonal = evidence.grid.node_ids[node], float(evidence.prices[node])
    if evidence.columns.regular[at]:
        recovers = "what is paid to sellers, net of what other buyers pay"
        if evidence.terms.cost_recovery == "generation_and_rent":
            recovers = "what their purchases are worth at the zonal prices"
        return (), [
            f"Domestic bids pay one uniform price, which recovers {recovers}. "
            f"The price at {name}, {figure(zonal)}, does not decide this bid."
        ]
    if result.capacity_charges:
        charge = result.capacity_charges.charges.get(name, 0.0)
        return (), [
            f"The price at {name} is the single energy price of {figure(zonal + charge)} "
            f"less its announced charge of {figure(charge)}."
        ]
    reference = evidence.grid.reference[node]
    found = causes.to_node(node)
    energy = float(evidence.prices[reference])
    parts = in_words(found)
    parts += losses_in_words(evidence, zonal - energy - sum(cause.amount for cause in found))
    if not parts:
        return (), [f"That is the price at {name}."]
    lead = (
        f"The price at {name} is that of {evidence.grid.node_ids[reference]}, {figure(energy)}, "
        "plus the cost of sending power from there."
    )
    return found, [lead, *parts]


def _money(evidence: Evidence, order: Order) -> list[str]:
    result, terms = evidence.result, evidence.terms
    minutes = terms.minutes * max(1, len(terms.periods))
    mw, price = (Decimal(figure(each[order.id])) for each in (result.awards, result.order_prices))
    with localcontext(prec=60):
        amount = (mw * price * minutes / 60).quantize(Decimal("0.01"), ROUND_HALF_UP)
    if not amount:
        return []
    pays = (amount > 0) == (order.side == "buy")
    return [
        f"Over {figure(minutes / 60)} h you {'pay' if pays else 'receive'} {abs(amount)} for it."
    ]
