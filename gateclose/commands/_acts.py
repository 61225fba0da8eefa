"""The back office's commands: their actions, and acts that wait in the log for a market."""

from argparse import ArgumentParser
from collections.abc import Iterator, Mapping

from flows.log import Log
from flows.market.submission import exchange, message
from gateclose.commands._log import add_log_arguments
from gateclose.signature import operator_name
from schemas import InputError
from schemas.envelope import Data
from schemas.orders import OPERATOR

NOT_YET = "No sequencer has answered yet. The act is in the log, and takes effect when one runs."


def actions_of(
    parser: ArgumentParser, summaries: Mapping[str, str]
) -> Iterator[tuple[str, ArgumentParser]]:
    """Each action's parser, for its own arguments. The shared ones are added after those."""
    actions = parser.add_subparsers(metavar="ACTION", dest="action", required=True)
    for name, summary in summaries.items():
        action = actions.add_parser(name, help=summary, description=summary)
        yield name, action
        action.add_argument("--json", action="store_true", help="print JSON only")
        add_log_arguments(action)


def journalled(log: Log, act: Data, wait_s: float) -> dict[str, str]:
    receipt = exchange(log, message(act, by=operator_name()), OPERATOR, wait_s)
    if receipt and receipt.refusals:
        raise InputError(receipt.refusals[0].code, receipt.refusals[0].message)
    return {"status": "accepted" if receipt else "pending"}
