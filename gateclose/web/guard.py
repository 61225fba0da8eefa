"""What holds for every request: the host, the headers, the size and the rate."""

import math
import os
import threading
import time
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from ipaddress import ip_address

from cachetools import LRUCache
from fastapi import Request
from fastapi.responses import JSONResponse
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HOSTS_VARIABLE = "GATECLOSE_ALLOWED_HOSTS"
# A monitor reaches these by any name, and they show nothing of a participant's.
_PROBES = ("/healthz", "/readyz", "/metrics")
_SENDERS_KEPT = 20_000
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self';"
    " img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none';"
    " frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class HttpError(Exception):
    """A refusal. `code` is a stable name, the same as in a receipt where there is one."""

    def __init__(self, status: int, code: str, message: str, retry_s: float | None = None) -> None:
        super().__init__(message)
        self.status, self.code, self.message = status, code, message
        self.headers = {} if retry_s is None else {"Retry-After": str(math.ceil(retry_s))}
        if status == 401:
            self.headers["WWW-Authenticate"] = "Bearer"


class Guard:
    """Refuses a host name that is not ours, since a page elsewhere could point it at loopback."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        named = os.environ.get(HOSTS_VARIABLE, "").lower().split(",")
        self._hosts = {"localhost", *filter(None, map(str.strip, named))}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                is_static = scope["path"].startswith("/static/")
                headers["Cache-Control"] = "no-cache" if is_static else "no-store"
            await send(message)

        app = self._app
        if scope["path"] not in _PROBES and not self._is_ours(Headers(scope=scope).get("host", "")):
            message = f"this server does not go by that name: add it to {HOSTS_VARIABLE}"
            app = JSONResponse({"code": "unknown_host", "message": message}, 421)
        return await app(scope, receive, send_with_headers)

    def _is_ours(self, host: str) -> bool:
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        try:
            ip_address(name)
        except ValueError:
            return name.lower() in self._hosts
        return True


class Meter:
    """A token bucket for each sender. An empty bucket admits anything, so no size is shut out."""

    def __init__(self) -> None:
        self._used = LRUCache[Hashable, tuple[float, float]](_SENDERS_KEPT)
        self._lock = threading.Lock()

    def take(self, sender: Hashable, amount: float, per_s: float, burst_s: float) -> None:
        with self._lock:
            used = self._level(sender, per_s)
            if used and (excess := used + amount - per_s * burst_s) > 0:
                wait_s = min(used, excess) / per_s
                raise HttpError(429, "rate_limited", "too many requests or bytes", wait_s)
            self._used[sender] = used + amount, time.monotonic()

    def charge(self, sender: Hashable, amount: float, per_s: float) -> None:
        """For work already done."""
        with self._lock:
            self._used[sender] = self._level(sender, per_s) + amount, time.monotonic()

    def _level(self, sender: Hashable, per_s: float) -> float:
        used, since = self._used.get(sender, (0.0, 0.0))
        return max(0.0, used - per_s * (time.monotonic() - since))


class Slots:
    """How many requests may stay open at once. For the event loop's thread alone."""

    def __init__(self, each: int, in_all: int) -> None:
        self._each, self._in_all, self._open = each, in_all, Counter[str]()

    @contextmanager
    def taken(self, sender: str) -> Iterator[None]:
        if self._open[sender] >= self._each or self._open.total() >= self._in_all:
            raise HttpError(429, "rate_limited", "too many requests are open at once", 1)
        self._open[sender] += 1
        try:
            yield
        finally:
            self._open -= Counter([sender])


def address_of(request: Request) -> str:
    """A sender's name for it. No participant's holds a line break, so none can be the same."""
    return f"\n{request.client.host if request.client else ''}"


async def read_body(request: Request, bytes_max: int) -> bytes:
    too_large = HttpError(413, "message_too_large", f"the limit is {bytes_max:,} bytes")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and float(declared) > bytes_max:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > bytes_max:
                raise too_large
    except ClientDisconnect:
        raise HttpError(400, "unreadable", "the body was cut short") from None
    return bytes(body)
