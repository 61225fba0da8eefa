"""The log on Apache Kafka, through kafka-python."""

from flows.log.kafka.log import KafkaLog

__all__ = ["KafkaLog"]
