"""Keeping one flow run alive on the work pool for each auction that needs one.

The dispatcher keeps nothing that matters: it compares what the journal wants with what Prefect
has. So it can be restarted, and while Prefect is down it only falls behind.
"""

import threading
import time
from collections import Counter
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

import structlog
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound
from prefect.states import Cancelled, Crashed

from flows.log import Log
from flows.market.publication import stop_clearing
from flows.market.state import Live, State
from flows.monitoring.metrics import PREFECT_UP, WORKERS
from flows.orchestration.runs import deploy, run_fields
from flows.orchestration.server import Contact
from flows.orchestration.worker import AHEAD_TAG, DIED
from schemas.envelope import to_ms

RUN_AHEAD_S = 60.0
RUNS_MAX = 100
"""Prefect lists at most 200 runs, and one that is not seen would be started again.

So no more are scheduled than this and the few ahead, and one no longer wanted is withdrawn.
"""
RUNS_AHEAD_MAX = 4
RUNS_PAST_MAX = 16
CRASHES_MAX = 5
_TICK_S = 1.0
_PAUSE_AFTER_A_RUN_S = 1.0
_GRACE_S = 60.0
_ACTIVE = FlowRunFilter.model_validate(
    {"state": {"type": {"any_": ["SCHEDULED", "PENDING", "RUNNING"]}}}
)

Attempt = tuple[str, int]
logger = structlog.get_logger()


@dataclass(frozen=True)
class Wanted:
    """An auction that needs a run, as it stood at this offset of the journal."""

    live: Live
    journal_offset: int
    limit_s: float


def wanted_runs(state: State, now_ms: int, journal_offset: int) -> dict[Attempt, Wanted]:
    """The auctions that can clear now, and the next few whose gates are near.

    Those whose delivery is over wait while any other can clear.
    """
    if state.is_rewound:
        return {}
    first = sorted(state.next_in_line().values(), key=lambda live: live.listing.gate)
    soon_ms = now_ms + RUN_AHEAD_S * 1000
    ahead = [a for a in first if a.status == "open" and to_ms(a.listing.gate) <= soon_ms]
    closed = [a for a in first if a.status == "closed"]
    current = [a for a in closed if to_ms(a.delivery_end) > now_ms]
    wanted = {}
    for live in (current[:RUNS_MAX] or closed[:RUNS_PAST_MAX]) + ahead[:RUNS_AHEAD_MAX]:
        limit_s = state.clearing_limit_s(live)
        wanted[live.listing.auction, live.attempt] = Wanted(copy(live), journal_offset, limit_s)
    return wanted


