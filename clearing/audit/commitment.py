"""The choice of orders with a `min_quantity` is the best, within the gap that the result states.

The published prices bound what any other choice could gain: no more than the orders would gain by
choosing for themselves. Where that leaves room, a branch and bound looks for a better choice.
"""

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import SLACK, Finding, Findings, Floats, Ints, figure
from clearing.audit.linear import UndecidedError
from clearing.audit.program import Program

_ORDERS_MAX = 1500
"""In a larger book, only so many of the orders nearest to their price may move."""
_SWITCHED_ALONE = 10
_WORK = 20_000_000
"""The branches tried, times the size of the program, stay within this."""
_BRANCHES = (12, 1500)


def check_commitment(evidence: Evidence) -> Findings:
    columns = evidence.columns
    if not (columns.minimum_mw * ~columns.firm).any():
        return
    regret, allowed = _regret(evidence), _allowed_gain(evidence)
    is_convex = not any(map(evidence.noticed, ("local_optimum", "burning_repaired")))
    if evidence.model == "ac" or not is_convex or evidence.starved.any():
        evidence.trust("commitment", "that the choice of orders with `min_quantity` is the best")
    elif regret.sum() > allowed:
        try:
            yield from _better_choice(evidence, regret, allowed)
        except UndecidedError as reason:
            evidence.trust(
                "commitment",
                f"that the choice of orders with `min_quantity` is the best, since {reason}. "
                f"No other choice gains more than {regret.sum():.2f} an hour",
            )


def _regret(evidence: Evidence) -> Floats:
    """By column: what an order with a minimum would gain at its price by being switched."""
    columns, mw = evidence.columns, evidence.accepted_mw

    def surplus(at_mw: Floats) -> Floats:
        return columns.value(at_mw) - columns.sign * at_mw * evidence.order_prices

    lead = columns.sign * (columns.price - evidence.order_prices)
    wanted_mw = np.maximum(lead, 0) / np.maximum(np.abs(columns.slope), 1e-30)
    best = surplus(np.clip(wanted_mw, columns.minimum_mw, columns.quantity_mw))
    regret = np.maximum(np.where(mw > 0, -surplus(mw), best), 0)
    return regret * (columns.minimum_mw > 0) * ~columns.firm


def _allowed_gain(evidence: Evidence) -> float:
    """The stated gap as welfare, plus what rounding and the program's eased limits can add."""
    terms, gap, columns = evidence.terms, evidence.result.gap, evidence.columns
    if gap is None:
        gap = 1.0 if terms.time_limit_s else terms.gap
    value = columns.value(evidence.accepted_mw)
    welfare = max(1.0, abs(value.sum()), abs(value[~columns.firm].sum()))
    rounding = evidence.blur_mw @ np.abs(columns.price) + 10 * SLACK * evidence.shadow_prices.sum()
    return float((gap + 2e-8) * welfare + rounding + 0.01)


def _better_choice(evidence: Evidence, regret: Floats, allowed: float) -> Findings:
    """Depth first, after the orders of most regret have each been switched alone."""
    columns, mw = evidence.columns, evidence.accepted_mw
    orders, left_out = _movable(evidence, regret)
    program = Program(evidence, mw, orders, SLACK)
    curves = _Curves(evidence, program)
    among = columns.minimum_mw[orders] > 0
    lumpy, changes = orders[among], program.changes[among]
    minimum_mw, quantity_mw = columns.minimum_mw[lumpy], columns.quantity_mw[lumpy]

    # A branch has +1 for an order that must be on, -1 for one that must be off, or else 0.
    branches, published = [np.zeros(len(lumpy))], np.where(mw[lumpy] > 0, 1, -1)
    for at in np.argsort(regret[lumpy], kind="stable")[-_SWITCHED_ALONE:]:
        if regret[lumpy[at]] > 0:
            branches.append(np.where(np.arange(len(lumpy)) == at, -published, published))
    size = len(orders) + 10 * program.factors.on_nodes.size
    for _ in range(int(np.clip(_WORK // size, *_BRANCHES))):
        if not branches:
            break
        branch = branches.pop()
        least_mw, most_mw = minimum_mw * (branch > 0), quantity_mw * (branch >= 0)
        program.set_bounds(changes, least_mw - mw[lumpy], most_mw - mw[lumpy])
        if not program.solve() or -program.objective <= allowed:
            continue
        awards_mw = program.awards_mw()
        short_mw = np.minimum(awards_mw[lumpy], minimum_mw - awards_mw[lumpy]) * (branch == 0)
        gain = (columns.value(awards_mw) - columns.value(mw)).sum()
        if short_mw.max() > 1e-9:
            split = np.arange(len(lumpy)) == short_mw.argmax()
            on_first = 1 if (2 * awards_mw[lumpy] > minimum_mw)[split] else -1
            branches += [branch - on_first * split, branch + on_first * split]
        elif program.add_reached_limits() or gain <= allowed:
            curves.add_tangents(program.values[program.changes])
            branches.append(branch)
        else:
            yield _finding(evidence, lumpy, regret, awards_mw, gain)
            return
    if branches or left_out:
        raise UndecidedError("the audit tried only some of the other choices")


def _movable(evidence: Evidence, regret: Floats) -> tuple[Ints, bool]:
    """The orders that the search may move, and whether it leaves any choice untried."""
    columns = evidence.columns
    priced = ~columns.firm & (columns.quantity_mw > 0)
    # Only its holder can sell an option, and the program does not know the holdings.
    movable = priced & ~(columns.is_type("option") & (columns.sign < 0))
    if evidence.model != "dc":
        movable &= ~columns.is_type("flowgate")
    distance = np.abs(evidence.margin)
    distance[np.argsort(regret, kind="stable")[-_SWITCHED_ALONE:]] = -1.0
    ranked = np.flatnonzero(movable)[np.argsort(distance[movable], kind="stable")]
    orders = np.sort(ranked[:_ORDERS_MAX])
    return orders, len(orders) < priced.sum() or evidence.model != "dc"


class _Curves:
    """A sloped order's welfare falls short of the program's linear one by slope x change² / 2.

    One variable for each such order bounds that from below, by tangents.
    """

    def __init__(self, evidence: Evidence, program: Program) -> None:
        slope = np.abs(evidence.columns.slope[program.orders])
        self._program, self._sloped, self._slope = program, slope > 0, slope[slope > 0]
        self._shortfalls = program.add_columns(np.ones(len(self._slope)), 0.0, np.inf)

    def add_tangents(self, change_mw: Floats) -> None:
        change_mw, changes = change_mw[self._sloped], self._program.changes[self._sloped]
        moved = np.abs(change_mw) > SLACK
        rise = (self._slope * change_mw)[moved]
        matrix = np.hstack([np.diag(rise), -np.eye(len(rise))])
        variables = np.append(changes[moved], self._shortfalls[moved])
        self._program.add_rows(matrix, -np.inf, rise * change_mw[moved] / 2, variables)


def _finding(
    evidence: Evidence, lumpy: Ints, regret: Floats, awards_mw: Floats, gain: float
) -> Finding:
    mw = evidence.accepted_mw
    switched = (awards_mw[lumpy] > SLACK) != (mw[lumpy] > 0)
    at = lumpy[np.where(switched, regret[lumpy], -1).argmax()]
    message = (
        f"has {figure(mw[at])} MW, but a choice that gives it {figure(awards_mw[at])} MW has "
        f"{gain:.2f} more welfare an hour, which is more than the gap allows"
    )
    return Finding("commitment", evidence.columns.name(at), message)
