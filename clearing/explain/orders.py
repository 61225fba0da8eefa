"""Why one order got what it got, in words that show nothing of any other order."""

from typing import Literal

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import SLACK
from clearing.audit.holdings import parts_of, spread_of
from clearing.explain.causes import AMOUNT_MIN, Cause, Causes, in_words
from clearing.explain.money import Part, money_in_words, net_of, parts_of_net
from clearing.explain.prices import losses_in_words
from clearing.explain.rivals import Rivals
from clearing.settlement.money import minutes_sold
from clearing.wording import mw_text, price_text
from schemas.base import Model, Money
from schemas.statement import Statement

Outcome = Literal[
    "accepted",
    "cut",
    "priced_out",
    "rationed",
    "curtailed",
    "made_whole",
    "passed_over",
    "counter_purchased",
]
HEADLINES: dict[Outcome, str] = {
    "accepted": "Accepted",
    "cut": "Cut",
    "priced_out": "Priced out",
    "rationed": "Rationed",
    "curtailed": "Curtailed",
    "made_whole": "Accepted and made whole",
    "passed_over": "Passed over",
    "counter_purchased": "Moved by a counter-purchase",
}


class OrderExplanation(Model):
    """`reasons` are whole sentences, the verdict first. `causes` are the limits in its price.

    `net` is the sum of `parts`. Positive money goes to the participant.
    """

    auction: str
    order: str
    participant: str
    outcome: Outcome
    accepted: float
    price: float
    reasons: tuple[str, ...]
    causes: tuple[Cause, ...] = ()
    net: Money | None = None
    parts: dict[Part, Money] = {}


def explain_order(
    evidence: Evidence, causes: Causes, rivals: Rivals, statement: Statement, at: int
) -> OrderExplanation:
    """`at` is the order's place in the case, and `statement` its owner's."""
    order, result = evidence.case.orders[at], evidence.result
    mw, price = result.awards[order.id], result.order_prices[order.id]
    outcome, why = _verdict(evidence, rivals, at)
    found, origin = _origin_of_price(evidence, causes, at)
    parts = parts_of_net(order, statement)
    money = money_in_words(order, statement, parts, minutes_sold(evidence.terms) / 60)
    # An order that was cut by a hair must not read as filled.
    decimals = 6 if mw != order.quantity and round(mw, 2) == round(order.quantity, 2) else 2
    unit = "Mvar" if order.type == "reactive" else "MW"
    headline = (
        f"{HEADLINES[outcome]}: you {'bought' if order.side == 'buy' else 'sold'} "
        f"{mw_text(mw, decimals)} of {mw_text(order.quantity, decimals)} {unit}, "
        f"and the price was {price_text(price)}."
    )
    return OrderExplanation.model_construct(
        auction=evidence.terms.id,
        order=order.id,
        participant=order.participant,
        outcome=outcome,
        accepted=mw,
        price=price,
        reasons=(headline, why, *origin, *money),
        causes=found,
        net=net_of(parts),
        parts=parts,
    )


def _verdict(evidence: Evidence, rivals: Rivals, at: int) -> tuple[Outcome, str]:
    order, result = evidence.case.orders[at], evidence.result
    charges = result.capacity_charges
    if charges and (moved_mw := charges.counter_purchases.get(order.id)):
        return "counter_purchased", (
            f"The single-price market gave it {mw_text(result.awards[order.id] - moved_mw)} MW. "
            "That market overloaded the network, so the operator "
            f"{'added' if moved_mw > 0 else 'took off'} {mw_text(abs(moved_mw))} MW. "
            f"Compensation of {charges.compensation.get(order.id, '0.00')} "
            "makes those MW trade at your own price."
        )
    if rationed_mw := result.rationed.get(order.id):
        why = (
            f"{_against_price(evidence, at)}, but {order.node} is short of power: the offers "
            f"and the network cannot serve every bid, so {mw_text(rationed_mw)} MW were refused."
        )
        return "rationed", " ".join([why, *rivals.under_scarcity(at)])
    cut_mw = order.quantity - result.awards[order.id]
    if order.price is None and order.side == "sell" and cut_mw > SLACK and not order.min_quantity:
        return "curtailed", (
            "It has no price, so it counts as the first offer at the floor. The bids and the "
            f"network could not take all such power at {order.node}, so {mw_text(cut_mw)} MW "
            "were cut."
        )
    if amount := result.make_whole.get(order.id):
        share = " on the MW that you did not hold before" if evidence.renewed_mw[at] > 0 else ""
        return "made_whole", (
            f"{_against_price(evidence, at)}, so it loses money at that price. It was taken "
            f"because {_search_found(evidence, 'welfare is highest with it')}, and it cannot go "
            f"below {mw_text(order.min_quantity or 0)} MW. "
            f"A make-whole payment of {amount} covers the loss{share}."
        )
    return _by_price(evidence, rivals, at)


