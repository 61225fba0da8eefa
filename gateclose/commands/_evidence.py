"""The arguments that `verify` and `explain` share: a case and its result."""

import argparse
from typing import get_args

from gateclose.files.cases import load_case, load_result
from schemas import Case, Result
from schemas.case import NetworkModel


def add_evidence_arguments(parser: argparse.ArgumentParser, *, result_optional: bool) -> None:
    parser.add_argument("case", metavar="CASE", help="a case, or a MATPOWER .m file")
    parser.add_argument(
        "result",
        metavar="RESULT",
        nargs="?" if result_optional else None,
        help="what `clear --json` printed" + " (default: clear the case now)" * result_optional,
    )
    parser.add_argument(
        "--model", choices=get_args(NetworkModel), help="as it was given to `clear`"
    )
    parser.add_argument("--json", action="store_true", help="print JSON only")


def load_evidence(arguments: argparse.Namespace) -> tuple[Case, Result]:
    case = load_case(arguments.case, arguments.model)
    if arguments.result is None:
        from clearing.sequence import clear

        return case, clear(case)
    return case, load_result(arguments.result)
