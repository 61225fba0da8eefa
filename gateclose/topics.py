"""Reading a topic from outside the market, as the client, the API and `gateclose events` do."""

from collections.abc import Iterator

from flows.log import Log, Record

_POLL_S = 1.0


def records_of(log: Log, topic: str, follow: bool) -> Iterator[Record]:
    """From the topic's start. With `follow`, it goes on to wait for more."""
    if not follow:
        yield from log.read(topic)
        return
    with log.reader({topic: 0}) as reader:
        while True:
            yield from reader.poll(_POLL_S)