def _by_price(evidence: Evidence, rivals: Rivals, at: int) -> tuple[Outcome, str]:
    order, comparison = evidence.case.orders[at], _against_price(evidence, at)
    mw, margin, blur = evidence.accepted_mw[at], evidence.margin[at], evidence.margin_blur[at]
    if order.quantity == 0:
        return "accepted", "It asked for nothing."
    if mw >= order.quantity - SLACK and mw > 0:
        if margin < -blur and order.min_quantity and order.price is not None:
            return "accepted", f"{comparison}, but {_why_not_made_whole(evidence, at)}."
        return "accepted", f"{comparison}, so it was taken in full."
    if mw == 0 and order.min_quantity and margin >= -blur:
        return "passed_over", (
            f"{comparison}, but it takes at least {mw_text(order.min_quantity)} MW or nothing, and "
            f"{_search_found(evidence, 'welfare would be no higher with that much of it')}."
        )
    if margin < -blur:
        if mw > 0:
            return "cut", f"{comparison}, so it was held to its minimum."
        return "priced_out", f"{comparison}, so none of it was taken."
    if order.price_end not in (None, order.price):
        return "cut", (
            f"Your price moves from {price_text(order.price or 0)} to "
            f"{price_text(order.price_end or 0)}, and meets the clearing price at "
            f"{mw_text(mw)} MW. The rest is priced out."
        )
    amount = "it gets only what balances the market within the network's limits"
    if evidence.columns.regular[at] and rivals.is_short_of_power(at):
        amount = f"{order.node} is short of power, and not every bid there can be served"
    elif evidence.columns.regular[at]:
        amount = "bids get only what can be served while the uniform price still recovers the cost"
    elif evidence.result.capacity_charges:
        amount = "it gets only what balances the single-price market"
    why = f"{comparison}, so you neither gain nor lose by more of it. At that price {amount}."
    return "cut", " ".join([why, *rivals.at_the_margin(at)])


def _search_found(evidence: Evidence, finding: str) -> str:
    """A search among indivisible orders that stopped at a gap has proved less than it found."""
    gap = evidence.result.gap or 0.0
    if gap < 1e-6:
        return finding
    return f"{finding} in the best choice found, which is within {gap:.2%} of the best possible"


def _why_not_made_whole(evidence: Evidence, at: int) -> str:
    if evidence.renewed_mw[at] > 0:
        return (
            "welfare is highest with it. MW that only renew a position you held are not made "
            "whole again"
        )
    return "over all its MW it does not lose a cent"


def _against_price(evidence: Evidence, at: int) -> str:
    """The order's own price, at its last accepted MW, against the price it cleared at."""
    order, columns = evidence.case.orders[at], evidence.columns
    if order.price is None and not (columns.regular[at] and evidence.margin[at] <= SLACK):
        return "It has no price, and takes any"
    own = columns.price[at] + columns.slope[at] * evidence.accepted_mw[at]
    gap = own - evidence.order_prices[at]
    relation = f"is {price_text(abs(gap))} {'above' if gap > 0 else 'below'}"
    if abs(gap) <= evidence.margin_blur[at]:
        relation = "equals"
    noun = "bid" if order.side == "buy" else "offer"
    subject = f"Your {noun} of {price_text(own)}"
    if order.price is None:
        subject = f"It counts as a bid at the cap of {price_text(own)}, which"
    elif columns.slope[at]:
        subject += f" at {mw_text(evidence.accepted_mw[at])} MW"
    return f"{subject} {relation} the {'uniform ' * bool(columns.regular[at])}price"


def _origin_of_price(
    evidence: Evidence, causes: Causes, at: int
) -> tuple[tuple[Cause, ...], list[str]]:
    """The limits in the order's price, and sentences on how that price is made up."""
    order = evidence.case.orders[at]
    if order.type == "reactive":
        return (), [f"That is the price of reactive power at {order.node}."]
    if order.type == "energy":
        found, sentences = _energy_price(evidence, causes, at)
        if ratio := order.mvar_per_mw:
            reactive = price_text((evidence.result.reactive_prices or {})[order.node or ""])
            sentences.append(f"Each MW comes with {ratio:g} Mvar, at {reactive} for each Mvar.")
        return found, sentences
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
        price_text(sum(weight * evidence.result.prices[node] for node, weight in spread_of(end)))
        for end in (order.sink, order.source)
    )
    sentences = [f"Its price is {sink} at the sink less {source} at the source.", *in_words(found)]
    energy = -float(injected_mw @ evidence.prices[evidence.grid.reference])
    if abs(energy) >= AMOUNT_MIN:
        sentences.append(
            f"It takes out {mw_text(abs(injected_mw.sum()))} MW "
            f"{'more' if injected_mw.sum() < 0 else 'less'} than it puts in for each MW, "
            f"and that energy comes to {price_text(energy)}."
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
        sentences = [f"Domestic bids pay one uniform price, which recovers {recovers}."]
        # At the uniform price itself, and under scarcity, the bid's zone does count.
        if not evidence.marginal[at] and evidence.case.orders[at].id not in result.rationed:
            sentences.append(f"The price at {name}, {price_text(zonal)}, does not decide this bid.")
        return (), sentences
    if result.capacity_charges:
        charge = result.capacity_charges.charges.get(name, 0.0)
        return (), [
            f"The price at {name} is the single energy price of {price_text(zonal + charge)} "
            f"less its announced charge of {price_text(charge)}."
        ]
    reference = evidence.grid.reference[node]
    found = causes.to_node(node)
    energy = float(evidence.prices[reference])
    parts = in_words(found)
    parts += losses_in_words(evidence, zonal - energy - sum(cause.amount for cause in found))
    if not parts:
        return (), [f"That is the price at {name}."]
    lead = (
        f"The price at {name} is that of {evidence.grid.node_ids[reference]}, "
        f"{price_text(energy)}, plus the cost of sending power from there."
    )
    return found, [lead, *parts]
