"""From tallies to invoices: the month's settlement of rights, then fees, then tax."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from clearing.settlement.money import MICRO, PER_CENT, as_cents, as_money, cents, total_money
from flows.billing.results import Due
from flows.billing.statements import Tally
from schemas.billing import Funding, Invoice, InvoiceLine, OperatorAccount
from schemas.case import STAGE_RANKS
from schemas.envelope import period_start
from schemas.market import Billing
from schemas.orders import OPERATOR

FEES = ("energy_fee", "rights_fee", "fixed_fee")
_PER_MWH = 60 * MICRO


class Distribution(NamedTuple):
    """Where the surplus goes under the `monthly` rule, in cents by participant."""

    made_good: dict[str, int]
    owner_surplus: dict[str, int]


def distribute(due: Sequence[Due], tallies: Mapping[str, Tally]) -> Distribution:
    """Holders share the surplus in proportion to what was cut, up to that. Owners get the rest."""
    spot = [each for each in due if each.rules.shortfall == "monthly" and each.stage != "forward"]
    surplus = max(0, as_cents(total_money(each.operator_surplus for each in spot)))
    cut = {name: as_cents(each.to_make_good) for name, each in tallies.items()}
    made_good = shared_out(min(surplus, sum(cut.values())), cut)
    owners = spot[-1].rules.owners if spot else {}
    shares = {name: Fraction(repr(share)) for name, share in owners.items()}
    rest = shared_out(surplus - sum(made_good.values()), shares)
    return Distribution(made_good, {name: each for name, each in rest.items() if name != OPERATOR})


def shared_out(whole_cents: int, weights: Mapping[str, int | Fraction]) -> dict[str, int]:
    """Pro rata and exactly: the odd cents go to the largest remainders, and then by name."""
    if not (whole := sum(weights.values())):
        return {}
    exact = {name: Fraction(whole_cents * weight, whole) for name, weight in weights.items()}
    shares = {name: int(share) for name, share in exact.items()}
    by_remainder = sorted(exact, key=lambda name: (shares[name] - exact[name], name))
    for name in by_remainder[: whole_cents - sum(shares.values())]:
        shares[name] += 1
    return {name: share for name, share in shares.items() if share}


def invoice_for(
    name: str, own: Tally, distribution: Distribution, terms: Billing, **heading: Any
) -> Invoice:
    shares = {kind: as_money(each.get(name, 0)) for kind, each in distribution._asdict().items()}
    fees = _fees(own, terms)
    lines = [
        *_statement_lines(own),
        *(InvoiceLine(kind=kind, amount=amount) for kind, amount in shares.items() if amount),
        *fees,
    ]
    net = total_money(line.amount for line in lines)
    taxable = net if terms.tax_on == "all" else total_money(line.amount for line in fees)
    percent = Decimal(0) if name in terms.tax_exempt else terms.tax_percent
    tax = _rounded(Fraction(taxable) * Fraction(percent) / 100)
    return Invoice(
        participant=name,
        issuer=terms.issuer,
        address=terms.addresses.get(name, ""),
        lines=tuple(lines),
        days=_by_day(own.by_period, ZoneInfo(heading["time_zone"])),
        net=net,
        taxable=taxable,
        tax_percent=percent,
        tax=tax,
        total=net + tax,
        funding=_funding(own.target, own.prorated, shares["made_good"]),
        statements=tuple(own.stretches),
        **heading,
    )


def operator_account(due: Sequence[Due], invoices: Sequence[Invoice]) -> OperatorAccount:
    """Its surplus comes from the journal's results, and not from the invoices' statements."""

    def charged(*kinds: str) -> Decimal:
        lines = (line for each in invoices for line in each.lines if line.stage is None)
        return total_money(-line.amount for line in lines if line.kind in kinds)

    parts = {
        "surplus": total_money(
            each.operator_surplus + each.payments.get(OPERATOR, 0) for each in due
        ),
        "made_good": charged("made_good"),
        "owner_surplus": charged("owner_surplus"),
        "fees": charged(*FEES),
        "tax": total_money(-each.tax for each in invoices),
    }
    return OperatorAccount(**parts, total=total_money(parts.values()))


def market_funding(invoices: Sequence[Invoice]) -> Funding | None:
    own = [each.funding for each in invoices if each.funding]
    fields = ("target", "prorated", "made_good")
    return _funding(*(total_money(getattr(each, field) for each in own) for field in fields))


def _funding(target: Decimal, prorated: Decimal, made_good: Decimal) -> Funding | None:
    if not target:
        return None
    # Lines are rounded one by one, so a cut of everything may pass their sum by a cent.
    ratio = max(0.0, round(1 - float(prorated - made_good) / float(target), 6))
    return Funding(
        target=target, prorated=total_money([prorated]), made_good=made_good, ratio=ratio
    )


def _statement_lines(own: Tally) -> Iterable[InvoiceLine]:
    """By stage, with quantities before the amounts that have none."""
    for group in sorted(own.amounts, key=lambda g: (STAGE_RANKS[g[0]], not g[3], g[1:])):
        stage, kind, product, sign = group
        mwh = round(own.volumes[group] / _PER_MWH, 6) if sign else None
        amount = total_money([own.amounts[group]])
        yield InvoiceLine(kind=kind, stage=stage, product=product, mwh=mwh, amount=amount)


def _fees(own: Tally, terms: Billing) -> list[InvoiceLine]:
    lines = [
        InvoiceLine(
            kind=kind,
            mwh=round(volume / _PER_MWH, 6),
            rate=rate,
            amount=_rounded(-Fraction(rate) * volume / _PER_MWH),
        )
        for kind, rate, volume in (
            ("energy_fee", terms.energy_fee, own.energy_traded),
            ("rights_fee", terms.rights_fee, own.rights_traded),
        )
        if rate and volume
    ]
    if terms.fixed_fee and own.stretches:
        lines.append(InvoiceLine(kind="fixed_fee", amount=total_money([-terms.fixed_fee])))
    return lines


def _by_day(by_period: Mapping[str, Decimal], zone: ZoneInfo) -> dict[date, Decimal]:
    days = defaultdict(list)
    for period, amount in by_period.items():
        days[period_start(period).astimezone(zone).date()].append(amount)
    return {day: total_money(days[day]) for day in sorted(days)}


def _rounded(money: Fraction) -> Decimal:
    return as_money(cents(money * 100 * PER_CENT))
