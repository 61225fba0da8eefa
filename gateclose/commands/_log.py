"""How a command finds the log, and the market in it."""

import argparse
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from flows.log import Log, LogSettings
from flows.log.settings import has_log
from schemas import InputError

if TYPE_CHECKING:
    from flows.market.state import State

_DEFAULT_DIR = LogSettings().data_dir


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the event log")
    group.add_argument(
        "--data-dir",
        type=Path,
        metavar="DIR",
        default=os.environ.get("GATECLOSE_DATA_DIR") or _DEFAULT_DIR,
        help="folder of the embedded log and of Prefect's own files"
        f" (default: GATECLOSE_DATA_DIR, or else {_DEFAULT_DIR})",
    )
    group.add_argument(
        "--kafka",
        metavar="HOST:PORT",
        default=os.environ.get("GATECLOSE_KAFKA"),
        help="use these Kafka brokers, comma-separated, instead of the embedded log;"
        " TLS and SASL come from the GATECLOSE_KAFKA_* variables",
    )
    group.add_argument(
        "--topic-prefix",
        metavar="NAME",
        default=os.environ.get("GATECLOSE_TOPIC_PREFIX", ""),
        help="put NAME. before every Kafka topic, so that markets can share a cluster",
    )


def log_settings(arguments: argparse.Namespace) -> LogSettings:
    # Absolute, since a worker may start in another folder.
    return LogSettings(
        data_dir=arguments.data_dir.absolute(),
        kafka=arguments.kafka or None,
        prefix=arguments.topic_prefix,
    )


def intended_log(arguments: argparse.Namespace) -> LogSettings:
    """For an act that may precede the market. A forgotten `--kafka` must not begin a local log."""
    settings = log_settings(arguments)
    folder = settings.data_dir
    has_served_kafka = any((folder / name).is_dir() for name in ("prefect", "kafka"))
    if not has_log(settings) and (arguments.data_dir is _DEFAULT_DIR or has_served_kafka):
        raise InputError(
            "no_log",
            f"{folder} holds no log. For a market on Kafka, give --kafka or set GATECLOSE_KAFKA."
            " Otherwise start the market first, or name a new folder for it with --data-dir",
        )
    return settings


def log_words(settings: LogSettings) -> list[str]:
    """The options that name this log."""
    words = [f"--data-dir={settings.data_dir}"]
    words += [f"--kafka={settings.kafka}"] if settings.kafka else []
    return words + ([f"--topic-prefix={settings.prefix}"] if settings.prefix else [])


def command_for(settings: LogSettings, *words: str) -> str:
    """A command to copy, without the options that it would assume anyway."""
    default = f"--data-dir={_DEFAULT_DIR.absolute()}"
    return shlex.join(["gateclose", *words, *(w for w in log_words(settings) if w != default)])


def market_state(log: Log, *, with_books: bool = False) -> "State":
    """As the journal has it now."""
    from flows.market.journal import (
        Follower,  # the fold needs SciPy, which sending and printing do not
    )
    from flows.monitoring.diagnostics import configure_logs

    configure_logs()  # or a warning would go to standard output
    with Follower(log, only=None if with_books else "") as follower:
        follower.catch_up()
        return follower.state
