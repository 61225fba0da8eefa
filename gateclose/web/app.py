"""The application: its routes, its life, and how each kind of refusal is answered."""

import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import cache
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from flows.log import LogError, LogSettings, open_log
from flows.monitoring.health import Health
from gateclose.web import api, console
from gateclose.web.access import Access, digest
from gateclose.web.api.document import openapi
from gateclose.web.books import Books
from gateclose.web.console.rendering import refusal_page
from gateclose.web.guard import Guard, HttpError
from gateclose.web.index import Index
from gateclose.web.site import Site
from schemas import GatecloseError, InputError

_CODES = {404: "not_found", 405: "method_not_allowed"}
_PROBLEMS_SHOWN = 5


def create_app(
    settings: LogSettings, prefect_url: str | None, health: Health, operator_token: str
) -> FastAPI:
    """Set `app.state.stopping` before the server stops, and open streams end by themselves."""
    access = Access(digest(operator_token))

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with open_log(settings) as log, closing(Index(log, settings.data_dir)) as index:
            prefect = prefect_url and prefect_url.rstrip("/")
            app.state.site = Site(log, index, Books(log, index.store), access, health, prefect)
            yield

    app = FastAPI(lifespan=lifespan, docs_url=None, redoc_url=None)
    app.openapi = cache(openapi)  # type: ignore[method-assign]
    app.state.stopping = threading.Event()
    app.include_router(api.router)
    app.include_router(console.router)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    app.add_middleware(Guard)
    for kind in (HttpError, GatecloseError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _refuse)
    return app


async def _refuse(request: Request, error: Exception) -> Response:
    refusal = _as_refusal(error)
    if request.scope["path"].startswith("/api/"):
        body = {"code": refusal.code, "message": refusal.message}
        return JSONResponse(body, refusal.status, refusal.headers)
    return refusal_page(request, refusal)


def _as_refusal(error: Exception) -> HttpError:
    match error:
        case HttpError():
            return error
        case RequestValidationError():
            faults = error.errors()[:_PROBLEMS_SHOWN]
            causes = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in faults)
            return HttpError(422, "invalid_parameter", "; ".join(causes))
        case HTTPException():
            code = _CODES.get(error.status_code, "bad_request")
            refusal = HttpError(error.status_code, code, error.detail)
            refusal.headers |= error.headers or {}
            return refusal
        case LogError():
            # Its message names files and brokers, which are not a participant's to know.
            return HttpError(503, error.code, "the log did not answer, or not in time", retry_s=2)
        case InputError():
            return HttpError(404, error.code, error.message)
    code = error.code if isinstance(error, GatecloseError) else "internal_error"
    return HttpError(500, code, "the stored auction could not be read")
