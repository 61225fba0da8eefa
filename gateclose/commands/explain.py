"""`gateclose explain`: why an order cleared as it did, or why two prices differ."""

import argparse
import json

from clearing.explain import DayExplainer, Explainer, OrderExplanation, PriceExplanation, explainers
from gateclose.commands._evidence import add_evidence_arguments, load_evidence
from gateclose.display import print_json, say
from gateclose.files.problems import naming
from schemas import InputError

Explanation = OrderExplanation | PriceExplanation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_evidence_arguments(parser, result_optional=True)
    subject = parser.add_mutually_exclusive_group(required=True)
    subject.add_argument("--order", metavar="ID", action="append", help="may be repeated")
    subject.add_argument("--participant", metavar="NAME", help="all of its orders")
    subject.add_argument("--prices", nargs=2, metavar=("FROM", "TO"), help="two nodes")
    parser.add_argument("--auction", metavar="ID", help="one stage of a sequence (default: all)")
    parser.add_argument("--period", metavar="NAME", help="with --prices, one period of a day")


def run(arguments: argparse.Namespace) -> int:
    evidence = load_evidence(arguments.case, arguments.result, arguments.model)
    with naming(arguments.result or arguments.case):
        stages = [s for s in explainers(*evidence) if arguments.auction in (None, s.auction)]
    with naming(arguments.case):
        if not stages:
            raise InputError("unknown_auction", f"there is no auction {arguments.auction!r}")
        explanations = _explain(stages, arguments)
    if arguments.json:
        print_json(
            json.dumps([each.model_dump(mode="json", exclude_none=True) for each in explanations])
        )
    else:
        _show(explanations)
    return 0


def _explain(
    stages: list[Explainer | DayExplainer], arguments: argparse.Namespace
) -> list[Explanation]:
    """A subject that no stage has is put to the first, which refuses it by name."""
    if arguments.prices:
        periods = [period for stage in stages for period in stage.periods]
        periods = [each for each in periods if arguments.period in (None, *each.periods_sold)]
        if not periods:
            raise InputError("unknown_period", f"there is no period {arguments.period!r}")
        knowing = [each for each in periods if all(map(each.has_node, arguments.prices))]
        return [each.prices(*arguments.prices) for each in knowing or periods]
    if arguments.order:
        return [
            stage.order(name)
            for name in arguments.order
            for stage in [each for each in stages if each.has_order(name)] or stages
        ]
    name = arguments.participant
    found: list[Explanation] = [s.order(order) for s in stages for order in s.orders_of(name)]
    if not found:
        raise InputError("unknown_participant", f"there is no order of {name!r}")
    return found


def _show(explanations: list[Explanation]) -> None:
    for each in explanations:
        if isinstance(each, OrderExplanation):
            say(f"Order {each.order} of {each.participant} in auction {each.auction}", "bold")
        else:
            period = f", period {each.period}" if each.period else ""
            say(f"From {each.source} to {each.sink} in auction {each.auction}{period}", "bold")
        for reason in each.reasons:
            say(f"  {reason}")
