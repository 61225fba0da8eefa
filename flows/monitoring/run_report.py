"""What an auction's flow run shows in Prefect's UI: its story in plain lines, and its prices."""

import re
from collections.abc import Iterator
from hashlib import sha256
from itertools import islice

import structlog
from prefect import get_run_logger
from prefect.artifacts import TableArtifact

from clearing.wording import counted, limit_text, listed, price_text
from schemas import Case, Result
from schemas.journal import Closed

TABLE_ROWS_MAX = 500


def report(market: str, closure: Closed, case: Case, result: Result) -> None:
    """The result is out by now, and stays out if Prefect is down."""
    try:
        for line in story(closure, case, result):
            get_run_logger().info("%s", line)
        rows = list(islice(price_rows(result), TABLE_ROWS_MAX))
        whole = sum(len(each.prices) for each in _periods(result).values())
        key = artifact_key(market, closure.auction)
        TableArtifact(key=key, table=rows, description=f"{len(rows)} of {whole} prices").create()
    except Exception as error:  # Prefect's client raises many kinds
        structlog.get_logger().warning("run not reported", cause=repr(error))


def story(closure: Closed, case: Case, result: Result) -> Iterator[str]:
    orders, held = counted(closure.orders, "order"), counted(len(case.holdings), "held position")
    yield f"The gate closed at {closure.time:%Y-%m-%d %H:%M:%S} UTC with {orders} and {held}."
    yield f"The book cleared under the design {case.terms.design}."
    for period, each in _periods(result).items():
        yield (f"{period}: " if period else "") + " ".join(_period_sentences(each))
    if blocks := result.blocks:
        accepted = sum(block.ratio > 0 for block in blocks.values())
        paradoxical = sum(block.paradoxical for block in blocks.values())
        yield f"Blocks accepted: {accepted} of {len(blocks)}. Rejected at a gain: {paradoxical}."
    collected = -sum(money for money in result.payments.values() if money < 0)
    paid = sum(money for money in result.payments.values() if money > 0)
    yield f"Participants pay {collected:,.2f} and receive {paid:,.2f}."
    yield f"The operator's surplus is {result.operator_surplus:,.2f}."
    if result.shortfall:
        yield f"There is a shortfall of {result.shortfall:,.2f}."
    for notice in result.notices:
        yield f"{notice.message} [{notice.code}]"
    yield "The audit passed, and the result is published."


def price_rows(result: Result) -> Iterator[dict[str, object]]:
    for period, each in _periods(result).items():
        when = {"period": period} if period else {}
        uniform = {} if each.uniform_price is None else {"uniform price": each.uniform_price}
        for node, price in each.prices.items():
            yield {**when, "node": node, "price": price, **uniform}


def artifact_key(market: str, auction: str) -> str:
    """Prefect allows only a-z, 0-9 and dashes, so a digest tells apart names that look alike."""
    words = re.findall(r"[a-z0-9]+", f"{market} {auction}".lower())
    digest = sha256(f"{market}\n{auction}".encode()).hexdigest()[:8]
    return f"{'-'.join(['prices', *words])[:200]}-{digest}"


def _periods(result: Result) -> dict[str, Result]:
    """A day's results by period, or one period's result with no name."""
    return result.periods or {"": result}


def _period_sentences(result: Result) -> Iterator[str]:
    if result.volume is not None:
        yield f"{result.volume:,.1f} MW of energy were traded."
    if prices := result.prices.values():
        low, high = price_text(min(prices)), price_text(max(prices))
        yield f"The price is {low}." if low == high else f"Prices run from {low} to {high}."
    if result.uniform_price is not None:
        yield f"Buyers pay {price_text(result.uniform_price)}."
    if result.binding:
        yield f"Congested: {listed([limit_text(limit) for limit in result.binding])}."
    if result.scarce_zones:
        rationed = sum(result.rationed.values())
        yield f"Short of supply: {listed(result.scarce_zones)}, with {rationed:,.1f} MW rationed."
