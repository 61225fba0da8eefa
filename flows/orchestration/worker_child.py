"""The process of one flow run on a worker. Importing this module does the work that all share."""

import multiprocessing
import os
import signal
import threading
from importlib import import_module
from uuid import UUID

import structlog
from prefect.context import SyncClientContext

from flows.auction import Site
from flows.close_billing import close_billing
from flows.log import LogSettings, open_log
from flows.market.journal import Follower, prepare_readers
from flows.monitoring.diagnostics import configure_logs
from flows.orchestration.children import EXIT_FAILED, collect_seldom
from flows.orchestration.runs import FLOWS, execute, hand_over_records
from flows.replay_day import replay_day

# These are otherwise imported on first use, which would be just after a gate.
_SOLVERS = ("clearing.charges", "clearing.jetra.nonlinear", "clearing.jetra", "scipy.optimize")
for _module in (*_SOLVERS, "flows.log.kafka"):
    import_module(_module)
prepare_readers()
collect_seldom()


def main(settings: LogSettings, flow: str, run: UUID) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the worker to handle
    threading.Thread(target=_end_with_worker, daemon=True).start()
    configure_logs()
    if flow in (replay_day.name, close_billing.name):
        os.nice(10)  # a gate's clearing goes first
    succeeded = False
    try:
        log = open_log(settings)
        site = Site(log, lambda auction: Follower(log, auction), lambda: os._exit(EXIT_FAILED))
        with SyncClientContext.get_or_create() as context:
            ending = execute(site, FLOWS[flow], context.client.read_flow_run(run))
            succeeded = ending.is_completed()
        hand_over_records()
    except Exception as error:  # of the log or of Prefect: the dispatcher starts another run
        structlog.get_logger().warning("run ended early", flow_run=str(run), cause=repr(error))
    os._exit(0 if succeeded else EXIT_FAILED)


def _end_with_worker() -> None:
    if worker := multiprocessing.parent_process():
        worker.join()
        os._exit(EXIT_FAILED)
