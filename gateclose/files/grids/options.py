"""What a command's flags, or a market file's table, add to a grid as it is read."""

from collections.abc import Collection, Iterator
from math import copysign, radians
from typing import Any

from gateclose.files.matpower.network import Rating
from gateclose.files.problems import validated
from schemas import InputError, Line, Network
from schemas.base import QUANTITY_MAX_MW, Model
from schemas.case import NetworkModel


class GridOptions(Model):
    contingencies: str | None = None
    """`every_line`, `none`, line ids with commas between, or a PSS/E `.con` file."""
    emergency_rating: Rating | None = None
    angle_limits: bool = False

    @property
    def contingency_file(self) -> str | None:
        return self.contingencies if (self.contingencies or "").lower().endswith(".con") else None

    def applied(self, network: Network, models: Collection[NetworkModel | None]) -> Network:
        """With the listed outages, and with the angle limits that only `ac` holds by itself."""
        changes: dict[str, Any] = {}
        if self.contingencies == "every_line":
            changes["contingencies"] = self.contingencies
        elif self.contingencies is not None and not self.contingency_file:
            names = [] if self.contingencies == "none" else self.contingencies.split(",")
            changes["contingencies"] = [{"id": n, "lines": [n]} for n in map(str.strip, names)]
        if self.angle_limits and set(models) != {"ac"}:
            if "ac" in models:
                remedy = "give the stages under ac a network of their own"
                raise InputError("usage", f"angle limits differ under ac and without: {remedy}")
            limits = [each for line in network.lines for each in _angle_limits(line, network)]
            changes["constraints"] = (*network.constraints, *limits)
            changes["lines"] = without_angle_ranges(network).lines
        if not changes:
            return network
        return validated(Network, dict(network) | changes, "the grid's options", "invalid_terms")


AS_GIVEN = GridOptions()


def without_angle_ranges(network: Network) -> Network:
    lines = tuple(
        line.model_copy(update={"angle_range": None}) if line.angle_range else line
        for line in network.lines
    )
    return network.model_copy(update={"lines": lines})


def _angle_limits(line: Line, network: Network) -> Iterator[dict[str, Any]]:
    """A DC flow is b·(angle - shift), so a range of angles is two constraints on the flow."""
    if line.angle_range is None or line.reactance is None:
        return
    if line.phase_shift_range:
        cause = "its flow does not give its angle, so only the model ac can limit that"
        raise InputError("angle_limit_needs_ac", f"line {line.id!r} is a phase shifter: {cause}")
    susceptance = network.base_mva / (line.reactance * line.tap)
    for end, way, degrees in zip(("min", "max"), (-1, 1), line.angle_range, strict=True):
        sign = way * copysign(1, susceptance)
        limit_mw = way * abs(susceptance) * radians(degrees - line.phase_shift)
        is_implied = line.limits_mw[sign < 0] <= limit_mw and not line.by_period
        if abs(degrees) < 360 and limit_mw < QUANTITY_MAX_MW and not is_implied:
            yield {"id": f"{line.id}-angle-{end}", "lines": {line.id: sign}, "limit": limit_mw}
