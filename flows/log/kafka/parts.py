"""Values too large for one Kafka request. This is a stored format, versioned by its headers' names.

Every part but the last has the header `part.v1`. The last has `parts.v1`, which lists the offsets
of the others, and gives the whole its offset and time. Other writers' records may lie between
parts, and a reader may start between them: the list lets it go back for what it missed.
"""

from collections.abc import Sequence

from flows.log.base import PART_BYTES_MAX

Headers = list[tuple[str, bytes]]

LEADING: Headers = [("part.v1", b"")]
_LAST = "parts.v1"


def split(value: bytes) -> list[bytes]:
    return [value[at : at + PART_BYTES_MAX] for at in range(0, len(value), PART_BYTES_MAX)]


def last_headers(leading_offsets: Sequence[int]) -> Headers:
    return [(_LAST, b",".join(b"%d" % offset for offset in leading_offsets))]


def leading_offsets(headers: Headers) -> list[int]:
    listed = dict(headers).get(_LAST)
    return [int(offset) for offset in listed.split(b",")] if listed else []
