"""A participant's pages, for itself and for the operator."""

from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response

from clearing.explain import OrderExplanation
from gateclose.web import accounts, positions
from gateclose.web.console.prices import clock_labels, mw_chart
from gateclose.web.console.rendering import STAGES, natural, paged, render
from gateclose.web.console.signing import Operator, Viewer
from gateclose.web.console.timetable import state_of
from gateclose.web.credit import credit_in, part_of
from gateclose.web.guard import HttpError
from gateclose.web.index import reading
from gateclose.web.site import Day, Here, Site
from schemas.book import AnyOrder

ROWS = 12
RESULT_ROWS = 50
HOLDING_ROWS = 6
EXPLAINED_ROWS = 4
EXPLAINED_BOOK_MAX = 2500
"""A larger book is slow to load, so its orders are explained only when somebody asks."""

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
    names = sorted((name for name in known if find.casefold() in name.casefold()), key=natural)
    shown = paged(request, "from", names)
    state = part_of(site, shown.rows)
    credits = {name: credit_in(state, name) for name in shown.rows}
    values = {"names": shown, "totals": totals, "credits": credits}
    return render(request, "participants", 200, day=day, find=find, **values)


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
        own = part_of(site, [name])
        books = {key: book.orders.get(name, {}) for key, book in own.books.items()}
        live = sorted(map(site.auction, books), key=lambda each: each.entry.periods[0])
        waiting = [
            (each, state_of(site, each), books[each.entry.name][key])
            for each in live
            for key in sorted(books[each.entry.name], key=natural)
        ]
        gates = sorted(
            (each.entry for each in live if each.entry.state == "open"), key=lambda e: e.gate
        )
        held = sorted(accounts.holdings(site, name), key=lambda each: each.periods[0])
        paid_page, whole_day = paged(request, "paid", paid, ROWS), positions.Day(site, name, day)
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
            holdings=paged(request, "holdings", held, HOLDING_ROWS),
            paid=paid_page,
            entries={each.auction: site.auction(each.auction).entry for each in paid_page.rows},
            gates=paged(request, "gates", gates, ROWS),
            books=books,
            credit=credit_in(own, name),
            rights=paged(request, "rights", list(whole_day.rights()), ROWS),
            **_by_period(site, whole_day),
            total=sum((each.payment for each in paid), Decimal(0)),
            refusals=reading.refusals(site.store, ROWS, sender=name),
        )


@router.get("/participant/result")
def result(
    site: Here, request: Request, session: Viewer, name: Owner, auction: str, find: str = ""
) -> Response:
    with site.working_for(session.name):
        entry = site.auction(auction).entry
        if (awards := accounts.awards(site, name, entry)) is None:
            cause = (
                f"has nothing of {name!r}" if entry.state == "published" else f"is {entry.state}"
            )
            raise HttpError(404, "no_result", f"auction {auction!r} {cause}")
        is_explained = find or (entry.orders or 0) <= EXPLAINED_BOOK_MAX
        outcome = site.books.outcome(entry) if is_explained else None
        own = (
            outcome.orders_of(name)
            if outcome
            else {o.id: o for o in site.books.orders(entry, name)}
        )
        ids = [each for each in own if find.casefold() in each.casefold()]
        orders = paged(
            request, "orders", sorted(ids, key=lambda each: (each != find, natural(each)))
        )
        return render(
            request,
            "result",
            name=name,
            entry=entry,
            awards=awards,
            find=find,
            orders=orders,
            own=own,
            explained=outcome and [(own[o], outcome.explain(o, own[o])) for o in orders.rows],
            lines=paged(request, "lines", awards.lines),
            holdings=paged(request, "holdings", awards.holdings),
        )


@router.get("/participant/statement.csv")
def statement_csv(site: Here, session: Viewer, name: Owner, date: Day) -> Response:
    with site.working_for(session.name):
        return accounts.statement_file(site, name, date)


def _by_period(site: Site, day: positions.Day) -> dict[str, Any]:
    stages, periods = day.stages(), day.periods
    series = {
        STAGES[name]: [own.mw.get(p) for p in periods] for name, own in stages.items() if own.mw
    }
    net = [
        sum(filter(None, each)) if set(each) != {None} else None
        for each in zip(*series.values(), strict=True)
    ]
    return {
        "stages": stages,
        "periods": dict(zip(periods, clock_labels(site, periods), strict=True)),
        "money_in": {
            p: [s.money[p] for s in stages.values() if p in s.money] for p in ("", *periods)
        },
        "net": dict(zip(periods, net, strict=False)),
        "chart": mw_chart(site, periods, series | ({"Net": net} if len(series) > 1 else {})),
    }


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
        if (entry.orders or 0) > EXPLAINED_BOOK_MAX:
            break
        awards = accounts.awards(site, name, entry)
        if (
            awards
            and (awards.awards or awards.blocks or awards.schedules)
            and entry.state == "published"
        ):
            outcome = site.books.outcome(entry)
            orders = outcome.orders_of(name)
            first = sorted(orders, key=natural)[:EXPLAINED_ROWS]
            return entry.name, [(orders[own], outcome.explain(own, orders[own])) for own in first]
    return "", []
