"""The API takes a bearer token and never a cookie, so no other site can send in a caller's name."""

from typing import Annotated

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from gateclose.web.access import digest
from gateclose.web.guard import HttpError, address_of
from gateclose.web.site import Here
from schemas.orders import OPERATOR

_BEARER = HTTPBearer(
    scheme_name="token", description="From `gateclose participant add`", auto_error=False
)
_Token = Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]


async def _anybody(site: Here, request: Request) -> str:
    sender = address_of(request)
    site.admit_reader(sender)
    await site.catch_up()
    return sender


async def _participant(site: Here, request: Request, token: _Token) -> str:
    hashed = digest(token.credentials) if token else ""
    if hashed not in site.index.present.holders:
        await _anybody(site, request)
    else:
        await site.catch_up()
    name = site.access.holder(hashed, site.index.present)
    if name is None:
        raise HttpError(401, "unauthorized", "send your token as `Authorization: Bearer TOKEN`")
    if name == OPERATOR:
        raise HttpError(403, "not_a_participant", "the operator's token is for the console")
    return name


Sender = Annotated[str, Depends(_participant)]


async def _reader(site: Here, name: Sender) -> str:
    site.admit_reader(name)
    return name


Anybody = Annotated[str, Depends(_anybody)]
Reader = Annotated[str, Depends(_reader)]
