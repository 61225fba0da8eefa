"""Theorem 1: no stage loses money if its feasible set is convex and contains the last stage's."""

from collections.abc import Iterator
from decimal import Decimal
from math import inf

from clearing.wording import listed
from schemas import Auction, Case, Constraint, Line, Network, Result
from schemas.case import NetworkModel, Previous
from schemas.result import Notice, RaisedLimit

_Cause = tuple[str, str]


def nesting(
    before: Network,
    after: Network,
    model_before: NetworkModel | None = None,
    model_after: NetworkModel | None = None,
) -> tuple[Notice, ...]:
    """A warning for each kind of change after which what fitted `before` may not fit `after`."""
    found: dict[str, list[str]] = {}
    for kind, cause in _causes(before, after, model_before, model_after):
        found.setdefault(kind, []).append(cause)
    return tuple(
        Notice(
            code=f"nesting_{kind}",
            message=f"Earlier positions may no longer be funded: {listed(sorted(causes), '; ')}",
        )
        for kind, causes in sorted(found.items())
    )


def previous_after(case: Case, result: Result) -> Previous:
    """The network that this auction's positions fit: its own, with any limit that it raised."""
    network = case.network
    if result.raised_limits:
        network = _with_raised(network.during(case.terms.periods), result.raised_limits)
    return Previous(auction=case.terms, network=network)


def warnings_since(previous: Previous, auction: Auction, network: Network) -> tuple[Notice, ...]:
    before, after = (each.during(auction.periods) for each in (previous.network, network))
    return nesting(before, after, previous.auction.model, auction.model)


def theorem_1(case: Case, shortfall: Decimal) -> tuple[Notice, ...]:
    """The nesting warnings of a stage and, if it lost money, the premise that failed."""
    warnings = warnings_since(case.previous, case.terms, case.network) if case.previous else ()
    if not shortfall:
        return warnings
    unfit = "positions that fitted the last stage's network may not fit this one"
    excuse = unfit if warnings else _failed_premise(case)
    if excuse is None:
        message = f"The stage is short by {shortfall} although the premises of Theorem 1 hold"
        return (Notice(code="theorem_1_violated", message=message),)
    message = f"The stage is short by {shortfall}: {excuse}"
    return (*warnings, Notice(code="revenue_inadequate", message=message))


def _failed_premise(case: Case) -> str | None:
    auction = case.terms
    designs = {auction.design, case.previous.auction.design if case.previous else None}
    if "charges" in designs:
        return "announced charges are estimates, and counter-purchases are the operator's cost"
    if auction.design == "uppo" and auction.cost_recovery == "generation":
        return "rule 7a collects no congestion rent"
    if auction.model == "ac":
        return "the AC model is not convex"
    if case.previous is None and case.holdings:
        return "the initial holdings are not simultaneously feasible"
    if auction.model_on(case.network) == "losses":
        return "with losses, the physical flows are not a convex set where a price is negative"
    network = case.network
    if any(
        _forces(line) or line.phase_shift or line.phase_shift_range for line in network.lines
    ) or any(constraint.limit < 0 for constraint in network.constraints):
        return "phase shifts or a negative limit can force trades that the positions do not cover"
    return None


def _forces(line: Line) -> bool:
    return min(line.limits_mw) < 0


def _causes(
    before: Network, after: Network, old: NetworkModel | None, new: NetworkModel | None
) -> Iterator[_Cause]:
    old, new = old or _default_model(before), new or _default_model(after)
    if old != new:
        yield "model", f"the model changes from {old} to {new}"
    if new == "ac":
        yield "not_convex", "the AC model is not convex"
    if before is after or before == after:
        return
    if before.base_mva != after.base_mva:
        yield "reactance", "the base of per-unit values changes"
    yield from _node_causes(before, after, new)
    yield from _line_causes(before, after, new)
    yield from _constraint_causes(before, after)
    yield from _contingency_causes(before, after)


def _default_model(network: Network) -> NetworkModel:
    return "losses" if network.has_losses else "dc"


def _node_causes(before: Network, after: Network, model: NetworkModel) -> Iterator[_Cause]:
    nodes = {node.id: node for node in after.nodes}
    for old in before.nodes:
        if old.id not in nodes:
            yield "topology", f"node {old.id!r} is gone"
        elif model == "ac" and nodes[old.id] != old:
            yield "limit", f"the voltage range or shunts of node {old.id!r} change"


