"""`gateclose invoice`: close billing periods, and print what was issued."""

import argparse
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from flows.billing.closing import close_periods, invoices_of, next_period
from flows.log import Log
from flows.market.journal import entries
from gateclose.commands._acts import actions_of
from gateclose.commands._log import log_settings, market_state
from gateclose.display import Cell, print_json, say, table, with_unit
from gateclose.files.export import write_sheets
from gateclose.files.invoices import in_words, invoice_sheet
from gateclose.log_reading import open_existing
from gateclose.signature import operator_name
from schemas import InputError
from schemas.base import Model
from schemas.billing import Billed, Invoice

_ACTIONS = {
    "close": "issue the invoices of every billing period that has ended",
    "list": "print the closed billing periods, with the operator's account",
    "show": "print a participant's invoice",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name, action in actions_of(parser, _ACTIONS):
        if name == "show":
            action.add_argument("participant", metavar="PARTICIPANT")
            action.add_argument("--number", type=int, metavar="N", help="default: its latest")
            action.add_argument(
                "--output", type=Path, metavar="FILE", help="write every line to a .csv or .xlsx"
            )


def run(arguments: argparse.Namespace) -> int:
    with open_existing(log_settings(arguments)) as log:
        state = market_state(log)
        if arguments.action == "show":
            _show(log, arguments)
            return 0
        if arguments.action == "list":
            periods = list(entries(log, Billed))
        else:
            periods = [
                each.entry for each in close_periods(log, datetime.now(UTC), by=operator_name())
            ]
        if arguments.json:
            print_json(f"[{','.join(map(_json, periods))}]")
        elif periods:
            show_periods(periods)
        elif arguments.action == "list":
            say("No billing period has been closed.")
        elif not state.simulated and (period := next_period(log, state)):
            say(f"Nothing to close: the open billing period runs through {period.last_day}.")
        else:
            say("Nothing to close: no result is waiting for an invoice.")
    return 0


def show_periods(periods: Sequence[Billed]) -> None:
    money = ("Invoiced", "Surplus", "Made good", "To owners", "Fees", "Tax")
    headers = (
        "From",
        "To",
        "Results",
        "Pending",
        "Invoices",
        *money,
        "Currency",
        "Rights funded, %",
    )
    rows: list[tuple[Cell, ...]] = [
        (
            *(str(each.first_day), str(each.last_day), each.auctions, len(each.pending) or None),
            *(each.invoices, each.invoiced, *each.account.model_dump(exclude={"total"}).values()),
            *(each.currency, 100 * each.funding.ratio if each.funding else None),
        )
        for each in periods
    ]
    table("Billing periods: the invoices, and the operator's account", headers, rows)


def _show(log: Log, arguments: argparse.Namespace) -> None:
    name, number = arguments.participant, arguments.number
    if not (found := [each for each in invoices_of(log, name) if number in (None, each.number)]):
        which = "" if number is None else f" {number}"
        raise InputError("unknown_invoice", f"{name!r} has no invoice{which}")
    if arguments.output:
        write_sheets([invoice_sheet(log, found[-1])], arguments.output, table="invoice")
    if arguments.json:
        print_json(_json(found[-1]))
    else:
        _print(found[-1])


def _print(invoice: Invoice) -> None:
    rows: list[tuple[Cell, ...]] = [
        (line.stage and line.stage.replace("_", " "), in_words(line), line.mwh, line.amount)
        for line in invoice.lines
    ]
    tax = f"Tax at {invoice.tax_percent}% on {invoice.taxable:,}"
    days = f"{invoice.first_day} to {invoice.last_day}"
    sums = {"Net": invoice.net, tax: invoice.tax, "Total": invoice.total}
    table(
        f"Invoice {invoice.number}: {invoice.participant}, {days}",
        ("Stage", "For", "MWh", with_unit("Amount", invoice.currency)),
        rows + [(None, label, None, amount) for label, amount in sums.items()],
    )
    if invoice.funding:
        say(f"\nIts rights were funded to {invoice.funding.ratio:.2%}.")
    say(f"\nDue on {invoice.due}. A positive amount goes to the participant.", "dim")


def _json(model: Model) -> str:
    return model.model_dump_json(exclude_none=True)
