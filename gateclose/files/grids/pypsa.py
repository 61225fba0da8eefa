"""PyPSA's tables, checked before the library sees them: it reads any bad number as its default."""

import csv
import re
from pathlib import Path

from gateclose.files.problems import quoted
from gateclose.files.text import decode, read_bytes
from schemas import InputError

TABLES = ("network", "buses", "lines", "transformers", "links", "shunt_impedances")

_NUMBERS = {"v_nom", "r", "x", "b", "g", "s_nom", "s_max_pu", "tap_ratio", "phase_shift"}
_NUMBERS |= {"p_nom", "p_min_pu", "p_max_pu", "efficiency", "v_mag_pu_min", "v_mag_pu_max"}
_NUMBER = re.compile(r"(?:[-+]?(?:inf|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?))?", re.ASCII | re.I)


def read_table(folder: Path, table: str) -> list[dict[str, str]]:
    """No rows if the folder has no such table."""
    if not (file := folder / f"{table}.csv").exists():
        return []
    reader = csv.reader(decode(read_bytes(file), str(file)).splitlines(keepends=True))

    def refuse(cause: str) -> InputError:
        return InputError("invalid_grid", f"{file}: line {max(reader.line_num, 1)}: {cause}")

    found = []
    try:
        rows = filter(any, ([cell.strip() for cell in row] for row in reader))
        header = [name.lower() for name in next(rows, ())]
        if "name" not in header and table != "network":
            raise refuse("PyPSA's tables begin with a header that has 'name', with commas between")
        for cells in rows:
            if len(cells) != len(header):
                raise refuse(f"has {len(cells)} cells, but the header has {len(header)}")
            row = dict(zip(header, cells, strict=True))
            for column in sorted(_NUMBERS & row.keys()):
                if not _NUMBER.fullmatch(row[column]):
                    raise refuse(f"{column} is {quoted(row[column])}, which is not a number")
            if table in ("lines", "transformers") and not float(row.get("x") or 0):
                remedy = "if it has a type, call calculate_dependent_values before the export"
                raise refuse(f"{quoted(row['name'])} has no reactance x: {remedy}")
            found.append(row)
    except csv.Error as error:
        raise refuse(str(error)) from None
    return found


def copy_tables(folder: Path, target: Path) -> None:
    """Only the tables of the grid, so that a year of time series costs nothing."""
    for table in TABLES:
        if rows := read_table(folder, table):
            with (target / f"{table}.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
