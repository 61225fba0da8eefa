"""The API's own page, drawn from its OpenAPI document."""

from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Depends, Request, Response

from gateclose.web.console.rendering import render
from gateclose.web.console.signing import session_of
from gateclose.web.guard import HttpError, address_of
from gateclose.web.site import Here

router = APIRouter()


async def _anybody(site: Here, request: Request) -> None:
    """The page is public, but whoever has signed in keeps its menu."""
    site.admit_reader(address_of(request))
    with suppress(HttpError):
        session_of(site, request)


@router.get("/docs", dependencies=[Depends(_anybody)])
def docs(site: Here, request: Request) -> Response:
    document = request.app.openapi()
    groups: dict[str, list[tuple[str, str, Any]]] = {}
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            groups.setdefault(operation["tags"][0], []).append((method.upper(), path, operation))
    with site.working_for(address_of(request)):
        return render(request, "docs", document=document, groups=groups)
