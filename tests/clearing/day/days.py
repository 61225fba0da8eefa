"""Small random days in round numbers, and their answer by trying every selection.

`best_welfare` is written from the rules alone, on SciPy's dense linear programs. It has voltage
angles where the product has load factors, and ratios where it has MW.
"""

import random
from collections import defaultdict
from itertools import pairwise, product

import numpy as np
from scipy.optimize import linprog


def small_day(seed, switches=4, **terms):
    draw = random.Random(seed)
    periods = [str(at) for at in range(1, draw.randint(2, 4) + 1)]
    nodes = "ABC"[: draw.randint(1, 3)]
    meshed = len(nodes) == 3 and draw.random() < 0.5
    lines = [
        {"id": a + b, "from": a, "to": b, "limit": draw.choice([0, 10, 30, 200])}
        | ({"reactance": draw.choice([0.1, 0.2])} if meshed else {})
        | ({"by_period": {periods[0]: {"limit": 20}}} if draw.random() < 0.3 else {})
        for a, b in (("A", "B"), ("B", "C"), ("A", "C"))
        if b in nodes
    ]
    constraints = [
        {"id": "domain", "limit": 25, "nodes": {"A": 0.5, "B": -0.25}}
        | {"by_period": {periods[-1]: {"limit": 5, "nodes": {"A": -0.5}}}}
    ] * (len(nodes) > 1 and draw.random() < 0.3)
    count = iter(range(1000))

    def named(**fields):
        side = draw.choice(["sell", "sell", "buy"])
        own = {"participant": f"P{draw.randint(1, 3)}", "node": draw.choice(nodes), "side": side}
        return {"id": f"o{next(count)}"} | own | fields

    def price():
        return draw.randrange(10, 90, 5)

    def mw():
        return draw.randrange(10, 70, 10)

    orders = []
    for period, node in product(periods, nodes):
        orders.append(named(period=period, node=node, side="buy", price=120, quantity=mw()))
        orders += (named(period=period, node=node, price=price(), quantity=mw()) for _ in "123")
    orders += (named(periods=periods[:2], price=price(), quantity=mw()) for _ in range(seed % 3))
    blocks, complex_orders = [], []
    for _ in range(switches):
        sold = draw.sample(periods, draw.randint(1, len(periods)))
        if draw.random() < 0.3:
            steps = [{"period": p, "price": price(), "quantity": mw()} for p in [*sold, sold[0]]]
            order = named(steps=steps, fixed_cost=draw.choice([0, 100, 800]))
            order["minimum"] = {p: 10 for p in sold if draw.random() < 0.5}
            complex_orders.append(
                order | {k: 20 for k in ("ramp_up", "ramp_down") if draw.random() < 0.4}
            )
            continue
        block = named(participant="K", price=price(), profile={p: mw() for p in sold})
        block["min_ratio"] = draw.choice([1, 1, 1, 0.5, 0.2, 0])
        if blocks and draw.random() < 0.15:
            block = blocks[-1] | {"id": block["id"]}
        elif blocks and draw.random() < 0.3:
            block["parent"] = draw.choice(blocks)["id"]
        elif draw.random() < 0.3:
            block["group"] = "g"
        blocks.append(block)
    store = {"id": "store", "participant": "S", "node": "A", "capacity": 15}
    store |= {
        "charge_limit": 10,
        "discharge_limit": draw.choice([5, 10]),
        "price": draw.choice([0, 3]),
    }
    store |= {"efficiency": draw.choice([1, 0.8]), "initial": draw.choice([0, 5])}
    auction = {
        "id": "day",
        "design": "standard",
        "periods": periods,
        "minutes": draw.choice([15, 60]),
    }
    return {
        "format": 1,
        "auction": auction | terms,
        "network": {
            "nodes": [{"id": n} for n in nodes],
            "lines": lines,
            "constraints": constraints,
        },
        "orders": orders,
        "blocks": blocks,
        "complex_orders": complex_orders,
        "storage": [store] * (draw.random() < 0.4),
    }


