"""The HTTP side of a running market: the console and API, the probes, and the metrics."""

import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import uvicorn
from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from flows.log import LogSettings
from flows.monitoring.health import Health
from flows.monitoring.metrics import REGISTRY
from gateclose.web import create_app
from gateclose.web.access import configured_token
from schemas import InputError

_STOP_WAIT_S = 3


class Served(NamedTuple):
    url: str
    console_url: str
    """It signs the operator in, unless the environment holds the token. So it is never logged."""

    @property
    def local_url(self) -> str:
        """Where a browser on this machine finds the pages."""
        return self.console_url.partition("/sign-in")[0]


def listen(host: str, port: int) -> socket.socket:
    """Take the port first, so that a busy one is refused before anything has started."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        message = f"cannot listen on {host}:{port}: {error}. Choose another with --port"
        raise InputError("port_unavailable", message) from None
    # Connections inherit this, and asyncio sets it only on sockets that it made itself. Without it
    # a response's body waits 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def serving(
    listener: socket.socket, settings: LogSettings, prefect_url: str | None, health: Health
) -> Iterator[Served]:
    """Serve from a thread, and yield the address."""
    token = (configured := configured_token()) or secrets.token_urlsafe(24)
    app = create_app(settings, prefect_url, health, token)
    _add_probes(app, health)
    config = uvicorn.Config(
        app, log_level="warning", access_log=False, timeout_graceful_shutdown=_STOP_WAIT_S
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    host, port = listener.getsockname()[:2]
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    local_url = f"http://localhost:{port}" if host in ("0.0.0.0", "::") else url
    thread.start()
    try:
        yield Served(url, f"{local_url}/sign-in" + ("" if configured else f"#token={token}"))
    finally:
        app.state.stopping.set()
        server.should_exit = True
        thread.join(2 * _STOP_WAIT_S)


def _add_probes(app: FastAPI, health: Health) -> None:
    def probe(is_well: bool) -> Response:
        return JSONResponse({"role": health.status()}, 200 if is_well else 503)

    @app.get("/healthz", include_in_schema=False)
    async def alive() -> Response:
        return probe(health.is_alive())

    @app.get("/readyz", include_in_schema=False)
    async def ready() -> Response:
        return probe(health.is_ready())

    @app.get("/metrics", include_in_schema=False)
    async def metrics() -> Response:
        return Response(generate_latest(REGISTRY), media_type=CONTENT_TYPE_LATEST)
