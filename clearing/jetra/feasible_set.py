"""The feasible set of one auction: the network, less what carried positions take of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from clearing.book import Book
from clearing.jetra.angles import AngleForm, angle_form
from clearing.jetra.carried import at_references, read_carried
from clearing.jetra.footprints import Footprints, Use
from clearing.jetra.loading import Loading, is_new, limit_weights, ranks, sides
from clearing.networks.dc import Grid, Limits
from clearing.numerics.arrays import DUST_MW, Floats, Ints, Sparse
from clearing.numerics.highs import LinearProgram
from schemas import Auction, ClearingError

_DUST_MAX_MW = 1e-4
"""However many positions were rounded, a larger excess is reported."""
_WAVES = (0, 2, 16, 128, np.inf)
"""With options, a line's suspects are worked out in these batches, until one is over its limit."""


@dataclass(frozen=True)
class Rows:
    """The limits in the program: weights·flows + on_options·options + on_gates·gates ≤ room_mw.

    Flows, options and gates are those of the new awards alone.
    """

    limits: Limits
    weights: Sparse
    on_options: Floats
    on_gates: Sparse
    room_mw: Floats

    def __len__(self) -> int:
        return len(self.limits)

    def __getitem__(self, at: Ints) -> "Rows":
        parts = self.weights[at], self.on_options[at], self.on_gates[at], self.room_mw[at]
        return Rows(self.limits[at], *parts)

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(
            self.limits + other.limits,
            sparse.vstack([self.weights, other.weights], format="csr"),
            np.vstack([self.on_options, other.on_options]),
            sparse.vstack([self.on_gates, other.on_gates], format="csr"),
            np.append(self.room_mw, other.room_mw),
        )

    def reservation_prices(self, shadow_prices: Floats) -> tuple[Floats, Floats]:
        """By option path, and by limit that flowgate rights name."""
        options: Floats = np.einsum("ij,i->j", self.on_options, shadow_prices)
        return options, self.on_gates.T @ shadow_prices


