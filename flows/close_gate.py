"""The Prefect flow that closes gates, so that a schedule or an automation can be a gate trigger.

It only asks, as `gateclose control close` does. The sequencer decides, and journals the act.
"""

from datetime import timedelta

from prefect import flow, get_run_logger
from prefect.runtime import flow_run

from flows.auction import SITE
from flows.market.state import State
from flows.market.submission import await_receipt, send
from schemas import GatecloseError, InputError
from schemas.case import STAGE_RANKS
from schemas.inputs import CloseGate
from schemas.outputs import Refusal

_RECEIPT_WAIT_S = 60.0


@flow(name="close-gate", persist_result=False)
def close_gate(
    market: str, auction: str | None = None, stage: str | None = None, within_minutes: float = 10
) -> list[str]:
    """Close one auction's gate now, or those gates of a stage that are nearly due.

    Args:
        market: The market's name.
        auction: The auction's name.
        stage: Instead, a stage's name in the market file, or `forward`, `day_ahead` or `real_time`.
        within_minutes: How soon after this run's scheduled time the stage's gates must be due.
    """
    if bool(auction) == bool(stage):
        raise InputError("invalid_event", "give either `auction` or `stage`")
    site, story = SITE.get(), get_run_logger()
    state = site.state_of(market)
    names = [auction] if auction else _nearly_due(state, str(stage), within_minutes)
    if not names:
        story.info(
            "Nothing to do: no open gate of %s is due within %g minutes", stage, within_minutes
        )
    # With these ids, a retry of the run is a resend.
    run, refusals = flow_run.id, list[Refusal]()
    acts = [CloseGate(auction=name, reason=f"Prefect flow run {run}") for name in names]
    for act, sent in [(act, send(site.log, act, id=f"{run} {act.auction}")) for act in acts]:
        if (receipt := await_receipt(site.log, sent, _RECEIPT_WAIT_S)) is None:
            message = (
                "no sequencer has answered. The act is in the log, and the next will decide it"
            )
            raise GatecloseError("no_receipt", message)
        refusals += receipt.refusals
        outcome = receipt.refusals[0].message if receipt.refusals else "its gate is closed"
        story.info("%s: %s", act.auction, outcome)
    if refusals:
        raise InputError(refusals[0].code, refusals[0].message)
    return names


def _nearly_due(state: State, stage: str, within_minutes: float) -> list[str]:
    """By the time for which the run was scheduled, so that a late run closes no later gate."""
    known = [*STAGE_RANKS, *(series.name for series in state.market.stages)]
    listings = [each.listing for each in state.live.values() if each.status == "open"]
    if stage not in (*known, *(each.series for each in listings)):
        raise InputError("unknown_stage", f"{stage!r} is none of {', '.join(known)}")
    until = flow_run.scheduled_start_time + timedelta(minutes=within_minutes)
    return [
        each.auction
        for each in sorted(listings, key=lambda each: each.gate)
        if stage in (each.series, each.terms.stage) and each.gate <= until
    ]
