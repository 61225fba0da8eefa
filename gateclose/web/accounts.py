"""One participant's orders, holdings and statement, for the API and the console alike."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from statistics import fmean
from typing import Any

from fastapi import Response
from pydantic import Field

from clearing.settlement.money import total_money
from gateclose.files.export import csv_bytes
from gateclose.files.sheets import statement_sheet
from gateclose.web.index import reading
from gateclose.web.index.entries import Entry
from gateclose.web.site import Site
from schemas import Position
from schemas.base import Model
from schemas.outputs import Awards
from schemas.statement import Statement, StatementLine


class Holding(Model):
    """A position that a later stage has still to settle."""

    position: Position
    periods: tuple[str, ...] = Field(description="It is held in each of these")
    origin: str = Field(description="The auction or allocation that left it")


def holdings(site: Site, participant: str) -> Iterator[Holding]:
    state = site.state
    for origin, legacy in (*state.results.items(), *state.allocations.items()):
        periods = tuple(sorted(legacy.held_in))
        for each in legacy.holdings:
            if each.participant == participant and each.period in (None, *periods):
                # The bid bears its id in the case, which may tell that another chose the same.
                position = each.model_copy(update={"bid": None, "period": None})
                held_in = (each.period,) if each.period else periods
                yield Holding(position=position, periods=held_in, origin=origin)


def awards(site: Site, participant: str, entry: Entry, period: str | None = None) -> Awards | None:
    """Its part of one auction, or of one period of a day."""
    events = reading.awards(site.store, participant, entry, period)
    if not events or period or not entry.is_day:
        return events[-1] if events else None
    last = events[-1]
    linked = {*(last.blocks or ()), *(last.schedules or ())}
    fields: dict[str, Any] = {}
    for name in ("awards", "order_prices", "rationed", "curtailed", "counter_purchases"):
        figures = defaultdict(list)
        for each in events:
            for order, figure in (getattr(each, name) or {}).items():
                figures[order].append(figure)
        # An order for several periods has the same MW in each, and answers to their mean price.
        if figures:
            fields[name] = {k: round(fmean(v), 6) for k, v in figures.items() if k not in linked}
    fields["lines"] = tuple(line for each in events for line in _dated_lines(each))
    fields["payment"] = sum(each.payment for each in events)
    fields["holdings"] = tuple(
        position.model_copy(update={"period": each.periods[0]})
        for each in events
        for position in each.holdings
    )
    return last.model_copy(update=fields | {"periods": entry.periods})


def _dated_lines(awards: Awards) -> Iterator[StatementLine]:
    return (line.model_copy(update={"period": awards.periods[0]}) for line in awards.lines)


def statement(site: Site, participant: str, day: date) -> Statement:
    """Every auction whose delivery starts on this local day."""
    results = reading.awards_in(site.store, participant, site.span(day))
    listed = reading.delivering(site.store, site.span(day))
    days = {each.entry.name for each in listed if each.entry.is_day}
    lines = (_dated_lines(each) if each.auction in days else each.lines for each in results)
    return Statement(
        participant=participant,
        lines=tuple(line for own in lines for line in own),
        total=total_money(each.payment for each in results),
    )


def statement_file(site: Site, participant: str, day: date) -> Response:
    content = csv_bytes(statement_sheet([statement(site, participant, day)]))
    headers = {"Content-Disposition": f'attachment; filename="statement-{day}.csv"'}
    return Response(content, headers=headers, media_type="text/csv")
