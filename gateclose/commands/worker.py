"""`gateclose worker`: clear auctions from the market's Prefect work pool."""

import argparse
import os

import structlog

from flows.log import open_log
from flows.log.settings import has_log
from flows.monitoring.diagnostics import configure_logs
from flows.orchestration.children import stop_on_signals, stop_with_parent
from flows.orchestration.server import use_prefect
from gateclose.commands._log import add_log_arguments, log_settings
from gateclose.commands._options import add_pool_argument, between

SLOTS_MAX = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--slots",
        type=between(1, SLOTS_MAX),
        metavar="N",
        default=min(os.cpu_count() or 1, 8),
        help="auctions cleared at once, besides those waiting for a gate"
        " (default: one for each core, up to 8)",
    )
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    add_pool_argument(parser)
    add_log_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    settings, stop = log_settings(arguments), stop_on_signals()
    configure_logs()
    if arguments.child:
        stop_with_parent()
    elif has_log(settings):
        open_log(settings).close()  # a wrong address should fail now, and not at a gate
    else:
        cause = f"{settings.data_dir} holds none yet. For a market on Kafka, give --kafka"
        structlog.get_logger().warning("no log", cause=cause)
    with use_prefect(settings.data_dir, own_server=False):
        from flows.orchestration.worker import (
            Worker,  # Prefect reads its settings as it is imported
        )

        Worker(settings, arguments.work_pool, arguments.slots).run(stop)
    return 0
