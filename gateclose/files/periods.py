"""The periods of a day, and which of them a table's label means."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from math import gcd
from zoneinfo import ZoneInfo

from gateclose.files.period_labels import Numbers, Times, read_label
from gateclose.files.problems import quoted
from schemas.envelope import period_name, period_start
from schemas.orders import DAY_PERIODS_MAX

_DAY_MINUTES = 1440
_HOURS_IN_A_DAY = range(23, 26)
_NO_DATE = date(1971, 1, 1)


class Periods:
    """`names` are in order of time. `numbers` and `starts` hold those that have either."""

    def __init__(
        self,
        names: Iterable[str],
        minutes: int | None,
        numbers: dict[int, str] | None = None,
        starts: dict[str, datetime] | None = None,
    ) -> None:
        self.names, self.minutes = tuple(names), minutes
        self._numbers, self._starts = numbers or {}, starts or {}
        self._number_of = {name: str(number) for number, name in self._numbers.items()}

    @classmethod
    def of_auction(cls, names: Sequence[str], minutes: int, time_zone: str) -> "Periods":
        starts = {}
        with suppress(ValueError):  # An auction that the operator opened may have its own names.
            starts = {name: period_start(name).astimezone(ZoneInfo(time_zone)) for name in names}
        return cls(names, minutes, dict(enumerate(names, 1)), starts)

    @classmethod
    def of_labels(
        cls, texts: Sequence[str], minutes: int | None, dashes_are_hours: bool = False
    ) -> "Periods":
        """The day that a table itself spans. Its first number or time tells which it goes by."""
        labels = {}
        for text in texts:
            with suppress(ValueError):
                labels[text] = read_label(text, dashes_are_hours)
        first = next(filter(None, labels.values()), None)
        if isinstance(first, Numbers):
            return _numbered({k: v for k, v in labels.items() if isinstance(v, Numbers)}, minutes)
        if isinstance(first, Times):
            times = (each for each in labels.values() if isinstance(each, Times))
            return _timed([t for t in times if bool(t.offset) == bool(first.offset)], minutes)
        return cls(labels, minutes)

    def span(self, text: str, dashes_are_hours: bool, fold: int | None = None) -> tuple[str, ...]:
        """Raise a ValueError that gives the cause. `fold` is for a time that does not say."""
        if text in self.names and fold is None:
            return (text,)
        label = read_label(text, dashes_are_hours)
        if isinstance(label, Numbers) and self._numbers:
            return self._counted(text, label)
        if isinstance(label, Times) and self._starts:
            return self._clocked(
                text, label if label.fold is not None else label._replace(fold=fold)
            )
        forms = [f"a number such as {n}" for n in list(self._numbers)[:1]]
        forms += [f"a time such as {start:%H:%M}" for start in list(self._starts.values())[:1]]
        raise ValueError(f"{quoted(text)} is no period: write {' or '.join(forms) or 'its name'}")

    def short_name(self, name: str) -> str:
        return self._number_of.get(name, name)

    def check_not_hours(self, texts: Iterable[str]) -> None:
        """A table of hours must not pass for the first few, or every fourth, of shorter periods."""
        labels = []
        with suppress(ValueError):
            labels = [read_label(text) for text in set(texts)]
        if (self.minutes or 60) == 60 or len(labels) not in _HOURS_IN_A_DAY:
            return
        counted = set(labels) == {Numbers(n + 1, n + 1, None) for n in range(len(labels))}
        timed = all(isinstance(t, Times) and t.end is None and not t.start % 60 for t in labels)
        if len(self.names) > len(labels) and (counted or timed):
            raise ValueError(
                f"its {len(labels)} periods look like hours, and the auction's last {self.minutes} "
                "minutes: write H1 or 00:00-01:00 for an hour, and P1 to P24 for the first periods"
            )

    def _counted(self, text: str, label: Numbers) -> tuple[str, ...]:
        each, rest = divmod(label.minutes or 1, (self.minutes or 60) if label.minutes else 1)
        if rest:
            raise ValueError(f"{quoted(text)} is shorter than a period of {self.minutes} minutes")
        numbers = range((label.first - 1) * each + 1, label.last * each + 1)
        if not numbers or any(number not in self._numbers for number in numbers):
            known = f"{min(self._numbers)} to {max(self._numbers)}"
            raise ValueError(f"there is no period {quoted(text)}: they are numbered from {known}")
        return tuple(self._numbers[number] for number in numbers)

    def _clocked(self, text: str, label: Times) -> tuple[str, ...]:
        names = list(self._starts)
        starts = [
            each.astimezone(label.offset) if label.offset and each.tzinfo else each
            for each in self._starts.values()
        ]
        found = [
            at
            for at, start in enumerate(starts)
            if _minute(start) == label.start
            and (not label.dates or start.date() in label.dates)
            and (start.tzinfo or not label.offset)
        ]
        if label.fold is not None:
            found = [at for at in found if starts[at].fold == label.fold]
        found = [at for at in found if starts[at].tzname() == label.zone_name] or found
        if not found:
            raise ValueError(f"no period of the day starts at {quoted(text)}")
        if found[1:]:
            raise ValueError(
                f"{quoted(text)} comes twice: add A for the first, or B for the second"
            )
        [first] = found
        if label.end is None:
            return (names[first],)
        end, later = label.end % _DAY_MINUTES, range(first, len(starts))
        length = self.minutes or 60
        ending = [at for at in later if (_minute(starts[at]) + length) % _DAY_MINUTES == end]
        # Where the clocks change, a period ends at one time and the next starts at another.
        ending = ending or [at - 1 for at in later[1:] if _minute(starts[at]) == end]
        if not ending:
            raise ValueError(f"no period of the day ends where {quoted(text)} does")
        # A range from before the repeated hour to its end takes in both of them.
        takes_both = ending[1:] and label.start // 60 < starts[ending[0]].hour
        last = ending[1] if takes_both and starts[ending[1]].fold else ending[0]
        return tuple(names[first : last + 1])


def _minute(moment: datetime) -> int:
    return moment.hour * 60 + moment.minute


def _numbered(labels: dict[str, Numbers], minutes: int | None) -> Periods:
    minutes = minutes or min(
        (each.minutes for each in labels.values() if each.minutes), default=None
    )
    numbers: dict[int, str] = {}
    for text, (first, last, length) in labels.items():
        each = max(1, (length or 0) // (minutes or 60))
        own = range(max(1, (first - 1) * each + 1), min(DAY_PERIODS_MAX, last * each) + 1)
        for number in own:
            numbers.setdefault(number, text if len(own) == 1 == each else str(number))
    numbers = dict(sorted(numbers.items())) or {1: "1"}
    return Periods(numbers.values(), minutes, numbers)


def _timed(labels: list[Times], minutes: int | None) -> Periods:
    edges = [edge for each in labels for edge in (each.start, each.end or 0)]
    length = minutes or max(15, gcd(60, *(edge for edge in edges if not edge % 15)))
    starts = {}
    for label in labels:
        midnight = datetime.combine(
            label.dates[0] if label.dates else _NO_DATE, time(), label.offset
        )
        end = label.start + length if label.end is None else label.end or _DAY_MINUTES
        for minute in range(label.start, min(end, _DAY_MINUTES), length):
            if not minute % length:
                is_second = label.fold == 1 and minute // 60 == label.start // 60
                start = (midnight + timedelta(minutes=minute)).replace(fold=int(is_second))
                starts[_name_of(start)] = start

    def rank(name: str) -> tuple[datetime, int, int]:
        return starts[name].replace(minute=0), starts[name].fold, starts[name].minute

    names = sorted(starts, key=rank)
    return Periods(names, length, starts={name: starts[name] for name in names})


def _name_of(start: datetime) -> str:
    if start.date() == _NO_DATE:
        return f"{start:%H:%M%z}" + "B" * start.fold
    return period_name(start) if start.tzinfo else f"{start:%Y-%m-%d %H:%M}" + "B" * start.fold
