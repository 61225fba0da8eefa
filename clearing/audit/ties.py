"""Among awards of equal welfare: the most volume, then priority, then pro rata."""

from collections import defaultdict

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import ROUNDING, SLACK, Finding, Findings, Ints, figure
from clearing.audit.moves import GAIN_MIN, NEAR, Steering, directions, redispatch

_CLASSES_MAX = 50


def _tied(evidence: Evidence) -> Ints:
    """The flat energy orders that are indifferent at their price."""
    columns = evidence.columns
    flat = columns.is_type("energy") & (columns.slope == 0) & (columns.quantity_mw > 0)
    return np.flatnonzero(evidence.marginal & flat & ~columns.regular)


def check_sharing(evidence: Evidence) -> Findings:
    """Orders of one node, side and price are served by priority, and equals pro rata."""
    columns, mw = evidence.columns, evidence.accepted_mw
    cut = columns.regular & (mw < columns.quantity_mw)
    cut_prices = np.intersect1d(columns.price[cut], columns.price[columns.regular & (mw > 0)])
    bids = columns.regular & np.isin(columns.price, cut_prices) & (columns.quantity_mw > 0)
    orders = np.concatenate([_tied(evidence), np.flatnonzero(bids)])
    keys = (columns.node, columns.sign, columns.price, columns.regular, columns.firm)
    groups = defaultdict(list)
    for at, *key in zip(orders.tolist(), *(each[orders].tolist() for each in keys), strict=True):
        groups[tuple(key)].append(at)
    for group in groups.values():
        if len(group) > 1:
            yield from _share(evidence, np.array(group))


def _share(evidence: Evidence, group: Ints) -> Findings:
    columns = evidence.columns
    mw, quantity_mw = evidence.accepted_mw[group], columns.quantity_mw[group]
    priority = columns.priority[group]
    short, served = mw < quantity_mw - SLACK, mw > SLACK
    if short.any() and served.any() and priority[short].min() < priority[served].max():
        first = group[short][priority[short].argmin()]
        last = group[served][priority[served].argmax()]
        yield _passed_over(evidence, first, last)
    rank = np.unique(priority, return_inverse=True)[1]
    share = (np.bincount(rank, mw) / np.bincount(rank, quantity_mw))[rank]
    weight = quantity_mw * (np.bincount(rank) / np.bincount(rank, quantity_mw))[rank]
    error_mw = np.abs(mw - share * quantity_mw) - ROUNDING * weight
    if error_mw.max() > SLACK + 1e-12 * quantity_mw.max():
        at = error_mw.argmax()
        yield Finding(
            "pro_rata",
            columns.name(group[at]),
            f"has {figure(mw[at])} MW, but its share among equal orders is "
            f"{figure(share[at] * quantity_mw[at])} MW",
        )


def _passed_over(evidence: Evidence, first: int, last: int) -> Finding:
    columns, mw = evidence.columns, evidence.accepted_mw
    return Finding(
        "priority",
        columns.name(first),
        f"has {figure(mw[first])} of its {figure(columns.quantity_mw[first])} MW, while "
        f"{columns.name(last)}, at the same price and behind it, has {figure(mw[last])} MW",
    )


def check_across_nodes(evidence: Evidence, steer: Steering) -> Findings:
    """Try the moves among tied orders that the network allows and that cost no welfare."""
    columns = evidence.columns
    tied = _tied(evidence)
    falls, rises = (each[tied] for each in directions(evidence))
    bounds = np.array([-1.0 * falls, 1.0 * rises])
    sign, price, priority = columns.sign[tied], columns.price[tied], columns.priority[tied]
    # Scaled up, so that the solver's tolerance cannot hide the smallest loss of welfare.
    welfare = 1e3 * (sign * (price - price[:1]))[None, :]
    buys = 1.0 * (sign > 0)
    if (rises & (sign > 0)).any():
        move = redispatch(evidence, steer, tied, bounds, buys, welfare)
        if move is not None and buys @ move > GAIN_MIN:
            at = tied[(buys * move).argmax()]
            message = (
                f"has {figure(evidence.accepted_mw[at])} of its {figure(columns.quantity_mw[at])} "
                "MW, and more could be traded with no loss of welfare"
            )
            yield Finding("most_volume", columns.name(at), message)
    waiting: dict[tuple[float, float, int], int] = {}
    for at in np.flatnonzero(rises)[np.argsort(priority[rises], kind="stable")].tolist():
        waiting.setdefault((sign[at], price[at], columns.node[tied[at]]), at)
    for at in list(waiting.values())[:_CLASSES_MAX]:
        behind = falls & (sign == sign[at]) & (price == price[at]) & (priority > priority[at])
        behind &= columns.node[tied] != columns.node[tied[at]]
        if behind.any():
            swapped = np.concatenate([[at], np.flatnonzero(behind)])
            gain = 1.0 * (swapped == at)
            within = np.array([gain - 1, gain])
            move = redispatch(
                evidence, steer, tied[swapped], within, gain, np.empty((0, len(gain)))
            )
            if move is not None and move[0] > NEAR:
                yield _passed_over(evidence, tied[at], tied[swapped[move.argmin()]])
