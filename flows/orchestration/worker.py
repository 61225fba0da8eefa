"""A worker of the market's Prefect work pool. Each flow run gets a process of its own.

Prefect's process worker starts each run in a new interpreter, which spends seconds on imports.
This one forks from a process that has imported everything already.
"""

import multiprocessing
import os
import secrets
import socket
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from multiprocessing.process import BaseProcess
from uuid import UUID

import structlog
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import FlowRun, State
from prefect.client.schemas.responses import SetStateStatus
from prefect.exceptions import ObjectNotFound
from prefect.states import Completed, Crashed, Failed, Pending

from flows.log import LogSettings
from flows.orchestration.children import EXIT_FAILED
from flows.orchestration.server import Contact

AHEAD_TAG = "ahead-of-gate"
DIED = "Its process died"
HEARTBEAT_S = 1.0
_POLL_S = 0.4
# No clearing is scheduled for later, so one that seems to be is only one of a faster clock.
_CLOCK_MARGIN = timedelta(hours=1)
# By name, since only the workers' children import the flows and their solvers.
_CLEARING = "clear-auction"
_OTHER_SLOTS = {"close-gate": 4, "replay-day": 1, "close-billing": 1}

logger = structlog.get_logger()


@dataclass(frozen=True)
class _Job:
    process: BaseProcess
    slot: str | None
    """The flow whose slot it takes. A run that waits for its gate takes none, to hold up nobody."""


class Worker:
    def __init__(self, settings: LogSettings, pool: str, slots: int) -> None:
        self.name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
        self._settings, self._pool = settings, pool
        self._slots = {_CLEARING: slots, **_OTHER_SLOTS}
        self._flows: dict[UUID, str] = {}
        self._jobs: dict[UUID, _Job] = {}
        self._beat_at = -HEARTBEAT_S
        self._processes = multiprocessing.get_context("forkserver")
        self._processes.set_forkserver_preload(["flows.orchestration.worker_child"])

    def run(self, stop: threading.Event) -> None:
        # The first fork waits for the imports, which must not happen with a run in hand.
        warm_up = self._processes.Process()
        warm_up.start()
        warm_up.join()
        logger.info("worker started", worker=self.name, pool=self._pool)
        with get_client(sync_client=True) as client:
            contact = Contact("worker waits for Prefect")
            while not stop.is_set():
                is_busy = False
                try:
                    is_busy = self._tick(client)
                    contact.made()
                except Exception as error:  # runs under way need nothing from Prefect
                    contact.lost(error)
                stop.wait(0 if is_busy else _POLL_S)
            self._stop_jobs(client)

    def _tick(self, client: SyncPrefectClient) -> bool:
        """Take at most one run, so that the workers share what is waiting."""
        if time.monotonic() - self._beat_at >= HEARTBEAT_S:
            client.send_worker_heartbeat(self._pool, self.name, heartbeat_interval_seconds=30)
            self._beat_at = time.monotonic()
        self._reap(client)
        taken, now = Counter(job.slot for job in self._jobs.values()), datetime.now(UTC)
        for each in client.get_scheduled_flow_runs_for_work_pool(
            self._pool, None, now + _CLOCK_MARGIN
        ):
            run = each.flow_run
            if run.flow_id not in self._flows:
                self._flows[run.flow_id] = client.read_flow(run.flow_id).name
            flow = self._flows[run.flow_id]
            slot = None if flow == _CLEARING and AHEAD_TAG in run.tags else flow
            is_due = flow == _CLEARING or (run.next_scheduled_start_time or now) <= now
            has_room = slot is None or taken[slot] < self._slots.get(slot, 0)
            if is_due and has_room and self._claim(client, run, slot):
                return True
        return False

    def _claim(self, client: SyncPrefectClient, run: FlowRun, slot: str | None) -> bool:
        # Prefect lets only one of several workers move a run on to Pending.
        taken: State[None] = Pending(message=f"Taken by {self.name}")
        if client.set_flow_run_state(run.id, taken).status != SetStateStatus.ACCEPT:
            return False
        arguments = self._settings, self._flows[run.flow_id], run.id
        process = self._processes.Process(target=_run, args=arguments, daemon=True)
        process.start()
        self._jobs[run.id] = _Job(process, slot)
        auction = run.parameters.get("auction") if slot in (None, _CLEARING) else None
        logger.info("run taken", auction=auction, worker=self.name, child=process.pid)
        client.update_flow_run(run.id, infrastructure_pid=f"{self.name}:{process.pid}")
        return True

    def _reap(self, client: SyncPrefectClient) -> None:
        """Tell Prefect how a run ended, if its process could not."""
        for run, job in list(self._jobs.items()):
            if (code := job.process.exitcode) is None:
                continue
            with suppress(ObjectNotFound):  # An operator may delete a run in Prefect's UI.
                state = client.read_flow_run(run).state
                if not (state and state.is_final()):
                    endings: dict[int, State[None]] = {0: Completed(), EXIT_FAILED: Failed()}
                    died: State[None] = Crashed(message=f"{DIED}, with exit code {code}")
                    client.set_flow_run_state(run, endings.get(code, died), force=True)
            del self._jobs[run]

    def _stop_jobs(self, client: SyncPrefectClient) -> None:
        """A run can stop anywhere: the next one looks at the journal first."""
        for job in self._jobs.values():
            job.process.kill()
        try:
            for run in self._jobs:
                if not ((state := client.read_flow_run(run).state) and state.is_final()):
                    client.set_flow_run_state(run, Crashed(message="Its worker stopped"), True)
        except Exception as error:  # the dispatcher will find them by the worker's silence
            logger.warning("runs not handed back", cause=repr(error))


def _run(settings: LogSettings, flow: str, run: UUID) -> None:
    from flows.orchestration.worker_child import main

    main(settings, flow, run)
