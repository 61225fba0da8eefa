"""Invoices: a participant's own, and for the operator those of each billing period."""

from fastapi import APIRouter, Request, Response

from gateclose.files.invoices import in_words
from gateclose.web import billing
from gateclose.web.billing import InvoiceNumber
from gateclose.web.console.participant import RESULT_ROWS, Owner
from gateclose.web.console.rendering import paged, render
from gateclose.web.console.signing import Operator, Viewer
from gateclose.web.index import invoices
from gateclose.web.site import Day, Here

router = APIRouter()


@router.get("/invoices")
def own_invoices(site: Here, request: Request, session: Viewer, name: Owner) -> Response:
    with site.working_for(session.name):
        found = paged(request, "from", invoices.invoices_of(site.store, name)[::-1])
        return render(request, "invoices", name=name, invoices=found)


@router.get("/invoice")
def invoice(site: Here, request: Request, session: Viewer, number: InvoiceNumber) -> Response:
    found = billing.invoice(site, session.name, number)
    return render(request, "invoice", invoice=found, in_words=in_words)


@router.get("/invoice.csv")
def invoice_csv(site: Here, session: Viewer, number: InvoiceNumber) -> Response:
    return billing.invoice_file(site, session.name, number)


@router.get("/billing")
def billing_period(site: Here, request: Request, _: Operator, date: Day | None = None) -> Response:
    """The closed billing period that holds a day, or else the latest."""
    periods = invoices.closed_periods(site.store)
    first_day = next((each for each in periods if date is None or each <= date), None)
    issued = invoices.issued_for(site.store, first_day) if first_day else []
    return render(
        request,
        "billing",
        periods=paged(request, "periods", periods, 12),
        billed=first_day and invoices.billed(site.store, first_day),
        issued=paged(request, "issued", issued, RESULT_ROWS),
    )
