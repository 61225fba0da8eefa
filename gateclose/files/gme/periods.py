"""GME's market periods, counted from 1 at midnight in Rome, and its ways of writing values."""

import re
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from math import isfinite
from typing import NamedTuple

from gateclose.files.days import minutes_in
from gateclose.files.problems import quoted

_DAY = re.compile(r"((?:19|20)\d\d)[-/]?(\d\d)[-/]?(\d\d)(?:[T ]00:00\S*|[.,]0)?")


class Period(NamedTuple):
    day: date
    minutes: int
    number: int

    def __str__(self) -> str:
        unit = {60: "hour", 30: "half hour", 15: "quarter hour"}[self.minutes]
        return f"{self.day}, {unit} {self.number}"

    @property
    def id(self) -> str:
        """Ids sort in the order of time."""
        count = f"{self.number:02}" if self.minutes == 60 else f"{self.minutes}m-{self.number:03}"
        return f"mgp-{self.day}-{count}"

    @property
    def name(self) -> str:
        """Within a case of its whole day."""
        return str(self.number)

    def parts(self, minutes: int) -> Iterator["Period"]:
        """The shorter periods that make up this one."""
        count = self.minutes // minutes
        for number in range((self.number - 1) * count + 1, self.number * count + 1):
            yield Period(self.day, minutes, number)

    def hour(self) -> "Period":
        return Period(self.day, 60, (self.number - 1) * self.minutes // 60 + 1)


@lru_cache(maxsize=1024)
def period_of(day: str, minutes: int, number: str) -> Period:
    """Raise a ValueError for a period that the day does not have."""
    when = day_of(day)
    count = minutes_in(when, "Europe/Rome") // minutes
    if not 1 <= whole_number(number, "the period") <= count:
        raise ValueError(f"{when} has {count} periods of {minutes} minutes, so none is {number}")
    return Period(when, minutes, whole_number(number, "the period"))


def day_of(text: str) -> date:
    found = _DAY.fullmatch(text)
    try:
        return date.fromisoformat("".join(found.groups()) if found else "")
    except ValueError:
        raise ValueError(f"the date {quoted(text)} is not a day written YYYYMMDD") from None


def plain_number(text: str, field: str) -> float:
    """GME's XML has a decimal point or a decimal comma, and never a thousands mark."""
    if not text:
        raise ValueError(f"{field} is missing")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = float("nan")
    if not isfinite(value):
        raise ValueError(f"{field} is {quoted(text)}, not a plain number")
    return value


def whole_number(text: str, field: str) -> int:
    if not (value := plain_number(text, field)).is_integer():
        raise ValueError(f"{field} is {quoted(text)}, not a whole number")
    return int(value)
