"""How the flows are deployed, and how a run is named and executed, here or on a worker."""

import re
from typing import Any
from uuid import UUID

from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.objects import FlowRun, State
from prefect.client.schemas.schedules import CronSchedule
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.flow_engine import run_flow
from prefect.logging.handlers import APILogWorker
from prefect.states import Pending

from flows.auction import SITE, Site, clear_auction
from flows.close_billing import SCHEDULE, close_billing
from flows.close_gate import close_gate
from flows.market.state import Live
from flows.replay_day import replay_day

FLOWS: dict[str, Flow[..., Any]] = {
    f.name: f for f in (clear_auction, close_gate, replay_day, close_billing)
}
_SCHEDULES = {close_billing.name: [DeploymentScheduleCreate(schedule=CronSchedule(cron=SCHEDULE))]}
_RECORD_WAIT_S = 10.0
# Prefect refuses these in a name.
_BANNED = re.compile(r"[/%&><]")


def deploy(client: SyncPrefectClient, market: str, pool: str) -> UUID:
    """Deploy every flow on the pool, and return the deployment that clears auctions.

    One that exists is left as it is: made anew, it would lose the operator's schedules.
    """
    name, deployments = f"{market} on {pool}", {}
    for each in FLOWS.values():
        try:
            deployments[each.name] = client.read_deployment_by_name(f"{each.name}/{name}").id
        except ObjectNotFound:
            deployments[each.name] = client.create_deployment(
                client.create_flow_from_name(each.name),
                name=name,
                work_pool_name=pool,
                entrypoint=f"{each.fn.__module__}.{each.fn.__name__}",
                description=(each.description or "").partition("\n")[0],
                parameters={"market": market},
                schedules=_SCHEDULES.get(each.name),
                parameter_openapi_schema=each.parameters.model_dump_for_openapi(),
                enforce_parameter_schema=each.should_validate_parameters,
            )
    return deployments[clear_auction.name]


def run_fields(market: str, live: Live) -> dict[str, Any]:
    listing, attempt = live.listing, live.attempt
    name = listing.auction if attempt == 1 else f"{listing.auction} (attempt {attempt})"
    return {
        "name": _BANNED.sub("_", name),
        "parameters": {"market": market, "auction": listing.auction, "attempt": attempt},
        "tags": [market, listing.terms.stage, listing.periods[0]],
    }


def execute(site: Site, flow: Flow[..., Any], flow_run: FlowRun) -> State[Any]:
    """Run the flow in this thread, to its final state."""
    token = SITE.set(site)
    try:
        state = run_flow(flow, flow_run, flow_run.parameters, return_type="state")
    finally:
        SITE.reset(token)
    assert isinstance(state, State)
    return state


def run_here(client: SyncPrefectClient, site: Site, market: str, live: Live) -> State[Any]:
    """Clear an auction in this process, with no deployment and no worker."""
    fields = run_fields(market, live)
    run = client.create_flow_run(clear_auction, state=Pending(), **fields)
    return execute(site, clear_auction, run)


def bill_here(client: SyncPrefectClient, site: Site, market: str) -> State[Any]:
    """Close billing periods in this process."""
    parameters = {"market": market, "at_once": True}
    run = client.create_flow_run(
        close_billing, parameters=parameters, state=Pending(), tags=[market]
    )
    return execute(site, close_billing, run)


def hand_over_records() -> None:
    """Tasks and logs reach Prefect in the background: let the last of them arrive."""
    APILogWorker.drain_all(timeout=_RECORD_WAIT_S)
    EventsWorker.drain_all(timeout=_RECORD_WAIT_S)
