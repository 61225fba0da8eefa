"""`gateclose demo`: a made-up market day, through the log and the flows."""

import argparse
import socket
from contextlib import ExitStack

from clearing.wording import counted
from flows.log import LogSettings
from flows.market.journal import entries
from flows.monitoring.health import Health
from flows.orchestration.children import stop_on_signals
from flows.simulated.market import Simulation, simulate
from gateclose.commands._log import add_log_arguments, command_for, log_settings
from gateclose.commands._options import add_http_arguments
from gateclose.commands._progress import progress
from gateclose.commands._simulated import simulated
from gateclose.commands.invoice import show_periods
from gateclose.demo.day import DEMOS, listings, play_day
from gateclose.demo.tomorrow import QUIET_S, TRADER, Tomorrow, admit_trader
from gateclose.display import say
from gateclose.marketfile import load_market
from schemas.billing import Billed

_STEP_S = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--console", action="store_true", help="serve the console and Prefect's UI until Ctrl-C"
    )
    parser.add_argument(
        "--invoice", action="store_true", help="then close the month, and invoice it"
    )
    parser.add_argument("--verbose", action="store_true", help="log each step to standard error")
    parser.add_argument(
        "--design",
        choices=DEMOS,
        default="uppo",
        help="uppo: rights, a uniform price and real time. blocks: quarter hours and a battery",
    )
    add_http_arguments(parser)
    add_log_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    demo = DEMOS[arguments.design]
    settings, market, health = log_settings(arguments), load_market(demo.market_file), Health()
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(arguments)) if arguments.console else None
        log, prefect = stack.enter_context(simulated(settings, market.name, arguments.verbose))
        simulation = stack.enter_context(simulate(log, market, prefect))
        addresses = ""
        if listener:
            from gateclose.web.server import serving

            served = stack.enter_context(serving(listener, settings, prefect.ui_url, health))
            trader_url = f"{served.local_url}/sign-in#token={admit_trader(simulation)}"
            addresses = (
                f"The results:  {served.local_url}/results\n"
                f"A trader:     {trader_url}\n"
                f"The console:  {served.console_url}\n"
                f"Prefect's UI: {prefect.ui_advice}"
            )
            say(addresses, "bold", stderr=True)
        auctions = listings(log, market, demo.day)
        say(
            f"Playing {counted(len(auctions), 'auction')}, with a Prefect flow run for each.",
            stderr=True,
        )
        with progress(len(auctions), plain=arguments.verbose) as steps:
            for listing in play_day(simulation, demo, auctions):
                steps.begin(listing.auction)
                health.tick("active")
        demo.show(log, market, auctions)
        if arguments.invoice:
            simulation.close_billing()
            show_periods(list(entries(log, Billed)))
        _say_more(settings, arguments.design, bool(listener))
        for name, auction in simulation.state.live.items():
            if auction.failure:
                say(f"{name} failed: {auction.failure.message}", "red", stderr=True)
        if listener:
            tomorrow = Tomorrow(simulation, demo)
            say(f"\nTomorrow's gate is open. Sign in as the trader, {TRADER}, and send orders:")
            say(f"it closes and clears {QUIET_S:g} seconds after your last change.")
            say(f"\n{addresses}\nCtrl-C stops them.", "bold")
            _go_on(simulation, tomorrow, health)
        return int(any(auction.failure for auction in simulation.state.live.values()))


def _listen(arguments: argparse.Namespace) -> socket.socket:
    from gateclose.web.server import listen

    return listen(arguments.host, arguments.port)


def _go_on(simulation: Simulation, tomorrow: Tomorrow, health: Health) -> None:
    """Answer whatever the console and the API send."""
    stop = stop_on_signals()
    while not stop.is_set():
        simulation.sequencer.step(_STEP_S)
        tomorrow.step()
        simulation.clear_closed()
        health.tick("active")


def _say_more(settings: LogSettings, design: str, has_console: bool) -> None:
    is_first = design == "uppo"
    commands: dict[tuple[str, ...], str] = {
        ("events", "prices"): "every price, as the event that carried it",
        (
            "events",
            "results.Hedge Desk" if is_first else "results.Po Gas",
        ): "one participant's receipts, awards and statements",
        ("replay",): "clear the whole day again from the journal, and compare",
    }
    again = ("demo",) if is_first else ("demo", "--design", design)
    commands[*again, "--invoice"] = "close the month: an invoice for each participant"
    if not has_console:
        commands[*again, "--console"] = "trade in a browser, and see the operator's console"
    if is_first:
        commands["demo", "--design", "blocks"] = "a day of quarter hours, with blocks and a battery"
    say()
    say("To look further", "bold")
    for words, purpose in commands.items():
        say(f"  {command_for(settings, *words):<40} # {purpose}")
