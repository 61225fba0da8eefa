"""What a CSV file and a worksheet both become: numbered rows of cells."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Unusable:
    """A cell that is neither text nor a number, such as a date or an error."""

    cause: str
    moment: str = ""
    """A date's own text, for the few columns in which a date is right."""


Cell = str | float | bool | Unusable
"""A blank cell is the empty string."""
Row = tuple[int, list[Cell]]

ROWS_MAX = 2_100_000


def column_letters(column: int) -> str:
    """A spreadsheet's name for a column counted from 0."""
    before, last = divmod(column, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def as_text(cell: Cell) -> str:
    """A spreadsheet stores the name 7 as the number 7.0."""
    if isinstance(cell, Unusable):
        raise ValueError(cell.cause)
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, str):
        return cell
    if abs(cell) >= 1e15:
        raise ValueError("a spreadsheet keeps only 15 digits of a number: format the cell as text")
    return f"{cell:.15g}"
