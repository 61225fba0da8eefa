"""An invoice and its file, for the API and the console alike."""

from typing import Annotated

from fastapi import Query, Response

from gateclose.files.export import csv_bytes
from gateclose.files.invoices import invoice_sheet
from gateclose.web.guard import HttpError
from gateclose.web.index import invoices
from gateclose.web.site import Site
from schemas.billing import Invoice
from schemas.orders import OPERATOR

InvoiceNumber = Annotated[int, Query(ge=1, lt=2**63, description="The invoice's")]


def invoice(site: Site, reader: str, number: int) -> Invoice:
    """The answer is the same for another's invoice as for one that does not exist."""
    if found := invoices.invoice(site.store, number, None if reader == OPERATOR else reader):
        return found
    raise HttpError(404, "unknown_invoice", "you have no invoice of this number")


def invoice_file(site: Site, reader: str, number: int) -> Response:
    with site.working_for(reader):
        content = csv_bytes(invoice_sheet(site.log, invoice(site, reader, number)))
    headers = {"Content-Disposition": f'attachment; filename="invoice-{number}.csv"'}
    return Response(content, headers=headers, media_type="text/csv")
