"""`gateclose serve`: the live market. A second one on the same log stands by."""

import argparse
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import structlog

from flows.log import Log, open_log
from flows.market.history import Witness
from flows.monitoring.diagnostics import configure_logs
from flows.monitoring.health import Health
from flows.orchestration.children import Child, stop_on_signals
from flows.orchestration.relay import Relay
from flows.orchestration.server import use_prefect
from gateclose.commands._log import add_log_arguments, log_settings, log_words, market_state
from gateclose.commands._options import add_http_arguments, add_pool_argument, between, positive
from gateclose.demo import MARKET_FILE
from gateclose.display import note, say
from gateclose.marketfile import load_market
from gateclose.web.server import listen, serving
from schemas.market import Market

WORKERS_MAX = 64
_RESTART_AFTER_S = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "market",
        nargs="?",
        type=Path,
        metavar="MARKET.toml",
        help="the market file (default: the journal's last, or else the demo's)",
    )
    parser.add_argument(
        "--workers",
        type=between(0, WORKERS_MAX),
        metavar="N",
        default=1,
        help="workers to start here; 0 if `gateclose worker` runs elsewhere (default: 1)",
    )
    parser.add_argument(
        "--takeover-after",
        type=positive,
        metavar="SECONDS",
        default=10.0,
        help="the silence after which a sequencer or a worker is taken for dead (default: 10)",
    )
    add_pool_argument(parser)
    add_http_arguments(parser)
    add_log_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    given = load_market(arguments.market, note) if arguments.market else None
    settings, health, stop = log_settings(arguments), Health(), stop_on_signals()
    with ExitStack() as stack:
        listener = stack.enter_context(listen(arguments.host, arguments.port))
        log = stack.enter_context(open_log(settings))
        market = given or _last_market(log)
        configure_logs(market=market.name)
        prefect = stack.enter_context(use_prefect(settings.data_dir))
        words = ["gateclose", "worker", "--child", f"--work-pool={arguments.work_pool}"]
        children = [Child([*words, *log_words(settings)]) for _ in range(arguments.workers)]
        for child in children:
            stack.callback(child.stop)
        served = stack.enter_context(serving(listener, settings, prefect.ui_url, health))
        structlog.get_logger().info("serving", url=served.url, prefect=prefect.ui_url)
        say(f"The console: {served.console_url}\nPrefect's UI: {prefect.ui_advice}")

        # Imported late, since Prefect reads its settings as it is imported.
        from flows.live.main_loop import LiveMarket
        from flows.orchestration.dispatcher import Dispatcher

        dispatcher = Dispatcher(log, market.name, arguments.work_pool, arguments.takeover_after)
        threading.Thread(target=dispatcher.run, args=(stop,), daemon=True).start()
        relay = Relay(log, market.name, arguments.work_pool)
        threading.Thread(target=relay.run, args=(health, stop), daemon=True).start()
        supervised = [*children, *filter(None, [prefect.child])]
        supervisor = threading.Thread(target=_keep_alive, args=(supervised, stop))
        supervisor.start()
        stack.callback(supervisor.join)
        stack.callback(stop.set)
        live = LiveMarket(log, market, arguments.takeover_after, health, Witness(settings))
        live.run(dispatcher, stop)
    return 0


def _last_market(log: Log) -> Market:
    state = market_state(log)
    return (
        state.configured if state.configured and not state.simulated else load_market(MARKET_FILE)
    )


def _keep_alive(children: Sequence[Child], stop: threading.Event) -> None:
    while not stop.wait(_RESTART_AFTER_S):
        for child in children:
            child.keep_alive()
