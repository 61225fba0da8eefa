"""Reading the log from outside the market, as the client, the HTTP API and the commands do."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from flows.log import Log, LogSettings, Record, open_log
from flows.log.settings import has_log
from schemas import InputError
from schemas.envelope import Data
from schemas.events import decode

D = TypeVar("D", bound=Data)

_POLL_S = 1.0


def open_existing(settings: LogSettings) -> Log:
    """The log, for a caller that has no reason to create one."""
    if not has_log(settings):
        remedy = "start a market there, such as `gateclose demo`, or give its --data-dir or --kafka"
        raise InputError("no_log", f"{settings.data_dir} holds no log: {remedy}")
    return open_log(settings)


def records_of(log: Log, topic: str, follow: bool) -> Iterator[Record]:
    """From the topic's start. With `follow`, it goes on to wait for more."""
    if not follow:
        yield from log.read(topic)
        return
    with log.reader({topic: 0}) as reader:
        while True:
            yield from reader.poll(_POLL_S)


def data_in(records: Iterable[Record], kind: type[D]) -> Iterator[D]:
    mark = b'"type":"%s"' % kind.TYPE.encode()
    for record in records:
        if mark in record.value and isinstance(data := decode(record.value).data, kind):
            yield data
