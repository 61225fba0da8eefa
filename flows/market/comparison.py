"""Two results of one book, compared on what binds people: prices, awards and money.

Another processor or solver may change last digits, flows among ties or the account of a search.
Nobody is paid by those, so they make no difference here.
"""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from schemas import Result

PRECISION = 1e-4
"""Prices per MWh, MW and ratios that are this close count as the same."""

_PRICES_AND_AWARDS = (
    *("prices", "reactive_prices", "reserve_prices", "uniform_price", "index_price"),
    *("order_prices", "held_prices", "awards", "held_awards", "rationed", "schedules", "reserves"),
)
_MONEY = ("payments", "make_whole", "operator_surplus", "shortfall")

Figure = float | Decimal


class Change(NamedTuple):
    """One figure, by its place in the result. A figure that a result lacks counts as zero."""

    place: str
    stored: Figure
    recomputed: Figure

    def __str__(self) -> str:
        return f"{self.place} was {self.stored} and is now {self.recomputed}"

    @property
    def is_money(self) -> bool:
        return isinstance(self.stored, Decimal) or isinstance(self.recomputed, Decimal)

    @property
    def is_last_digits(self) -> bool:
        return not self.is_money and abs(float(self.stored) - float(self.recomputed)) <= PRECISION


def changes(stored: Result, recomputed: Result) -> list[Change]:
    """Every price, award and payment that is not exactly the same, in that order."""
    before, after = dict(_figures(stored)), dict(_figures(recomputed))
    every = (Change(place, before.get(place, 0), after.get(place, 0)) for place in before | after)
    return [change for change in every if change.stored != change.recomputed]


def changed_fields(stored: Result, recomputed: Result) -> list[str]:
    return [name for name, value in stored if value != getattr(recomputed, name)]


def _figures(result: Result, prefix: str = "") -> Iterator[tuple[str, Figure]]:
    fields = dict(result)
    for period, cleared in (result.periods or {}).items():
        yield from _figures(cleared, f"{prefix}periods.{period}.")
    for name, block in (result.blocks or {}).items():
        yield f"{prefix}blocks.{name}.ratio", block.ratio
    for name, periods_on in (fields.get("commitments") or {}).items():
        yield from ((f"{prefix}commitments.{name}.{period}", 1) for period in periods_on)
    for name in (*_PRICES_AND_AWARDS, *_MONEY):
        yield from _numbers(fields.get(name), prefix + name)


def _numbers(value: Any, place: str) -> Iterator[tuple[str, Figure]]:
    if isinstance(value, dict | tuple):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers(each, f"{place}.{key}")
    elif value is not None:
        yield place, value
