"""Seeded random cases of every kind, made to hit ties, zeros, islands and extreme sizes."""

import random

from schemas import Case

RIGHTS = ("obligation", "option", "flowgate")


class Market:
    """One random network, and books on it. Coarse prices and quantities make ties common."""

    def __init__(self, seed, *, meshed=None, lossy=False, ac=False):
        self.dice = dice = random.Random(seed)
        self.mw = 1 if ac else dice.choice([1, 1, 1, 1, 1, 1, 0.001, 1000])
        self.money = 1 if ac else dice.choice([1, 1, 1, 1, 1, 1, 0.01, 100])
        self.fine = dice.random() < 0.3
        self.floor = dice.choice([0, 0, -50]) * self.money
        self.nodes = [f"n{at}" for at in range(dice.randint(1, 7))]
        dice.shuffle(self.nodes)
        self.free_share = 0 if meshed else dice.choice([0, 0, 1, 1, 0.3])
        self.lossy, self.ac = lossy, ac
        self.pairs = [
            (node, dice.choice(self.nodes[:at]))
            for at, node in enumerate(self.nodes)
            if at and (meshed or self.chance(0.9))
        ]
        if len(self.nodes) > 1:
            self.pairs += [dice.sample(self.nodes, 2) for _ in range(dice.randint(0, 4))]
        self.network = self._network()
        self.count = 0

    def chance(self, share):
        return self.dice.random() < share

    def quantity(self, most=10):
        size = round(self.dice.uniform(0, most), 2) if self.fine else self.dice.randint(0, most)
        return round(10 * size * self.mw, 6)

    def price(self, least=None, most=10):
        least = self.floor / self.money / 10 if least is None else least
        size = self.dice.uniform(least, most)
        return round(10 * round(size, 3 if self.fine else 0) * self.money, 6)

    def _line(self, at, start, end):
        line = {"id": f"l{at}", "from": start, "to": end}
        if self.chance(0.8):
            line["limit"] = self.quantity(8) + 30 * self.ac
        if self.chance(0.25):
            line["reverse_limit"] = self.quantity(5) + 30 * self.ac
        if self.lossy and self.chance(0.8):
            line["loss"] = self.dice.choice([1e-4, 5e-4, 2e-3]) / self.mw
        if self.chance(self.free_share):
            return line
        line["reactance"] = self.dice.choice([0.1, 0.1, 0.2, 0.05, 0.137])
        if self.chance(0.15):
            line["tap"] = self.dice.choice([0.95, 1.05])
        if self.mw == 1 and self.chance(0.08):
            line |= self.dice.choice([{"phase_shift": 0.3}, {"phase_shift_range": (-1, 2)}])
        if self.ac:
            line |= {"resistance": self.dice.choice([0.01, 0.03]), "charging": 0.02}
            if self.chance(0.3):
                line["angle_range"] = (-2, 2)
        return line

    def _network(self):
        dice = self.dice
        lines = [self._line(at, *pair) for at, pair in enumerate(self.pairs)]
        names = [line["id"] for line in lines]
        network = {
            "nodes": [
                {"id": name, "external": self.chance(0.15), "reference": self.chance(0.2)}
                for name in self.nodes
            ],
            "lines": lines,
            "constraints": [
                {
                    "id": f"c{at}",
                    "limit": self.quantity(6),
                    "nodes": self._some(self.nodes, [1, -1, 0.5]),
                    "lines": self._some(names, [1, -1, 0.3]),
                }
                for at in range(dice.choice([0, 0, 0, 1, 2]))
            ],
        }
        if lines and not self.ac and self.chance(0.3):
            outages = [
                {"id": f"k{at}", "lines": dice.sample(names, min(len(names), at + 1))}
                for at in range(2)
            ]
            network["contingencies"] = dice.choice(["every_line", outages])
        return network

    def _some(self, names, weights):
        chosen = self.dice.sample(names, min(len(names), self.dice.randint(0, 2)))
        return {name: self.dice.choice(weights) for name in chosen}

    def derated(self):
        lines = [
            line | {"limit": round(line["limit"] * self.dice.choice([0.5, 1, 1.5]), 6)}
            if "limit" in line
            else line
            for line in self.network["lines"]
        ]
        return self.network | {"lines": lines}

    def _place(self, kind):
        dice, network = self.dice, self.network
        if kind in ("energy", "reactive"):
            return {"node": dice.choice(self.nodes)}
        if kind == "flowgate":
            parts = [
                {"element": line["id"], "direction": dice.choice(["forward", "reverse"])}
                for line in network["lines"]
                if "limit" in line
            ] + [{"element": each["id"]} for each in network["constraints"]]
            if len(parts) > 1 and self.chance(0.3):
                return {"portfolio": [part | {"weight": 0.5} for part in dice.sample(parts, 2)]}
            place = dice.choice(parts) if parts else None
            if place and "direction" in place and network.get("contingencies") and self.chance(0.1):
                every = network["contingencies"] == "every_line"
                return place | {
                    "contingency": dice.choice(network["lines"])["id"] if every else "k0"
                }
            return place
        if not self.pairs:
            return None
        source, sink = dice.sample(list(dice.choice(self.pairs)), 2)
        if not self.free_share and self.chance(0.2):
            sink = {sink: 0.75, dice.choice(self.nodes): 0.25} if len(self.nodes) > 2 else sink
            if isinstance(sink, dict) and len(sink) == 1:
                sink = next(iter(sink))
        if kind == "obligation" and self.chance(0.1):
            source = {source: 1.1}
        return {"source": source, "sink": sink}

    def orders(self, kinds=("energy",), *, sloped=0.0, minimum=0.0, firm=0.04, most=16):
        dice, orders = self.dice, []
        for _ in range(dice.randint(0, most)):
            kind = dice.choice(kinds)
            if not (place := self._place(kind)):
                continue
            self.count += 1
            side = "buy" if kind == "option" else dice.choice(["buy", "sell"])
            order = place | {
                "id": f"o{dice.randint(0, 99)}-{self.count}",
                "participant": f"p{dice.randint(0, 3)}",
                "type": kind,
                "side": side,
                "quantity": self.quantity(),
            }
            if kind in RIGHTS or not self.chance(firm):
                order["price"] = self.price(-2 if kind in ("obligation", "bilateral") else None)
                if self.chance(sloped):
                    end = order["price"] + self.price(0, 3) * (1 if side == "sell" else -1)
                    order["price_end"] = max(end, min(self.floor, order["price"]))
            if self.chance(minimum):
                order["min_quantity"] = order["quantity"] * dice.choice([0.5, 1])
            if self.chance(0.4):
                order["priority"] = dice.randint(1, 3)
            orders.append(order)
        return orders

    def auction(self, design, name="a", **terms):
        bounds = {"price_floor": self.floor, "price_cap": 200 * self.money}
        return {"id": name, "design": design, "minutes": 60, **bounds, **terms}

    def case(self, **parts):
        return Case.model_validate({"format": 1, "network": self.network, **parts})

    def single(self, design, orders, **terms):
        terms["minutes"] = self.dice.choice([15, 30, 60])
        return self.case(auction=self.auction(design, **terms), orders=orders)


