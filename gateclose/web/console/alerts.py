"""Acknowledging alerts, and the record of who did what."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from flows.market.submission import message
from gateclose.web.console.acts import NO_ANSWER, RECEIPT_WAIT_S
from gateclose.web.console.rendering import paged, render
from gateclose.web.console.signing import Operator, SignedForm
from gateclose.web.guard import HttpError
from gateclose.web.index import acts
from gateclose.web.intake import deliver
from gateclose.web.site import Here
from schemas.inputs import BATCH_ORDERS_MAX, Acknowledge
from schemas.orders import OPERATOR

SHOWN_MAX = 1000

router = APIRouter()


@router.get("/acts")
def record(site: Here, request: Request, _: Operator) -> Response:
    return render(
        request,
        "acts",
        acts=paged(request, "acts", acts.acts(site.store, SHOWN_MAX)),
        alerts=paged(request, "alerts", acts.alerts(site.store, SHOWN_MAX)),
    )


@router.post("/acknowledge")
async def acknowledge(
    site: Here, session: Operator, _: SignedForm, last: int, first: int = 0
) -> Response:
    """By a range of numbers, so that an alert that came after the page was drawn still waits."""
    waiting = acts.alerts(site.store, BATCH_ORDERS_MAX, waiting=True)
    if events := tuple(each.event for each in waiting if first <= each.number <= last):
        outgoing = message(Acknowledge(alerts=events), by=session.signer)
        if await deliver(site, outgoing, OPERATOR, RECEIPT_WAIT_S) is None:
            raise HttpError(503, "no_receipt", NO_ANSWER)
    return RedirectResponse("/", 303)
