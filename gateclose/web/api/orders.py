"""Orders and units. A body goes to the caller's topic unjudged, for the sequencer to decide."""

import uuid
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query, Request, Response

from flows.log import PART_BYTES_MAX
from gateclose.web.api.callers import Reader, Sender
from gateclose.web.api.models import AuctionName, Pending, problems
from gateclose.web.guard import HttpError, read_body
from gateclose.web.intake import admit_sender, send_orders
from gateclose.web.site import Here, Site
from schemas import InputError
from schemas.base import Name
from schemas.book import KINDS, AnyOrder
from schemas.envelope import Data
from schemas.events import read_json
from schemas.inputs import Orders, RegisterUnits
from schemas.outputs import Receipt
from schemas.units import UnitOffer, UnitTerms

BODIES = (Orders, RegisterUnits, UnitOffer, *KINDS.values())
"""The models that routes name as their bodies without parsing them."""
WAIT_MAX_S = 60

_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {"model": Receipt, "description": "Accepted, in whole or in part: see `status`"},
    202: {"model": Pending, "description": "In the log, and not yet decided"},
    409: {"model": Receipt, "description": "Refused by the sequencer: see `refusals`"},
    **problems(400, 413),
}

router = APIRouter(tags=["Orders"], responses=problems(401, 403, 422, 429, 503))


@dataclass(frozen=True)
class _Sending:
    site: Site
    sender: str
    event: str
    wait_s: float

    async def send(self, data: object, kind: type[Data] = Orders) -> Response:
        receipt = await send_orders(self.site, self.sender, data, self.event, self.wait_s, kind)
        answer = receipt or Pending(event=self.event)
        status = 202 if receipt is None else 409 if receipt.status == "refused" else 200
        return Response(answer.model_dump_json(), status, media_type="application/json")


async def _sending(
    site: Here,
    sender: Sender,
    idempotency_key: Annotated[
        str | None,
        Header(min_length=1, max_length=256, description="The event's id: it takes effect once"),
    ] = None,
    wait: Annotated[
        float, Query(ge=0, le=WAIT_MAX_S, description="Seconds to wait for the receipt")
    ] = 10,
) -> _Sending:
    admit_sender(site, sender)
    return _Sending(site, sender, idempotency_key or uuid.uuid4().hex, wait)


Sending = Annotated[_Sending, Depends(_sending)]


def _body(*models: type) -> dict[str, Any]:
    named = [{"$ref": f"#/components/schemas/{model.__name__}"} for model in models]
    schema = {"anyOf": named} if named[1:] else named[0]
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


@router.post("/orders", responses=_ANSWERS, openapi_extra=_body(Orders))
async def submit(sending: Sending, request: Request) -> Response:
    """Submit, replace and cancel orders in one auction. The body is the topic's event's `data`."""
    return await sending.send(await _json(request))


@router.put("/orders", responses=_ANSWERS, openapi_extra=_body(*KINDS.values(), UnitOffer))
async def replace(sending: Sending, request: Request, auction: AuctionName) -> Response:
    """Replace the order that has this one's id."""
    return await sending.send({"auction": auction, "replace": [await _json(request)]})


@router.delete("/orders", responses=_ANSWERS)
async def cancel(
    sending: Sending,
    auction: AuctionName,
    id: Annotated[list[Name], Query(description="An order's id. Give it once for each order")],
) -> Response:
    """Take orders out of the book."""
    return await sending.send({"auction": auction, "cancel": id})


@router.get("/orders", responses=problems(404), response_model_exclude_none=True)
def orders(site: Here, reader: Reader, auction: AuctionName) -> list[AnyOrder]:
    """Your orders in an auction's book, as they were accepted."""
    with site.working_for(reader):
        return site.books.orders(site.auction(auction).entry, reader)


@router.post("/units", responses=_ANSWERS, openapi_extra=_body(RegisterUnits))
async def register_units(sending: Sending, request: Request) -> Response:
    """Register, change and retire your units. The body is the topic's event's `data`."""
    return await sending.send(await _json(request), RegisterUnits)


@router.get("/units", response_model_exclude_none=True)
def units(site: Here, reader: Reader) -> list[UnitTerms]:
    """The physical terms of your registered units."""
    return list(site.state.units_of(reader).values())


async def _json(request: Request) -> object:
    try:
        return read_json(await read_body(request, PART_BYTES_MAX))
    except InputError as error:
        raise HttpError(400, error.code, error.message) from None
