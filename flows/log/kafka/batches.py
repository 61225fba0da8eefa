"""Unpacking whatever batch of records a sender has stored, at a bounded cost.

On our own topics the broker unpacks. A topic that was made beforehand may keep a batch as its
sender packed it. kafka-python would then fail at a codec that it lacks, and inflate any bomb.
"""

from collections.abc import Callable, Iterator
from typing import Any

import cramjam
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch

from flows.log.kafka.names import is_orders_topic
from flows.log.kafka.topics import REQUEST_BYTES_MAX
from schemas.events import SET_ASIDE

# Orders that differ only in their ids shrink to about a fiftieth.
INFLATION_MAX = 200
_JAVA_SNAPPY, _JAVA_SNAPPY_HEAD_BYTES = b"\x82SNAPPY\x00", 16


def _unpack_snappy(packed: bytes, room: bytearray) -> int:
    """Java's client writes a header and then blocks with their lengths. Others write one block."""
    if not packed.startswith(_JAVA_SNAPPY):
        return cramjam.snappy.decompress_raw_into(packed, room)
    size, at = 0, _JAVA_SNAPPY_HEAD_BYTES
    while at < len(packed):
        end = at + 4 + int.from_bytes(packed[at : at + 4])
        size += cramjam.snappy.decompress_raw_into(packed[at + 4 : end], memoryview(room)[size:])
        at = end
    return size


_CODECS: dict[int, Callable[[bytes, bytearray], int]] = {
    DefaultRecordBatch.CODEC_GZIP: cramjam.gzip.decompress_into,
    DefaultRecordBatch.CODEC_SNAPPY: _unpack_snappy,
    DefaultRecordBatch.CODEC_LZ4: cramjam.lz4.decompress_into,
    DefaultRecordBatch.CODEC_ZSTD: cramjam.zstd.decompress_into,
}


class _Batch(DefaultRecordBatch):  # type: ignore[misc]
    """One that cannot be unpacked gives a single record, which says why."""

    room_bytes = REQUEST_BYTES_MAX

    def __iter__(self) -> Iterator[Any]:
        try:
            if self.compression_type:
                self._unpack()
            return iter(list(iter(self.__next__, None)))
        except (cramjam.DecompressionError, CorruptRecordError, KeyError):
            cause = b"its batch is damaged, or unpacks to over %d bytes" % self.room_bytes
            place = self.last_offset, self.max_timestamp, self.timestamp_type
            return iter([DefaultRecord(0, *place, None, SET_ASIDE + cause, [])])

    def _unpack(self) -> None:
        room, packed = bytearray(self.room_bytes), bytes(self._buffer[self.HEADER_STRUCT.size :])
        self._buffer: bytearray = room[: _CODECS[self.compression_type](packed, room)]
        self._pos = 0


class _Batches:
    def __init__(self, fetched: Any, is_trusted: bool) -> None:
        self._fetched, self._is_trusted = fetched, is_trusted

    def next_batch(self) -> Any:
        batch = self._fetched.next_batch()
        if isinstance(batch, DefaultRecordBatch):
            batch = _Batch(batch._buffer)
            if not self._is_trusted:
                batch.room_bytes = min(batch.room_bytes, INFLATION_MAX * batch.size_in_bytes)
        return batch


def unpack_safely(consumer: Any) -> None:
    def records(offset: int, partition: Any, fetched: Any, **options: object) -> Any:
        batches = _Batches(fetched, not is_orders_topic(partition.topic))
        return Fetcher.PartitionRecords(offset, partition, batches, **options)

    consumer._fetcher.PartitionRecords = records
