"""Exact money. Published figures have six decimals, so as millionths they are integers."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from schemas import Auction

MICRO = 10**6
PER_CENT = MICRO * MICRO * 60 // 100
"""An amount counts millionths of a MW x millionths of a price x minutes: this many to the cent."""

Amount = int | Fraction


def micro(value: float) -> int:
    return round(value * MICRO)


def minutes_sold(auction: Auction) -> int:
    return auction.minutes * max(1, len(auction.periods))


def cents(amount: Amount) -> int:
    """The one rounding rule: to the nearest cent, and half a cent away from zero."""
    if amount < 0:
        return -((PER_CENT - 2 * amount) // (2 * PER_CENT))
    return (PER_CENT + 2 * amount) // (2 * PER_CENT)


def as_money(whole_cents: int) -> Decimal:
    # Built from text, since arithmetic would depend on the caller's decimal context.
    return Decimal(f"{whole_cents}e-2")


def as_cents(money: Decimal) -> int:
    numerator, denominator = money.as_integer_ratio()
    return numerator * 100 // denominator


def total_money(amounts: Iterable[Decimal]) -> Decimal:
    """Always with two decimals, and never a negative zero."""
    return as_money(sum(map(as_cents, amounts)))
