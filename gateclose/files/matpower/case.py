"""A MATPOWER file as a real-time auction: its loads, shunts and generators become orders.

Each generator is forced to the output nearest zero that it allows, and bids its marginal cost to
move from there. So MATPOWER's cost is `fixed_cost` less the welfare of the priced orders.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil, floor, fsum

from gateclose.files.matpower import network as columns
from gateclose.files.matpower.costs import (
    COST,
    FREE,
    Curve,
    cost_at,
    cost_curve,
    steps,
    with_reactive,
)
from gateclose.files.matpower.matrices import Matrices, Row
from gateclose.files.matpower.network import (
    Buses,
    Fields,
    Rating,
    Reading,
    matpower_network,
    node_id,
)
from schemas import Auction, InputError
from schemas.case import NetworkModel
from schemas.orders import OPERATOR

GEN_BUS, QMAX, QMIN, GEN_STATUS, PMAX, PMIN, PC1, PC2 = 0, 3, 4, 7, 8, 9, 10, 11
UNLIMITED_MW = 1e6
"""What stands for `Inf`, or any larger bound, on an output."""


@dataclass(frozen=True)
class Unit:
    """Anything that injects between two bounds at a cost. A load's bounds are equal."""

    name: str
    participant: str
    bus: float
    low_mw: float
    high_mw: float
    curve: Curve
    product: str = "energy"
    mvar_per_mw: float = 0.0

    @property
    def forced_mw(self) -> float:
        return min(max(0.0, self.low_mw), self.high_mw)


def matpower_case(file: Matrices, name: str, model: NetworkModel, rating: Rating | None) -> Fields:
    """The fields of a `Case`."""
    buses = Buses(file)
    network = matpower_network(file, Reading([model], rating), buses)
    # MATPOWER's DC model counts the losses of DC lines, though of no branch.
    lossy_links = model == "dc" and any("loss_share" in line for line in network["lines"])
    generators = list(_generators(file, buses, model))
    units = [*generators, *_loads(buses, model), *_converters(buses, model)]
    orders = [order for unit in units for order in _orders(unit)]
    prices = [order[field] for order in orders for field in order.keys() & {"price", "price_end"}]
    defaults = Auction.model_fields
    return {
        "format": 1,
        "network": network,
        "auction": {
            "id": name,
            "design": "jetra",
            "stage": "real_time",
            "model": "losses" if lossy_links else model,
            "price_floor": floor(min([defaults["price_floor"].default, *prices])),
            "price_cap": ceil(max([defaults["price_cap"].default, *prices])),
        },
        "orders": orders,
        "fixed_cost": fsum(cost_at(unit.curve, unit.forced_mw) for unit in generators),
    }


def _generators(file: Matrices, buses: Buses, model: NetworkModel) -> Iterator[Unit]:
    count = len(file.rows("gen", PMIN + 1))
    costs = file.rows("gencost", COST)
    if len(costs) not in (count, 2 * count):
        cause = f"mpc.gencost has {len(costs)} rows for the {count} of mpc.gen"
        raise InputError("invalid_matpower", f"{file.name}: {cause}")
    for number, gen in buses.in_service("gen", PMIN + 1, GEN_STATUS, ends=1):
        name, bus = f"gen-{number}", gen[GEN_BUS]
        if gen[PMIN] > gen[PMAX]:
            raise file.refuse("gen", number, "PMIN is above PMAX")
        real = Unit(name, name, bus, *_bounded(gen[PMIN], gen[PMAX]), _curve(file, costs, number))
        if model != "ac":
            yield real
            continue
        if gen[QMIN] > gen[QMAX]:
            raise file.refuse("gen", number, "QMIN is above QMAX")
        if len(gen) > PC2 and gen[PC1] != gen[PC2]:
            cause = "a capability curve (PC1, PC2) cannot be represented"
            raise file.refuse("gen", number, cause, "matpower_extension")
        curve = _curve(file, costs, count + number) if len(costs) > count else FREE
        low_mvar, high_mvar = _bounded(gen[QMIN], gen[QMAX])
        if gen[PMIN] < 0 == gen[PMAX] and (low_mvar == 0) != (high_mvar == 0):
            # A dispatchable load keeps the power factor that it has at its full size.
            ratio = (low_mvar + high_mvar) / real.low_mw
            yield replace(real, curve=with_reactive(real.curve, curve, ratio), mvar_per_mw=ratio)
        else:
            yield from (real, Unit(f"{name}-q", name, bus, low_mvar, high_mvar, curve, "reactive"))


def _curve(file: Matrices, costs: list[Row], number: int) -> Curve:
    try:
        return cost_curve(costs[number - 1])
    except InputError:
        raise
    except ValueError as error:
        raise file.refuse("gencost", number, str(error), "matpower_cost") from None


def _bounded(low: float, high: float) -> tuple[float, float]:
    return (
        min(max(low, -UNLIMITED_MW), UNLIMITED_MW),
        min(max(high, -UNLIMITED_MW), UNLIMITED_MW),
    )


def _loads(buses: Buses, model: NetworkModel) -> Iterator[Unit]:
    for number, bus in buses.live.items():
        name = f"load-{node_id(number)}"
        if drawn := bus[columns.PD]:
            yield Unit(name, name, number, -drawn, -drawn, FREE)
        if model == "ac" and (drawn := bus[columns.QD]):
            yield Unit(f"{name}-q", name, number, -drawn, -drawn, FREE, "reactive")
        if model != "ac" and (drawn := bus[columns.GS]):
            yield Unit(f"shunt-{node_id(number)}", OPERATOR, number, -drawn, -drawn, FREE)


def _converters(buses: Buses, model: NetworkModel) -> Iterator[Unit]:
    """A DC line's constant loss and its terminals' reactive power are the operator's."""
    for number, link in buses.dc_lines():
        start, end = link[columns.F_BUS], link[columns.T_BUS]
        if lost := link[columns.LOSS0]:
            yield Unit(f"DC{number}-loss", OPERATOR, end, -lost, -lost, FREE)
        if model == "ac":
            at_start = _bounded(link[columns.QMINF], link[columns.QMAXF])
            at_end = _bounded(link[columns.QMINT], link[columns.QMAXT])
            yield Unit(f"DC{number}-from-q", OPERATOR, start, *at_start, FREE, "reactive")
            yield Unit(f"DC{number}-to-q", OPERATOR, end, *at_end, FREE, "reactive")


def _orders(unit: Unit) -> Iterator[Fields]:
    common: Fields = {
        "participant": unit.participant,
        "node": node_id(unit.bus),
        "type": unit.product,
    }
    if unit.mvar_per_mw:
        common["mvar_per_mw"] = unit.mvar_per_mw
    forced = unit.forced_mw
    if forced:
        name = unit.name if unit.low_mw == unit.high_mw else f"{unit.name}-min"
        side = "sell" if forced > 0 else "buy"
        yield {"id": name, "side": side, "quantity": abs(forced), **common}
    for side, bound, suffix in (("sell", unit.high_mw, ""), ("buy", unit.low_mw, "-buy")):
        pieces = steps(unit.curve, forced, bound) if bound != forced else []
        for step, (quantity, first, last) in enumerate(pieces, 1):
            name = unit.name + suffix + (f"-{step}" if len(pieces) > 1 else "")
            order = {"id": name, "side": side, "quantity": quantity, "price": first, **common}
            yield order if first == last else order | {"price_end": last}
