"""Structured logs: a line of JSON for each step, or plain lines on a terminal."""

import logging
import os
import sys
from typing import TextIO

import structlog
from structlog.typing import EventDict, WrappedLogger


def configure_logs(stream: TextIO | None = None, **context: str) -> None:
    """Log to the stream, or to standard error, with `context` and the pid on every line."""
    stream = stream or sys.stderr
    logging.raiseExceptions = False  # or Prefect writes among our lines whenever it is down

    def add_context(logger: WrappedLogger, method: str, event: EventDict) -> EventDict:
        return {**context, "pid": os.getpid(), **event}

    plain = structlog.dev.ConsoleRenderer(repr_native_str=True)
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            add_context,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            plain if stream.isatty() else structlog.processors.JSONRenderer(),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=structlog.WriteLoggerFactory(stream),
    )
