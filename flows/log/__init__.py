"""The event log: one interface, on Apache Kafka or on SQLite."""

from flows.log.base import (
    ORDERS,
    PART_BYTES_MAX,
    RESULTS,
    FencedError,
    Log,
    LogError,
    Message,
    Reader,
    Record,
    Writer,
)
from flows.log.settings import LogSettings, open_log

__all__ = [
    "ORDERS",
    "PART_BYTES_MAX",
    "RESULTS",
    "FencedError",
    "Log",
    "LogError",
    "LogSettings",
    "Message",
    "Reader",
    "Record",
    "Writer",
    "open_log",
]
