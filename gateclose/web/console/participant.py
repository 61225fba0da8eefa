"""A participant's pages, for itself and for the operator."""

from datetime import timedelta
from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from clearing.explain import OrderExplanation
from gateclose.web import accounts
from gateclose.web.console.rendering import paged, render
from gateclose.web.console.signing import Operator, Viewer
from gateclose.web.console.timetable import state_of
from gateclose.web.guard import HttpError
from gateclose.web.index import reading
from gateclose.web.site import Day, Here, Site
from schemas.book import AnyOrder
from schemas.orders import OPERATOR

ROWS = 12
RESULT_ROWS = 50
EXPLAINED_ROWS = 4

router = APIRouter()


async def _owner(session: Viewer, name: str) -> str:
    """The answer is the same whether or not the other name exists."""
    if not session.is_operator and name != session.name:
        raise HttpError(403, "not_yours", "a participant sees only its own pages")
    return name


Owner = Annotated[str, Depends(_owner)]


@router.get("/participants")
def participants(site: Here, request: Request, _: Operator, find: str = "") -> Response:
    day = site.current_day()
    totals: dict[str, Decimal] = {}
    for paid in reading.payments(site.store, site.span(day)):
        totals[paid.participant] = totals.get(paid.participant, 0) + paid.payment
    known = site.state.participants.keys() | totals.keys()
    names = sorted((name for name in known if find.casefold() in name.casefold()), key=str.casefold)
    shown = paged(request, "from", names, RESULT_ROWS)
    return render(request, "participants", names=shown, totals=totals, day=day, find=find)


@router.get("/participant")
def participant(
    site: Here, request: Request, session: Viewer, name: Owner, date: Day | None = None
) -> Response:
    with site.working_for(session.name):
        latest = reading.latest_paid_period(site.store, name)
        if latest is None and name not in site.state.participants:
            raise HttpError(404, "unknown_participant", f"there is no participant {name!r}")
        day = date or (site.day_of(latest) if latest else site.current_day())
        paid = _by_auction(reading.payments(site.store, site.span(day), name))
        live = sorted(map(site.auction, site.state.live), key=lambda each: each.entry.gate)
        waiting = [
            (each, state_of(site, each), order)
            for each in live
            if not reading.senders(site.store, each.entry).isdisjoint((name, OPERATOR))
            for order in site.books.orders(each.entry, name)
        ]
        last_auction, explained = _last_explained(site, name, paid)
        return render(
            request,
            "participant",
            last_auction=last_auction,
            explained=explained,
            name=name,
            grants=site.state.participants.get(name),
            day=day,
            neighbours=[day + timedelta(days=step) for step in (-1, 1)],
            waiting=paged(request, "orders", waiting, ROWS),
            holdings=paged(request, "holdings", list(accounts.holdings(site, name)), ROWS),
            paid=paged(request, "paid", paid, RESULT_ROWS),
            total=sum((each.payment for each in paid), Decimal(0)),
            refusals=reading.refusals(site.store, ROWS, sender=name),
        )


@router.get("/participant/result")
def result(
    site: Here, request: Request, session: Viewer, name: Owner, auction: str, find: str = ""
) -> Response:
    with site.working_for(session.name):
        entry = site.auction(auction).entry
        outcome = site.books.outcome(entry)
        if (awards := accounts.awards(site, name, entry)) is None:
            raise HttpError(404, "no_result", f"{name!r} had no part in {auction!r}")
        own = outcome.orders_of(name)
        ids = [each for each in own if find.casefold() in each.casefold()]
        orders = paged(request, "orders", sorted(ids, key=lambda each: each != find))
        return render(
            request,
            "result",
            name=name,
            entry=entry,
            awards=awards,
            find=find,
            orders=orders,
            explained=[(own[each], outcome.explain(each, own[each])) for each in orders.rows],
            lines=paged(request, "lines", awards.lines),
            holdings=paged(request, "holdings", awards.holdings),
        )


@router.get("/participant/statement.csv")
def statement_csv(site: Here, session: Viewer, name: Owner, date: Day) -> Response:
    with site.working_for(session.name):
        return accounts.statement_file(site, name, date)


def _by_auction(paid: list[reading.Paid]) -> list[reading.Paid]:
    """The periods of a day as one row."""
    rows: dict[str, reading.Paid] = {}
    for each in paid:
        if first := rows.get(each.auction):
            money = ("payment", "energy", "rights")
            each = first._replace(
                **{key: getattr(first, key) + getattr(each, key) for key in money}
            )
        rows[each.auction] = each
    return list(rows.values())


def _last_explained(
    site: Site, name: str, paid: list[reading.Paid]
) -> tuple[str, list[tuple[AnyOrder, OrderExplanation]]]:
    for each in reversed(paid):
        entry = site.auction(each.auction).entry
        awards = accounts.awards(site, name, entry)
        if (
            awards
            and (awards.awards or awards.blocks or awards.schedules)
            and entry.state == "published"
        ):
            outcome = site.books.outcome(entry)
            first = list(outcome.orders_of(name).items())[:EXPLAINED_ROWS]
            return entry.name, [(order, outcome.explain(own, order)) for own, order in first]
    return "", []