class Program:
    """Welfare in money. Rows are sums of variables that are at most, or exactly, a figure."""

    def __init__(self, day):
        self.value, self.bounds, self.at_most, self.exactly = [], [], [], []
        self.switches = {}
        periods, hours = day["auction"]["periods"], day["auction"].get("minutes", 60) / 60
        injected = defaultdict(lambda: defaultdict(float))

        def trade(order, price, profile, upper):
            way = 1 if order["side"] == "sell" else -1
            at = self.variable(-way * price * hours * sum(profile.values()), 0, upper)
            for period, mw in profile.items():
                injected[period, order["node"]][at] += way * mw
            return at

        for order in day["orders"]:
            sold = dict.fromkeys(order.get("periods") or [order["period"]], 1)
            trade(order, order["price"], sold, order["quantity"])
        ratio = {b["id"]: trade(b, b["price"], b["profile"], 1) for b in day["blocks"]}
        groups = defaultdict(dict)
        for block in day["blocks"]:
            self.switches[ratio[block["id"]]] = block.get("min_ratio", 1)
            if "parent" in block:
                self.at_most.append(({ratio[block["id"]]: 1, ratio[block["parent"]]: -1}, 0))
            if "group" in block:
                groups[block["participant"], block["group"]][ratio[block["id"]]] = 1
        self.at_most += ((members, 1) for members in groups.values())
        for order in day["complex_orders"]:
            on, output = self.variable(-order.get("fixed_cost", 0), 0, 1), defaultdict(list)
            self.switches[on] = 1
            for step in order["steps"]:
                at = trade(order, step["price"], {step["period"]: 1}, None)
                self.at_most.append(({at: 1, on: -step["quantity"]}, 0))
                output[step["period"]].append(at)
            for period, least in order.get("minimum", {}).items():
                self.at_most.append((dict.fromkeys(output[period], -1) | {on: least}, 0))
            for (before, after), (name, way) in product(
                pairwise(periods), (("ramp_up", 1), ("ramp_down", -1))
            ):
                if name in order:
                    change = dict.fromkeys(output[after], way) | dict.fromkeys(output[before], -way)
                    self.at_most.append((change | {on: -order[name]}, 0))
        for store in day["storage"]:
            stored = {}
            for period in periods:
                charge = trade(store | {"side": "buy"}, 0, {period: 1}, None)
                discharge = trade(store | {"side": "sell"}, store["price"], {period: 1}, None)
                shares = {
                    charge: 1 / store["charge_limit"],
                    discharge: 1 / store["discharge_limit"],
                }
                stored = stored | {charge: hours * store["efficiency"], discharge: -hours}
                emptied = {at: -mwh for at, mwh in stored.items()}
                self.at_most += [(shares, 1), (stored, store["capacity"] - store["initial"])]
                self.at_most.append((emptied, store["initial"] * (period != periods[-1])))
        for period in periods:
            self.add_network(day["network"], period, injected)

    def variable(self, value, lower, upper):
        self.value.append(value)
        self.bounds.append((lower, upper))
        return len(self.value) - 1

    def add_network(self, network, period, injected):
        def now(element):
            return element | element.get("by_period", {}).get(period, {})

        for constraint in map(now, network["constraints"]):
            terms = defaultdict(float)
            for node, weight in constraint["nodes"].items():
                for at, mw in injected[period, node].items():
                    terms[at] += weight * mw
            self.at_most.append((terms, constraint["limit"]))
        angle = {node["id"]: self.variable(0, None, None) for node in network["nodes"]}
        for line in map(now, network["lines"]):
            flow = self.variable(0, -line["limit"], line["limit"])
            injected[period, line["from"]][flow], injected[period, line["to"]][flow] = -1, 1
            if "reactance" in line:
                law = {flow: line["reactance"], angle[line["from"]]: -1, angle[line["to"]]: 1}
                self.exactly.append((law, 0))
        self.exactly += ((injected[period, node], 0) for node in angle)

    def welfare(self, on, relaxed):
        bounds = list(self.bounds)
        for is_on, (at, least) in zip(on, self.switches.items(), strict=True):
            bounds[at] = (0 if relaxed else least * is_on, is_on)
        parts = []
        for rows in (self.at_most, self.exactly):
            matrix = np.zeros((len(rows), len(bounds)))
            for row, (terms, _) in enumerate(rows):
                matrix[row, list(terms)] = list(terms.values())
            parts += [matrix, [figure for _, figure in rows]]
        found = linprog(-np.array(self.value), *parts, bounds=bounds)
        return -found.fun if found.status == 0 else -np.inf


def best_welfare(day, no_loss):
    program = Program(day)
    selections = product((0, 1), repeat=len(program.switches))
    for welfare, on in sorted(
        ((program.welfare(on, False), on) for on in selections), reverse=True
    ):
        if not no_loss or program.welfare(on, True) <= welfare + 1e-6:
            return welfare
    raise AssertionError("leaving every order out is always valid")
