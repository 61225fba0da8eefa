"""Copying a market from one log to another, record by record, while it may be running.

The other log gives the records its own offsets and dates. The events themselves keep theirs.
"""

import re
from collections.abc import Iterable, Iterator

from flows.log import ORDERS, RESULTS, Log, Message, Record
from flows.market.journal import HEARTBEATS, fold, kind_of, naming_damage
from flows.market.outbox import Outbox
from flows.market.state import State
from schemas import InputError
from schemas.billing import Billed
from schemas.events import AUDIT, CONTROL, GATES, JOURNAL, NETWORK, PRICES
from schemas.journal import Failed, Progress, Published

_BATCH_BYTES = 4 * 2**20
_LAST_ENTRIES = (Progress, Published, Failed, Billed)
"""One of these is the last that a transaction journals."""
_TRANSACTION = re.compile(rb'"id": ?"([0-9a-f]{32})-\d+"')


def copy_market(source: Log, target: Log) -> None:
    """Copy whole transactions, up to the journal's end as it is now. The journal goes last."""
    if used := [topic for topic, end in target.end_offsets(_topics(target)).items() if end]:
        message = f"the topic {used[0]!r} is not empty: restore under another --topic-prefix"
        raise InputError("log_not_empty", message)
    end = source.end_offsets([JOURNAL])[JOURNAL]
    last_entries = (r for r in source.read(JOURNAL, 0, end) if kind_of(r)[0] in _LAST_ENTRIES)
    whole = set(map(_transaction, last_entries))

    def committed(topic: str, end: int | None = None) -> Iterator[Record]:
        return (each for each in source.read(topic, 0, end) if _transaction(each) in whole)

    state, offsets = State(), dict[str, int]()
    for record in committed(JOURNAL, end):
        fold(state, record)
    for topic in _topics(source, state.participants):
        if topic.startswith(ORDERS) or topic in (CONTROL, NETWORK):
            undecided = state.offsets.get(topic, 0)
            _append(target, source.read(topic, 0, undecided))
            offsets |= target.end_offsets([topic])
            _append(target, source.read(topic, undecided))
        elif topic != JOURNAL:
            _append(target, committed(topic))
    _append(target, filter(None, [source.last(HEARTBEATS)]))
    _append(target, committed(JOURNAL, end))
    outbox = Outbox(state.market.name)
    outbox.add(JOURNAL, Progress(offsets=offsets))
    target.append(outbox.messages)


def _topics(log: Log, participants: Iterable[str] = ()) -> list[str]:
    """Kafka lists no topic whose name it had to change, so the participants name theirs."""
    own = {prefix + name for name in participants for prefix in (ORDERS, RESULTS)}
    own |= {topic for topic in log.topics() if topic.startswith((ORDERS, RESULTS))}
    own -= log.prepare(sorted(own)).keys()  # Another program's topic may have such a name.
    return [*sorted(own), NETWORK, CONTROL, GATES, PRICES, AUDIT, JOURNAL]


def _transaction(record: Record) -> bytes:
    """An outbox numbers its events under one id."""
    with naming_damage(record):
        return bytes(_TRANSACTION.findall(record.value, 0, 200)[0])


def _append(log: Log, records: Iterable[Record]) -> None:
    batch, size = [], 0
    for record in records:
        batch.append(Message(record.topic, record.value, record.key))
        if (size := size + len(record.value)) >= _BATCH_BYTES:
            log.append(batch)
            batch, size = [], 0
    if batch:
        log.append(batch)
