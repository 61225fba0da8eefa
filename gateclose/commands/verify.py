"""`gateclose verify CASE RESULT`: audit a result from its case alone."""

import argparse
import json
from dataclasses import asdict

from clearing.audit import Finding, verdict
from gateclose.cli import EXIT_FAILED
from gateclose.commands._evidence import add_evidence_arguments, load_evidence
from gateclose.display import print_json, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_evidence_arguments(parser, result_optional=False)


def run(arguments: argparse.Namespace) -> int:
    findings, on_trust = verdict(*load_evidence(arguments.case, arguments.result, arguments.model))
    if arguments.json:
        lists = {"findings": findings, "on_trust": on_trust}
        print_json(json.dumps({"passed": not findings, **lists}, default=asdict))
    elif findings:
        _show_failure(findings)
    else:
        _show_pass(on_trust)
    return EXIT_FAILED if findings else 0


def _show_failure(findings: list[Finding]) -> None:
    for finding in findings:
        say(str(finding))
    say(f"Failed: {len(findings)} finding{'s' * (len(findings) > 1)}.", "red")


def _show_pass(on_trust: list[Finding]) -> None:
    say("Passed: the awards, prices and money all follow from the case.", "green")
    say("Taken on trust:")
    for claim in on_trust:
        place = claim.place.removesuffix("result").removesuffix(", ")
        say(f"  - {place}{': ' * bool(place)}{claim.message} [{claim.check}]")
