"""Deciding a network update, and warning at once where it may leave rights unfunded."""

from collections.abc import Iterator
from dataclasses import replace

from clearing.admission import check_auction
from clearing.book import weights
from clearing.networks.dc import Grid
from clearing.settlement import nesting
from flows.market.calendar import check_requirements, check_stages
from flows.market.fold import apply
from flows.market.network import touches, with_change
from flows.market.state import State
from flows.sequencer.desk import Desk
from schemas import InputError, Network
from schemas.events import GATES
from schemas.inputs import NetworkUpdate
from schemas.outputs import NetworkChanged
from schemas.result import Notice


def decide_update(desk: Desk, update: NetworkUpdate) -> tuple[Notice, ...]:
    """Journal the update and return its nesting warnings, or raise an InputError."""
    before, after = desk.state, replace(desk.state)
    _check_elements(before, update)
    apply(after, update)
    if update.network:
        _check_whole(after, update.network)
    warnings = tuple(dict.fromkeys(_warnings(before, after, update)))
    desk.journal(update)
    desk.outbox.add(GATES, NetworkChanged(update=update, warnings=warnings))
    for warning in warnings:
        desk.outbox.alert(warning.code, warning.message)
    return warnings


def _check_elements(state: State, update: NetworkUpdate) -> None:
    own = [series.network for series in state.market.stages]
    own += [auction.listing.network for auction in state.live.values()]
    networks = {id(n): n for n in [state.base_network, *own] if n}.values()
    lines = [{line.id: line for line in network.lines} for network in networks]
    constraints = {each.id for network in networks for each in network.constraints}
    for change in update.changes:
        name = change.element
        forms = [with_change(each[name], change).limits_mw for each in lines if name in each]
        if not forms and name not in constraints:
            raise InputError("unknown_element", f"there is no line or constraint {name!r}")
        if any(forward < -reverse for forward, reverse in forms):
            message = f"line {name!r} would be forced to carry more than its opposite limit allows"
            raise InputError("invalid_event", message)
        if not forms and (change.reverse_limit, change.emergency_limit) != (None, None):
            message = f"constraint {name!r} has no reverse or emergency limit"
            raise InputError("no_such_limit", message)


def _check_whole(state: State, network: Network) -> None:
    Grid(network)
    check_stages(state.market, network)
    for auction in state.live.values():
        if auction.listing.network is None:
            check_auction(auction.listing.terms, network)
            check_requirements(auction.listing.terms, network, auction.listing.reserve_requirements)
    nodes = {node.id for node in network.nodes}
    for legacy in state.legacies():
        for position in legacy.holdings:
            points = (position.node, position.source, position.sink)
            if gone := {node for point in points for node, _ in weights(point)} - nodes:
                message = f"positions are held at node {min(gone)!r}, which would have no price"
                raise InputError("node_in_use", message)


def _warnings(before: State, after: State, update: NetworkUpdate) -> Iterator[Notice]:
    """Compare the network on which positions were sold with the one on which they will settle."""
    market = before.market
    settles_on = next((s.network for s in market.stages if s.stage != "forward"), None)
    for legacy in before.legacies():
        periods = [
            period
            for period in (legacy.held_in if legacy.holdings else ())
            if touches(update.start, update.end, [period], market.period_minutes)
        ]
        previous = legacy.previous
        # A day's positions fit each period's own limits, and a strip's the tightest of them.
        is_day = previous is not None and previous.auction.is_day
        for span in [[period] for period in sorted(periods)] if is_day else filter(None, [periods]):
            was = before.network_in(span, settles_on)
            sold_on = previous.network.during(span) if previous else was
            known = nesting(sold_on, was)
            found = nesting(sold_on, after.network_in(span, settles_on))
            yield from (warning for warning in found if warning not in known)
