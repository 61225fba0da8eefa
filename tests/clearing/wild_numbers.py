"""A wild case in other numbers: with six decimals, or at scales far from tens of MW and euros."""

from schemas import Case

NUMBERS = ("round", "fine", "extreme")


def in_numbers(case, numbers, dice):
    fields = case.model_dump(exclude_unset=True)
    stages = fields.get("stages") or [fields]
    networks = [each["network"] for each in (fields, *stages) if each.get("network")]
    mw, price, reactance = _fine(dice) if numbers == "fine" else _extreme(dice)
    reactances = {}
    for network in {id(each): each for each in networks}.values():
        for element in (*network["lines"], *network.get("constraints", ())):
            for name in ("limit", "reverse_limit"):
                element |= {name: max(mw(element[name]), 0)} if name in element else {}
            if "reactance" in element:
                changed = reactance(element["reactance"])
                element["reactance"] = reactances.setdefault(element["id"], changed)
            if "loss" in element:
                element["loss"] /= mw.scale
    for stage in stages:
        terms = stage["auction"]
        for name in ("price_floor", "price_cap"):
            terms[name] = round(terms[name] * price.scale, 6)
        for order in stage["orders"]:
            _change_order(order, terms, mw, price)
    return Case.model_validate(fields)


def _change_order(order, terms, mw, price):
    share = order.get("min_quantity", 0) / (order["quantity"] or 1)
    order["quantity"] = max(mw(order["quantity"]), 0)
    if share:
        order["min_quantity"] = round(share * order["quantity"], 6)
    for name in ("price", "price_end"):
        if name in order:
            order[name] = price(order[name])
            if order.get("type", "energy") == "energy":
                order[name] = min(max(order[name], terms["price_floor"]), terms["price_cap"])
    if "price_end" in order:
        ends = sorted([order["price"], order["price_end"]], reverse=order["side"] == "buy")
        order["price"], order["price_end"] = ends


class _Change:
    """Scales a number, and by chance makes something else of it. Six decimals are kept."""

    def __init__(self, dice, scale, *chances):
        self.scale, self._dice, self._chances = scale, dice, chances

    def __call__(self, value):
        value *= self.scale
        for chance, change in self._chances:
            if self._dice.random() < chance:
                return round(change(value), 6)
        return round(value, 6)


def _fine(dice):
    """Numbers that miss a coincidence by millionths, among others with six random decimals."""
    near = dice.choice([0, 0.2, 0.6]), lambda value: value + dice.choice([-2, -1, 1, 1, 3]) * 1e-6
    random = dice.choice([0.1, 0.5, 1]), lambda value: value + dice.uniform(-5, 5)
    uneven = dice.choice([0, 1]), lambda value: value * dice.uniform(0.5, 1.5)
    return _Change(dice, 1, near, random), _Change(dice, 1, near, random), _Change(dice, 1, uneven)


def _extreme(dice):
    """From kilowatts to 600 GW and from a cent to a million, with a few odd ones out."""
    random = dice.choice([0, 0.5]), lambda value: value * dice.uniform(0.5, 1.5)
    odd_size = 0.1, lambda _: 10.0 ** dice.randint(-6, 6)
    odd_line = 0.3, lambda value: value * 10.0 ** dice.randint(-3, 1)
    return (
        _Change(dice, 10.0 ** dice.randint(-4, 4), odd_size, random),
        _Change(dice, 10.0 ** dice.randint(-3, 4), random),
        _Change(dice, 1, odd_line, random),
    )
