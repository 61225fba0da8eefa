"""What is the caller's own. No route here takes a participant's name: the token gives it."""

from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Query, Response

from flows.log import RESULTS
from gateclose.log_reading import data_in
from gateclose.web import accounts
from gateclose.web.api.callers import Reader
from gateclose.web.api.models import (
    CSV_ANSWER,
    Account,
    AuctionName,
    ExplanationPage,
    InPeriod,
    PageSize,
    ReceiptPage,
    ResultPage,
    Start,
    problems,
)
from gateclose.web.credit import credit_in, part_of
from gateclose.web.guard import HttpError
from gateclose.web.index import reading
from gateclose.web.site import Day, Here
from schemas.base import Name
from schemas.outputs import Awards, Receipt
from schemas.statement import Statement

DeliveryDay = Annotated[Day, Query(description="A local day. A strip counts on its first")]

router = APIRouter(tags=["Results"], responses=problems(401, 403, 422, 429, 503))


@router.get("/account")
def account(site: Here, reader: Reader) -> Account:
    """Who the token belongs to, what the operator has granted, and the credit used and left."""
    state = site.state
    grants = state.participants[reader].model_dump(exclude={"name", "token_sha256"})
    with site.working_for(reader):
        credit = credit_in(part_of(site, [reader]), reader)
    grants |= {"credit_used": credit.used, "credit_left": credit.left}
    return Account(participant=reader, suspended=reader in state.suspended, **grants)


@router.get("/receipts")
def receipts(site: Here, reader: Reader, start: Start = 0, limit: PageSize = 100) -> ReceiptPage:
    """A receipt for each event that you sent, by this API or on your topic."""
    items: list[Receipt] = []
    with site.working_for(reader):
        for record in site.log.read(RESULTS + reader, start):
            if len(items) == limit:
                break
            start = record.offset + 1
            items += data_in([record], Receipt)
    return ReceiptPage(items=tuple(items), next=start)


@router.get("/result", responses=problems(404))
def result(site: Here, reader: Reader, auction: AuctionName, period: InPeriod = None) -> Awards:
    """Your awards, prices, statement lines and holdings from one auction, or one of its periods."""
    with site.working_for(reader):
        entry = site.auction(auction).entry
        if (found := accounts.awards(site, reader, entry, period)) is None:
            cause = "has nothing of yours" if entry.state == "published" else f"is {entry.state}"
            raise HttpError(404, "no_result", f"auction {auction!r} {cause}")
        return found


@router.get("/results")
def results(site: Here, reader: Reader, start: Start = 0, limit: PageSize = 100) -> ResultPage:
    """Your part of every result."""
    with site.working_for(reader):
        found = reading.awards_from(site.store, reader, start, limit)
    items = tuple(awards for _, awards in found)
    return ResultPage(items=items, next=found[-1][0] + 1 if found else start)


@router.get("/explanations", responses=problems(404))
def explanations(
    site: Here,
    reader: Reader,
    auction: AuctionName,
    id: Annotated[Name | None, Query(description="One order's id. Absent: all")] = None,
    start: Start = 0,
    limit: PageSize = 100,
) -> ExplanationPage:
    """Why each of your orders got what it got, in sentences and figures."""
    with site.working_for(reader):
        outcome = site.books.outcome(site.auction(auction).entry)
        own = outcome.orders_of(reader)
        if id is not None and id not in own:
            raise HttpError(404, "unknown_order", f"you have no order {id!r} in {auction!r}")
        wanted = (each for each in own.items() if id in (None, each[0]))
        items = tuple(outcome.explain(*each) for each in islice(wanted, start, start + limit))
    return ExplanationPage(items=items, next=start + len(items))


@router.get("/holdings", response_model_exclude_none=True)
def holdings(site: Here, reader: Reader) -> list[accounts.Holding]:
    """Your rights and energy positions in periods that are not yet settled."""
    with site.working_for(reader):
        return list(accounts.holdings(site, reader))


@router.get("/statement")
def statement(site: Here, reader: Reader, day: DeliveryDay) -> Statement:
    """What you are paid and charged for one day of delivery, line by line."""
    with site.working_for(reader):
        return accounts.statement(site, reader, day)


@router.get("/statement.csv", response_class=Response, responses=CSV_ANSWER)
def statement_csv(site: Here, reader: Reader, day: DeliveryDay) -> Response:
    """The same lines, for a spreadsheet."""
    with site.working_for(reader):
        return accounts.statement_file(site, reader, day)
