"""Columns of text, fitted to a terminal's width. No number or word is ever broken."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from unicodedata import combining, east_asian_width

_GAP = 3


class Column(NamedTuple):
    header: str
    cells: Sequence[str]
    is_text: bool


def lay_out(columns: Sequence[Column], room: int, rule: str) -> Iterator[str]:
    """The table's lines. Columns that cannot fit go below, with the first one repeated."""
    least = [_widest(column, by_word=True) for column in columns]
    parts: list[list[int]] = [[0]]
    for at in range(1, len(columns)):
        if len(parts[-1]) > 1 and _span([least[each] for each in (*parts[-1], at)]) > room:
            parts.append([0])
        parts[-1].append(at)
    for part in parts:
        if part is not parts[0]:
            yield ""
        yield from _lines([columns[at] for at in part], [least[at] for at in part], room, rule)


def width_of(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if combining(c) else 2 if east_asian_width(c) in "WF" else 1 for c in text)


def _lines(columns: list[Column], least: list[int], room: int, rule: str) -> Iterator[str]:
    widths = [_widest(column, by_word=False) for column in columns]
    for _ in range(_span(widths) - max(room, _span(least))):
        widths[max(range(len(widths)), key=lambda at: widths[at] - least[at])] -= 1
    headers = [column.header for column in columns]
    if any(headers):
        yield from _row(headers, columns, widths, at_bottom=True)
        yield rule * min(room, _span(widths) + 1)
    for cells in zip(*(column.cells for column in columns), strict=True):
        yield from _row(cells, columns, widths, at_bottom=False)


def _row(
    cells: Sequence[str], columns: list[Column], widths: list[int], at_bottom: bool
) -> Iterator[str]:
    wrapped = [_wrapped(cell, width) for cell, width in zip(cells, widths, strict=True)]
    height, padded = max(map(len, wrapped)), []
    for lines, column, width in zip(wrapped, columns, widths, strict=True):
        blank = [""] * (height - len(lines))
        filled = blank + lines if at_bottom else lines + blank
        padded.append([_padded(line, width, column.is_text) for line in filled])
    for pieces in zip(*padded, strict=True):
        yield f" {(' ' * _GAP).join(pieces)}".rstrip()


def _wrapped(cell: str, width: int) -> list[str]:
    if "\n" not in cell and width_of(cell) <= width:
        return [cell]
    wrapper = textwrap.TextWrapper(max(width, 1), break_long_words=False, break_on_hyphens=False)
    return [piece for line in cell.split("\n") for piece in wrapper.wrap(line)]


def _padded(text: str, width: int, to_left: bool) -> str:
    space = " " * (width - width_of(text))
    return text + space if to_left else space + text


def _widest(column: Column, by_word: bool) -> int:
    pieces = "\n".join((column.header, *column.cells)).split(None if by_word else "\n")
    return max(map(width_of, pieces), default=0)


def _span(widths: Sequence[int]) -> int:
    return 1 + sum(widths) + _GAP * (len(widths) - 1)
