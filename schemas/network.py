"""The grid: nodes, lines, monitored constraints and contingencies."""

from collections.abc import Collection, Sequence
from math import inf
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, model_validator

from schemas.base import QUANTITY_MAX_MW, Megawatts, Model, Name, Number, require_unique

NODES_MAX = 200_000
LINES_MAX = 400_000

Positive = Annotated[Number, Field(gt=0)]
LineLimit = Annotated[float, Field(strict=True, ge=-QUANTITY_MAX_MW, le=QUANTITY_MAX_MW)]
"""MW. A negative limit forces a flow of at least that size the other way."""


class Node(Model):
    """A zone or a bus. Voltages and shunts count only under the `ac` model."""

    id: Name
    external: bool = Field(False, description="A foreign zone: its bids pay the zonal price")
    reference: bool = Field(False, description="Its price is the energy part of its island's")
    voltage_min: Positive = Field(0.9, description="Per unit")
    voltage_max: Positive = Field(1.1, description="Per unit")
    shunt_conductance: Number = Field(0.0, description="MW drawn at 1 per unit")
    shunt_susceptance: Number = Field(0.0, description="Mvar injected at 1 per unit")


class LineInPeriod(Model):
    """The limits of a line that differ in one period."""

    limit: LineLimit | None = None
    reverse_limit: LineLimit | None = None
    emergency_limit: Megawatts | None = None
    in_service: bool | None = Field(None, description="False takes the line out")


class Line(Model):
    """A line, a transformer or, without `reactance`, an exchange whose flow is freely chosen."""

    id: Name
    from_: Name = Field(alias="from")
    to: Name
    limit: LineLimit | None = Field(
        None,
        description="MW (MVA under `ac`). Absent: no limit. 0 closes the line. A negative limit "
        "forces that flow the other way; under `ac`, only on a line without reactance",
    )
    reverse_limit: LineLimit | None = Field(None, description="Absent: as `limit`")
    reactance: Number | None = Field(
        None, description="Per unit, never 0. Absent: freely chosen flow"
    )
    loss: Annotated[Number, Field(ge=0)] = Field(0.0, description="MW lost = loss x flow²")
    tap: Positive = Field(1.0, description="Off-nominal turns ratio at the `from` end")
    phase_shift: Number = Field(0.0, description="Degrees")
    phase_shift_range: tuple[Number, Number] | None = Field(
        None, description="Degrees. The auction sets the phase shift between these"
    )
    resistance: Number = Field(0.0, description="Per unit, under `ac`")
    charging: Number = Field(0.0, description="Total susceptance in per unit, under `ac`")
    angle_range: tuple[Number, Number] | None = Field(
        None, description="Degrees allowed between its ends, under `ac`"
    )
    emergency_limit: Megawatts | None = Field(
        None, description="MW either way after an outage. Absent: the limits, none below zero"
    )
    loss_share: Annotated[Number, Field(ge=0, lt=1)] | None = Field(
        None,
        description="Instead of `loss`, on a line without reactance: the share of its flow that "
        "is lost, either way. Both count only under `losses` and `ac`",
    )
    by_period: dict[Name, LineInPeriod] | None = Field(
        None, description="What differs in each period. A forward strip gets the tightest"
    )

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if self.from_ == self.to:
            raise ValueError(f"line {self.id!r} starts and ends at node {self.to!r}")
        if self.reactance == 0:
            raise ValueError(
                f"line {self.id!r} has zero reactance: merge its nodes, give it a small "
                "reactance, or leave the field out for a freely chosen flow"
            )
        if self.reactance is None and (self.phase_shift or self.phase_shift_range):
            raise ValueError(f"line {self.id!r} has a phase shift but no reactance")
        if self.loss_share and (self.reactance is not None or self.loss):
            raise ValueError(f"line {self.id!r} has a loss_share, so it takes no reactance or loss")
        for bounds in (self.phase_shift_range, self.angle_range):
            if bounds and bounds[0] > bounds[1]:
                raise ValueError(f"line {self.id!r} has a range that ends below its start")
        for period in (None, *(self.by_period or ())):
            forward, reverse = (self.during([period]) if period else self).limits_mw
            if forward < -reverse:
                raise ValueError(
                    f"line {self.id!r} can carry no flow{f' in period {period!r}' * bool(period)}: "
                    f"it must be at most {forward:g} MW and at least {-reverse + 0.0:g} MW"
                )
        return self

    @property
    def limits_mw(self) -> tuple[float, float]:
        """Forward and in reverse. Infinite where there is none."""
        forward = inf if self.limit is None else self.limit
        return forward, forward if self.reverse_limit is None else self.reverse_limit

    @property
    def emergency_limits_mw(self) -> tuple[float, float]:
        """The same after an outage, when no flow is forced."""
        if self.emergency_limit is not None:
            return self.emergency_limit, self.emergency_limit
        forward, reverse = self.limits_mw
        return max(forward, 0.0), max(reverse, 0.0)

    def during(self, periods: Sequence[str]) -> "Line":
        """The line with the tightest limits that it has in any of these periods."""
        if self.by_period is None:
            return self
        return tightest([_in_period(self, self.by_period.get(each)) for each in periods or [""]])


