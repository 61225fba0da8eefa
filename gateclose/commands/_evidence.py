"""The arguments that `verify` and `explain` share: a case and its result."""

import argparse
from pathlib import Path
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
        "--model",
        choices=get_args(NetworkModel),
        help="as it was given to `clear` (default for a .m file: the result's)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON only")


def load_evidence(arguments: argparse.Namespace) -> tuple[Case, Result]:
    if arguments.result is None:
        from clearing.sequence import clear

        case = load_case(arguments.case, arguments.model)
        return case, clear(case)
    result = load_result(arguments.result)
    is_grid_file = Path(arguments.case).suffix.lower() == ".m"
    model = arguments.model or (_model_of(result) if is_grid_file else None)
    return load_case(arguments.case, model), result


def _model_of(result: Result) -> NetworkModel:
    """A grid file names no model, but each model leaves its mark on the result."""
    if result.reactive_prices is not None:
        return "ac"
    if result.losses is not None:
        return "losses"
    if "binding" in result.model_fields_set or result.volume is None:
        return "dc"
    # A result without the optional evidence shows its losses as more sold than bought.
    lost_mw = sum(result.awards.values()) - 2 * result.volume
    return "losses" if lost_mw > 1e-6 * (2 + len(result.awards)) else "dc"
