"""Generators that the auction starts and stops."""

from typing import Annotated

from pydantic import Field

from schemas.base import Megawatts, Model, Name, Number, Price
from schemas.orders import DAY_PERIODS_MAX, Priority
from schemas.reserves import ReserveProduct

CURVE_STEPS_MAX = 100

Hours = Annotated[Number, Field(ge=0)]


class CostStep(Model):
    """The price of each MWh from the last step's end, or from zero, up to this output."""

    up_to: Megawatts
    price: Price


class StartCost(Model):
    """What a start costs after at least this long off. The first holds for shorter times too."""

    hours_off: Hours = 0.0
    cost: Annotated[Number, Field(ge=0)]


class UnitReserve(Model):
    """A unit's offer of one reserve product, in every period in which it is on."""

    price: Annotated[Price, Field(ge=0)] = Field(0.0, description="For each MW, by the hour")
    quantity: Megawatts | None = Field(None, description="Absent: all that it has room for")


class UnitState(Model):
    """Where a unit stands just before the first period."""

    on: bool = False
    output: Megawatts = 0.0
    hours: Hours | None = Field(None, description="How long it has been so. Absent: for ever")


class UnitTerms(Model):
    """A unit's physical terms, which do not change from day to day."""

    id: Name
    node: Name
    minimum_output: Megawatts = 0.0
    maximum_output: Megawatts
    hours_up: Hours = Field(0.0, description="The least time on after a start")
    hours_down: Hours = Field(0.0, description="The least time off after a stop")
    ramp_up: Megawatts | None = Field(
        None, description="MW by the hour, of its output above the minimum, reserve included"
    )
    ramp_down: Megawatts | None = None
    start_limit: Megawatts | None = Field(
        None, description="The most output plus reserve in its first period on"
    )
    stop_limit: Megawatts | None = Field(None, description="The same in its last period on")


class UnitCosts(Model):
    """What a unit's owner asks for running it in one auction."""

    participant: Name
    costs: Annotated[tuple[CostStep, ...], Field(max_length=CURVE_STEPS_MAX)] = Field(
        description="Rising in output and in price, to at least `maximum_output`"
    )
    no_load_cost: Number = Field(0.0, description="Money for each hour on")
    start_costs: Annotated[tuple[StartCost, ...], Field(max_length=CURVE_STEPS_MAX)] = ()
    reserve: dict[ReserveProduct, UnitReserve] = {}


class UnitOffer(UnitCosts):
    """The costs of a registered unit. The running market adds its terms and its state."""

    id: Name


class Unit(UnitCosts, UnitTerms):
    """A unit with its costs for one auction."""

    must_run: bool = False
    initial: UnitState = Field(
        UnitState(), description="Absent: off for ever, or in a sequence its last dispatch"
    )
    commitment: Annotated[tuple[Name, ...], Field(max_length=DAY_PERIODS_MAX)] | None = Field(
        None,
        description="The periods in which it is on, where that is already decided. It overrides "
        "`must_run`, the least times, and the limits on a stop before the first "
        "period",
    )
    final_limit: Megawatts | None = Field(
        None, description="The most output in the last period, as when it is to stop soon after"
    )
    pglib_uc_starts: bool = Field(
        False,
        description="As in PGLib-UC, a unit that begins off pays for a restart as if it had "
        "never run, until the day has reached the next `hours_off`",
    )
    priority: Priority | None = Field(
        None, description="Lower goes first among equal prices. Absent: last"
    )