class Dispatcher:
    def __init__(self, log: Log, market: str, pool: str, silence_s: float) -> None:
        self._log, self._market, self._pool, self._silence_s = log, market, pool, silence_s
        self._wanted: dict[Attempt, Wanted] | None = None
        self._changed = threading.Event()
        self._deployment: UUID | None = None
        self._runs: dict[Attempt, UUID] = {}
        self._ended_at: dict[Attempt, float] = {}
        self._crashes = Counter[Attempt]()
        self._heartbeats: dict[str, tuple[datetime | None, float]] = {}
        self._since: dict[tuple[UUID, str], float] = {}

    def want(self, wanted: dict[Attempt, Wanted] | None) -> None:
        """Called from the sequencer's thread. None: it is on standby, and another dispatches."""
        is_new = (wanted or {}).keys() - (self._wanted or {}).keys()
        self._wanted = wanted
        if is_new:
            self._changed.set()

    def run(self, stop: threading.Event) -> None:
        contact = Contact("dispatch waits")
        with get_client(sync_client=True) as client:
            while not stop.is_set():
                self._changed.clear()
                try:
                    self._tick(client)
                except Exception as error:  # whatever Prefect does, the gates go on closing
                    contact.lost(error)
                    self._deployment = None
                    self._heartbeats.clear()
                else:
                    contact.made()
                PREFECT_UP.set(self._deployment is not None)
                self._changed.wait(_TICK_S)

    def _tick(self, client: SyncPrefectClient) -> None:
        deployment = self._deployment = self._deployment or self._deploy(client)
        workers = self._living_workers(client)
        if self._wanted is None:
            return
        own = DeploymentFilter.model_validate({"id": {"any_": [deployment]}})
        runs = client.read_flow_runs(deployment_filter=own, flow_run_filter=_ACTIVE)
        if (wanted := self._wanted) is None:
            return
        active = set()
        for run in runs:
            attempt = _attempt_of(run)
            with suppress(ObjectNotFound):  # An operator may delete a run in Prefect's UI.
                if self._keep(client, run, workers, wanted.get(attempt)):
                    active.add(attempt)
                    self._runs[attempt] = run.id
        for attempt, each in wanted.items():
            if attempt not in active and self._may_start(client, attempt, each):
                self._start(client, deployment, attempt, each)
        self._forget(wanted.keys() | active, {run.id for run in runs})

    def _deploy(self, client: SyncPrefectClient) -> UUID:
        try:
            client.create_work_pool(WorkPoolCreate(name=self._pool, type="process"))
        except ObjectAlreadyExists:
            logger.info("work pool found", pool=self._pool)
        return deploy(client, self._market, self._pool)

    def _living_workers(self, client: SyncPrefectClient) -> set[str]:
        """By whether a heartbeat moves, so that no two machines' clocks are compared."""
        now, known = time.monotonic(), self._heartbeats
        self._heartbeats = {}
        for worker in client.read_workers_for_work_pool(self._pool):
            beat, moved_at = known.get(worker.name, (None, now))
            moved_at = moved_at if beat == worker.last_heartbeat_time else now
            if worker.status == "ONLINE":
                self._heartbeats[worker.name] = worker.last_heartbeat_time, moved_at
        living = {n for n, (_, at) in self._heartbeats.items() if now - at < self._silence_s}
        WORKERS.set(len(living))
        return living

    def _keep(
        self, client: SyncPrefectClient, run: FlowRun, workers: set[str], wanted: Wanted | None
    ) -> bool:
        """Whether the run is still of use. If not, end it."""
        if run.state and not run.state.is_scheduled():
            if cause := self._why_lost(run, workers, wanted):
                logger.warning("run lost", auction=run.parameters.get("auction"), cause=cause)
                client.set_flow_run_state(run.id, Crashed(message=cause), force=True)
            return cause is None
        if wanted is None:
            client.set_flow_run_state(run.id, Cancelled(message="No auction needs it now"))
            return False
        if wanted.live.status == "closed" and AHEAD_TAG in run.tags:
            # Now it needs a slot, or a worker that comes back would start a whole backlog at once.
            client.update_flow_run(run.id, tags=[tag for tag in run.tags if tag != AHEAD_TAG])
        return True

    def _why_lost(self, run: FlowRun, workers: set[str], wanted: Wanted | None) -> str | None:
        worker = (run.infrastructure_pid or "").rpartition(":")[0]
        if worker in workers:
            self._since.pop((run.id, "alone"), None)
        elif self._has_lasted(run, "alone", _TICK_S if worker else self._silence_s):
            return "Its worker has gone silent"
        is_clearing = wanted is not None and wanted.live.status == "closed"
        if wanted and is_clearing and self._has_lasted(run, "clearing", wanted.limit_s + _GRACE_S):
            return "It neither ended nor failed in time"
        return None

    def _has_lasted(self, run: FlowRun, what: str, seconds: float) -> bool:
        now = time.monotonic()
        return now - self._since.setdefault((run.id, what), now) > seconds

    def _may_start(self, client: SyncPrefectClient, attempt: Attempt, wanted: Wanted) -> bool:
        """After a run has ended, the journal needs a moment to say how."""
        if (run := self._runs.pop(attempt, None)) is not None:
            self._crashes[attempt] += wanted.live.status == "closed" and _has_died(client, run)
            self._ended_at[attempt] = time.monotonic()
        if time.monotonic() - self._ended_at.get(attempt, -1e9) < _PAUSE_AFTER_A_RUN_S:
            return False
        if self._crashes[attempt] < CRASHES_MAX:
            return True
        message = f"its process died {CRASHES_MAX} times: is there enough memory?"
        stop_clearing(
            self._log, self._market, wanted.live, wanted.journal_offset, "crashed", message
        )
        return False

    def _start(
        self, client: SyncPrefectClient, deployment: UUID, attempt: Attempt, wanted: Wanted
    ) -> None:
        fields = run_fields(self._market, wanted.live)
        if wanted.live.status == "open":
            fields["tags"].append(AHEAD_TAG)
        self._runs[attempt] = client.create_flow_run_from_deployment(deployment, **fields).id
        logger.info("run scheduled", auction=attempt[0], flow_run=str(self._runs[attempt]))

    def _forget(self, attempts: set[Attempt], runs: set[UUID]) -> None:
        for known in (self._runs, self._ended_at, self._crashes):
            for attempt in known.keys() - attempts:
                del known[attempt]
        self._since = {key: at for key, at in self._since.items() if key[0] in runs}


def _attempt_of(run: FlowRun) -> Attempt:
    """A run that was made in Prefect's UI may have any parameters, or none."""
    attempt = run.parameters.get("attempt")
    return str(run.parameters.get("auction")), attempt if isinstance(attempt, int) else 0


def _has_died(client: SyncPrefectClient, run: UUID) -> bool:
    try:
        state = client.read_flow_run(run).state
    except ObjectNotFound:
        return False
    return bool(state and state.is_crashed() and (state.message or "").startswith(DIED))
