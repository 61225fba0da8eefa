"""A case and its result, for the commands that check, explain or restate one."""

import argparse
from pathlib import Path
from typing import get_args

from gateclose.files.cases import is_matpower, load_case, load_result
from gateclose.files.problems import naming
from schemas import Case, ClearingError, InputError, Result
from schemas.case import NetworkModel


def add_evidence_arguments(parser: argparse.ArgumentParser, *, result_optional: bool) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="a case, or a MATPOWER .m file")
    parser.add_argument(
        "result",
        type=Path,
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


def load_evidence(
    case_file: Path, result_file: Path | None, model: NetworkModel | None = None
) -> tuple[Case, Result]:
    """A result from a file is taken as it stands. Without one, the case is cleared."""
    if result_file is None:
        case = load_case(case_file, model)
        return case, audited_result(case, case_file)
    result = load_result(result_file)
    if model is None and is_matpower(case_file):
        model = _model_of(result)
        lossy = [name for name, mw in (result.losses or {}).items() if mw]
        # Under dc too, a file's DC lines may lose power.
        if model == "losses" and all(name.startswith("DC") for name in lossy):
            model = "dc" if load_case(case_file).network.has_losses else model
    return load_case(case_file, model), result


def load_audited(
    case_file: Path, result_file: Path | None, model: NetworkModel | None = None
) -> tuple[Case, Result]:
    """The same, but a result from a file must pass the audit too."""
    from clearing.audit import audit, completed, readable_stages

    case, result = load_evidence(case_file, result_file, model)
    if result_file is None:
        return case, result
    if not (findings := audit(case, result)):
        return case, completed(case, result)
    for stage in readable_stages(case, result):
        if isinstance(stage, list):
            cause = f"{result_file}: not a result of {case_file}: {stage[0]}"
            raise InputError("wrong_result", cause)
    cause = f"{result_file}: not a sound result of {case_file}: {findings[0]}"
    raise ClearingError("audit_failed", cause)


def audited_result(case: Case, file: Path) -> Result:
    """Clear the case. A result that fails its audit is an error, and is never shown."""
    from clearing.sequence import clear  # only now, so that bad input is refused without a wait

    with naming(file):
        return clear(case)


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
