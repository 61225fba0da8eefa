"""How an auction's flow run is named, tagged and executed, here or on a worker."""

import re
from typing import Any

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun, State
from prefect.events.worker import EventsWorker
from prefect.flow_engine import run_flow
from prefect.logging.handlers import APILogWorker
from prefect.states import Pending

from flows.auction import SITE, Site, clear_auction
from flows.market.state import Live

_RECORD_WAIT_S = 10.0
# Prefect refuses these in a name.
_BANNED = re.compile(r"[/%&><]")


def run_fields(market: str, live: Live) -> dict[str, Any]:
    listing, attempt = live.listing, live.attempt
    name = listing.auction if attempt == 1 else f"{listing.auction} (attempt {attempt})"
    return {
        "name": _BANNED.sub("_", name),
        "parameters": {"market": market, "auction": listing.auction, "attempt": attempt},
        "tags": [market, listing.terms.stage, listing.periods[0]],
    }


def execute(site: Site, flow_run: FlowRun) -> State[Any]:
    """Run the flow in this thread, to its final state."""
    token = SITE.set(site)
    try:
        state = run_flow(clear_auction, flow_run, flow_run.parameters, return_type="state")
    finally:
        SITE.reset(token)
    assert isinstance(state, State)
    return state


def run_here(client: SyncPrefectClient, site: Site, market: str, live: Live) -> State[Any]:
    """Clear an auction in this process, with no deployment and no worker."""
    fields = run_fields(market, live)
    return execute(site, client.create_flow_run(clear_auction, state=Pending(), **fields))


def hand_over_records() -> None:
    """Tasks and logs reach Prefect in the background: let the last of them arrive."""
    APILogWorker.drain_all(timeout=_RECORD_WAIT_S)
    EventsWorker.drain_all(timeout=_RECORD_WAIT_S)
