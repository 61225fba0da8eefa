"""A sequence of auctions: each is cleared as a case of its own, with what the last ones left."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from clearing.second_route import audited
from clearing.settlement import (
    Standing,
    across_periods,
    holdings_after,
    previous_after,
    stage_statements,
    standings,
    with_bids_entered,
)
from clearing.settlement.money import total_money
from clearing.settlement.nesting import warnings_since
from clearing.settlement.opening import rights_without_rent
from clearing.settlement.products import RIGHTS
from clearing.settlement.unit_states import UnitHistory
from clearing.stage import clear_auction
from schemas import (
    Auction,
    Case,
    GatecloseError,
    InputError,
    Network,
    Order,
    Result,
    Rules,
)
from schemas.case import STAGE_RANKS
from schemas.day import LINKED_FIELDS
from schemas.statement import Statement, StatementLine

_ONLY_PERIOD = ""


def clear(case: Case, *, audit: bool = True) -> Result:
    """Clear one auction, or a sequence of them.

    A solve or an audit that fails is tried again by a plainer route, which the result names in
    `route`. If that fails too, a `ClearingError` is raised. `audit=False` saves the audit's time.
    """
    check_periods_of_networks(case)
    entered = with_bids_entered(case) if not case.stages else None
    result = clear_auction(entered, audit=audit) if entered else _clear_stages(case, audit)
    # Each auction has passed. What is left to check is how it was built from the case.
    return audited(case, result) if audit and entered is not case else result


def _clear_stages(case: Case, audit: bool) -> Result:
    stages = tuple(result for _, result in _walk(case, lambda _, stage: _clear_stage(stage, audit)))
    names = sorted({name for stage in stages for name in stage.payments})
    return Result(
        stages=stages,
        payments={
            name: total_money(stage.payments[name] for stage in stages if name in stage.payments)
            for name in names
        },
        operator_surplus=total_money(stage.operator_surplus for stage in stages),
        shortfall=total_money(stage.shortfall for stage in stages),
    )


def stage_cases(case: Case, result: Result) -> Iterator[tuple[Case, Result]]:
    """Each stage as the one-auction case that was cleared, with its result.

    A stage is built from the results before it, so check each before asking for the next.
    """
    if not case.stages:
        return iter([(with_bids_entered(case), result)])
    if len(result.stages) != len(case.stages):
        raise InputError(
            "wrong_result",
            f"the case has {len(case.stages)} stages and the result {len(result.stages)}",
        )
    return _walk(case, lambda at, _: result.stages[at])


def statements(case: Case, result: Result) -> dict[str, Statement]:
    """By participant: its lines from every stage."""
    lines: dict[str, list[StatementLine]] = defaultdict(list)
    for stage, cleared in stage_cases(case, result):
        for name, statement in stage_statements(stage, cleared).items():
            lines[name] += statement.lines
    return {
        name: Statement(participant=name, lines=tuple(lines[name]), total=total)
        for name, total in result.payments.items()
    }


def _clear_stage(stage: Case, audit: bool) -> Result:
    try:
        return clear_auction(stage, audit=audit)
    except GatecloseError as error:
        raise type(error)(error.code, f"stage {stage.terms.id!r}: {error.message}") from error


def _walk(case: Case, result_of: Callable[[int, Case], Result]) -> Iterator[tuple[Case, Result]]:
    periods = periods_sold(case)
    every_period = {period for sold in periods for period in sold}
    standing = standings(case.holdings, every_period, case.previous)
    history = UnitHistory()
    for at, (stage, sold) in enumerate(zip(case.stages, periods, strict=True)):
        before = {period: standing[period] for period in sold}
        network = stage.network or case.network
        single = stage_case(stage.auction, network, stage.orders, case.rules, before)
        linked = (*LINKED_FIELDS, "reserve_requirements")
        single = single.model_copy(update={name: getattr(stage, name) for name in linked})
        single = history.with_units(single)
        result = result_of(at, single)
        yield single, result
        if at + 1 < len(case.stages):
            history.record(single, result)
            left = holdings_after(single, result)
            standing |= standings(left, sold, previous_after(single, result))


def stage_case(
    auction: Auction,
    network: Network,
    orders: tuple[Order, ...],
    rules: Rules,
    standings: Mapping[str, Standing],
) -> Case:
    """One stage as a case of its own, given where each of its periods stands."""
    earlier = list({id(s.previous): s.previous for s in standings.values() if s.previous}.values())
    if len(earlier) > 1:
        # The periods of a strip have different pasts: compare with one that gives cause to warn.
        earlier.sort(key=lambda previous: not warnings_since(previous, auction, network))
    single = Case.model_construct(
        format=1,
        network=network,
        auction=auction,
        orders=orders,
        rules=rules,
        holdings=across_periods({period: s.holdings for period, s in standings.items()}),
        previous=earlier[0] if earlier else None,
    )
    return with_bids_entered(single)


def periods_sold(case: Case) -> list[tuple[str, ...]]:
    """By stage, once the calendar is checked. A period that no auction names has an empty name."""
    named = {period for stage in case.stages for period in stage.auction.periods}
    for stage in case.stages:
        if len(named) > 1 and not stage.auction.periods:
            raise InputError(
                "period_missing",
                f"the case has several periods, so auction {stage.auction.id!r} must name its own",
            )
    for at, position in enumerate(case.holdings):
        if position.period is not None and position.period not in named:
            raise InputError(
                "unknown_period",
                f"holdings[{at}] is for period {position.period!r}, which no auction sells",
            )
    periods = [stage.auction.periods or tuple(named) or (_ONLY_PERIOD,) for stage in case.stages]
    _check_calendar(case, periods)
    return periods


def check_periods_of_networks(case: Case) -> None:
    """A limit for a misspelt period would silently not hold."""
    auctions = [stage.auction for stage in case.stages] or [case.terms]
    sold = {period for auction in auctions for period in auction.periods}
    for network in filter(None, (case.network, *(stage.network for stage in case.stages))):
        for element in network.lines + network.constraints:
            if element.by_period and (unknown := element.by_period.keys() - sold):
                cause = f"has limits for period {min(unknown)!r}, which no auction sells"
                raise InputError("unknown_period", f"{element.id!r} {cause}")


def _check_calendar(case: Case, periods: list[tuple[str, ...]]) -> None:
    """Refuse before any stage is solved what would be refused at a later one."""
    last: dict[str, Auction] = {}
    sold_rights: dict[str, str] = {}
    for stage, sold in zip(case.stages, periods, strict=True):
        auction = stage.auction
        has_rights = any(order.type in RIGHTS for order in stage.orders)
        no_rent = auction.design == "uppo" and auction.cost_recovery == "generation"
        for period in sold:
            if period in last:
                _check_follows(last[period], auction)
            if no_rent and period in sold_rights:
                raise rights_without_rent(auction, f"auction {sold_rights[period]!r} sells rights")
            last[period] = auction
            if has_rights:
                sold_rights[period] = auction.id


def _check_follows(earlier: Auction, later: Auction) -> None:
    if (
        STAGE_RANKS[later.stage] < STAGE_RANKS[earlier.stage]
        or later.stage == earlier.stage != "forward"
    ):
        raise InputError(
            "stage_order",
            f"auction {later.id!r} ({later.stage}) cannot follow {earlier.id!r} ({earlier.stage}) "
            "for one period: forward rounds come first, then one day-ahead, then one real-time",
        )
    if later.minutes != earlier.minutes:
        raise InputError(
            "period_length",
            f"auctions {earlier.id!r} and {later.id!r} give one period different lengths",
        )
