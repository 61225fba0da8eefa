"""The options by which every command finds the log."""

import argparse
import os
from pathlib import Path

from flows.log import LogSettings


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the event log")
    group.add_argument(
        "--data-dir",
        type=Path,
        metavar="DIR",
        default=os.environ.get("GATECLOSE_DATA_DIR") or LogSettings().data_dir,
        help="folder of the embedded log and of Prefect's own files (default: %(default)s)",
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
