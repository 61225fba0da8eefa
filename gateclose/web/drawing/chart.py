"""The figures of a chart, which the browser draws, and the shades that stand for prices."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

SHADES_EACH_WAY = 3


@dataclass(frozen=True)
class Trace:
    """`kind` is a class in the style sheet. A missing value breaks the line."""

    kind: str
    label: str
    values: Sequence[float | None]


@dataclass
class Chart:
    """Each trace has a value for each of `x`. Where `x` holds labels, the traces are steps."""

    x: Sequence[float] | Sequence[str]
    x_name: str
    unit: str
    y_range: tuple[float, float]
    traces: list[Trace] = field(default_factory=list)
    marks: Sequence[tuple[float, float, str]] = ()
    note: str = ""


def steps(labels: Sequence[str], x_name: str, unit: str, traces: list[Trace]) -> Chart | None:
    """A value for each period or day. Traces that have none are left out."""
    traces = [each for each in traces if any(value is not None for value in each.values)]
    if not (known := [value for each in traces for value in each.values if value is not None]):
        return None
    return Chart(labels, x_name, unit, padded(min(0, *known), max(0, *known)), traces)


def price_steps(labels: Sequence[str], x_name: str, unit: str, traces: list[Trace]) -> Chart | None:
    """A scarce hour at the cap would flatten the rest, so the axis may stop short of it."""
    if chart := steps(labels, x_name, unit, traces):
        known = [value for each in traces for value in each.values if value is not None]
        if (top := 4 * max(abs(float(np.percentile(known, 90))), 1.0)) < max(known):
            chart.y_range = padded(min(0, *known), top)
            chart.note = f"The peak of {max(known):,.2f} is off the scale."
    return chart


@dataclass(frozen=True)
class Shading:
    """Neutral at the median. It ends short of the extremes, which one scarce node would set."""

    low: float
    middle: float
    high: float

    @classmethod
    def of(cls, prices: Sequence[float]) -> "Shading":
        low, middle, high = np.percentile(prices or [0], [3, 50, 97], method="nearest").tolist()
        low = low if low < middle else min(prices, default=0)
        return cls(low, middle, high if high > middle else max(prices, default=0))

    def __call__(self, price: float | None) -> str:
        if price is None:
            return ""
        gap = price - self.middle
        reach = max(0.01, self.high - self.middle if gap > 0 else self.middle - self.low)
        steps = round(SHADES_EACH_WAY * min(1, abs(gap) / reach) ** 0.7)
        return f"shade-{SHADES_EACH_WAY + (steps if gap > 0 else -steps)}"


def padded(low: float, high: float) -> tuple[float, float]:
    margin = max(0.08 * (high - low), 0.02 * abs(high), 0.05)
    return (low - margin if low else 0.0), high + margin
