"""Cells copied from a spreadsheet, put into the grid."""

import csv
import re
from collections import Counter
from io import StringIO
from itertools import zip_longest

from gateclose.files.period_labels import read_label
from gateclose.files.periods import Periods
from gateclose.files.tables.numbers import readings
from gateclose.web.desk.grid import TERMS, Cell, Grid
from schemas import InputError

_HEADINGS = {"id", "side", "node", "price", "quantity", "period", "source", "sink"}
_TERM_BY_LABEL = {
    text.casefold(): name for name, term in TERMS.items() for text in (name, term.label)
}

Placed = list[tuple[list[str], list[str]]]
"""For each pasted row: the keys of the grid's rows that it fills, and its cells."""


def is_table(text: str) -> bool:
    """Whether it has a header of its own, as a file of orders does."""
    lines = (set(re.findall("[a-z]+", line)) for line in text[:2000].casefold().splitlines())
    return any("side" in words and len(words & _HEADINGS) > 1 for words in lines)


def paste(grid: Grid, day: Periods, start: Cell, text: str) -> str:
    """From this cell, down and to the right. Returns what the trader should know of it."""
    try:
        rows = [
            [cell.strip() for cell in row] or [""]
            for row in csv.reader(StringIO(text), delimiter="\t")
        ]
        placed, note = _placed(grid, day, start[1], rows)
    except (csv.Error, ValueError) as error:
        raise InputError("invalid_table", f"nothing was pasted: {error}") from None
    for keys, cells in placed:
        for key in keys:
            at, is_price = start[0], start[1].startswith("price") and start[1][-1].isdigit()
            is_price &= key.startswith("mw")
            for cell in cells:
                grid.put((at, f"price{key[2:]}" if is_price else key), cell)
                is_price = not is_price and key.startswith("mw") and "priced" in grid.columns[at]
                at += not is_price
    return note


def _placed(grid: Grid, day: Periods, first: str, rows: list[list[str]]) -> tuple[Placed, str]:
    periods = [f"mw{number + 1}" for number in range(grid.periods)]
    if len(rows) > 1 and len(rows[1]) > 1 and _is_label(rows[1][0]):
        return _by_labels(day, rows), ""
    keys, first = [*grid.shown_terms(), *periods], re.sub(r"^price(?=\d)", "mw", first)
    each_hour = 60 // (day.minutes or 60) or 1
    if first == "mw1":
        lengths = grid.periods, grid.periods // each_hour
        if rows and len(rows) not in lengths and len(rows[0]) in lengths:
            rows = [list(row) for row in zip_longest(*rows, fillvalue="")]
        if len(rows) in lengths and all(r[1:] and r[0] == str(n) for n, r in enumerate(rows, 1)):
            rows = [row[1:] for row in rows]
        if each_hour > 1 and len(rows) == lengths[1]:
            hours = (periods[at : at + each_hour] for at in range(0, grid.periods, each_hour))
            note = f"The {len(rows)} rows were taken as hours, and each fills {each_hour} periods."
            return list(zip(hours, rows, strict=False)), note
    if len(rows) > len(below := keys[keys.index(first) :]):
        raise ValueError(
            f"it has {len(rows):,} rows, and the grid has {len(below)} from that cell on"
        )
    return [([key], row) for key, row in zip(below, rows, strict=False)], ""


def _is_label(text: str) -> bool:
    is_period = not readings(text) and read_label(text, dashes_are_hours=True) is not None
    return is_period or text.casefold() in _TERM_BY_LABEL


def _by_labels(day: Periods, rows: list[list[str]]) -> Placed:
    """The first column names periods or terms. A first row without such a label names orders."""
    placed: Placed = []
    labels = Counter(row[0] for row in rows)
    day.check_not_hours(
        each for each in labels if _is_label(each) and each.casefold() not in _TERM_BY_LABEL
    )
    seen = Counter[str]()
    for at, (label, *cells) in enumerate(rows):
        if term := _TERM_BY_LABEL.get(label.casefold()):
            placed.append(([term], cells))
        elif at == 0 and not _is_label(label):
            are_units = any(re.match(r"(?i)mw\b|price\b|quantity\b", each) for each in cells)
            placed += [] if are_units else [(["id"], cells)]
        elif label or any(cells):
            span = day.span(label, True, seen[label] if labels[label] > 1 else None)
            placed.append(([f"mw{day.short_name(period)}" for period in span], cells))
            seen[label] += 1
    return placed
