"""A day's page: prices by zone and period, and revenue adequacy by stage."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from functools import partial

from fastapi import APIRouter, Request, Response

from gateclose.web.console.prices import price_table, spot_stage
from gateclose.web.console.rendering import render
from gateclose.web.console.signing import Operator
from gateclose.web.console.timetable import Timetable, series_of, state_of, timetable
from gateclose.web.index import reading
from gateclose.web.site import Day, Here, Site

_ZERO = Decimal("0.00")

router = APIRouter()


@dataclass
class Adequacy:
    """One stage's money, as the operator sees it. The three parts add up to `surplus`."""

    stage: str
    auctions: int = 0
    energy: Decimal = _ZERO
    rights: Decimal = _ZERO
    other: Decimal = _ZERO
    surplus: Decimal = _ZERO
    shortfall: Decimal = _ZERO
    payments: int = 0

    @property
    def is_in_deficit(self) -> bool:
        """By more than the rounding of each payment to the cent can explain."""
        return -200 * self.surplus > self.payments


@router.get("/day")
def day_page(
    site: Here,
    request: Request,
    _: Operator,
    date: Day | None = None,
    stage: str = "",
    find: str = "",
) -> Response:
    day = timetable(site, date or site.current_day())
    stages, stage = spot_stage(day.auctions, stage)
    entries = (each.entry for each in day.auctions if each.entry.stage == stage)
    return render(
        request,
        "day",
        day=day,
        neighbours=[day.day + timedelta(days=step) for step in (-1, 1)],
        state_of=partial(state_of, site),
        stages=stages,
        stage=stage,
        find=find,
        adequacy=_adequacy(site, day),
        **price_table(site, request, entries, day.periods, find),
    )


def _adequacy(site: Site, day: Timetable) -> list[Adequacy]:
    """A strip counts on its first day. The last row is the sum of the others."""
    span, total = site.span(day.day), Adequacy("All stages")
    stages = {name: Adequacy(name) for name, _ in day.rows}
    homes: dict[tuple[str, str], tuple[Adequacy, Adequacy]] = {}
    for each in day.auctions:
        if each.audited and each.entry.periods[0] >= span[0]:
            home = stages[series_of(each)], total
            homes |= {(each.entry.name, period): home for period in each.entry.periods}
            for row in home:
                row.auctions += 1
                row.surplus += each.audited.operator_surplus
                row.shortfall += each.audited.shortfall
    for paid in reading.payments(site.store, span):
        for row in homes.get((paid.auction, paid.period), ()):
            row.payments += 1
            row.energy -= paid.energy
            row.rights -= paid.rights
            row.other -= paid.payment - paid.energy - paid.rights
    return [row for row in (*stages.values(), total) if row.auctions]
