"""The CloudEvents 1.0 envelope, and the times and period names that events carry."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, ClassVar, Generic, Literal, TypeVar

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
)

from schemas.base import NAME_LENGTH_MAX, Model

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def to_ms(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def from_ms(time_ms: int) -> datetime:
    return _EPOCH + time_ms * _MILLISECOND


def period_name(start: datetime) -> str:
    return f"{start.astimezone(UTC):%Y-%m-%dT%H:%MZ}"


def period_start(name: str) -> datetime:
    return datetime.fromisoformat(name)


def _in_utc(moment: datetime) -> datetime:
    if not 1970 < moment.year < 3000:
        raise ValueError("the year must be from 1971 to 2999")
    return from_ms(to_ms(moment))  # the log's clock counts milliseconds


def _is_a_period(name: str) -> str:
    _in_utc(period_start(name))
    return name


def _is_json(media_type: str) -> str:
    if not media_type.partition(";")[0].strip().lower().endswith(("/json", "+json")):
        raise ValueError("the data must be JSON, such as application/json")
    return media_type


def _if_a_name(value: object) -> str | None:
    """An extension attribute is never a reason to refuse an event."""
    return value[:NAME_LENGTH_MAX] if isinstance(value, str) and value else None


Time = Annotated[AwareDatetime, AfterValidator(_in_utc)]
Period = Annotated[
    str,
    StringConstraints(pattern=r"^\d{4}-\d\d-\d\dT\d\d:(00|15|30|45)Z$"),
    AfterValidator(_is_a_period),
    Field(description="A delivery period, named by its start in UTC: 2026-06-17T10:00Z"),
]
EventId = Annotated[str, StringConstraints(min_length=1, max_length=256)]
JsonMediaType = Annotated[
    str,
    AfterValidator(_is_json),
    Field(description="`application/json` or another JSON media type, with any parameters"),
]


class Data(Model):
    """The `data` of an event. Its type ends in a version, which an incompatible change raises."""

    TYPE: ClassVar[str]


T = TypeVar("T")


class Event(Model, Generic[T]):
    """A CloudEvent in the JSON format. Other extension attributes are allowed, and ignored."""

    model_config = ConfigDict(extra="ignore")

    specversion: Literal["1.0"]
    id: EventId = Field(description="Sent again with the same `source`, it is a resend")
    source: EventId
    type: EventId
    subject: str | None = Field(None, description="The auction, if there is one")
    time: Time | None = Field(None, description="The market never goes by a sender's time")
    datacontenttype: JsonMediaType | None = None
    authid: Annotated[str | None, BeforeValidator(_if_a_name)] = Field(
        None, description="On the operator's topics: who sent an act, or whose act led to this"
    )
    data: T
