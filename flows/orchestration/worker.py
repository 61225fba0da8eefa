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

AHEAD_TAG = "ahead-of-gate"
DIED = "Its process died"
HEARTBEAT_S = 1.0
_POLL_S = 0.4
# Nothing is scheduled for later, so a run that seems to be is only one of a faster clock.
_CLOCK_MARGIN = timedelta(hours=1)

logger = structlog.get_logger()


@dataclass(frozen=True)
class _Job:
    process: BaseProcess
    takes_slot: bool
    """A run that waits for its gate takes none, or it would keep a closed auction waiting."""


class Worker:
    def __init__(self, settings: LogSettings, pool: str, slots: int) -> None:
        self.name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
        self._settings, self._pool, self._slots = settings, pool, slots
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
            was_up = True
            while not stop.is_set():
                try:
                    is_busy, was_up = self._tick(client), True
                except Exception as error:  # runs under way need nothing from Prefect
                    if was_up:
                        logger.warning("worker waits for Prefect", cause=repr(error))
                    is_busy = was_up = False
                stop.wait(0 if is_busy else _POLL_S)
            self._stop_jobs(client)

    def _tick(self, client: SyncPrefectClient) -> bool:
        """Take at most one run, so that the workers share what is waiting."""
        if time.monotonic() - self._beat_at >= HEARTBEAT_S:
            client.send_worker_heartbeat(self._pool, self.name, heartbeat_interval_seconds=30)
            self._beat_at = time.monotonic()
        self._reap(client)
        has_room = sum(job.takes_slot for job in self._jobs.values()) < self._slots
        before = datetime.now(UTC) + _CLOCK_MARGIN
        for each in client.get_scheduled_flow_runs_for_work_pool(self._pool, None, before):
            run = each.flow_run
            if (has_room or AHEAD_TAG in run.tags) and self._claim(client, run):
                return True
        return False

    def _claim(self, client: SyncPrefectClient, run: FlowRun) -> bool:
        # Prefect lets only one of several workers move a run on to Pending.
        taken: State[None] = Pending(message=f"Taken by {self.name}")
        if client.set_flow_run_state(run.id, taken).status != SetStateStatus.ACCEPT:
            return False
        process = self._processes.Process(target=_run, args=(self._settings, run.id), daemon=True)
        process.start()
        self._jobs[run.id] = _Job(process, AHEAD_TAG not in run.tags)
        auction = run.parameters.get("auction")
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


def _run(settings: LogSettings, run: UUID) -> None:
    from flows.orchestration.worker_child import main

    main(settings, run)
