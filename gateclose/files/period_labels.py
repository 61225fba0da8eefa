"""How traders write a period: by its number or its local time, alone or as a range."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, tzinfo
from typing import NamedTuple

_UNITS = {"h": 60, "he": 60, "hour": 60, "ora": 60, "q": 15, "qh": 15, "quarter": 15}
_UNITS |= {"p": 0, "period": 0}
_COUNTED = rf"(?:({'|'.join(_UNITS)})\.? ?)?(\d{{1,4}})"
_NUMBERS = re.compile(rf"{_COUNTED}(?: ?(\.\.|to|-) ?{_COUNTED})?")
_DATE = r"(?:(\d{1,4})[-/.](\d\d?)[-/.](\d{2,4}|\d)[t ]+)?"
_CLOCK = r"(\d\d?)[:.](\d\d)(?::00(?:\.0+)?)? ?([ap]m)?"
_MARK = r" ?\(?([ab*]|z|utc|[a-z]{2,3}t|[-+]\d\d:?\d\d)?\)?"
_TIME = re.compile(rf"{_DATE}{_CLOCK}{_MARK}")
_TIMES = re.compile(rf"{_DATE}{_CLOCK}{_MARK} ?(?:-|to|\.\.) ?{_DATE}{_CLOCK}{_MARK}")
_HOURS = re.compile(r"(\d\d?)([ab]?) ?- ?(\d\d?) ?([ab]?)")
_FOLDS = {"a": 0, "b": 1, "*": 1}
_LENGTH_MAX = 80


class Numbers(NamedTuple):
    """Counted from 1. `minutes` is the length of what it counts: 0 for periods, None if unsaid."""

    first: int
    last: int
    minutes: int | None


class Times(NamedTuple):
    """Minutes after midnight. Without `end`, it is the one period that starts then."""

    start: int
    end: int | None = None
    dates: tuple[date, ...] = ()
    """What its date may mean, day before month first."""
    fold: int | None = None
    """Which of the two hours that the clocks repeat."""
    offset: tzinfo | None = None
    zone_name: str = ""


def shows_clock_hours(text: str) -> bool:
    """`00-01` and `08-20` are hours of the clock, and tell that `10-11` beside them is too."""
    return text.startswith("0") and bool(_HOURS.fullmatch(_plain(text)))


def read_label(text: str, dashes_are_hours: bool = False) -> Numbers | Times | None:
    """None if it is neither. Raise a ValueError if it could be both."""
    text = _plain(text)
    if hours := _HOURS.fullmatch(text):
        if not dashes_are_hours and not text.startswith("0"):
            first, last = hours[1], hours[3]
            raise ValueError(
                f"{text!r} is ambiguous: write {first}:00-{last}:00 for times, "
                f"or {first}..{last} for the numbers of periods"
            )
        text = f"{hours[1]}:00{hours[2]}-{hours[3]}:00{hours[4]}"
    if found := _NUMBERS.fullmatch(text):
        return Numbers(int(found[2]), int(found[5] or found[2]), _UNITS.get(found[1]))
    # An offset west of Greenwich follows a date, and looks like the end of a range.
    single, several = _TIME.fullmatch(text), _TIMES.fullmatch(text)
    with suppress(ValueError):
        if single and (not several or re.search(r"\dt\d", text)):
            return _times(single.groups())
        if several:
            start, end = _times(several.groups()[:7]), _times(several.groups()[7:])
            return start._replace(
                end=end.start,
                fold=end.fold if start.fold is None else start.fold,
                offset=start.offset or end.offset,
                zone_name=start.zone_name or end.zone_name,
            )
    return None


def _plain(text: str) -> str:
    return " ".join(text[:_LENGTH_MAX].casefold().replace("\u2013", "-").split())


def _times(parts: tuple[str, ...]) -> Times:
    hour, minute, half, mark = int(parts[3]), int(parts[4]), parts[5], parts[6] or ""
    if minute > 59 or hour * 60 + minute > (779 if half else 1440):
        raise ValueError("no time of day")
    hour = hour % 12 + 12 * (half == "pm") if half else hour
    offset: tzinfo | None = UTC if mark in ("z", "utc") else None
    if mark.startswith(("+", "-")):
        offset = datetime.strptime(mark, "%z").tzinfo
    dates = _dates(*parts[:3]) if parts[0] else ()
    return Times(hour * 60 + minute, None, dates, _FOLDS.get(mark), offset, mark.upper())


def _dates(first: str, second: str, third: str) -> tuple[date, ...]:
    a, b, c = int(first), int(second), int(third)
    year = c + 2000 * (c < 100)
    dates = []
    for reading in [(a, b, c)] if len(first) == 4 else [(year, b, a), (year, a, b)]:
        with suppress(ValueError):
            dates.append(date(*reading))
    if not dates or not 1970 < dates[0].year < 3000:
        raise ValueError("no date")
    return tuple(dates)
