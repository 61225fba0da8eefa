"""What `run` and `demo` play their market on."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from flows.log import Log, LogSettings, open_log
from flows.monitoring.diagnostics import configure_logs
from flows.orchestration.children import collect_seldom
from flows.orchestration.server import Prefect, use_prefect
from gateclose.files.text import refusing_os_errors

LOG_FILE = "gateclose.log"


@contextmanager
def simulated(settings: LogSettings, market: str, verbose: bool) -> Iterator[tuple[Log, Prefect]]:
    """The log and Prefect. Unless `verbose`, the steps are logged to a file."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    collect_seldom()
    with refusing_os_errors(settings.data_dir, "bad_data_dir"):
        settings.data_dir.mkdir(parents=True, exist_ok=True)
        file = (settings.data_dir / LOG_FILE).open("a", encoding="utf-8")
    configure_logs(sys.stderr if verbose else file, market=market)
    try:
        with file, open_log(settings) as log, use_prefect(settings.data_dir) as prefect:
            yield log, prefect
    finally:
        configure_logs(market=market)
