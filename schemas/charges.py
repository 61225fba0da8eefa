"""Capacity charges: what the operator announces, what it then observes, and how it learns."""

from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from schemas.base import Model, Money, Name, Number, Price
from schemas.orders import Limit

WINDOW_MAX = 200

Rule = Literal["gradient", "everett", "secant"]


class ChargeRules(Model):
    """How a market's charges follow from its past periods."""

    rule: Rule = "secant"
    window: Annotated[int, Field(strict=True, ge=1, le=WINDOW_MAX)] = Field(
        12, description="How many of the latest cleared periods the rule may see"
    )
    step: Annotated[Number, Field(gt=0)] = Field(
        1.0, description="Per MWh: the long step of `gradient` and `everett`. The short is a tenth"
    )
    alpha: Annotated[Number, Field(gt=0, le=1)] = Field(
        0.7, description="The share of an overloaded limit at which `everett` aims"
    )
    charge_max: Annotated[Price, Field(gt=0)] = Field(
        10_000.0, description="Per MWh. Estimates shrink together until no charge is larger"
    )


class Estimate(Limit):
    """The operator's estimate of one limit's shadow price."""

    shadow_price: Annotated[Number, Field(gt=0)]


class Announcement(Model):
    """The charges of one auction, fixed before any order is taken."""

    charges: dict[Name, Price] = Field(
        {}, description="Per MWh, by node. Injection pays it, withdrawal earns it. Absent: zero"
    )
    estimates: tuple[Estimate, ...] = Field(
        (), description="What the charges were made from. Held flowgate rights collect these"
    )


class Observation(Model):
    """All that an update rule may see of a round: prices and nodal totals, never a bid.

    Quantities are those of the single-price market, before any counter-purchase.
    """

    estimates: tuple[Estimate, ...] = ()
    prices: dict[str, float] = Field(description="By node: the energy price less the charge")
    injections: dict[str, float] = Field(description="MW put in, by node. Absent: zero")
    withdrawals: dict[str, float] = Field(description="MW taken out, by node. Absent: zero")


class ChargesOutcome(Model):
    """How an auction cleared at one price under announced charges."""

    energy_price: float = Field(description="Of the island with most nodes: each has its own")
    charges: dict[str, float]
    observed: Observation
    counter_purchases: dict[str, float] = Field(
        {}, description="By order: MW added to its single-price award, or taken off if negative"
    )
    compensation: dict[str, Money] = Field(
        {}, description="By order: what the operator adds so that those MW trade at its own bid"
    )
    counter_purchase_cost: Money = Field(Decimal("0.00"), description="The sum of `compensation`")


class NodeAccount(Model):
    """One row of table 4.6: a node's energy orders. Surpluses and revenue are for one hour."""

    price: float
    supply: float = Field(description="MW")
    demand: float = Field(description="MW")
    supply_surplus: float
    demand_surplus: float
    grid_revenue: float = Field(description="The charges paid here, less those earned")


class Round(Model):
    """One announcement, and the market's answer to it."""

    energy_price: float
    charges: dict[str, float]
    shadow_prices: dict[str, float] = Field(description="Estimates, signed and summed by element")
    flows: dict[str, float]
    welfare: float
    overload: float = Field(description="The largest excess over a limit, as a share of it")


Stop = Literal["converged", "feasible", "settled", "round_limit"]


class ChargeReport(Model):
    """An auction as one energy price and nodal charges. Sums of money are for one hour."""

    format: Literal[1] = 1
    auction: str
    basis: Literal["unconstrained", "reference", "announced"]
    reference: str | None = None
    energy_price: float
    charges: dict[str, float]
    burdens: dict[str, float] = Field(
        description="By participant: what it pays beyond trading at the energy price"
    )
    nodes: dict[str, NodeAccount]
    path_surplus: float = Field(description="Of bilateral schedules, rights and reactive power")
    path_revenue: float = Field(description="What those pay the grid")
    loss_cost: float = Field(description="The energy that is sold but not bought, at its price")
    grid_revenue: float = Field(description="The burdens, less `loss_cost`")
    welfare: float
    flows: dict[str, float]
    shadow_prices: dict[str, float]
    counter_purchases: dict[str, float] | None = None
    counter_purchase_cost: Money | None = None

    rule: Rule | None = Field(None, description="This and the rest: after an iteration")
    rounds: tuple[Round, ...] | None = None
    stop: Stop | None = None
    optimal_welfare: float | None = Field(None, description="Under nodal prices, for comparison")
    optimal_shadow_prices: dict[str, float] | None = None

    def to_json(self) -> str:
        return self.model_dump_json(exclude_none=True)
