"""What the broker lets a participant do: write its own orders, and read what is its to read.

It gets no transactional id. A transaction held open across a gate would be a free option: commit
if the news is good, abort if not, and meanwhile nobody's gate could close.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kafka import errors
from kafka.admin import (
    ACL,
    ACLFilter,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
    UserScramCredentialUpsertion,
)
from kafka.protocol.admin import AlterClientQuotasRequest

from flows.log.base import ORDERS, RESULTS, LogError
from flows.log.kafka.connection import named_errors, patiently
from flows.log.kafka.log import KafkaLog
from flows.log.kafka.names import topic_name, user_name
from schemas.events import GATES, PRICES

MECHANISM = "SCRAM-SHA-512"
READ_BYTES_PER_S = 20_000_000
REQUEST_PERCENT = 25  # of one of the broker's threads


@dataclass(frozen=True)
class Account:
    """A participant's names on the broker."""

    user: str
    orders_topic: str
    results_topic: str
    public_topics: tuple[str, ...]

    @property
    def group_prefix(self) -> str:
        return f"{self.user}."


def account_of(prefix: str, participant: str) -> Account:
    return Account(
        user_name(prefix, participant),
        topic_name(prefix, ORDERS + participant),
        topic_name(prefix, RESULTS + participant),
        (topic_name(prefix, PRICES), topic_name(prefix, GATES)),
    )


def enforces_access(log: KafkaLog) -> bool:
    """Whether the broker has an authorizer. Without one, anyone who connects can do anything."""
    with named_errors("asking for ACLs"):
        try:
            _is_in_force(log, _write_rule(account_of(log.prefix, "anyone"), ACLPermissionType.DENY))
        except errors.SecurityDisabledError:
            return False
    return True


def grant(log: KafkaLog, participant: str, write_bytes_per_s: float) -> None:
    """Make a participant's topics, quotas and ACLs. Done again, it lifts no suspension."""
    account = account_of(log.prefix, participant)
    log.create([ORDERS + participant, RESULTS + participant, PRICES, GATES])
    readable = [
        *(ResourcePattern(ResourceType.TOPIC, topic) for topic in account.public_topics),
        ResourcePattern(ResourceType.TOPIC, account.results_topic),
        ResourcePattern(ResourceType.GROUP, account.group_prefix, ACLResourcePatternType.PREFIXED),
    ]
    rules = [_rule(account, ACLOperation.READ, ACLPermissionType.ALLOW, each) for each in readable]
    with named_errors(f"granting access to {participant!r}"):
        _set_quotas(log, account.user, write_bytes_per_s)
        _add(log, [*rules, _write_rule(account, ACLPermissionType.ALLOW)])


def set_password(log: KafkaLog, participant: str, password: str) -> None:
    """The broker gets only a salted hash."""
    user = account_of(log.prefix, participant).user
    change = UserScramCredentialUpsertion(user, MECHANISM, password)
    with named_errors(f"setting the password of {participant!r}"):
        refusal = patiently(log.admin, lambda: log.admin.alter_user_scram_credentials([change]))[
            user
        ]
        if refusal:
            raise LogError("not_authorized", f"Kafka would not set {user}'s password: {refusal}")
        _await(
            log, lambda: log.admin.describe_user_scram_credentials([user])[user]["credential_infos"]
        )


def set_suspended(log: KafkaLog, participant: str, suspended: bool) -> None:
    """A denial stops writes at once, on open connections too. The participant can still read."""
    denial = _write_rule(account_of(log.prefix, participant), ACLPermissionType.DENY)
    with named_errors(f"changing the access of {participant!r}"):
        if suspended:
            _add(log, [denial])
            return
        [(_, _, error)] = patiently(log.admin, lambda: log.admin.delete_acls([denial]))
        if error is not errors.NoError:
            raise error()
        _await(log, lambda: not _is_in_force(log, denial))


def _rule(account: Account, operation: Any, permission: Any, resource: Any) -> Any:
    return ACL(f"User:{account.user}", "*", operation, permission, resource)


def _write_rule(account: Account, permission: Any) -> Any:
    orders = ResourcePattern(ResourceType.TOPIC, account.orders_topic)
    return _rule(account, ACLOperation.WRITE, permission, orders)


def _add(log: KafkaLog, rules: list[Any]) -> None:
    for error in patiently(log.admin, lambda: log.admin.create_acls(rules))["failed"]:
        raise error()
    _await(log, lambda: _is_in_force(log, rules[-1]))


def _is_in_force(log: KafkaLog, rule: ACLFilter) -> bool:
    found, _ = patiently(log.admin, lambda: log.admin.describe_acls(rule))
    return bool(found)


def _await(log: KafkaLog, has_arrived: Callable[[], object]) -> None:
    """The controller answers a change before the brokers have heard of it."""

    def look() -> None:
        if not has_arrived():
            raise errors.KafkaTimeoutError("the change has not reached the broker")

    patiently(log.admin, look)


def _set_quotas(log: KafkaLog, user: str, write_bytes_per_s: float) -> None:
    quotas = {
        "producer_byte_rate": round(write_bytes_per_s),
        "consumer_byte_rate": READ_BYTES_PER_S,
        "request_percentage": REQUEST_PERCENT,
    }
    settings = [(key, float(value), False) for key, value in quotas.items()]
    request = AlterClientQuotasRequest(entries=[([("user", user)], settings)], validate_only=False)
    # The library has the request, but no method that sends it.
    manager = log.admin._manager
    [answer] = patiently(log.admin, lambda: manager.run(manager.send, request)).entries
    if answer.error_code:
        raise errors.for_code(answer.error_code)(answer.error_message)
