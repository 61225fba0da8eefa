"""Finding a record again, also in a restored log that has given it another offset."""

from pydantic_core import from_json

from flows.log import Log, Record
from schemas import GatecloseError
from schemas.billing import Place

_ID_WITHIN_BYTES = 200


def place_of(record: Record) -> Place:
    return Place(event=from_json(record.value)["id"], offset=record.offset)


def find(log: Log, topic: str, place: Place) -> int:
    """Its offset in this log."""
    mark = f'"{place.event}"'.encode()
    for start, end in ((place.offset, place.offset + 1), (0, None)):
        for record in log.read(topic, start, end):
            if mark in record.value[:_ID_WITHIN_BYTES]:
                return record.offset
    message = f"{topic!r} has lost the event {place.event}, which was invoiced. Restore a backup"
    raise GatecloseError("journal_damaged", message)
