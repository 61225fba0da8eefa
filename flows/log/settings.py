"""Where the log is. These settings hold no secret, so a flow may take them as a parameter."""

from pathlib import Path

from flows.log.base import Log
from schemas.base import Model


class LogSettings(Model):
    """Kafka if `kafka` names brokers (`HOST:PORT`, comma-separated), else SQLite in `data_dir`.

    `prefix` goes before every Kafka topic and transactional id, so that markets can share a
    cluster. Each process takes its TLS and SASL settings from its own environment.
    """

    data_dir: Path = Path(".gateclose")
    kafka: str | None = None
    prefix: str = ""


def has_log(settings: LogSettings) -> bool:
    """False if opening the log would begin a new file."""
    from flows.log.sqlite import FILE_NAME

    return settings.kafka is not None or (settings.data_dir / FILE_NAME).exists()


def open_log(settings: LogSettings) -> Log:
    """Open the log. Only the chosen back end is imported."""
    if settings.kafka is None:
        from flows.log.sqlite import SqliteLog

        return SqliteLog(settings.data_dir)
    from flows.log.kafka import KafkaLog

    return KafkaLog(settings.kafka, settings.prefix)
