"""`gateclose charges`: an auction as one energy price and capacity charges."""

import argparse
from pathlib import Path
from typing import get_args

from clearing.charge_iteration import ROUNDS, TOLERANCE, iterate
from clearing.charges.ex_post import as_charges, require_node
from clearing.sequence import stage_cases
from clearing.settlement import period_cases
from clearing.settlement.money import minutes_sold
from gateclose.commands._charge_tables import ROWS_SHOWN, over_hours, show_bases, show_report
from gateclose.commands._evidence import audited_result
from gateclose.display import print_json, say, status
from gateclose.files.cases import load_case
from gateclose.files.problems import naming, validated
from schemas import Case, InputError, Result
from schemas.case import NetworkModel
from schemas.charges import ChargeReport, ChargeRules, Rule

ROUNDS_MAX = 2000
_COMPARED_MAX = 8
"""Up to this many nodes, every one is shown as the reference, as in tables 4.7 and 4.8."""
_OF_ITERATION = ("rounds", "tolerance", "step", "alpha", "plot")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="CASE", help="a JSON case or a MATPOWER .m file")
    add("--reference", metavar="NODE", help="take this node's price, not the unconstrained one")
    add(
        "--auction", metavar="ID", help="of a sequence; default: its first day-ahead, else its last"
    )
    add("--period", metavar="NAME", help="of a day; default: its first")
    add("--model", choices=get_args(NetworkModel), help="a .m file defaults to dc")
    add("--json", action="store_true", help="print JSON, and nothing else")
    add("--all", action="store_true", help="show every row of every table")
    add = parser.add_argument_group("announcing charges before the market clears").add_argument
    add("--iterate", choices=get_args(Rule), help="the rule that updates them after each round")
    add("--rounds", type=int, metavar="N", help=f"at most this many (default {ROUNDS})")
    add("--tolerance", type=float, metavar="SHARE", help=f"of a limit (default {TOLERANCE})")
    add("--step", type=float, metavar="PRICE", help="of gradient and everett (default 1)")
    add("--alpha", type=float, metavar="SHARE", help="of everett (default 0.7)")
    add("--plot", type=Path, metavar="FILE", help="save convergence plots: .png, .svg or .pdf")


def run(arguments: argparse.Namespace) -> int:
    _check_options(arguments)
    case, result = _chosen(load_case(arguments.file, arguments.model), arguments)
    with naming(arguments.file):
        require_node(case, arguments.reference)
    if arguments.iterate:
        report = _iterated(case, arguments)
    else:
        result = result or audited_result(case, arguments.file)
        report = as_charges(case, result, arguments.reference)
    if arguments.plot:
        from gateclose.commands._charge_plots import save_plots

        save_plots(report, case.network, arguments.plot)
    if arguments.json:
        print_json(report.to_json())
        return 0
    limit = None if arguments.all else ROWS_SHOWN
    hours = minutes_sold(case.terms) / 60
    show_report(over_hours(report, hours), limit)
    compared = not arguments.iterate and arguments.reference is None
    if result and compared and len(report.nodes) <= _COMPARED_MAX:
        bases = [report, *(as_charges(case, result, node) for node in report.nodes)]
        show_bases([over_hours(each, hours) for each in bases], limit)
    if arguments.plot:
        say(f"\nSaved {arguments.plot}")
    return 0


def _check_options(arguments: argparse.Namespace) -> None:
    for name in _OF_ITERATION:
        if getattr(arguments, name) is not None and not arguments.iterate:
            raise InputError("usage", f"--{name} goes with --iterate")
    if arguments.rounds is not None and not 1 <= arguments.rounds <= ROUNDS_MAX:
        raise InputError("usage", f"--rounds is from 1 to {ROUNDS_MAX}")
    if arguments.tolerance is not None and not 0 < arguments.tolerance < 1:
        raise InputError("usage", "--tolerance is a share of a limit, between 0 and 1")
    if arguments.plot:
        from gateclose.commands._charge_plots import require_plotting

        require_plotting(arguments.plot)


def _chosen(case: Case, arguments: argparse.Namespace) -> tuple[Case, Result | None]:
    """The one auction meant, with its result if finding the auction took clearing it."""
    auctions = [stage.auction for stage in case.stages] or [case.terms]
    usual = next((each for each in auctions if each.stage == "day_ahead"), auctions[-1])
    wanted = usual.id if arguments.auction is None else arguments.auction
    if all(each.id != wanted for each in auctions):
        raise InputError("unknown_auction", f"{arguments.file} has no auction {wanted!r}")
    periods = next(each.periods for each in auctions if each.id == wanted)
    if arguments.period not in (None, *periods):
        raise InputError("unknown_period", f"auction {wanted!r} has no period {arguments.period!r}")
    if not (case.stages or case.is_day):
        return case, None
    cleared = stage_cases(case, audited_result(case, arguments.file))
    stage, result = next(pair for pair in cleared if pair[0].terms.id == wanted)
    if not stage.is_day:
        return stage, result
    by_period = period_cases(stage, result)
    return next((own, part) for name, own, part in by_period if arguments.period in (None, name))


def _iterated(case: Case, arguments: argparse.Namespace) -> ChargeReport:
    given = {"rule": arguments.iterate, "step": arguments.step, "alpha": arguments.alpha}
    fields = {name: value for name, value in given.items() if value is not None}
    rules = validated(ChargeRules, fields, "the options", "usage")
    with status("Round 1") as show, naming(f"{arguments.file}, under announced charges"):
        return iterate(
            case,
            rules,
            rounds=arguments.rounds or ROUNDS,
            tolerance=arguments.tolerance or TOLERANCE,
            reference=arguments.reference,
            progress=lambda at, played: show(f"Round {at}: {played.overload:.2%} over a limit"),
        )
