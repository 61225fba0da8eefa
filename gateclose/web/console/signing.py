"""Signing in and out, and the checks that every private page and form passes."""

import re
import secrets
import time
from contextlib import suppress
from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse

from flows.log import RESULTS
from gateclose.web.access import SESSION_S, Session, digest
from gateclose.web.console.rendering import render
from gateclose.web.guard import HttpError, address_of, read_body
from gateclose.web.site import Here, Site
from schemas.events import GATES

FORM_BYTES_MAX = 32 * 1024
_OWN_PATH = re.compile(r"/[a-z][a-z/.-]*(\?[!-~]*)?")
# Some things change with the clock alone: the day, or a gate that is overdue.
_REDRAW_EVERY_S = 30

router = APIRouter()


def _cookie_name(request: Request) -> str:
    """A browser shares cookies between a host's ports, and two markets may run on one host."""
    return f"gateclose-{digest(request.headers.get('host', ''))[:8]}"


def session_of(site: Site, request: Request) -> Session:
    identity = request.cookies.get(_cookie_name(request), "")
    if (session := site.access.session(identity, site.index.present)) is None:
        raise HttpError(401, "unauthorized", "sign in first")
    request.state.session = session
    return session


def _version(site: Site, session: Session) -> str:
    """Changes when this viewer's pages may have. A participant's tells nothing of others."""
    index = site.index
    own = [index.offsets.get(topic) for topic in (GATES, RESULTS + session.name)]
    status = site.health.status(), site.health.is_alive(), index.fault, index.is_ready
    seen = index.offsets if session.is_operator else own
    return digest(repr((seen, status, time.time() // _REDRAW_EVERY_S)))[:16]


async def _viewer(site: Here, request: Request) -> Session:
    site.admit_reader(session_of(site, request).name)
    await site.catch_up()
    session = session_of(site, request)  # its token may have been replaced meanwhile
    request.state.version = _version(site, session)
    return session


async def _visitor(site: Here, request: Request) -> str:
    """The page is public, but whoever has signed in keeps its menu."""
    site.admit_reader(address_of(request))
    with suppress(HttpError):
        session_of(site, request)
    return address_of(request)


Viewer = Annotated[Session, Depends(_viewer)]
Visitor = Annotated[str, Depends(_visitor)]


async def _operator(session: Viewer) -> Session:
    if not session.is_operator:
        raise HttpError(403, "operator_only", "this is for the operator only")
    return session


async def _fields(request: Request, bytes_max: int) -> dict[str, str]:
    """The fields of a form that one of our own pages has sent."""
    headers = request.headers
    origin = headers.get("origin", "").partition("://")[2]
    is_ours = "origin" not in headers or origin == headers.get("host")
    if headers.get("sec-fetch-site", "same-origin" if is_ours else "") != "same-origin":
        raise HttpError(403, "cross_site", "this form was sent from another site")
    body = await read_body(request, bytes_max)
    return dict(parse_qsl(body.decode(errors="replace")))


async def _form(request: Request) -> dict[str, str]:
    return await _fields(request, FORM_BYTES_MAX)


Form = Annotated[dict[str, str], Depends(_form)]


async def _signed_form(site: Here, request: Request, form: Form) -> dict[str, str]:
    if not secrets.compare_digest(
        digest(form.get("csrf", "")), digest(session_of(site, request).csrf)
    ):
        raise HttpError(403, "stale_form", "this form is not from this sign-in: load it again")
    return form


async def large_form(site: Site, request: Request, bytes_max: int) -> dict[str, str]:
    """A `SignedForm` with a limit of its own."""
    return await _signed_form(site, request, await _fields(request, bytes_max))


Operator = Annotated[Session, Depends(_operator)]
SignedForm = Annotated[dict[str, str], Depends(_signed_form)]


@router.get("/sign-in")
async def sign_in_page(request: Request, next: str = "") -> Response:
    return render(request, "sign_in", back=next, is_refused=False)


@router.post("/sign-in")
async def sign_in(site: Here, request: Request, form: Form) -> Response:
    site.admit_reader(address_of(request))
    await site.index.catch_up()
    back = form.get("next", "")
    identity = site.access.sign_in(form.get("token", "").strip(), site.index.present)
    if identity is None:
        await site.catch_up()  # a participant's token is unknown until the log has been read
        return render(request, "sign_in", 403, back=back, is_refused=True)
    response = RedirectResponse(back if _OWN_PATH.fullmatch(back) else "/", 303)
    is_tls = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(
        _cookie_name(request), identity, SESSION_S, httponly=True, samesite="lax", secure=is_tls
    )
    return response


@router.post("/sign-out")
async def sign_out(site: Here, request: Request, _: SignedForm) -> Response:
    site.access.sign_out(request.cookies[_cookie_name(request)])
    response = RedirectResponse("/sign-in", 303)
    response.delete_cookie(_cookie_name(request))
    return response


@router.get("/version")
async def version(site: Here, request: Request) -> Response:
    """What an open page asks, to learn whether to load itself again."""
    return JSONResponse({"version": _version(site, session_of(site, request))})
