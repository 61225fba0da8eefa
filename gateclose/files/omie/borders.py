"""OMIE's `capacidad_inter_pbc`: the capacity and the use of Spain's borders in each period."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from gateclose.files.days import minutes_in
from gateclose.files.problems import PROBLEMS_SHOWN_MAX, quoted, refusal
from gateclose.files.tables.numbers import Mark
from gateclose.files.tables.reader import read_table
from gateclose.files.tables.text_rows import TextRow, text_rows
from gateclose.files.text import read_bytes
from schemas import InputError

FILE_BYTES_MAX = 2**24
_PORTUGAL, _FRANCE = "2", "3"
_CAPACITIES = ("Capacidad exportación", "Capacidad importación")
_USES = ("Ocupación exportación", "Ocupación importación")
_COLUMNS = ("Periodo", "Fecha", "Frontera", *_CAPACITIES, *_USES)
_CODE = "invalid_omie_capacities"


@dataclass(frozen=True)
class Borders:
    """Each list has an entry for every period of the day."""

    day: date
    minutes: int
    portugal_mw: list[tuple[float, float]]
    """The limits from Spain to Portugal, and back."""
    export_to_france_mw: list[float]
    """Negative where Spain imports."""


def read_borders(path: Path, decimal: Mark | None = None, **options: Any) -> Borders:
    table = read_table(read_bytes(path, FILE_BYTES_MAX), str(path), _COLUMNS, **options)
    if absent := [name for name in _COLUMNS if name not in table.columns]:
        raise InputError(_CODE, f"{table.name}: there is no column {absent[0]!r}")
    found: dict[str, dict[int, tuple[float, float]]] = {_PORTUGAL: {}, _FRANCE: {}}
    days, faults = set(), []
    for number, row in text_rows(table, (*_CAPACITIES, *_USES), decimal, _CODE):
        if not any(row.values()):
            continue
        try:
            days.add(_day(row["Fecha"]))
            period, border = _period(row["Periodo"]), row["Frontera"].removesuffix(".0")
            if period in found.get(border, ()):
                raise ValueError(f"border {border} already has a row for period {period}")
            if border in found:
                found[border][period] = _both_ways(row, _USES if border == _FRANCE else _CAPACITIES)
        except ValueError as error:
            faults.append(f"row {number}: {error}")
    if faults or len(days) != 1:
        faults = faults or [f"holds {len(days)} days, where one is needed"]
        raise refusal(_CODE, table.name, faults[:PROBLEMS_SHOWN_MAX], len(faults))
    day_minutes = minutes_in(day := days.pop(), "Europe/Madrid")
    minutes = 15 if len(found[_PORTUGAL]) > 25 else 60
    periods = range(1, day_minutes // minutes + 1)
    for border, rows in found.items():
        for period in sorted(set(periods) - rows.keys())[:1]:
            raise InputError(_CODE, f"{table.name}: border {border} has no row for period {period}")
    portugal, france = ([found[border][at] for at in periods] for border in (_PORTUGAL, _FRANCE))
    return Borders(day, minutes, portugal, [round(out - back, 6) for out, back in france])


def _both_ways(row: TextRow, columns: tuple[str, str]) -> tuple[float, float]:
    """Out of Spain, and into it. The file writes the second as a negative figure."""
    for name in columns:
        if not row[name]:
            raise ValueError(f"{name} is missing")
    return float(row[columns[0]]), 0.0 - float(row[columns[1]])


def _period(text: str) -> int:
    """A number, or a quarter hour written as in H2Q1."""
    if quarter := re.fullmatch(r"H(\d{1,2})Q([1-4])", text.upper()):
        return 4 * (int(quarter[1]) - 1) + int(quarter[2])
    if not (whole := re.fullmatch(r"(\d{1,3})(?:[.,]0+)?", text)):
        raise ValueError(f"the period {quoted(text)} is not a whole number")
    return int(whole[1])


def _day(text: str) -> date:
    """OMIE puts the day first. A spreadsheet's own date has the year first."""
    try:
        if parts := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})", text):
            return date(*map(int, reversed(parts.groups())))
        return date.fromisoformat(text[:10])
    except ValueError:
        raise ValueError(f"the date {quoted(text)} is not a day written DD/MM/YYYY") from None