def standard(seed):
    market = Market(seed)
    return market.single("standard", market.orders(most=24))


def sloped(seed):
    market = Market(seed)
    return market.single("standard", market.orders(sloped=0.5))


def _uniform_bids(market):
    orders = market.orders(most=24)
    for order in orders:
        if order["side"] == "buy" and market.chance(0.2):
            order |= market.dice.choice([{"pricing": "zonal"}, {"virtual": True}])
        elif order["side"] == "buy" and "price" in order and market.chance(0.3):
            order["price"] = market.dice.choice([150, 200]) * market.money
    return orders


def uppo(seed):
    market = Market(seed)
    recovery = market.dice.choice(["generation", "generation_and_rent"])
    return market.single("uppo", _uniform_bids(market), cost_recovery=recovery)


def scarce(seed):
    market = Market(seed)
    orders = _uniform_bids(market)
    for order in orders:
        if order["side"] == "sell":
            order["quantity"] = round(order["quantity"] / 2, 6)
        elif "price" in order and market.chance(0.6):
            order["price"] = market.price(5, 20)
    recovery = market.dice.choice(["generation", "generation_and_rent", "generation_and_rent"])
    return market.single("uppo", orders, cost_recovery=recovery)


def _products(market):
    linear = not (market.free_share or market.lossy or market.ac)
    return ("energy", "energy", "bilateral", "obligation", "flowgate") + ("option",) * linear


