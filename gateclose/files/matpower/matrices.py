"""The matrices that a MATPOWER file leaves, and the line that each row came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import isnan
from typing import Any

from schemas import InputError

Row = list[float]

JOINED = "\v"
"""Stands for `...` and its line end: white space to `split`, but still counted as a line."""


@dataclass(frozen=True)
class Value:
    """A variable. `starts` are its rows' places in the text, and the last serves any others."""

    rows: list[Row]
    starts: Sequence[int]
    fault: str | None = None
    """Why the row after these is not numbers. That matters only if the variable is read."""


class _RowWithGaps(list[float]):
    """A row with a NaN, which is refused only if that column is read."""

    def __init__(self, row: Row, refuse: Callable[[str], InputError]) -> None:
        super().__init__(row)
        self._refuse = refuse

    def __getitem__(self, chosen: Any) -> Any:
        columns = range(len(self))[chosen]
        for column in columns if isinstance(columns, range) else [columns]:
            if isnan(super().__getitem__(column)):
                raise self._refuse(f"'NaN' is not a plain number, in column {column + 1}")
        return super().__getitem__(chosen)


@dataclass(frozen=True)
class Matrices:
    """The fields of a file's case, with its text, which has lost its comments."""

    name: str
    text: str
    values: dict[str, Value]

    def has(self, field: str) -> bool:
        value = self.values.get(field)
        return value is not None and bool(value.rows or value.fault)

    def rows(self, field: str, columns: int) -> list[Row]:
        """A matrix of which each row has at least this many columns."""
        if field not in self.values:
            raise InputError("invalid_matpower", f"{self.name}: mpc.{field} is missing")
        rows, fault = list(self.values[field].rows), self.values[field].fault
        if fault:
            raise self.refuse(field, len(rows) + 1, fault)
        width = len(rows[0]) if rows else 0
        for number, row in enumerate(rows, 1):
            # A short row has lost a value somewhere. A cost row says how long it is.
            ragged = len(row) != width and not field.endswith("cost")
            if ragged or len(row) < columns:
                needed = f"row 1 has {width}" if ragged else f"{columns} are needed"
                raise self.refuse(field, number, f"has {len(row)} columns, but {needed}")
            if isnan(sum(row)):
                rows[number - 1] = _RowWithGaps(row, partial(self.refuse, field, number))
        return rows

    def refuse(
        self, field: str, number: int, cause: str, code: str = "invalid_matpower"
    ) -> InputError:
        """An error about one row of a matrix, counted from 1."""
        line = line_at(self.text, self.values[field].starts[:number][-1])
        return InputError(code, f"{self.name}: line {line} (mpc.{field} row {number}): {cause}")


def line_at(text: str, at: int) -> int:
    return text.count("\n", 0, at) + text.count(JOINED, 0, at) + 1
