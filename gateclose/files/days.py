"""What the importers of an exchange's days share."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo


@dataclass
class Tally:
    """Where every row went, and what the user should know."""

    imported: int = 0
    fixed: int = 0
    stayed_out: Counter[str] = field(default_factory=Counter)
    notes: dict[str, None] = field(default_factory=dict)


def minutes_in(day: date, time_zone: str) -> int:
    """The length of a local day, which is an hour less or more when the clocks change."""
    zone = ZoneInfo(time_zone)
    start, end = (datetime.combine(d, time(), zone).timestamp() for d in (day, day + timedelta(1)))
    return round((end - start) / 60)