def _line_causes(before: Network, after: Network, model: NetworkModel) -> Iterator[_Cause]:
    lines = {line.id: line for line in before.lines}
    for new in after.lines:
        old = lines.pop(new.id, None)
        if old is None:
            # A new link whose flow is freely chosen can stay idle, so it only adds room.
            if new.reactance is not None or _forces(new):
                yield "topology", f"line {new.id!r} is new"
        elif old != new:
            yield from _changes(old, new, model)
            yield from _emergency_causes(old, new) if after.contingencies else ()
    for name in lines:
        yield "topology", f"line {name!r} is gone"


def _changes(old: Line, new: Line, model: NetworkModel) -> Iterator[_Cause]:
    name = f"line {new.id!r}"
    if (old.from_, old.to) != (new.from_, new.to):
        yield "topology", f"{name} joins other nodes"
    for direction, was, now in zip(
        ("forward", "reverse"), old.limits_mw, new.limits_mw, strict=True
    ):
        if now < was:
            earlier = "none" if was == inf else f"{was:g}"
            yield "limit", f"the {direction} limit of {name} falls from {earlier} to {now:g} MW"
    if (old.reactance, old.tap) != (new.reactance, new.tap):
        yield "reactance", f"the reactance or tap of {name} changes"
    (was_low, was_high), (low, high) = _shift_range(old), _shift_range(new)
    if low > was_low or high < was_high:
        yield "phase_shift", f"{name} loses a phase shift that it had"
    if model != "dc" and _losses(old) != _losses(new):
        yield "losses", f"the losses of {name} change"
    if model == "ac" and (old.charging, old.angle_range) != (new.charging, new.angle_range):
        yield "limit", f"the charging or angle range of {name} changes"


def _emergency_causes(old: Line, new: Line) -> Iterator[_Cause]:
    """Without an emergency limit on either side, `_changes` has said it all."""
    pairs = zip(old.emergency_limits_mw, new.emergency_limits_mw, strict=True)
    falls = [(was, now) for was, now in pairs if now < was]
    if falls and (old.emergency_limit, new.emergency_limit) != (None, None):
        was, now = falls[0]
        earlier = "none" if was == inf else f"{was:g}"
        yield "limit", f"the emergency limit of line {new.id!r} falls from {earlier} to {now:g} MW"


def _losses(line: Line) -> tuple[float, ...]:
    return line.loss, line.loss_share or 0.0, line.resistance


def _shift_range(line: Line) -> tuple[float, float]:
    return line.phase_shift_range or (line.phase_shift, line.phase_shift)


def _constraint_causes(before: Network, after: Network) -> Iterator[_Cause]:
    constraints = {constraint.id: constraint for constraint in before.constraints}
    for new in after.constraints:
        old, name = constraints.get(new.id), f"constraint {new.id!r}"
        if old is None:
            yield "limit", f"{name} is new"
        elif (old.nodes, old.lines) != (new.nodes, new.lines):
            yield "limit", f"the coefficients of {name} change"
        elif new.limit < old.limit:
            yield "limit", f"the limit of {name} falls from {old.limit:g} to {new.limit:g} MW"


def _contingency_causes(before: Network, after: Network) -> Iterator[_Cause]:
    # A flowgate right names its contingency, so one that is renamed is a new one.
    known = _outages(before)
    for name, lines in _outages(after).items():
        if known.get(name) != lines:
            yield "contingency", f"contingency {name!r} is new"


def _outages(network: Network) -> dict[str, set[str]]:
    if network.contingencies == "every_line":
        return {line.id: {line.id} for line in network.lines}
    return {outage.id: set(outage.lines) for outage in network.contingencies}


def _with_raised(network: Network, raised: tuple[RaisedLimit, ...]) -> Network:
    highest: dict[tuple[str, str], float] = {}
    rated = {line.id for line in network.lines if line.emergency_limit is not None}
    for limit in raised:
        in_emergency = limit.contingency and limit.element in rated
        key = limit.element, "emergency" if in_emergency else limit.direction
        highest[key] = max(limit.raised_to, highest.get(key, -inf))
    names = {limit.element for limit in raised}

    def line_raised(line: Line) -> Line:
        forward, reverse = line.limits_mw
        forward = highest.get((line.id, "forward"), forward)
        reverse = highest.get((line.id, "reverse"), reverse)
        emergency = highest.get((line.id, "emergency"), inf)
        update = {"limit": forward, "reverse_limit": reverse, "emergency_limit": emergency}
        return line.model_copy(update={key: mw for key, mw in update.items() if mw != inf})

    def constraint_raised(constraint: Constraint) -> Constraint:
        return constraint.model_copy(update={"limit": highest[constraint.id, "forward"]})

    return network.model_copy(
        update={
            "lines": tuple(line_raised(e) if e.id in names else e for e in network.lines),
            "constraints": tuple(
                constraint_raised(e) if e.id in names else e for e in network.constraints
            ),
        }
    )
