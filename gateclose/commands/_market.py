"""What the commands that run or read a market share."""

import argparse
import math
import re
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from flows.log import Log, LogSettings, open_log
from flows.log.sqlite import FILE_NAME
from flows.logs import configure_logs
from flows.prefect_server import Prefect, use_prefect
from gateclose.display import say
from gateclose.files.text import refusing_os_errors
from schemas import InputError

LOG_FILE = "gateclose.log"


def seconds(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise ValueError(text)
    return value


def add_http_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="to listen on (default: %(default)s)")
    parser.add_argument(
        "--port", type=int, default=8000, help="0 takes any free one (default: %(default)s)"
    )


def add_pool_argument(parser: argparse.ArgumentParser) -> None:
    def name(text: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", text) or text.lower().startswith("prefect"):
            raise ValueError(text)
        return text

    parser.add_argument(
        "--work-pool",
        type=name,
        metavar="NAME",
        default="gateclose",
        help="markets that share a Prefect server need one each (default: %(default)s)",
    )


def log_words(settings: LogSettings) -> list[str]:
    """The options that name this log."""
    words = [f"--data-dir={settings.data_dir}"]
    words += [f"--kafka={settings.kafka}"] if settings.kafka else []
    return words + ([f"--topic-prefix={settings.prefix}"] if settings.prefix else [])


def command_for(settings: LogSettings, *words: str) -> str:
    """A command to copy, without the options that it would assume anyway."""
    default = f"--data-dir={LogSettings().data_dir.absolute()}"
    return shlex.join(["gateclose", *words, *(w for w in log_words(settings) if w != default)])


def open_existing(settings: LogSettings) -> Log:
    """The log, for a command that has no reason to create one."""
    if settings.kafka is None and not (settings.data_dir / FILE_NAME).exists():
        message = f"{settings.data_dir} holds no log: run `gateclose demo`, or give --data-dir"
        raise InputError("no_log", message)
    configure_logs()
    return open_log(settings)


@contextmanager
def simulated(settings: LogSettings, market: str, verbose: bool) -> Iterator[tuple[Log, Prefect]]:
    """The log and Prefect for `run` and `demo`. Their steps are logged to a file."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with refusing_os_errors(settings.data_dir, "bad_data_dir"):
        settings.data_dir.mkdir(parents=True, exist_ok=True)
        file = (settings.data_dir / LOG_FILE).open("a", encoding="utf-8")
    configure_logs(sys.stderr if verbose else file, market=market)
    try:
        with file, open_log(settings) as log, use_prefect(settings.data_dir) as prefect:
            yield log, prefect
    finally:
        configure_logs(market=market)


class Steps:
    """Progress on standard error: a bar on a terminal, and otherwise a line for each step."""

    def __init__(self, bar: Progress, total: int | None) -> None:
        self._bar, self._total, self._begun = bar, total, 0
        self._task = bar.add_task("starting", total=total)

    def begin(self, name: str) -> None:
        self._bar.update(self._task, completed=self._begun, description=ascii(name)[1:-1])
        self._begun += 1
        if self._bar.disable:
            of = f"/{self._total}" if self._total else ""
            say(f"[{self._begun}{of}] {name}", stderr=True)


@contextmanager
def progress(total: int | None, plain: bool = False) -> Iterator[Steps]:
    label = TextColumn("{task.description}", markup=False)
    with Progress(
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        label,
        console=Console(stderr=True),
        transient=True,
        disable=plain or not sys.stderr.isatty(),
    ) as bar:
        yield Steps(bar, total)
