"""Rerun, postpone and cancel. Each is confirmed on a page of its own, and sent on `control`."""

import uuid
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from pydantic import ValidationError

from flows.market.submission import message
from gateclose.web.console.rendering import link, render
from gateclose.web.console.signing import Operator, SignedForm
from gateclose.web.intake import deliver
from gateclose.web.site import Here, Site
from schemas import InputError
from schemas.envelope import Data
from schemas.events import problems
from schemas.inputs import CancelAuction, PostponeGate, RerunAuction
from schemas.orders import OPERATOR

RECEIPT_WAIT_S = 15.0
NO_ANSWER = (
    "No sequencer has answered yet. The act is in the log, and the next to run will decide it."
    " Sending this form again unchanged asks for the same act, not a second one."
)

Act = Literal["rerun", "postpone", "cancel"]
router = APIRouter()


@router.get("/act")
def confirm(site: Here, request: Request, _: Operator, auction: str, act: Act) -> Response:
    return _page(site, request, auction, act, {}, None, 200)


@router.post("/act")
async def carry_out(
    site: Here, request: Request, session: Operator, form: SignedForm, auction: str, act: Act
) -> Response:
    """The form brings its own event id, so a second click is a resend."""
    try:
        event = form.get("event", "")[:64]
        outgoing = message(_read(auction, act, form), OPERATOR, event, session.signer)
    except InputError as error:
        cause, status = error.message, 422
    else:
        receipt = await deliver(site, outgoing, OPERATOR, RECEIPT_WAIT_S)
        if receipt and not receipt.refusals:
            return RedirectResponse(link("/auction", name=auction), 303)
        refusals = [f"Refused: {r.message} [{r.code}]" for r in receipt.refusals] if receipt else []
        cause, status = (refusals[0], 409) if refusals else (NO_ANSWER, 202)
    return await run_in_threadpool(_page, site, request, auction, act, form, cause, status)


def _page(
    site: Site,
    request: Request,
    auction: str,
    act: Act,
    form: dict[str, str],
    cause: str | None,
    status: int,
) -> Response:
    entry = site.auction(auction).entry
    fields = {"event": uuid.uuid4().hex, "gate": entry.gate.isoformat()} | form
    return render(request, "act", status, entry=entry, act=act, form=fields, cause=cause)


def _read(auction: str, act: Act, form: dict[str, str]) -> Data:
    fields: dict[str, Any] = {"auction": auction, "reason": form.get("reason", "").strip()}
    try:
        if act == "postpone":
            return PostponeGate(gate=_later(form), **fields)
        if act == "rerun":
            limit_s = form.get("time_limit_s")
            return RerunAuction(time_limit_s=_number(limit_s) if limit_s else None, **fields)
        if not fields["reason"]:
            raise InputError("invalid_event", "Give a reason: every participant will read it.")
        return CancelAuction(**fields)
    except ValidationError as error:
        raise InputError("invalid_event", problems(error)) from None


def _later(form: dict[str, str]) -> datetime:
    """From the gate that the operator saw, whatever a colleague has done since."""
    minutes = _number(form.get("minutes", ""))
    with suppress(ValueError, OverflowError):
        return datetime.fromisoformat(form.get("gate", "")) + timedelta(minutes=minutes)
    raise InputError("invalid_event", "The new gate is not a time that the market can use.")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError("invalid_event", f"{text[:40]!r} is not a number.") from None
