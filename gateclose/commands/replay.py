"""`gateclose replay`: recompute every published result from the journal, and compare."""

import argparse
import json

from clearing.wording import counted
from flows.billing.closing import replay_billing
from flows.market.comparison import PRECISION
from flows.market.replay import replay
from flows.monitoring.diagnostics import configure_logs
from gateclose.commands._log import add_log_arguments, log_settings
from gateclose.commands._progress import progress
from gateclose.display import print_json, say, table
from gateclose.log_reading import open_existing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the comparison as JSON")
    add_log_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    configure_logs()
    found = []
    with open_existing(log_settings(arguments)) as log, progress(None) as steps:
        for comparison in replay(log):
            steps.begin(comparison.auction)
            found.append(comparison)
        billed = {f"{each.first_day} to {each.last_day}": how for each, how in replay_billing(log)}
    misbilled = {period: how for period, how in billed.items() if how}
    differences, corrections, remarks = (
        {each.auction: text for each in found if (text := getattr(each, kind))}
        for kind in ("difference", "correction", "remark")
    )
    if arguments.json:
        changes = {
            each.auction: [change._asdict() for change in each.changes]
            for each in found
            if each.changes
        }
        more: dict[str, object] = {
            "corrections": corrections,
            "remarks": remarks,
            "changes": changes,
        }
        more |= {"billing_periods": list(billed), "billing_differences": misbilled}
        report = {"results": len(found), "differences": differences}
        report |= {name: entries for name, entries in more.items() if entries}
        print_json(json.dumps(report, default=str))
    else:
        _show(len(found), differences, corrections, remarks)
        table("Billing periods that differ", ("Period", "How"), misbilled.items())
        if billed and not misbilled:
            say(
                f"{counted(len(billed), 'billing period')} drawn up again: the same invoices.",
                "green",
            )
    return int(bool(differences or misbilled))


def _show(
    count: int, differences: dict[str, str], corrections: dict[str, str], remarks: dict[str, str]
) -> None:
    table("Remarks", ("Auction", "Remark"), remarks.items(), limit=20, more="--json lists all")
    table("Results that this release corrects", ("Auction", "Figures"), corrections.items())
    table("Results that differ", ("Auction", "How"), differences.items())
    recomputed = f"{count:,} results recomputed from the journal"
    if differences:
        say(f"{len(differences):,} of {count:,} results differ.", "red")
    elif corrections:
        say(f"{recomputed}: {len(corrections):,} corrected since they were published.", "yellow")
        say("The published figures stand in the journal. --json lists every one that changed.")
    elif remarks:
        say(f"{recomputed}: no difference in prices, awards or money at {PRECISION}.", "green")
    else:
        say(f"{recomputed}: all the same, byte for byte.", "green")
