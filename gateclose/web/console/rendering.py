"""Templates, and how they write figures, times and links. Everything in them is escaped."""

import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any, Generic, TypeVar
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from pydantic_core import to_json

from clearing.settlement.products import describe
from gateclose.display import figure
from gateclose.web.console.orders import outline
from gateclose.web.console.units import labelled
from gateclose.web.guard import HttpError
from gateclose.web.site import Site
from schemas.envelope import period_start

T = TypeVar("T")
ROWS = 25
STAGES = {"forward": "Forward", "day_ahead": "Day-ahead", "real_time": "Real time"}


@dataclass(frozen=True)
class Page(Generic[T]):
    """Some rows of a long table. `key` names its place in the address."""

    key: str
    rows: Sequence[T]
    start: int
    size: int
    total: int


def paged(request: Request, key: str, rows: Sequence[T], size: int = ROWS) -> Page[T]:
    asked = request.query_params.get(key, "")[:12]
    start = max(0, min(int(asked) if asked.isdecimal() else 0, len(rows) - 1)) // size * size
    return Page(key, rows[start : start + size], start, size, len(rows))


@lru_cache(100_000)
def natural(name: str) -> tuple[str | int, ...]:
    """A key by which k2 comes before k10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return tuple(int(part) if at % 2 else part for at, part in enumerate(parts))


def link(path: str, /, **query: object) -> str:
    given = {key: value for key, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given)}" if given else path


def render(request: Request, template: str, status: int = 200, **values: object) -> Response:
    site: Site = request.app.state.site
    page = _TEMPLATES.get_template(f"{template}.html").render(
        request=request,
        site=site,
        market=site.state.configured,
        session=getattr(request.state, "session", None),
        version=getattr(request.state, "version", ""),
        now_ms=time.time_ns() // 1_000_000,
        **values,
    )
    return HTMLResponse(page.encode(errors="replace"), status)


def refusal_page(request: Request, refusal: HttpError) -> Response:
    if refusal.status == 401:
        wanted = link(request.scope["path"], **request.query_params)
        back = wanted if request.method == "GET" else None
        is_visitor = request.scope["path"] == "/"
        return RedirectResponse("/results" if is_visitor else link("/sign-in", next=back), 303)
    response = render(request, "refusal", refusal.status, refusal=refusal)
    response.headers.update(refusal.headers)
    return response


@pass_context
def _here(context: Context, /, **changes: object) -> str:
    request: Request = context["request"]
    return link(request.scope["path"], **{**request.query_params, **changes})


@pass_context
def _clock(context: Context, moment: datetime | str, form: str = "%-d %b %H:%M:%S") -> str:
    """In the market's time zone."""
    moment = period_start(moment) if isinstance(moment, str) else moment
    local = moment.astimezone(context["site"].zone)
    return local.strftime(form.replace("%-d", str(local.day)))  # not every C library has %-d


@pass_context
def _delivery(context: Context, periods: Sequence[str], counted: bool = True) -> str:
    start = period_start(min(periods))
    end = period_start(max(periods)) + timedelta(minutes=context["market"].period_minutes)
    site: Site = context["site"]
    until = _clock(context, end, "%-d %b %H:%M")
    if site.day_of(min(periods)) == site.day_of(max(periods)):
        until = _clock(context, end, "%H:%M").replace("00:00", "24:00")
    text = f"{_clock(context, start, '%-d %b %H:%M')}\u2013{until}"
    if (local := start.astimezone(site.zone)).utcoffset() != local.replace(
        fold=1 - local.fold
    ).utcoffset():
        text += f" {local:%Z}"  # The clocks repeat this hour.
    return text + (f" ({len(periods):,} periods)" if counted and len(periods) > 1 else "")


@pass_context
def _times(context: Context, periods: Sequence[str]) -> str:
    """When an order of a day delivers. A played case has its own names for periods."""
    try:
        first, last = (period_start(pick(periods)) for pick in (min, max))
    except ValueError:
        return ", ".join(periods) if len(periods) < 3 else f"{len(periods):,} periods"
    length = timedelta(minutes=context["market"].period_minutes)
    start, end = (_clock(context, each, "%H:%M") for each in (first, last + length))
    has_gaps = last - first != (len(periods) - 1) * length
    return f"{start}\u2013{end.replace('00:00', '24:00')}" + ", in part" * has_gaps


def _number(value: float | Decimal | None) -> str:
    """Always with decimals, and with a true minus sign."""
    return figure(float(value) if isinstance(value, int) else value).replace("-", "\u2212")


def _exact(value: float | None) -> str:
    """With every published decimal, so that a statement's line can be multiplied out."""
    text = "" if value is None else f"{value:z,.6f}".replace("-", "\u2212")
    return text[:-4] + text[-4:].rstrip("0")


def _whole(value: float | Decimal | None) -> str:
    return "" if value is None else f"{value:z,.0f}".replace("-", "\u2212")


_TEMPLATES = Environment(
    loader=PackageLoader("gateclose.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_FILTERS: dict[str, Any] = {
    "number": _number,
    "exact": _exact,
    "whole": _whole,
    "clock": _clock,
    "delivery": _delivery,
    "times": _times,
    "labelled": labelled,
    "outline": outline,
    "product": describe,
    "stage": STAGES.get,
    "json": lambda value: to_json(value).decode(),
    "words": lambda code: code.replace("_", " "),
}
_TEMPLATES.filters |= _FILTERS
_TEMPLATES.globals |= {"link": link, "here": _here}
