"""One participant's orders, holdings and statement, for the API and the console alike."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from fastapi import Response
from pydantic import Field

from gateclose.files.export import csv_bytes
from gateclose.files.sheets import statement_sheet
from gateclose.web.index import reading
from gateclose.web.site import Site
from schemas import Position
from schemas.base import Model
from schemas.statement import Statement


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


def statement(site: Site, participant: str, day: date) -> Statement:
    """Every auction whose delivery starts on this local day."""
    results = reading.awards_in(site.store, participant, site.span(day))
    return Statement(
        participant=participant,
        lines=tuple(line for each in results for line in each.lines),
        total=sum((each.payment for each in results), Decimal("0.00")),
    )


def statement_file(site: Site, participant: str, day: date) -> Response:
    content = csv_bytes(statement_sheet([statement(site, participant, day)]))
    headers = {"Content-Disposition": f'attachment; filename="statement-{day}.csv"'}
    return Response(content, headers=headers, media_type="text/csv")
