"""A unit keeps to its terms, and its commitment leaves it no better dispatch at the prices."""

from bisect import bisect
from collections.abc import Iterator, Mapping
from itertools import groupby
from math import fsum, inf

from clearing.audit.findings import SLACK, figure
from clearing.audit.own_choices import Choice, OwnChoices
from clearing.audit.reserves import PeriodReserves
from schemas import Auction, Result, Unit


class UnitDay:
    """Adds a unit's choices, which are its MW above its minimum and its reserve in each period."""

    def __init__(
        self,
        choices: OwnChoices,
        terms: Auction,
        unit: Unit,
        result: Result,
        reserves: Mapping[str, PeriodReserves],
    ) -> None:
        self._choices, self._unit, self._hours = choices, unit, terms.minutes / 60
        self._periods, self._reserves = terms.periods, reserves
        committed = set((result.commitments or {})[unit.id])
        self._on = [period in committed for period in terms.periods]
        self._output_mw = (result.schedules or {})[unit.id]
        self._prices = {
            name: each.prices[unit.node] for name, each in (result.periods or {}).items()
        }
        self._steps = [*self._steps_between(0.0, inf)]
        self._above = [*self._steps_between(unit.minimum_output, unit.maximum_output)]

        running = [period for period in terms.periods if period in committed]
        starts = fsum(self._start_costs())
        costs = [self._hourly_cost(self._output_mw[period]) for period in running]
        incomes = [self._output_mw[period] * self._prices[period] for period in running]
        for period in running:
            for product, offer in unit.reserve.items():
                if award := reserves[period].awards.get((unit.id, product)):
                    costs.append(award.quantity * offer.price)
                    incomes.append(award.quantity * award.price)
        self.cost = starts + self._hours * fsum(costs)
        self.income = self._hours * fsum(incomes)

        at_minimum = (
            unit.minimum_output * self._hours * fsum(map(self._prices.__getitem__, running))
        )
        fixed = starts + self._hours * len(running) * self._hourly_cost(unit.minimum_output)
        choices.add(Choice(unit.id, 1.0, 1.0, 1.0, -fixed, at_minimum, blur=0.0))
        if unit.commitment is None:
            self._check_commitment()
        elif committed != set(unit.commitment):
            self._fault("is not on in the periods that its commitment gives")
        self._add_dispatch()

    def _fault(self, message: str) -> None:
        self._choices.fault(self._unit.id, message)

    def _steps_between(self, low_mw: float, high_mw: float) -> Iterator[tuple[float, float]]:
        """The size and the price of each part of its cost curve."""
        for step in self._unit.costs:
            if (end_mw := min(step.up_to, high_mw)) > low_mw:
                yield end_mw - low_mw, step.price
                low_mw = end_mw

    def _hourly_cost(self, mw: float) -> float:
        cost = self._unit.no_load_cost
        for size_mw, price in self._steps:
            cost += price * min(size_mw, max(mw, 0.0))
            mw -= size_mw
        return cost

    def _spells(self) -> Iterator[tuple[bool, float, str]]:
        """Each time on or off that ends within the day: which, its hours, and the next period."""
        initial = self._unit.initial
        was_on, hours, at = initial.on, inf if initial.hours is None else initial.hours, 0
        for on, periods in groupby(self._on):
            if on != was_on:
                yield was_on, hours, self._periods[at]
                was_on, hours = on, 0.0
            count = len(list(periods))
            hours, at = hours + count * self._hours, at + count

    def _start_costs(self) -> Iterator[float]:
        unit = self._unit
        lags = [each.hours_off for each in unit.start_costs[1:]]
        for was_on, hours, period in self._spells():
            if unit.start_costs and not was_on:
                rank, hour = bisect(lags, hours + 1e-9), self._periods.index(period) * self._hours
                is_early = rank < len(lags) and hour + 1 < lags[rank]
                if unit.pglib_uc_starts and is_early and not unit.initial.on:
                    rank = bisect(lags, _or_inf(unit.initial.hours) + hour + 1e-9)
                yield unit.start_costs[rank].cost

    def _check_commitment(self) -> None:
        unit = self._unit
        if unit.must_run and not all(self._on):
            self._fault(f"must run, but is off in period {self._periods[self._on.index(False)]!r}")
        for was_on, hours, period in self._spells():
            if hours < (least := unit.hours_up if was_on else unit.hours_down) - 1e-9:
                verb, state = ("stops", "on") if was_on else ("starts", "off")
                self._fault(
                    f"{verb} in period {period!r} after {hours:g} of {least:g} hours {state}"
                )
        most_mw = min(_or_inf(unit.stop_limit), unit.minimum_output + self._ramp(unit.ramp_down))
        if unit.initial.on and not self._on[0] and unit.initial.output > most_mw + SLACK:
            self._fault(f"stops at once, though it can stop only from {figure(most_mw)} MW")

    def _ramp(self, hourly_mw: float | None) -> float:
        return _or_inf(hourly_mw) * self._hours

    def _add_dispatch(self) -> None:
        unit, on = self._unit, [self._unit.initial.on, *self._on]
        least, size = unit.minimum_output, unit.maximum_output - unit.minimum_output
        up, down = self._ramp(unit.ramp_up), self._ramp(unit.ramp_down)
        before: list[int] = []
        initial_mw = unit.initial.output - least if unit.initial.on else 0.0
        for at, period in enumerate(self._periods, 1):
            output, reserve = self._add_period(period) if on[at] else self._add_idle(period)
            is_last = at == len(self._on)
            starts, stops = not on[at - 1], not (is_last or on[at + 1])
            limits = [
                ("its maximum", output + reserve, [], size),
                (
                    "its start limit",
                    (output + reserve) * starts,
                    [],
                    _or_inf(unit.start_limit) - least,
                ),
                (
                    "its stop limit",
                    (output + reserve) * stops,
                    [],
                    _or_inf(unit.stop_limit) - least,
                ),
                ("its final limit", output * is_last, [], _or_inf(unit.final_limit) - least),
                ("its ramp up", output + reserve, before, up + initial_mw),
                ("its ramp down", before, output, down - initial_mw * on[at]),
            ]
            for rank, (what, more, less, most) in enumerate(limits):
                # A limit that its maximum implies would only make the program larger.
                if (more or (less and most < 0)) and (most < size or not rank):
                    terms = dict.fromkeys(more, 1.0) | dict.fromkeys(less, -1.0)
                    self._choices.limit(unit.id, f"{what} in period {period!r}", terms, most)
            before, initial_mw = output, 0.0

    def _add_idle(self, period: str) -> tuple[list[int], list[int]]:
        name, awards = self._unit.id, self._reserves[period].awards
        if self._output_mw[period] or any((name, each) in awards for each in self._unit.reserve):
            self._fault(f"is off in period {period!r}, but has output or reserve")
        return [], []

    def _add_period(self, period: str) -> tuple[list[int], list[int]]:
        unit, mw, hours = self._unit, self._output_mw[period], self._hours
        if not unit.minimum_output - SLACK <= mw <= unit.maximum_output + SLACK:
            self._fault(f"has {figure(mw)} MW in period {period!r}, outside its range")
        left_mw, income, output = (
            max(mw - unit.minimum_output, 0.0),
            hours * self._prices[period],
            [],
        )
        for size_mw, price in self._above:
            taken_mw = min(left_mw, size_mw)
            left_mw -= taken_mw
            choice = Choice(unit.id, taken_mw, 0.0, size_mw, -hours * price, income, hours)
            output.append(self._choices.add(choice))
        size, held = unit.maximum_output - unit.minimum_output, self._reserves[period]
        return output, [
            held.add_choice(
                self._choices, unit, product, offer.price, min(size, _or_inf(offer.quantity))
            )
            for product, offer in unit.reserve.items()
            if held.is_joint
        ]


def _or_inf(limit: float | None) -> float:
    return inf if limit is None else limit
