"""The auction written out in full, as a check: every order and every limit in one dense matrix.

Each outage gets PTDFs from a network without its lines, so nothing here uses outage factors,
screening or any code of `clearing`.
"""

from itertools import product

import numpy as np
from scipy.optimize import linprog

STEPS = 400


def best_welfare(case):
    """By trying every choice of the lumpy orders. A slope is cut into `STEPS` steps."""
    matrix, room, balance, controls = _rows(case.network, case.orders)
    pieces = [(at, *step) for at, order in enumerate(case.orders) for step in _steps(order)]
    owner, value, size = (np.array(each) for each in zip(*pieces, strict=True))
    columns = np.append(owner, len(case.orders) + np.arange(len(controls)))
    lumpy = [at for at, order in enumerate(case.orders) if order.min_quantity]
    sums, best = 1.0 * (np.array(lumpy)[:, None] == columns), -np.inf
    for taken in product((0, 1), repeat=len(lumpy)):
        least = [case.orders[at].min_quantity * on for at, on in zip(lumpy, taken, strict=True)]
        most = [case.orders[at].quantity * on for at, on in zip(lumpy, taken, strict=True)]
        found = linprog(
            np.append(-value, np.zeros(len(controls))),
            A_ub=np.vstack([matrix[:, columns], -sums, sums]),
            b_ub=np.concatenate([room, -np.array(least), most]),
            A_eq=balance[None, columns],
            b_eq=[0],
            options={"presolve": False},
            bounds=[(0, each) for each in size] + controls,
        )
        if found.success:
            best = max(best, -found.fun)
    return best


def _steps(order):
    sign = 1 if order.side == "buy" else -1
    if order.price_end is None:
        return [(sign * order.price, order.quantity)]
    prices = order.price + (order.price_end - order.price) * (np.arange(STEPS) + 0.5) / STEPS
    return [(sign * price, order.quantity / STEPS) for price in prices]


def _rows(network, orders):
    nodes = {node.id: at for at, node in enumerate(network.nodes)}
    paths = np.array([_injections(order, nodes) for order in orders]).T
    signs = np.array([1 if order.side == "buy" else -1 for order in orders])
    is_option = np.array([order.type == "option" for order in orders])
    steered = [each for each in network.lines if each.reactance is None or each.phase_shift_range]
    matrix, room = [], []
    for outage, lost in _outages(network):
        for element, limits, on_nodes, on_direct in _elements(network, nodes, lost):
            for direction, way, limit in zip(("forward", "reverse"), (1, -1), limits, strict=True):
                use = way * on_nodes @ paths
                use = np.where(is_option, np.maximum(use, 0), use)
                use += [_reserves(order, element, direction, outage) for order in orders]
                moves = [way * on_direct[each.id] * _mw_per_unit(network, each) for each in steered]
                if limit is not None:
                    matrix.append(np.append(use * signs, moves))
                    room.append(limit)
    balance = np.append(paths.sum(axis=0) * signs * ~is_option, np.zeros(len(steered)))
    bounds = [each.phase_shift_range or (None, None) for each in steered]
    return np.array(matrix), np.array(room), balance, bounds


def _mw_per_unit(network, line):
    return 1 if line.reactance is None else -np.radians(network.base_mva / line.reactance)


def _outages(network):
    if network.contingencies == "every_line":
        return [(None, ()), *((line.id, (line.id,)) for line in network.lines)]
    return [(None, ()), *((each.id, each.lines) for each in network.contingencies)]


def _elements(network, nodes, lost):
    """Each element's id, limits, and flow for one MW injected or forced along each line."""
    ids = [line.id for line in network.lines]
    alive = np.array([name not in lost for name in ids])
    incidence = np.zeros((len(ids), len(nodes)))
    for at, line in enumerate(network.lines):
        incidence[at, [nodes[line.from_], nodes[line.to]]] = 1, -1
    weighted = incidence * (alive / [line.reactance or np.inf for line in network.lines])[:, None]
    if np.linalg.matrix_rank(weighted) < len(nodes) - 1:
        return
    ptdf = weighted @ np.linalg.pinv(incidence.T @ weighted, rtol=1e-10)
    direct = (np.eye(len(ids)) - ptdf @ incidence.T) * alive
    for at, line in enumerate(network.lines):
        limits = line.limit, line.limit if line.reverse_limit is None else line.reverse_limit
        yield line.id, limits, ptdf[at], dict(zip(ids, direct[at], strict=True))
    for each in () if lost else network.constraints:
        on_lines = np.array([each.lines.get(name, 0) for name in ids])
        on_nodes = on_lines @ ptdf + [each.nodes.get(name, 0) for name in nodes]
        yield each.id, (each.limit, None), on_nodes, dict(zip(ids, on_lines @ direct, strict=True))


def _injections(order, nodes):
    injections = np.zeros(len(nodes))
    for point, sign in ((order.source, 1), (order.sink or order.node, -1)):
        for name, weight in ({point: 1} if isinstance(point, str) else point or {}).items():
            injections[nodes[name]] += sign * weight
    return injections


def _reserves(order, *limit):
    parts = [(order, 1)] if order.element else [(p, p.weight) for p in order.portfolio or ()]
    return sum(mw for p, mw in parts if (p.element, p.direction, p.contingency) == limit)