def rights(seed):
    market = Market(seed)
    orders = market.orders(_products(market), sloped=market.dice.choice([0, 0, 0.3]))
    return market.single("jetra", orders)


def blocks(seed):
    market = Market(seed)
    kinds = market.dice.choice([("energy",), _products(market)])
    return market.single("jetra", market.orders(kinds, minimum=0.4))


def losses(seed):
    market = Market(seed, lossy=True)
    kinds = market.dice.choice([("energy",), _products(market)])
    return market.single("jetra", market.orders(kinds, sloped=0.2), model="losses")


def ac(seed):
    market = Market(seed, meshed=True, ac=True)
    orders = market.orders(_products(market), firm=0)
    for node in market.nodes:
        for kind, side, price in (
            ("energy", "sell", 90),
            ("reactive", "sell", 1),
            ("reactive", "buy", 0),
        ):
            terms = {"type": kind, "side": side, "price": price, "quantity": 40, "node": node}
            orders.append({"id": f"{kind}-{side}-{node}", "participant": "grid", **terms})
    return market.single("jetra", orders, model="ac")


def charges(seed):
    market = Market(seed)
    announced = {"charges": {node: market.price(-2, 2) for node in market.nodes}}
    orders = market.orders(("energy",) * 5 + ("bilateral",), sloped=market.dice.choice([0, 0.5]))
    return market.single("charges", orders, announced=announced)


def _with_resales(market, orders, earlier):
    """Add orders for products that the same participant has bid for before."""
    for old in market.dice.sample(earlier, min(len(earlier), 3)):
        market.count += 1
        side = market.dice.choice(["buy", "sell"])
        plain = {key: value for key, value in old.items() if key != "price_end"}
        if old["type"] == "option" and side == "sell":
            plain["quantity"] = market.mw * market.dice.choice([0, 1])
        orders.append(plain | {"id": f"again{market.count}", "side": side, "price": market.price()})
    return orders


def sequence(seed):
    market = Market(seed, lossy=seed % 8 == 7)
    dice, stages, earlier = market.dice, [], []
    periods = [] if market.lossy else dice.choice([[], ["h1", "h2", "h3"]])
    for at in range(dice.randint(1, 3)):
        orders = _with_resales(market, market.orders(_products(market), firm=0, most=8), earlier)
        earlier += orders
        sold = dice.sample(periods, dice.randint(1, 3)) if periods else []
        stages.append(
            {"auction": market.auction("jetra", f"f{at}", periods=sold), "orders": orders}
        )
    for period in [[name] for name in periods[:2]] or [[]]:
        if design := dice.choice(["jetra", None] + ["standard", "uppo"] * (not market.lossy)):
            terms = market.auction(design, f"d{period}", stage="day_ahead", periods=period)
            orders = _uniform_bids(market) if design == "uppo" else market.orders(firm=0.01)
            stages.append({"auction": terms, "orders": orders})
        terms = market.auction("jetra", f"r{period}", stage="real_time", periods=period)
        stages.append({"auction": terms, "orders": market.orders(minimum=0.05, firm=0.01)})
    for stage in stages:
        if market.chance(0.3):
            stage["network"] = market.derated()
    rules = {
        "holdings": dice.choice(["carry", "rebid", "liquidate"]),
        "shortfall": dice.choice(["prorate", "operator"]),
        "owners": dice.choice([{}, {"p0": 1, "owner": 2.1}]),
    }
    return market.case(stages=stages, rules=rules)


KINDS = {
    make.__name__: make
    for make in (standard, sloped, uppo, scarce, rights, blocks, losses, ac, charges, sequence)
}
