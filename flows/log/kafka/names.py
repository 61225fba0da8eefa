"""Kafka's names for our topics and participants. They are stored, so they never change.

A participant's name may hold any text. A Kafka topic has at most 249 characters of `A-Za-z0-9._-`;
Kafka takes `.` and `_` for the same, and on some file systems `A` and `a` too. So a plain name
stands for itself, and any other becomes a readable stem, `--` and a digest, which no plain name is.
"""

import re
from hashlib import sha256

from flows.log.base import ORDERS, RESULTS
from schemas.errors import InputError

_PLAIN = re.compile(r"(?!.*--)[a-z0-9][a-z0-9_-]{0,63}")
_PREFIX = re.compile(r"[a-z0-9][a-z0-9-]{0,39}")
_RESERVED = ("orders", "results", "participant")


def safe_name(name: str) -> str:
    if _PLAIN.fullmatch(name):
        return name
    stem = "-".join(re.findall(r"[a-z0-9]+", name.lower()))[:32].rstrip("-") or "x"
    return f"{stem}--{sha256(name.encode(errors='surrogatepass')).hexdigest()[:24]}"


def namespace(prefix: str) -> str:
    """What goes before every name of one market."""
    if prefix and (prefix in _RESERVED or not _PREFIX.fullmatch(prefix)):
        raise InputError(
            "bad_topic_prefix",
            f"topic prefix {prefix!r}: use up to 40 of a-z, 0-9 and '-',"
            f" and none of {', '.join(_RESERVED)}",
        )
    return f"{prefix}." if prefix else ""


def topic_name(prefix: str, topic: str) -> str:
    family = next((each for each in (ORDERS, RESULTS) if topic.startswith(each)), "")
    return namespace(prefix) + family + safe_name(topic.removeprefix(family))


def is_orders_topic(name: str) -> bool:
    return f"{name.rpartition('.')[0].rpartition('.')[2]}." == ORDERS


def user_name(prefix: str, participant: str) -> str:
    """A participant's SCRAM user. No choice of name makes it the operator's."""
    return f"{namespace(prefix)}participant.{safe_name(participant)}"
