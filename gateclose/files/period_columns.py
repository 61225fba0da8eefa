"""Where a table names periods: in a column of them, or in the headings of one column for each."""

import re
from collections import Counter
from functools import cache

from gateclose.files.period_labels import read_label, shows_clock_hours
from gateclose.files.periods import Periods
from gateclose.files.tables.cells import Cell, Unusable, as_text
from gateclose.files.tables.reader import Table, split_unit

PERIOD_COLUMNS = ("period", "periods", "hour", "time")
_BETWEEN_LABELS = re.compile(r"\s*[;|]\s*|,\s+")


class PeriodColumns:
    """Without `day`, the periods are those that the table names, each `minutes` long."""

    def __init__(self, table: Table, day: Periods | None, minutes: int | None) -> None:
        known = day.names if day else ()
        self.headings = {
            at: text
            for at, (cell, name) in enumerate(zip(table.header[1], table.columns, strict=True))
            if name is None and _is_period(text := _heading(cell), known)
        }
        """By column: the label of each one that holds a period's MW."""
        self.labels = [*self.headings.values()]
        for name in PERIOD_COLUMNS:
            cells = (cell for cell in dict.fromkeys(table.cells([name])) if cell != "")
            self.labels += (label for cell in cells for label in _labels(name, cell))
        self._dashes_are_hours = any(map(shows_clock_hours, self.labels))
        # A sheet of the long day has the same heading twice, for the first hour and the second.
        counts, seen = Counter(self.headings.values()), Counter[str]()
        self._folds = {}
        for at, text in self.headings.items():
            self._folds[at] = seen[text] if counts[text] > 1 else None
            seen[text] += 1
        seconds = [f"{text}B" for text, count in counts.items() if count == 2]
        self.day = day or Periods.of_labels(self.labels + seconds, minutes, self._dashes_are_hours)
        self.read, self.under = cache(self._read), cache(self._under)

    def _read(self, column: str, cell: Cell) -> tuple[str, ...]:
        """The periods that a cell names. Raise a ValueError that gives the cause."""
        spans = (self.day.span(label, self._dashes_are_hours) for label in _labels(column, cell))
        return tuple(period for span in spans for period in span)

    def _under(self, at: int) -> tuple[str, ...]:
        text, fold = self.headings[at], self._folds[at]
        span = self.day.span(text, self._dashes_are_hours, fold)
        first = next(each for each, heading in self.headings.items() if heading == text)
        if fold and span == self.under(first):
            raise ValueError(f"there is already a column {text!r}")
        return span


def _text(cell: Cell) -> str:
    """A spreadsheet makes a time of 08:00, and a duration of 24:00."""
    if isinstance(cell, Unusable):
        return cell.moment or cell.cause
    return as_text(cell) if not isinstance(cell, float) or abs(cell) < 1e15 else str(cell)


def _heading(cell: Cell) -> str:
    text = _text(cell)
    name, unit = split_unit(text)
    return name if unit.strip().casefold() == "mw" else text


def _labels(column: str, cell: Cell) -> list[str]:
    labels = _BETWEEN_LABELS.split(_text(cell))
    return [f"H{each}" if column == "hour" and each.isdecimal() else each for each in labels]


def _is_period(text: str, known: tuple[str, ...]) -> bool:
    return text in known or read_label(text, dashes_are_hours=True) is not None
