"""The caller's own invoices."""

from fastapi import APIRouter, Response
from pydantic import Field

from gateclose.web import billing
from gateclose.web.api.callers import Reader
from gateclose.web.api.models import PageSize, Start, problems
from gateclose.web.billing import InvoiceNumber
from gateclose.web.index.invoices import invoices_of
from gateclose.web.site import Here
from schemas.base import Model
from schemas.billing import Invoice

router = APIRouter(tags=["Invoices"], responses=problems(401, 403, 422, 429, 503))


class InvoicePage(Model):
    """In the order of their numbers."""

    items: tuple[Invoice, ...]
    next: int = Field(description="The `start` of the next page")


@router.get("/invoices")
def invoices(site: Here, reader: Reader, start: Start = 0, limit: PageSize = 100) -> InvoicePage:
    """Your invoices, one for each closed billing period."""
    with site.working_for(reader):
        items = tuple(invoices_of(site.store, reader, start, limit))
    return InvoicePage(items=items, next=items[-1].number + 1 if items else start)


@router.get("/invoice", responses=problems(404))
def invoice(site: Here, reader: Reader, number: InvoiceNumber) -> Invoice:
    """One invoice: its statements summed, fees, tax, and the funding of your rights."""
    return billing.invoice(site, reader, number)


@router.get(
    "/invoice.csv",
    response_class=Response,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}, **problems(404)},
)
def invoice_csv(site: Here, reader: Reader, number: InvoiceNumber) -> Response:
    """Every line behind an invoice, with its time of delivery. They add up to its total."""
    return billing.invoice_file(site, reader, number)