def tightest(lines: Sequence[Line]) -> Line:
    """One line with the tightest limits of these forms of it."""
    if len(lines) == 1:
        return lines[0]
    forward, reverse = map(min, zip(*(line.limits_mw for line in lines), strict=True))
    limits = {"limit": forward, "reverse_limit": reverse}
    if any(line.emergency_limit is not None for line in lines):
        limits["emergency_limit"] = min(min(line.emergency_limits_mw) for line in lines)
    return lines[0].model_copy(update={key: mw for key, mw in limits.items() if mw < inf})


class ConstraintInPeriod(Model):
    """What differs in one period. Coefficients replace the constraint's own as a whole."""

    limit: Number | None = None
    nodes: dict[Name, Number] | None = None
    lines: dict[Name, Number] | None = None
    in_service: bool | None = Field(None, description="False lifts the constraint")


class Constraint(Model):
    """A weighted sum of net injections and line flows that may not exceed `limit`."""

    id: Name
    limit: Number
    nodes: dict[Name, Number] = Field({}, description="Coefficients on net injections")
    lines: dict[Name, Number] = Field({}, description="Coefficients on flows")
    by_period: dict[Name, ConstraintInPeriod] | None = None

    def during(self, periods: Sequence[str]) -> list["Constraint"]:
        """Its tightest form for each set of coefficients. Later sets are named `id@period`."""
        if self.by_period is None:
            return [self]
        forms: list[Constraint] = []
        for period in periods or [""]:
            if _is_out(self, period):
                continue
            new = _in_period(self, self.by_period.get(period))
            for at, old in enumerate(forms):
                if (old.nodes, old.lines) == (new.nodes, new.lines):
                    forms[at] = old.model_copy(update={"limit": min(old.limit, new.limit)})
                    break
            else:
                forms.append(new.model_copy(update={"id": f"{new.id}@{period}"}) if forms else new)
        return forms


_Element = TypeVar("_Element", Line, Constraint)


def _is_out(element: Line | Constraint, period: str) -> bool:
    changes = element.by_period and element.by_period.get(period)
    return bool(changes and changes.in_service is False)


def _in_period(element: _Element, changes: Model | None) -> _Element:
    given = changes.__dict__.items() if changes else ()
    changed = {name: value for name, value in given if value is not None and name != "in_service"}
    return element.model_copy(update=changed | {"by_period": None})


class Contingency(Model):
    """Every line limit also holds with these lines out."""

    id: Name
    lines: Annotated[tuple[Name, ...], Field(min_length=1)] = Field(
        description="An outage that splits the grid is reported and not enforced. One that leaves"
        " only lines without reactance to join it is refused"
    )


class Network(Model):
    """With `contingencies="every_line"`, each line is a contingency that bears the line's id."""

    nodes: Annotated[tuple[Node, ...], Field(min_length=1, max_length=NODES_MAX)]
    lines: Annotated[tuple[Line, ...], Field(max_length=LINES_MAX)] = ()
    constraints: tuple[Constraint, ...] = ()
    contingencies: tuple[Contingency, ...] | Literal["every_line"] = ()
    base_mva: Positive = Field(100.0, description="The base of per-unit values")

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        listed = () if self.contingencies == "every_line" else self.contingencies
        require_unique("node", (node.id for node in self.nodes))
        require_unique("line or constraint", (each.id for each in self.lines + self.constraints))
        require_unique("contingency", (each.id for each in listed))
        nodes = {node.id for node in self.nodes}
        lines = {line.id for line in self.lines}
        for line in self.lines:
            _require_known(f"line {line.id!r}", "node", {line.from_, line.to} - nodes)
        for constraint in self.constraints:
            owner = f"constraint {constraint.id!r}"
            forms: list[Constraint | ConstraintInPeriod] = [constraint]
            for form in forms + list((constraint.by_period or {}).values()):
                _require_known(owner, "node", set(form.nodes or ()) - nodes)
                _require_known(owner, "line", set(form.lines or ()) - lines)
        for outage in listed:
            _require_known(f"contingency {outage.id!r}", "line", set(outage.lines) - lines)
        return self

    @property
    def has_losses(self) -> bool:
        return any(line.loss or line.loss_share for line in self.lines)

    def during(self, periods: Sequence[str]) -> "Network":
        """The network of one period, or what a strip can count on in all of its periods."""
        if all(each.by_period is None for each in self.lines + self.constraints):
            return self
        lines = tuple(line.during(periods) for line in self.lines)
        constraints = tuple(form for each in self.constraints for form in each.during(periods))
        out = {e.id for e in self.lines if e.by_period and any(_is_out(e, p) for p in periods)}
        return self.model_copy(update={"lines": lines, "constraints": constraints}).without(out)

    def without(self, out: Collection[str]) -> "Network":
        """The network with these lines and constraints out of service."""
        if not out:
            return self
        constraints = tuple(
            each.model_copy(update={"lines": {n: w for n, w in each.lines.items() if n not in out}})
            for each in self.constraints
            if each.id not in out
        )
        outages = self.contingencies
        if outages != "every_line":
            left = ((each, tuple(n for n in each.lines if n not in out)) for each in outages)
            outages = tuple(e.model_copy(update={"lines": names}) for e, names in left if names)
        lines = tuple(line for line in self.lines if line.id not in out)
        return self.model_copy(
            update={"lines": lines, "constraints": constraints, "contingencies": outages}
        )


def _require_known(owner: str, what: str, unknown: set[str]) -> None:
    if unknown:
        raise ValueError(f"{owner} names the unknown {what} {min(unknown)!r}")
