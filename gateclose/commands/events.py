"""`gateclose events`: a topic from its start, one CloudEvent a line."""

import argparse
import time

from pydantic_core import from_json, to_json

from flows.log import ORDERS, RESULTS, Record
from flows.log.settings import has_log
from gateclose.commands._log import add_log_arguments, log_settings
from gateclose.display import print_bytes, say
from gateclose.log_reading import open_existing, records_of
from schemas import InputError
from schemas.events import TOPICS

_LOOK_EVERY_S = 0.2
_NAMES = ", ".join(TOPICS).replace("{participant}", "NAME")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topic", metavar="TOPIC", help=_NAMES)
    parser.add_argument("--follow", action="store_true", help="go on printing as events come")
    add_log_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    topic, settings = arguments.topic, log_settings(arguments)
    is_own = topic.startswith((ORDERS, RESULTS))
    if topic not in TOPICS and not is_own:
        raise InputError("unknown_topic", f"there is no topic {topic!r}: there are {_NAMES}")
    if arguments.follow and not has_log(settings):
        say(f"Waiting for a log in {settings.data_dir}. For Kafka, give --kafka.", stderr=True)
        while not has_log(settings):
            time.sleep(_LOOK_EVERY_S)
    with open_existing(settings) as log:
        if is_own and not log.exists(topic):
            raise InputError("unknown_topic", f"there is no topic {topic!r}")
        for record in records_of(log, topic, arguments.follow):
            if (line := _line(record)) and not print_bytes(line):
                break
    return 0


def _line(record: Record) -> bytes | None:
    """An input may span lines, or be no JSON at all."""
    if record.is_marker:
        return None
    try:
        return to_json(from_json(record.value, allow_inf_nan=False)) + b"\n"
    except ValueError:
        size = len(record.value)
        say(f"offset {record.offset} holds {size:,} bytes that are not JSON", stderr=True)
        return None
