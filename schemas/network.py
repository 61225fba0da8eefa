"""The grid: nodes, lines, monitored constraints and contingencies."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.base import Megawatts, Model, Name, Number, require_unique

NODES_MAX = 200_000
LINES_MAX = 400_000

Positive = Annotated[Number, Field(gt=0)]


class Node(Model):
    """A zone or a bus. Voltages and shunts count only under the `ac` model."""

    id: Name
    external: bool = Field(False, description="A foreign zone: its bids pay the zonal price")
    reference: bool = Field(False, description="Its price is the energy part of its island's")
    voltage_min: Positive = Field(0.9, description="Per unit")
    voltage_max: Positive = Field(1.1, description="Per unit")
    shunt_conductance: Number = Field(0.0, description="MW drawn at 1 per unit")
    shunt_susceptance: Number = Field(0.0, description="Mvar injected at 1 per unit")


class Line(Model):
    """A line, a transformer or, without `reactance`, an exchange whose flow is freely chosen."""

    id: Name
    from_: Name = Field(alias="from")
    to: Name
    limit: Megawatts | None = Field(None, description="MW (MVA under `ac`). Absent: no limit")
    reverse_limit: Megawatts | None = Field(None, description="Absent: as `limit`")
    reactance: Number | None = Field(None, description="Per unit. Absent: freely chosen flow")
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
        for bounds in (self.phase_shift_range, self.angle_range):
            if bounds and bounds[0] > bounds[1]:
                raise ValueError(f"line {self.id!r} has a range that ends below its start")
        return self


class Constraint(Model):
    """A weighted sum of net injections and line flows that may not exceed `limit`."""

    id: Name
    limit: Number
    nodes: dict[Name, Number] = {}
    lines: dict[Name, Number] = {}


class Contingency(Model):
    """Every line limit also holds with these lines out."""

    id: Name
    lines: Annotated[tuple[Name, ...], Field(min_length=1)]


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
            _require_known(owner, "node", constraint.nodes.keys() - nodes)
            _require_known(owner, "line", constraint.lines.keys() - lines)
        for outage in listed:
            _require_known(f"contingency {outage.id!r}", "line", set(outage.lines) - lines)
        return self


def _require_known(owner: str, what: str, unknown: set[str]) -> None:
    if unknown:
        raise ValueError(f"{owner} names the unknown {what} {min(unknown)!r}")
