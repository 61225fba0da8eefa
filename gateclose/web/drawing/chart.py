"""Axes, traces and marks in pixels, and the shades that stand for prices."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

SHADES_EACH_WAY = 3
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 14, 12, 26


class Trace(NamedTuple):
    kind: str
    label: str
    path: str


class Mark(NamedTuple):
    x: float
    y: float
    label: str


@dataclass
class Chart:
    """What lies outside `y_range` is cut off at the frame."""

    width: int
    height: int
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    x_ticks: list[tuple[float, str]] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    note: str = ""

    @property
    def frame(self) -> tuple[int, int, int, int]:
        """Left, top, right and bottom."""
        return _LEFT, _TOP, self.width - _RIGHT, self.height - _BOTTOM

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        return [(self.y(value), label) for value, label in ticks(*self.y_range)]

    def x(self, value: float) -> float:
        left, _, right, _ = self.frame
        return round(left + _share(value, self.x_range) * (right - left), 1)

    def y(self, value: float) -> float:
        _, top, _, bottom = self.frame
        return round(bottom - _share(value, self.y_range) * (bottom - top), 1)

    def trace(self, kind: str, label: str, *runs: Iterable[tuple[float, float]]) -> None:
        pieces = (dict.fromkeys(f"{self.x(x)} {self.y(y)}" for x, y in run) for run in runs)
        if path := "".join("M" + "L".join(points) for points in pieces if points):
            self.traces.append(Trace(kind, label, path))

    def mark(self, x: float, y: float, label: str) -> None:
        self.marks.append(Mark(self.x(x), self.y(y), label))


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


def ticks(low: float, high: float) -> list[tuple[float, str]]:
    """About five round values."""
    rough = (high - low) / 6
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(each * power for each in (1, 2, 5, 10) if each * power >= rough)
    decimals = max(0, -math.floor(math.log10(step)))
    values = (at * step for at in range(math.ceil(low / step), math.floor(high / step) + 1))
    return [(value, f"{value:z,.{decimals}f}") for value in values]


def padded(low: float, high: float) -> tuple[float, float]:
    margin = max(0.08 * (high - low), 0.02 * abs(high), 0.05)
    return (low - margin if low else 0.0), high + margin


def _share(value: float, bounds: tuple[float, float]) -> float:
    return (value - bounds[0]) / (bounds[1] - bounds[0])
