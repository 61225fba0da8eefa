"""The first page: is the market healthy?"""

from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from gateclose.web.console.rendering import link, render
from gateclose.web.console.signing import Viewer
from gateclose.web.console.timetable import TROUBLES, series_of, state_of, timetable
from gateclose.web.index import acts, reading
from gateclose.web.index.reading import Listed
from gateclose.web.site import Here, Site

ROWS = 8
GATES_EACH = 3
_ROLES = {
    "starting": "the sequencer is starting",
    "log_unavailable": "the sequencer cannot reach the log",
}
_COUNTED = {
    "failed": ("auction has failed", "auctions have failed"),
    "delayed": ("result is late", "results are late"),
    "overdue": ("gate is overdue", "gates are overdue"),
    "scarce": ("auction with scarcity", "auctions with scarcity"),
    "shortfall": ("auction with a shortfall", "auctions with a shortfall"),
}

router = APIRouter()


@router.get("/")
def overview(site: Here, request: Request, session: Viewer) -> Response:
    if not session.is_operator:
        return RedirectResponse(link("/participant", name=session.name), 303)
    today = site.current_day()
    days = [timetable(site, today + timedelta(days=ahead)) for ahead in (0, 1)]
    shown = {each.entry.id: each for day in days for each in day.auctions}.values()
    live = sorted(map(site.auction, site.state.live), key=lambda each: each.entry.gate)
    states = Counter(state_of(site, each) for each in live)
    scarce = [each for each in shown if each.brief and each.brief.scarce_zones]
    shortfalls = {each.entry.id: each.audited.shortfall for each in shown if each.audited}
    short = [each for each in shown if shortfalls.get(each.entry.id)]
    ended = (each for each in shown if each.entry.state == "published")
    return render(
        request,
        "overview",
        state_of=partial(state_of, site),
        faults=_faults(site) + _counted({name: states[name] for name in TROUBLES}),
        cautions=_counted({"scarce": len(scarce), "shortfall": len(short)}),
        states=states,
        days=[day for day in days if day.rows] or days[:1],
        troubled=[each for each in live if state_of(site, each) in TROUBLES],
        gates=_next_gates(live),
        clearing=[each for each in live if state_of(site, each) in ("clearing", "held")][:ROWS],
        latest=sorted(ended, key=lambda each: -(each.entry.result_offset or 0))[:ROWS],
        strained=[each for each in shown if each in scarce or each in short],
        scarce=len(scarce),
        shortfall=sum(shortfalls.values(), Decimal(0)),
        refusals=reading.refusals(site.store, ROWS),
        alerts=acts.alerts(site.store, ROWS, waiting=True),
        alerts_waiting=acts.count_waiting(site.store),
        notes=reading.notes(site.store, ROWS),
    )


def _next_gates(live: list[Listed]) -> list[list[Listed]]:
    """A few of each stage, so that real time hides no other. Auctions may share a gate."""
    stages: dict[str, dict[datetime, list[Listed]]] = {}
    for each in live:
        if each.entry.state == "open":
            stages.setdefault(series_of(each), {}).setdefault(each.entry.gate, []).append(each)
    gates = (gate for own in stages.values() for gate in list(own.values())[:GATES_EACH])
    return sorted(gates, key=lambda sharing: sharing[0].entry.gate)


def _faults(site: Site) -> list[str]:
    health = site.health
    found = [_ROLES.get(health.status(), "") if health.is_alive() else "the sequencer has stalled"]
    if site.state.halt:
        found.append(f"the market is halted: {site.state.halt.message}")
    found.append(site.index.fault and f"this page is out of date ({site.index.fault})")
    return list(filter(None, found))


def _counted(counts: dict[str, int]) -> list[str]:
    return [f"{count:,} {_COUNTED[name][count > 1]}" for name, count in counts.items() if count]
