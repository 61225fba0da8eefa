"""Among awards of equal welfare: the most volume, then priority, then pro rata."""

from collections import defaultdict

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import ROUNDING, SLACK, Finding, Findings, Ints, figure
from clearing.audit.holdings import product_of
from clearing.audit.redispatch import GAIN_MIN, ShiftFactors, best_change, directions

_WAITING_MAX = 50


def _tied(evidence: Evidence) -> Ints:
    """The flat orders that are indifferent at their price, and can take any part of their MW."""
    columns = evidence.columns
    flat = (columns.slope == 0) & (columns.quantity_mw > 0) & (columns.minimum_mw == 0)
    # A sale of an option is also bounded by what its seller holds.
    flat &= ~(columns.is_type("option") & (columns.sign < 0))
    return np.flatnonzero(evidence.marginal & flat & ~columns.regular)


def _contested_bids(evidence: Evidence) -> Ints:
    """The regular bids at each price where some MW are served and some are not."""
    columns, mw = evidence.columns, evidence.accepted_mw
    cut = columns.regular & (mw < columns.quantity_mw)
    cut_prices = np.intersect1d(columns.price[cut], columns.price[columns.regular & (mw > 0)])
    bids = columns.regular & np.isin(columns.price, cut_prices) & (columns.quantity_mw > 0)
    return np.flatnonzero(bids)


def check_sharing(evidence: Evidence) -> Findings:
    """Orders of one product, side and price are served by priority, and equals pro rata."""
    columns = evidence.columns
    orders = np.concatenate([_tied(evidence), _contested_bids(evidence)])
    keys = (columns.node, columns.sign, columns.price, columns.regular, columns.firm)
    groups = defaultdict(list)
    for at, *key in zip(orders.tolist(), *(each[orders].tolist() for each in keys), strict=True):
        product = columns.products[at]
        groups[product.type, product.node or product_of(product), *key].append(at)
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


def check_volume(evidence: Evidence, factors: ShiftFactors) -> Findings:
    """No move among tied orders that the network allows trades more at no loss of welfare."""
    columns, scarce = evidence.columns, dict.fromkeys(evidence.result.scarce_zones, 1.0)
    # A regular bid at the uniform price keeps the balance if that is its zone's price too.
    neutral = columns.regular & evidence.marginal & (evidence.by_node(scarce)[columns.node] == 0)
    neutral &= columns.price == evidence.prices[columns.node]
    # Rounding may show a uniform price at a bid that it truly exceeds by less than a millionth.
    served_mw = evidence.accepted_mw * columns.regular
    above = served_mw @ evidence.prices[columns.node] / (served_mw.sum() or 1) - columns.price
    neutral &= (served_mw > 0) | (above < 1e-9) | (above > ROUNDING)
    tied = np.append(_tied(evidence), np.flatnonzero(neutral))
    tied = tied[columns.is_type("energy")[tied]]
    falls, rises = (each[tied] for each in directions(evidence))
    sign, price = columns.sign[tied], columns.price[tied]
    if not ((rises & (sign > 0)).any() and (rises & (sign < 0)).any()):
        return
    # Scaled up, so that the solver's tolerance cannot hide the smallest loss of welfare.
    welfare = 1e3 * (sign * (price - price[0]))[None, :]
    buys = np.maximum(sign, 0)
    move = best_change(evidence, factors, tied, np.array([-1.0 * falls, rises]), buys, welfare)
    if move is not None and buys @ move > GAIN_MIN:
        at = tied[(buys * move).argmax()]
        message = (
            f"has {figure(evidence.accepted_mw[at])} of its {figure(columns.quantity_mw[at])} MW, "
            "and more could be traded with no loss of welfare"
        )
        yield Finding("most_volume", columns.name(at), message)


def check_priority(evidence: Evidence, factors: ShiftFactors) -> Findings:
    """No order could take over MW from one behind it, at its price, in another zone."""
    columns, mw = evidence.columns, evidence.accepted_mw
    tied = _tied(evidence)
    yield from _across_nodes(evidence, factors, tied[columns.is_type("energy")[tied]])
    # Truncation weighs a dispatch that the result does not show, unless every offer is taken.
    others = ~columns.regular & ~columns.held
    if (mw == columns.quantity_mw * (columns.sign < 0))[others].all():
        yield from _across_nodes(evidence, factors, _contested_bids(evidence))
    elif not evidence.result.scarce_zones:
        bids = np.flatnonzero(evidence.marginal & columns.regular)
        yield from _across_nodes(evidence, factors, bids)


def _across_nodes(evidence: Evidence, factors: ShiftFactors, tied: Ints) -> Findings:
    columns = evidence.columns
    falls, rises = (each[tied] for each in directions(evidence))
    node, priority = columns.node[tied], columns.priority[tied]
    alike = (columns.sign[tied], columns.price[tied], columns.firm[tied], evidence.prices[node])
    terms = np.array(alike).T
    first: dict[tuple[float, ...], int] = {}
    for at in np.flatnonzero(rises)[np.argsort(priority[rises], kind="stable")].tolist():
        first.setdefault((*terms[at], node[at]), at)
    waiting = [at for at in first.values() if (falls & (priority > priority[at])).any()]
    if len(waiting) > _WAITING_MAX:
        evidence.trust("priority", f"priority across zones, beyond {_WAITING_MAX} waiting orders")
    for at in waiting[:_WAITING_MAX]:
        behind = falls & (terms == terms[at]).all(axis=1) & (priority > priority[at])
        swapped = tied[[at, *np.flatnonzero(behind & (node != node[at]))]]
        if len(swapped) > 1:
            gain = 1.0 * (swapped == swapped[0])
            bounds, nothing = np.array([gain - 1, gain]), np.empty((0, len(gain)))
            move = best_change(evidence, factors, swapped, bounds, gain, nothing)
            if move is not None and move[0] > GAIN_MIN:
                yield _passed_over(evidence, swapped[0], swapped[move.argmin()])
