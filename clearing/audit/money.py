"""Every payment, worked out again in exact arithmetic from the published six decimals."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import compress, islice

import numpy as np

from clearing.audit.completeness import entries
from clearing.audit.evidence import Evidence
from clearing.audit.findings import (
    LISTED_MAX,
    ROUNDING,
    Finding,
    Findings,
    Floats,
    Ints,
    figure,
    where,
)
from clearing.audit.holdings import holder_and_product
from schemas.reserves import ReserveOutcome

_CENT = 10**10 * 60
"""Amounts are counted in millionths of a MW x millionths of a price x minutes."""
Amounts = dict[str, int | Fraction]


@dataclass(frozen=True)
class _Lines:
    """The trades and buybacks that move money."""

    columns: list[int]
    amounts: list[int]
    blur: float
    """How far the rounding of quantities and prices can move their sum, in money."""


def _millionths(values: Floats) -> list[int]:
    return list(map(int, np.rint(values * 1e6).tolist()))


def _cents(amount: int | Fraction) -> int:
    """Half away from zero."""
    cents = (2 * (amount if amount > 0 else -amount) + _CENT) // (2 * _CENT)
    return cents if amount > 0 else -cents


def _shown(cents: int) -> str:
    return f"{'-' * (cents < 0)}{abs(cents) // 100}.{abs(cents) % 100:02}"


def hours_of(evidence: Evidence) -> float:
    return evidence.terms.minutes * max(1, len(evidence.terms.periods)) / 60


def _lines(evidence: Evidence) -> _Lines:
    case, columns = evidence.case, evidence.columns
    sold_mw = -columns.sign * evidence.awards_mw
    sold_mw[columns.held] = np.where(columns.carried, 0.0, columns.held_mw)
    minutes = np.full(len(sold_mw), round(hours_of(evidence) * 60))
    minutes[columns.partial] = case.terms.minutes
    moving = np.flatnonzero(sold_mw)
    sold_mw, prices, minutes = sold_mw[moving], evidence.order_prices[moving], minutes[moving]
    factors = zip(_millionths(sold_mw), _millionths(prices), minutes.tolist(), strict=True)
    blur = 5e-7 * float((np.abs(sold_mw) + np.abs(prices)) @ minutes) / 60
    return _Lines(moving.tolist(), [mw * price * length for mw, price, length in factors], blur)


def check_make_whole(evidence: Evidence) -> Findings:
    """An accepted order with a minimum gets back what its new MW lose, and no other does."""
    columns, mw = evidence.columns, evidence.awards_mw
    loss = columns.sign * mw * evidence.order_prices - columns.value(mw)
    due = np.maximum(loss, 0) * hours_of(evidence) * (columns.minimum_mw > 0) * ~columns.firm
    if due.any():
        due *= 1 - evidence.renewed_mw / np.where(mw > 0, mw, 1.0)
    yield from check_by_order(evidence, "make_whole", evidence.result.make_whole, due, 0.0)


def check_by_order(
    evidence: Evidence, check: str, paid: Mapping[str, Decimal], due: Floats, blur: Floats | float
) -> Findings:
    """Money by order is what is due, rounded to the cent."""
    found = evidence.by_column({name: float(amount) for name, amount in paid.items()})
    scale = np.abs(evidence.awards_mw * evidence.order_prices) * hours_of(evidence) + np.abs(due)
    yield from where(
        check,
        np.abs(found - due) > 0.005 + 1e-9 + 1e-14 * scale + blur,
        evidence.columns.name,
        lambda at: f"is paid {found[at]:.2f}, but {due[at]:.2f} is due",
    )


def _before_proration(evidence: Evidence, lines: _Lines) -> Amounts:
    columns, result = evidence.columns, evidence.result
    amounts: Amounts = dict.fromkeys(columns.participants, 0)
    for at, amount in zip(lines.columns, lines.amounts, strict=True):
        amounts[columns.participants[at]] += amount
    compensation = result.capacity_charges.compensation if result.capacity_charges else {}
    if result.make_whole or compensation:
        owner = dict(zip(columns.ids, columns.participants, strict=False))
        for name, money in (*result.make_whole.items(), *compensation.items()):
            amounts[owner[name]] += int(money * 100) * _CENT
    if result.make_whole:
        _fund_make_whole(evidence, amounts)
    return amounts


def _bought(evidence: Evidence, nodes: Collection[str] | None = None) -> dict[str, int]:
    """By participant: the energy that it buys at these nodes, or failing any there, anywhere."""
    columns = evidence.columns
    buys = ~columns.held & (evidence.awards_mw > 0) & columns.is_type("energy") & (columns.sign > 0)
    there = buys & np.isin(columns.node, [evidence.grid.node_at[node] for node in nodes or ()])
    return _shares(evidence, np.flatnonzero(there if there.any() else buys))


def _shares(evidence: Evidence, funders: Ints) -> dict[str, int]:
    shares: dict[str, int] = defaultdict(int)
    for at, mw in zip(funders.tolist(), _millionths(evidence.awards_mw[funders]), strict=True):
        shares[evidence.columns.participants[at]] += mw
    return shares


def _settle_reserves(evidence: Evidence, reserve: ReserveOutcome, amounts: Amounts) -> int:
    """Holders get their price, and a zone's buyers pay its price on the MW that were found.

    Returns what is left to the operator for want of any buyer.
    """
    unfunded = 0
    minutes, prices = evidence.terms.minutes, evidence.result.reserve_prices or {}
    for each in reserve.awards:
        earned = round(each.quantity * 1e6) * round(each.price * 1e6) * minutes
        amounts[each.participant] = amounts.get(each.participant, 0) + earned
    for name, met in reserve.requirements.items():
        found = round(met.required * 1e6) - round(met.shortage * 1e6)
        due = found * round(prices[name] * 1e6) * minutes
        _share_out(amounts, -due, buyers := _bought(evidence, met.nodes))
        unfunded += due * (not buyers)
    return unfunded


def _reserve_blur(evidence: Evidence) -> float:
    reserve = evidence.result.reserve
    figures = (
        (e.quantity * len(reserve.requirements) + e.price for e in reserve.awards)
        if reserve
        else ()
    )
    return 1e-6 * sum(figures) * hours_of(evidence)


def _fund_make_whole(evidence: Evidence, amounts: Amounts) -> None:
    """Buyers of the same class pay: failing those all buyers, and failing those the sellers."""
    columns, paid = evidence.columns, evidence.result.make_whole
    traded = ~columns.held & (evidence.awards_mw > 0) & ~columns.is_type("reactive")
    buyers = traded & (columns.sign > 0)
    anyone = buyers if buyers.any() else traded
    rights = columns.is_type("obligation", "option", "flowgate")
    for alike in (rights, ~rights):
        owed = sum(paid.get(name, 0) for name in compress(columns.ids, alike.tolist()))
        funders = np.flatnonzero(buyers & alike if (buyers & alike).any() else anyone)
        _share_out(amounts, -int(owed * 100) * _CENT, _shares(evidence, funders))


def _share_out(
    amounts: Amounts, total: int | Fraction, shares: Mapping[str, int | Fraction]
) -> None:
    whole = sum(shares.values())
    for name, share in shares.items():
        amounts[name] = amounts.get(name, 0) + Fraction(total * share, whole or 1)


def _claims(evidence: Evidence, lines: _Lines) -> Amounts:
    """By holder: the positive net payments to its rights, which are what proration shrinks."""
    columns = evidence.columns
    rights = columns.held & columns.is_type("obligation", "option", "flowgate")
    net: dict[tuple[str, Hashable], int] = defaultdict(int)
    for at, amount in zip(lines.columns, lines.amounts, strict=True):
        if rights[at]:
            position = evidence.case.holdings[at - columns.order_count]
            net[position.participant, holder_and_product(position, either_way=True)] += amount
    claims: Amounts = defaultdict(int)
    for (name, _), amount in net.items():
        claims[name] += max(amount, 0)
    return claims


def check_payments(evidence: Evidence) -> Findings:
    case, result = evidence.case, evidence.result
    lines = _lines(evidence)
    amounts = _before_proration(evidence, lines)
    unfunded = _settle_reserves(evidence, result.reserve, amounts) if result.reserve else 0
    gap = sum(amounts.values()) - unfunded
    shortfall_cents, proration = 0, None
    is_short = gap / (100 * _CENT) > lines.blur + _reserve_blur(evidence) + 0.005
    if is_short and evidence.terms.prices_from == "relaxation":
        _share_out(amounts, -gap, _bought(evidence))
    elif is_short:
        shortfall_cents = sum(map(_cents, amounts.values()))
        claims = _claims(evidence, lines) if case.rules.shortfall != "operator" else {}
        if claimed := sum(claims.values()):
            _share_out(amounts, -min(gap, claimed), claims)
            proration = max(0.0, float(1 - Fraction(gap, claimed)))
    elif gap < 0 and case.terms.stage == "forward":
        _share_out(amounts, -gap, {k: Fraction(repr(v)) for k, v in case.rules.owners.items()})

    yield from entries("payments", result.payments, {*amounts, *case.rules.owners}, set(amounts))
    wrong = (
        Finding("payment", f"participant {name!r}", f"is paid {paid}, but {_shown(due)} is due")
        for name, paid in result.payments.items()
        if paid * 100 != (due := _cents(amounts.get(name, 0)))
    )
    yield from islice(wrong, LISTED_MAX)
    if total := sum(result.payments.values(), result.operator_surplus):
        message = f"the payments and a surplus of {result.operator_surplus} add up to {total}"
        yield Finding("zero_sum", "result.operator_surplus", message)
    yield from _shortfall(evidence, shortfall_cents, proration)


def _shortfall(evidence: Evidence, cents: int, proration: float | None) -> Findings:
    result = evidence.result
    if result.shortfall * 100 != cents:
        message = f"it is {result.shortfall}, but paying in full leaves a gap of {_shown(cents)}"
        yield Finding("shortfall", "result.shortfall", message)
    if "proration" not in evidence.omitted and (
        (proration is None) != (result.proration is None)
        or abs((proration or 0) - (result.proration or 0)) > ROUNDING
    ):
        found, due = ("absent" if x is None else figure(x) for x in (result.proration, proration))
        yield Finding("proration", "result.proration", f"it is {found}, but should be {due}")
    if (
        cents > 0
        and "notices" not in evidence.omitted
        and not evidence.noticed("revenue_inadequate")
    ):
        message = f"the stage is {_shown(cents)} short, and no failed premise is named"
        yield Finding("theorem_1", "result.shortfall", message)


def check_holdings(evidence: Evidence) -> Findings:
    """Each holding is carried whole or bought back whole, as the rule says."""
    columns = evidence.columns
    found, due = np.array(evidence.result.held_awards), columns.held_mw * columns.carried
    yield from where(
        "holdings",
        np.abs(found - due) > ROUNDING,
        lambda at: columns.name(columns.order_count + at),
        lambda at: f"{figure(found[at])} MW stay, but the rules leave {figure(due[at])} MW",
    )
