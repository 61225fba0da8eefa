"""A day with units and reserves as one linear program for each commitment, from the rules alone."""

from collections import defaultdict
from functools import partial
from itertools import product
from math import inf

from schemas.reserves import PRODUCTS
from tests.clearing.day.days import Program


def fixed_cost(unit, on, hours):
    """Of its starts and its hours on, or None if its terms forbid this commitment."""
    state = unit["initial"]
    was_on, since, cost = state["on"], state.get("hours", inf), 0
    stop_mw = min(
        unit.get("stop_limit", inf), unit["minimum_output"] + unit.get("ramp_down", inf) * hours
    )
    if (unit.get("must_run") and not all(on)) or (state["output"] > stop_mw and not on[0]):
        return None
    for is_on in on:
        if is_on != was_on:
            if since < unit.get("hours_up" if was_on else "hours_down", 0):
                return None
            listed = unit["start_costs"] * is_on
            due = listed[:1] + [each for each in listed if each["hours_off"] <= since]
            cost += max((each["cost"] for each in due), default=0)
            was_on, since = is_on, 0
        since += hours
        cost += unit["no_load_cost"] * hours * is_on
    return cost


def in_period(mw, period):
    return mw.get(period, 0) if isinstance(mw, dict) else mw


class Committed(Program):
    """`taken` is MW that a node withdraws, or a requirement adds, by period and its name."""

    def __init__(self, day, commitment, taken=()):
        self.day, self.commitment, self.taken = day, commitment, defaultdict(float, taken)
        self.periods, self.hours = day["auction"]["periods"], day["auction"]["minutes"] / 60
        self.held = None
        super().__init__(day)

    def add_network(self, network, period, injected):
        if self.held is None:
            self.held = defaultdict(list)
            self.add_offers()
            for unit, on in zip(self.day["units"], self.commitment, strict=True):
                self.add_unit(unit, on, injected)
        for node in (each["id"] for each in network["nodes"]):
            mw = self.taken[period, node]
            injected[period, node][self.variable(0, mw, mw)] = -1
        for each in self.day["reserve_requirements"]:
            self.add_requirement(each, network, period, injected)
        super().add_network(network, period, injected)

    def hold(self, period, node, kind, price, most):
        at = self.variable(-price * self.hours, 0, most)
        self.held[period].append((at, node, kind))
        return at

    def add_offers(self):
        """The program's first variables are the orders, and its last so far the store's."""
        first, backed = len(self.value) - 2 * len(self.periods), defaultdict(dict)
        for offer, period in product(self.day["reserve_offers"], self.periods):
            terms = offer["node"], offer["product"], offer["price"], offer["profile"][period]
            backed[offer.get("resource"), period][self.hold(period, *terms)] = 1
        for (at, order), period in product(enumerate(self.day["orders"]), self.periods):
            if reserve := backed[order["id"], period]:
                own, sells = order["period"] == period, order["side"] == "sell"
                room = order["quantity"] * (own and sells)
                self.at_most.append((reserve | {at: own * (1 if sells else -1)}, room))
        for store in self.day["storage"]:
            emptied = {}
            for t, period in enumerate(self.periods):
                charge, discharge = first + 2 * t, first + 2 * t + 1
                emptied = emptied | {charge: -store["efficiency"], discharge: 1}
                reserve = backed[store["id"], period]
                self.at_most.append(
                    (reserve | {charge: -1, discharge: 1}, store["discharge_limit"])
                )
                self.at_most.append((reserve | emptied, store["initial"] / self.hours))

    def add_unit(self, unit, on, injected):
        """Output counts from zero here, so an idle unit ramps as if it stood at its minimum."""
        least, state = unit["minimum_output"], unit["initial"]
        self.variable(-fixed_cost(unit, on, self.hours), 1, 1)
        up, down = (unit.get(key, 1e4) * self.hours for key in ("ramp_up", "ramp_down"))
        before = [self.variable(0, *[state["output"] if state["on"] else least] * 2)]
        for t, period in enumerate(self.periods):
            output, reserve = [self.variable(0, least, least)], []
            if on[t]:
                ends = [0, *(step["up_to"] for step in unit["costs"])]
                output = [
                    self.variable(-step["price"] * self.hours, 0, step["up_to"] - start)
                    for start, step in zip(ends, unit["costs"], strict=False)
                ]
                injected[period, unit["node"]].update(dict.fromkeys(output, 1))
                hold = partial(self.hold, period, unit["node"])
                reserve = [
                    hold(k, v["price"], v.get("quantity")) for k, v in unit["reserve"].items()
                ]
                most = [unit["maximum_output"]]
                most += [unit.get("start_limit", inf)] * (not [state["on"], *on][t])
                most += [unit.get("stop_limit", inf)] * (not [*on, True][t + 1])
                self.at_most.append((dict.fromkeys(output + reserve, 1), min(most)))
                self.at_most.append((dict.fromkeys(output, -1), -least))
            self.at_most.append(
                (dict.fromkeys(output + reserve, 1) | dict.fromkeys(before, -1), up)
            )
            self.at_most.append((dict.fromkeys(before, 1) | dict.fromkeys(output, -1), down))
            before = output

    def add_requirement(self, need, network, period, injected):
        zone = need.get("nodes") or [node["id"] for node in network["nodes"]]
        counted = PRODUCTS[: PRODUCTS.index(need["product"]) + 1]
        inside, outside = (
            {
                at: -1
                for at, node, kind in self.held[period]
                if kind in counted and (node in zone) == way
            }
            for way in (True, False)
        )
        imported = self.variable(0, 0, None)
        price = need.get("shortage_price")
        short = self.variable(-(price or 0) * self.hours, 0, 0 if price is None else None)
        mw = in_period(need["quantity"], period) + self.taken[period, need["id"]]
        self.at_most += [(inside | {imported: -1, short: -1}, -mw), (outside | {imported: 1}, 0)]
        limit = sum(
            (line | line.get("by_period", {}).get(period, {}))["limit"]
            for line in network["lines"]
            if (line["from"] in zone) != (line["to"] in zone)
        )
        imports = {at: -mw for node in zone for at, mw in injected[period, node].items()}
        self.at_most.append((imports | {imported: 1}, limit))


def best_welfare(day):
    hours, count = day["auction"]["minutes"] / 60, len(day["auction"]["periods"])
    allowed = (
        [on for on in product((0, 1), repeat=count) if fixed_cost(unit, on, hours) is not None]
        for unit in day["units"]
    )
    programs = (Committed(day, commitment) for commitment in product(*allowed))
    return max(
        program.welfare(on, False)
        for program in programs
        for on in product((0, 1), repeat=len(program.switches))
    )
