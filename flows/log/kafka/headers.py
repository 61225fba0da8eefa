"""A repair to kafka-python 3.0, without which one participant could stop the sequencer.

A broker stores a header's name as any bytes. The library decodes it as strict UTF-8, fails the
whole poll if it is not, and fails again on each retry. Java's client replaces the bad bytes.
"""

from typing import Any

from kafka.record.default_records import DefaultRecordBatch

_read_strictly = DefaultRecordBatch._read_msg


class _Lenient(bytearray):
    def __getitem__(self, where: Any) -> Any:
        found = super().__getitem__(where)
        return _Lenient(found) if isinstance(where, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


def _read_leniently(batch: Any) -> Any:
    try:
        return _read_strictly(batch)
    except UnicodeDecodeError:
        batch._buffer = _Lenient(batch._buffer)
        return _read_strictly(batch)


def read_any_header_name() -> None:
    DefaultRecordBatch._read_msg = _read_leniently
