"""Whole days with blocks, from a loaded case to the full result, beside the floor and ASSUME.

The floor is the textbook loop of `day_textbook.py`, timed without building its programs. Both sides
go to the same gap, and their welfare must agree. The Italian days are read from the folder that
`GATECLOSE_REFERENCE_DATA` names, and are left out without it.
"""

import logging
import os
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import gateclose
from benchmarks.day_books import plain_day, with_linked_orders
from benchmarks.day_textbook import Textbook
from benchmarks.harness import Row, audit_s, clearing, peak_megabytes, race, require_agreement
from gateclose.files.cases import with_terms
from schemas import Case, Result

LOOP, BARE = "textbook loop", "bare solve of the relaxation"
LOOP_LIMIT_S = 60


def cleared(case: Case, rounds: int = 1) -> tuple[float, Result]:
    return race(clearing(case), rounds=rounds)[0]


def beside_loop(task: str, cases: list[Case], at_most: float) -> Iterator[Row]:
    ours, theirs, audited, unfinished = [], [], 0.0, 0
    for case in cases:
        seconds, result = cleared(case, rounds=2)
        loop_s, welfare, _ = Textbook(case).loop(case.terms.gap, LOOP_LIMIT_S)
        if welfare is not None:
            require_agreement(task, result.welfare, welfare, 2 * case.terms.gap)
        ours.append(seconds)
        theirs.append(loop_s)
        audited += audit_s(case, result)
        unfinished += welfare is None
    note = f"the loop was stopped on {unfinished}" if unfinished else ""
    yield Row(task, sum(ours), "s", LOOP, sum(theirs), at_most, note=note, audit_s=audited)
    yield Row("The slowest of them", max(ours), at_most=1 if at_most < 0.5 else None)


def continent(largest_mw: float, steps: int = 60, domain_rows: int = 0) -> Case:
    day = plain_day(40, 96, steps, seed=1, domain_rows=domain_rows)
    return with_terms(with_linked_orders(day, 2000, 0, 1, largest_mw), {"gap": 1e-7})


def beside_bare(task: str, case: Case, at_most: float | None = None) -> Row:
    """The search has the target's time. Where that is too little, the row shows the gap it left."""
    bare_s, bound = Textbook(case).relaxation()
    case = with_terms(case, {"time_limit_s": max(5.0, bare_s)})
    seconds, result = cleared(case)
    require_agreement(task, result.welfare, bound, 1e-5)
    paradoxical = sum(block.paradoxical for block in result.blocks.values())
    note = f"gap {result.gap:g}, {paradoxical} paradoxically rejected"
    return Row(task, seconds, "s", BARE, bare_s, at_most, note=note, audit_s=audit_s(case, result))


def beside_assume(seed: int) -> Row:
    """ASSUME has no exclusive groups, so these days have none."""
    day = with_linked_orders(plain_day(3, 24, 30, seed), 60, 0, seed)
    blocks = tuple(block.model_copy(update={"group": None}) for block in day.blocks)
    case = day.model_copy(update={"blocks": blocks})
    ours, result = cleared(case, rounds=2)
    [(theirs, welfare)] = race(lambda: assume_welfare(case), rounds=1)
    note = f"our welfare is higher by {result.welfare - welfare:z,.2f}"
    task = f"60 blocks, seed {seed}"
    return Row(task, ours, "s", "ASSUME", theirs, note=note, audit_s=audit_s(case, result))


def assume_welfare(case: Case) -> float:
    import pandas as pd
    from assume.common.market_objects import MarketConfig, MarketProduct
    from assume.markets.clearing_algorithms.complex_clearing import ComplexClearingRole
    from dateutil.rrule import DAILY, rrule

    logging.disable(logging.WARNING)
    hour, midnight = timedelta(hours=1), datetime(2026, 1, 1, tzinfo=UTC)
    start = {period: midnight + at * hour for at, period in enumerate(case.terms.periods)}
    book = []
    for order in (*case.orders, *case.blocks):
        way, profile = 1 if order.side == "sell" else -1, getattr(order, "profile", None)
        periods, parent = list(profile or [order.period]), getattr(order, "parent", None)
        book.append(
            {
                "bid_id": order.id,
                "bid_type": "LB" if parent else "BB" if profile else "SB",
                "node": order.node,
                "price": order.price,
                "volume": {start[p]: way * profile[p] for p in profile}
                if profile
                else way * order.quantity,
                "start_time": start[periods[0]],
                "end_time": start[periods[-1]] + hour,
                "only_hours": None,
                "min_acceptance_ratio": getattr(order, "min_ratio", None),
                "parent_bid_id": parent,
            }
        )
    lines = {line.id: (line.from_, line.to, line.limit) for line in case.network.lines}
    grid = {
        "buses": pd.DataFrame(index=[node.id for node in case.network.nodes]),
        "lines": pd.DataFrame.from_dict(lines, orient="index", columns=["bus0", "bus1", "s_nom"]),
    }
    fields = ["node", "bid_type", "min_acceptance_ratio", "parent_bid_id"]
    market = MarketConfig(
        opening_hours=rrule(DAILY, midnight, until=midnight + 48 * hour),
        market_products=[MarketProduct(hour, len(start), hour)],
        additional_fields=fields,
        param_dict={"grid_data": grid},
    )
    role = ComplexClearingRole(market)
    accepted, *_ = role.clear(book, [(time, time + hour, None) for time in start.values()])
    volumes = (order["accepted_volume"] for order in accepted)
    mwh = (sum(each.values()) if isinstance(each, dict) else each for each in volumes)
    return -sum(order["price"] * each for order, each in zip(accepted, mwh, strict=True))


def run() -> Iterator[Row]:
    if folder := os.environ.get("GATECLOSE_REFERENCE_DATA"):
        days = [gateclose.load_case(path) for path in sorted(Path(folder).glob("gme/2025-04/mgp*"))]
        yield from beside_loop("Eight Italian days", days, 0.2)
    made_up = [with_linked_orders(plain_day(3, 24, 300, seed), 20, 90, seed) for seed in (1, 2, 3)]
    yield from beside_loop("Three days with 90 complex orders", made_up, 0.5)
    yield from map(beside_assume, (1, 2))
    yield beside_bare("A continent, blocks of 10 to 100 MW", continent(100), 5)
    yield beside_bare("A continent, blocks of 10 to 300 MW", continent(300), 5)
    memory_mb = peak_megabytes("import benchmarks.day as day; day.cleared(day.continent(100))")
    yield Row("A continent: peak memory", memory_mb, "MB", at_most=2000)
    if os.environ.get("GATECLOSE_BENCH_FULL"):
        yield beside_bare("A continent, ten times the steps", continent(100, steps=520))
        yield beside_bare("A continent, 100 flow-based rows", continent(100, domain_rows=100))