class FeasibleSet:
    """Gives any limit as a row of the program, and finds the limits that some awards exceed."""

    def __init__(self, auction: Auction, grid: Grid, book: Book) -> None:
        self.grid = grid
        self.footprints = Footprints(grid, book)
        self.carried = read_carried(auction, grid, book, self.footprints)
        self._nothing = self.footprints.use(np.zeros(len(book)))

    @cached_property
    def form(self) -> AngleForm:
        return angle_form(self.grid)

    def new_use(self, accepted_mw: Floats) -> Use:
        """Of new awards, with the carried leftover that they or the free lines must take away."""
        use = self.footprints.use(accepted_mw)
        return replace(use, injections_mw=use.injections_mw + self.carried.leftover_mw)

    def loading(self, use: Use, controls: Floats) -> Loading:
        return Loading(self.grid, self.footprints, use, controls)

    def loadings(self, use: Use, controls: Floats) -> list[Loading]:
        """One for each distinct period."""
        return [self.loading(held + use, controls) for held in self.carried.periods]

    def capacity_mw(self, limits: Limits) -> Floats:
        """The true limit or, where carried positions exceed it, their own flow."""
        true_mw = self.grid.capacity_mw(limits)
        if not self.carried.present:
            return true_mw
        return np.maximum(true_mw, _fullest_mw(self.as_carried, limits))

    def slack_mw(self, limits: Limits, accepted_mw: Floats, controls: Floats) -> Floats:
        """What these awards leave of each limit."""
        loadings = self.loadings(self.new_use(accepted_mw), controls)
        return self.capacity_mw(limits) - _fullest_mw(loadings, limits)

    def rows(self, limits: Limits, *, raised: bool = True) -> Rows:
        weights = limit_weights(self.grid, limits)
        capacity_mw = self.capacity_mw(limits) if raised else self.grid.capacity_mw(limits)
        return Rows(
            limits,
            weights,
            np.maximum(weights @ self.footprints.option_flows, 0),
            self.footprints.on_gates(limits),
            capacity_mw - _fullest_mw(self._without_trades, limits),
        )

    def violated(self, loadings: list[Loading], known: Limits, *, raised: bool = True) -> Limits:
        """For each element and direction, its most exceeded limit, unless that one is known."""
        found = Limits.none()
        for loading in loadings:
            found += self._worst(loading, known + found, raised)
        return found

    def _worst(self, loading: Loading, known: Limits, raised: bool) -> Limits:
        capacity_mw = self.capacity_mw if raised else self.grid.capacity_mw
        # A radial line is as full after any outage as before it, and needs only one of those rows.
        above_mw = np.zeros(2 * len(self.grid.element_ids))
        np.maximum.at(above_mw, sides(known), loading.used_mw(known) - capacity_mw(known))
        above_mw += DUST_MW
        # A raised limit is over its true value for good, and must not hide its line's outages.
        rough = not (raised and self.carried.present)
        suspects = loading.suspects(above_mw.reshape(-1, 2).T, rough=rough)
        excess_mw = loading.at_most_mw(suspects) - self.grid.capacity_mw(suspects)
        keep = (excess_mw > above_mw[sides(suspects)]) & is_new(suspects, known)
        suspects, rank = suspects[keep], ranks(suspects[keep], excess_mw[keep])
        found = Limits.none()
        for first, stop in pairwise(_WAVES if loading.has_options else (0, np.inf)):
            open_ = ~np.isin(sides(suspects), sides(found))
            wave = suspects[open_ & (rank >= first) & (rank < stop)]
            if not len(wave):
                continue
            used_mw = loading.used_mw(wave)
            over = used_mw > self.grid.capacity_mw(wave) + above_mw[sides(wave)]
            wave, used_mw = wave[over], used_mw[over]
            excess_mw = used_mw - capacity_mw(wave)
            found += wave[(excess_mw > above_mw[sides(wave)]) & (ranks(wave, excess_mw) == 0)]
        return found

    def carried_overloads(self) -> tuple[Limits, Floats]:
        """Every limit that carried positions exceed by more than rounding, and their use of it."""
        above_mw, found = min(self.carried.dust_mw, _DUST_MAX_MW) + DUST_MW, Limits.none()
        for loading in self.as_carried if self.carried.present else ():
            suspects = loading.suspects(above_mw)
            over = loading.at_most_mw(suspects) > self.grid.capacity_mw(suspects) + above_mw
            found += suspects[over & is_new(suspects, found)]
        found = found[np.argsort(found.keys)]
        used_mw = _fullest_mw(self.as_carried, found) if len(found) else np.zeros(0)
        over = used_mw > self.grid.capacity_mw(found) + above_mw
        return found[over], used_mw[over]

    @cached_property
    def stranded_mw(self) -> Floats:
        """By node, at the islands' references: the carried leftover that no line can take away."""
        return at_references(self.grid, self.grid.island, self.carried.leftover_mw)

    @cached_property
    def _without_trades(self) -> list[Loading]:
        return self.loadings(self._nothing, np.zeros(len(self.grid.control_lines)))

    @cached_property
    def as_carried(self) -> list[Loading]:
        """Carried positions alone, with the controls set so as to overload the least."""
        if not len(self.grid.control_lines):
            return self._without_trades
        form, sent_mw = self.form, self.carried.leftover_mw - self.stranded_mw
        use = replace(self._nothing, injections_mw=sent_mw)
        cost = np.zeros(len(form.lower))
        program = LinearProgram(cost, form.lower, form.upper, form.outflows, sent_mw, sent_mw)
        known = Limits.none()
        while solution := program.solve():
            loadings = self.loadings(use, solution.values[: len(self.grid.control_lines)])
            new = self.rows(self.violated(loadings, known, raised=False), raised=False)
            if not (count := len(new)):
                return loadings
            unbounded, before = np.full(count, np.inf), len(sent_mw) + len(known)
            program.add_rows(new.weights @ form.flows, -unbounded, new.room_mw)
            overload = -sparse.eye_array(before + count, count, k=-before)
            program.add_columns(np.ones(count), np.zeros(count), unbounded, overload)
            known += new.limits
        raise ClearingError("solver_failed", "no flow was found for the carried positions")


def _fullest_mw(loadings: list[Loading], limits: Limits) -> Floats:
    fullest_mw: Floats = np.max([loading.used_mw(limits) for loading in loadings], axis=0)
    return fullest_mw
