"""Run the suites and print one table: `python -m benchmarks [SUITE ...]`."""

import argparse
import math
import os
from importlib import import_module

from benchmarks.harness import Row

SUITES = (
    "zonal",
    "day",
    "units",
    "grids",
    "rights",
    "nonlinear",
    "charges",
    "files",
    "live",
    "billing",
    "startup",
)
HEADER = """\
| Task | Gateclose | Beside | Its figure | Ratio | Target | Audit, in no longer | Note |
| --- | ---: | --- | ---: | ---: | --- | ---: | --- |"""


def table_line(row: Row) -> str:
    target = ""
    if row.met is not None:
        bound = f"≤ {_figure(row.at_most)}" if row.at_most else f"≥ {_figure(row.at_least)}"
        target = f"{bound}: {'met' if row.met else '**missed**'}"
    cells = (
        row.task,
        "none" if math.isinf(row.ours) else f"{_figure(row.ours)} {row.unit}",
        row.against,
        "" if row.theirs is None else f"{_figure(row.theirs)} {row.unit}",
        "" if row.ratio is None else _figure(row.ratio),
        target,
        _audit_cell(row),
        row.note,
    )
    return "| " + " | ".join(cells) + " |"


def _audit_cell(row: Row) -> str:
    if row.audit_s is None:
        return ""
    return f"{_figure(row.audit_s)} s: {'met' if row.audit_s <= row.ours else '**missed**'}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    suites = parser.parse_args().suites or SUITES
    if unknown := set(suites) - set(SUITES):
        parser.error(f"no suite is named {min(unknown)!r}: choose from {', '.join(SUITES)}")
    with os.fdopen(os.dup(1), "w", buffering=1, encoding="utf-8") as table:
        os.dup2(2, 1)  # The peers' solvers print banners, some of them from C.
        print(HEADER, file=table)
        for suite in suites:
            for row in import_module(f"benchmarks.{suite}").run():
                print(table_line(row), file=table)


if __name__ == "__main__":
    main()
