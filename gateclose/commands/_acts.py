"""Sending an act that needs no running market: it waits in the log for one."""

from flows.log import Log
from flows.market.submission import exchange, message
from gateclose.signature import operator_name
from schemas import InputError
from schemas.envelope import Data
from schemas.orders import OPERATOR

NOT_YET = "No sequencer has answered yet. The act is in the log, and takes effect when one runs."


def journalled(log: Log, act: Data, wait_s: float) -> dict[str, str]:
    receipt = exchange(log, message(act, by=operator_name()), OPERATOR, wait_s)
    if receipt and receipt.refusals:
        raise InputError(receipt.refusals[0].code, receipt.refusals[0].message)
    return {"status": "accepted" if receipt else "pending"}
