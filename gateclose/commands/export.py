"""`gateclose export`: a result as a workbook or as CSV files."""

import argparse
from pathlib import Path

from gateclose.commands._evidence import load_audited
from gateclose.commands._table import MARKS
from gateclose.display import print_bytes, say
from gateclose.files.cases import is_result, load_result
from gateclose.files.export import csv_bytes, write_sheets
from gateclose.files.sheets import Sheet, result_sheets
from schemas import InputError

_TABLES = (
    *("summary", "prices", "awards", "flows", "binding", "payments", "notices", "statements"),
    *("periods", "blocks", "schedules", "units", "reserves", "reserve_prices"),
)
_ONLY_WITH = {"units": " with units"} | dict.fromkeys(_TABLES[-2:], " with reserves")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a result, or a case, which gives fuller tables")
    add("result", nargs="?", type=Path, metavar="RESULT", help="the case's; absent: clear it now")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="PATH",
        help="a .xlsx file, a .csv file, or a folder for every table; absent: print CSV",
    )
    add("--table", choices=_TABLES, help="only this table; one CSV file defaults to awards")
    add("--decimal", choices=MARKS, default="point", help="for CSV; comma also brings semicolons")


def run(arguments: argparse.Namespace) -> int:
    sheets, mark = _sheets(arguments.file, arguments.result), MARKS[arguments.decimal]
    by_name = {sheet.name: sheet for sheet in sheets}
    if arguments.table == "statements" and arguments.table not in by_name:
        raise InputError("usage", "statements need the case: gateclose export CASE RESULT")
    if arguments.table not in (None, *by_name):
        day = "a day" + _ONLY_WITH.get(arguments.table, "")
        raise InputError("usage", f"only the result of {day} has the table {arguments.table}")
    if arguments.output is None:
        print_bytes(csv_bytes(by_name[arguments.table or "awards"], mark))
        return 0
    for path in write_sheets(sheets, arguments.output, table=arguments.table, decimal=mark):
        say(f"Saved {path}")
    return 0


def _sheets(file: Path, result_file: Path | None) -> list[Sheet]:
    if result_file is None and is_result(file):
        return result_sheets(load_result(file))
    case, result = load_audited(file, result_file)
    return result_sheets(result, case)
