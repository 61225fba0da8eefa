"""The visible worksheets of an xlsx workbook, as cells."""

import re
import warnings
from collections.abc import Iterator
from io import BytesIO
from typing import Any
from zipfile import ZipFile

from openpyxl import load_workbook
from openpyxl.utils import range_boundaries

from gateclose.files.archives import allowance_bytes, open_archive, refusing_damage
from gateclose.files.tables.cells import ROWS_MAX, Cell, Row, Unusable
from schemas import InputError

UNPACKED_BYTES_MAX = 2**30
CELLS_MAX = 30_000_000

_FORMULA = Unusable("is a formula with no saved value: open the workbook and save it again")
_PLACEHOLDER = Unusable(
    "is a formula that was never calculated, saved as 0: open the workbook, recalculate it and "
    "save it again"
)
_UNCALCULATED = re.compile(
    rb"""calcPr\s[^<>]{0,999}(?:fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false))"""
)
_MERGED_RANGE = re.compile(rb'mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')


def worksheets(content: bytes, name: str, wanted: str | None) -> dict[str, list[Row]]:
    """By title: the sheet that is wanted, or else every visible one."""
    limit = min(UNPACKED_BYTES_MAX, allowance_bytes(len(content)))
    with open_archive(BytesIO(content), name, limit) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError("bad_workbook", f"{name}: not a workbook: save it as xlsx or CSV")
    sheets = _read(content, name, wanted, saved_values=False)
    if not any(_FORMULA in cells for rows in sheets.values() for _, cells in rows):
        return sheets
    # Asked for values, openpyxl gives a blank for a formula that was never calculated, and a
    # blank price means any price. So the formulas are found first.
    uncalculated = _awaits_calculation(content, name)
    for title, rows in _read(content, name, wanted, saved_values=True).items():
        saved = {(number, at): value for number, row in rows for at, value in enumerate(row)}
        for number, cells in sheets[title]:
            for at in [at for at, cell in enumerate(cells) if cell is _FORMULA]:
                value = saved.get((number, at), "")
                cells[at] = _PLACEHOLDER if uncalculated and value == 0 else value
    return sheets


def _awaits_calculation(content: bytes, name: str) -> bool:
    """Whether the workbook says that its formulas were not calculated as it was saved.

    Programs that cannot calculate, such as XlsxWriter, say so and save 0 for every formula.
    openpyxl cannot tell, since it takes the flag to be set wherever it is absent.
    """
    with ZipFile(BytesIO(content)) as archive, refusing_damage(name):
        parts = [part for part in archive.namelist() if part.lower().endswith("workbook.xml")]
        return any(_UNCALCULATED.search(archive.read(part)) for part in parts)


def _read(
    content: bytes, name: str, wanted: str | None, *, saved_values: bool
) -> dict[str, list[Row]]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and drawings
            book = load_workbook(BytesIO(content), True, data_only=saved_values, keep_links=False)
            return {
                sheet.title: _unmerged(sheet, dict(_rows(sheet, saved_values)))
                for sheet in book.worksheets
                if _is_chosen(sheet, wanted)
            }
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        cause = str(error.__cause__ or error).partition("\n")[0]
        raise InputError("bad_workbook", f"{name}: not a readable workbook: {cause}") from None


def _is_chosen(sheet: Any, wanted: str | None) -> bool:
    if wanted is None:
        return bool(sheet.sheet_state == "visible")
    return bool(sheet.title.casefold() == wanted.casefold())


def _rows(sheet: Any, saved_values: bool) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state too small a range, which would lose rows
    count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        count += len(row)
        if number > ROWS_MAX or count > CELLS_MAX:
            raise ValueError(f"more than {ROWS_MAX:,} rows or {CELLS_MAX:,} cells")
        cells = [_cell(cell.value, cell.data_type, saved_values) for cell in row]
        if any(cell != "" for cell in cells):
            yield number, cells


def _unmerged(sheet: Any, rows: dict[int, list[Cell]]) -> list[Row]:
    """A value merged down a column is stored in its first row alone, but is meant for them all."""
    with sheet._get_source() as source:  # in read-only mode openpyxl has no public way to them
        ranges = _MERGED_RANGE.findall(source.read())
    spanned = 0
    for merged in ranges:
        column, top, _, bottom = (bound or 1 for bound in range_boundaries(merged.decode()))
        if (spanned := spanned + max(0, bottom - top)) > CELLS_MAX:
            raise ValueError(f"more than {CELLS_MAX:,} merged cells")
        value = rows.get(top, [])[column - 1 : column]
        for number in range(top + 1, bottom + 1) if value else ():
            cells = rows.get(number, [])
            if cells:
                cells += [""] * (column - len(cells))
                cells[column - 1] = value[0]
    return list(rows.items())


def _cell(value: Any, kind: str, saved_values: bool) -> Cell:
    if kind == "f" or (value is None and saved_values and kind != "str"):
        return _FORMULA
    if kind == "e":
        return Unusable(f"holds the spreadsheet error {value}")
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, int | float):
        return value if isinstance(value, bool) else float(value)
    return Unusable(
        f"the spreadsheet made it a date or time ({value}): format it as text", str(value)
    )
