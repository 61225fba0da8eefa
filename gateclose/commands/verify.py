"""`gateclose verify CASE RESULT`: audit a result from its case alone."""

import argparse
import json
from dataclasses import asdict

from clearing.audit import Finding, audit
from gateclose.cli import EXIT_FAILED
from gateclose.commands._evidence import add_evidence_arguments, load_evidence
from gateclose.display import print_json, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_evidence_arguments(parser, result_optional=False)


def run(arguments: argparse.Namespace) -> int:
    findings = audit(*load_evidence(arguments.case, arguments.result, arguments.model))
    if arguments.json:
        print_json(json.dumps({"passed": not findings, "findings": list(map(asdict, findings))}))
    else:
        _show(findings)
    return EXIT_FAILED if findings else 0


def _show(findings: list[Finding]) -> None:
    for finding in findings:
        say(str(finding))
    if findings:
        say(f"Failed: {len(findings)} finding{'s' * (len(findings) > 1)}.", "red")
    else:
        say("Passed: the awards, prices and money all follow from the case.", "green")
