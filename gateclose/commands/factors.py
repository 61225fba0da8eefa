"""`gateclose factors FILE`: the load factors of a network."""

import argparse
from pathlib import Path

from clearing.load_factors import LoadFactors, load_factors
from gateclose.display import Cell, print_json, say, table
from gateclose.files.cases import load_network
from gateclose.files.export import write_sheets
from gateclose.files.problems import naming
from gateclose.files.sheets import Sheet

_NODES_SIDE_BY_SIDE = 12
_ROWS_SHOWN = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a network, a case or a grid file")
    add("--element", action="append", metavar="ID", help="a line or constraint; may be repeated")
    add("--node", action="append", metavar="NODE", help="where a MW is put in; may be repeated")
    add("--reference", metavar="NODE", help="where it is taken out (default: the network's)")
    add("--contingency", metavar="ID", help="after this outage of the network's")
    add("--period", metavar="NAME", help="where constraints differ by period")
    add("--json", action="store_true", help="print JSON only")
    add("-o", "--output", type=Path, metavar="FILE", help="save them: .csv or .xlsx")


def run(arguments: argparse.Namespace) -> int:
    network = load_network(arguments.file).during([arguments.period] if arguments.period else ())
    with naming(arguments.file):
        found = load_factors(
            network,
            arguments.element or (),
            arguments.node or (),
            reference=arguments.reference,
            contingency=arguments.contingency,
        )
    if arguments.output:
        sheet = Sheet("factors", ("element", "node", "reference", "factor"), _rows(found))
        write_sheets([sheet], arguments.output, table=sheet.name)
    if arguments.json:
        print_json(found.model_dump_json(exclude_none=True))
    elif arguments.output:
        say(f"Saved {arguments.output}")
    else:
        _show(found)
    return 0


def _rows(found: LoadFactors) -> list[tuple[str, str, str, float]]:
    return [
        (element, node, found.references[node], factor)
        for element, factors in found.factors.items()
        for node, factor in factors.items()
    ]


def _show(found: LoadFactors) -> None:
    title = "Load factors: % of a MW, put in at a node and taken out at its reference"
    more = "--json or -o gives all"
    if len(found.references) <= _NODES_SIDE_BY_SIDE:
        matrix: list[list[Cell]] = [
            [name, *(100 * f for f in row.values())] for name, row in found.factors.items()
        ]
        table(title, ("Element", *found.references), matrix, limit=_ROWS_SHOWN, more=more)
        say(f"\nReference: {', '.join(dict.fromkeys(found.references.values()))}")
    else:
        largest = sorted(_rows(found), key=lambda row: -abs(row[3]))
        rows = ((*row[:3], 100 * row[3]) for row in largest)
        table(title, ("Element", "Node", "Reference", "%"), rows, limit=_ROWS_SHOWN, more=more)
    if found.freely_chosen:
        say(f"The auction chooses the flow on {', '.join(found.freely_chosen)}: they have none.")
