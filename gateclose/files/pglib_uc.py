"""A day of the PGLib-UC library as a case: its units, renewables, demand and spinning reserve."""

from itertools import pairwise
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from gateclose.files.problems import validated
from schemas import InputError
from schemas.base import Number
from schemas.orders import DAY_PERIODS_MAX

NODE, DEMAND, REQUIREMENT = "system", "demand", "spinning"
GAP = 1e-3
"""The library's usual one."""


_Size = Annotated[Number, Field(ge=0)]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class _Point(_Part):
    mw: _Size
    cost: Number


class _Startup(_Part):
    lag: _Size
    cost: Number


class _Thermal(_Part):
    must_run: bool
    power_output_minimum: _Size
    power_output_maximum: _Size
    ramp_up_limit: _Size
    ramp_down_limit: _Size
    ramp_startup_limit: _Size
    ramp_shutdown_limit: _Size
    time_up_minimum: _Size
    time_down_minimum: _Size
    power_output_t0: _Size
    unit_on_t0: bool
    time_up_t0: _Size
    time_down_t0: _Size
    startup: list[_Startup]
    piecewise_production: Annotated[list[_Point], Field(min_length=1)]


class _Renewable(_Part):
    power_output_minimum: list[_Size]
    power_output_maximum: list[_Size]


class _Day(_Part):
    time_periods: Annotated[int, Field(ge=1, le=DAY_PERIODS_MAX)]
    demand: list[_Size]
    reserves: list[_Size]
    thermal_generators: dict[str, _Thermal]
    renewable_generators: dict[str, _Renewable] = {}


def is_pglib_uc(document: dict[str, Any]) -> bool:
    return "thermal_generators" in document


def pglib_uc_case(document: dict[str, Any], name: str, file: str) -> dict[str, Any]:
    day = validated(_Day, document, file, "invalid_case")
    periods = [str(at) for at in range(1, day.time_periods + 1)]

    def by_period(values: list[float], place: str) -> dict[str, float]:
        if len(values) != len(periods):
            cause = f"{place} has {len(values)} figures, and time_periods is {len(periods)}"
            raise InputError("invalid_case", f"{file}: {cause}")
        return dict(zip(periods, values, strict=True))

    units = [_unit(key, unit, file) for key, unit in day.thermal_generators.items()]
    renewables = [
        _own(key)
        | {
            "side": "sell",
            "must_run": True,
            "minimum": by_period(plant.power_output_minimum, f"{key}'s power_output_minimum"),
            "steps": [
                {"period": period, "price": 0.0, "quantity": mw}
                for period, mw in by_period(
                    plant.power_output_maximum, f"{key}'s power_output_maximum"
                ).items()
            ],
        }
        for key, plant in day.renewable_generators.items()
    ]
    prices = [step["price"] for unit in units for step in unit["costs"]]
    auction = {"id": name, "design": "jetra", "stage": "day_ahead", "periods": periods, "gap": GAP}
    reserves_mw = by_period(day.reserves, "reserves")
    return {
        "format": 1,
        "auction": auction
        | {"price_floor": min([0.0, *prices]), "price_cap": max([3000.0, *prices])},
        "network": {"nodes": [{"id": NODE}]},
        "orders": [
            _own(DEMAND)
            | {"id": f"{DEMAND}-{period}", "side": "buy", "period": period, "quantity": mw}
            for period, mw in by_period(day.demand, "demand").items()
        ],
        "units": units,
        "complex_orders": renewables,
        "reserve_requirements": [
            {"id": REQUIREMENT, "product": "spinning", "quantity": reserves_mw}
        ],
    }


def _own(name: str) -> dict[str, Any]:
    return {"id": name, "participant": name, "node": NODE}


def _unit(name: str, unit: _Thermal, file: str) -> dict[str, Any]:
    """The first slope is carried down to zero, and the no-load cost is what that leaves."""
    points, costs = unit.piecewise_production, []
    ends_mw = points[0].mw - unit.power_output_minimum, points[-1].mw - unit.power_output_maximum
    if unit.power_output_minimum > unit.power_output_maximum:
        cause = "its power_output_minimum is above its power_output_maximum"
        raise InputError("minimum_above_maximum", f"{file}: unit {name!r}: {cause}")
    if max(map(abs, ends_mw)) > 1e-6 or any(b.mw <= a.mw for a, b in pairwise(points)):
        cause = "its piecewise_production must rise in mw from its minimum output to its maximum"
        raise InputError("invalid_case", f"{file}: unit {name!r}: {cause}")
    for low, high in pairwise(points):
        costs.append({"up_to": high.mw, "price": (high.cost - low.cost) / (high.mw - low.mw)})
    costs = costs or [{"price": 0.0}]
    costs[-1]["up_to"] = unit.power_output_maximum
    on = unit.unit_on_t0
    if unit.time_down_t0 if on else unit.time_up_t0:
        cause = f"it starts {'on, but has a time_down_t0' if on else 'off, but has a time_up_t0'}"
        raise InputError("invalid_initial_state", f"{file}: unit {name!r}: {cause}")
    return _own(name) | {
        "minimum_output": unit.power_output_minimum,
        "maximum_output": unit.power_output_maximum,
        "hours_up": unit.time_up_minimum,
        "hours_down": unit.time_down_minimum,
        "ramp_up": unit.ramp_up_limit,
        "ramp_down": unit.ramp_down_limit,
        "start_limit": unit.ramp_startup_limit,
        "stop_limit": unit.ramp_shutdown_limit,
        "costs": costs,
        "no_load_cost": points[0].cost - costs[0]["price"] * unit.power_output_minimum,
        "start_costs": [{"hours_off": each.lag, "cost": each.cost} for each in unit.startup],
        "pglib_uc_starts": True,
        "reserve": {"spinning": {}},
        "must_run": unit.must_run,
        "initial": {
            "on": on,
            "output": unit.power_output_t0,
            "hours": unit.time_up_t0 if on else unit.time_down_t0,
        },
    }
