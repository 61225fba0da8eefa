"""One participant's day: its MW and money in each period, and what its rights have paid."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from typing import NamedTuple

from clearing.settlement.products import RIGHTS, describe
from gateclose.web import accounts
from gateclose.web.index import reading
from gateclose.web.index.entries import PRORATION, right_of
from gateclose.web.site import Site
from schemas.case import STAGE_RANKS
from schemas.outputs import Awards

_ENERGY = ("energy at ", "virtual energy at ")
_ZERO = Decimal("0.00")


@dataclass
class Stage:
    """By period: the MW of energy that it sold in a stage, net of buybacks, and its payment."""

    mw: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    money: dict[str, Decimal] = field(default_factory=lambda: defaultdict(Decimal))
    """A strip's is for no one period, and is under ""."""


class Right(NamedTuple):
    """`traded` and `paid` are from the first to the last period of `within`."""

    product: str
    mw: float | None
    paid_on_day: Decimal
    within: reading.Span
    traded: Decimal
    paid: Decimal


class Day:
    """All of its money adds up to the day's statement."""

    def __init__(self, site: Site, participant: str, day: date) -> None:
        self._site, self._participant, self._day = site, participant, day
        self.periods, self._span = site.periods(day), site.span(day)
        self._results = reading.awards_in(site.store, participant, self._span)
        for strip in reading.strips_across(site.store, self._span):
            self._results += reading.awards(site.store, participant, strip)

    def stages(self) -> dict[str, Stage]:
        found: dict[str, Stage] = defaultdict(Stage)
        for each in sorted(self._results, key=lambda each: STAGE_RANKS[each.stage]):
            stage, first = found[each.stage], each.periods[0]
            sold = [
                line.quantity or 0 for line in each.lines if _is_energy(line.kind, line.product)
            ]
            for period in set(each.periods).intersection(self.periods) if sold else ():
                stage.mw[period] += sum(sold)
            if first >= self._span[0]:
                stage.money["" if each.periods[1:] else first] += each.payment
        return dict(found)

    def rights(self) -> Iterator[Right]:
        """Each over the strips in which it was traded, or if it was granted, over the month."""
        site, participant = self._site, self._participant
        held, paid = self._held(), defaultdict[str, Decimal](Decimal)
        for each in self._spot():
            for line in filter(right_of, each.lines):
                paid[right_of(line)] += line.amount
        strips = reading.right_strips(site.store, participant, self._span)
        first = self._day.replace(day=1)
        last = (first + timedelta(days=31)).replace(day=1) - timedelta(days=1)
        month = site.span(first)[0], site.periods(last)[-1]
        for product in sorted(
            held.keys() | paid.keys(), key=lambda name: (name == PRORATION, name)
        ):
            within = strips.get(product, month)
            money = reading.right_money(site.store, participant, product, within)
            mw = max(held.get(product, {}).values(), key=abs, default=None)
            yield Right(product, mw, paid.get(product, _ZERO), within, money[True], money[False])

    def _spot(self) -> Iterator[Awards]:
        return (each for each in self._results if each.stage != "forward")

    def _held(self) -> dict[str, dict[str, float]]:
        """By right and period: the MW that were first paid out, or else that are held now."""
        held: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for holding in accounts.holdings(self._site, self._participant):
            if holding.position.type in RIGHTS:
                for period in set(holding.periods).intersection(self.periods):
                    held[describe(holding.position)][period] += holding.position.quantity
        for each in reversed([*self._spot()]):
            bought_back = defaultdict[str, float](float)
            for line in each.lines:
                if line.kind == "buyback" and right_of(line):
                    bought_back[right_of(line)] += line.quantity or 0
            for product, mw in bought_back.items():
                held[product][each.periods[0]] = mw
        return held


def _is_energy(kind: str, product: str) -> bool:
    return kind in ("trade", "buyback") and product.startswith(_ENERGY)
