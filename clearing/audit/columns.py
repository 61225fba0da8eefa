"""The audit's own reading of a case's orders and holdings, one column each."""

from collections.abc import Collection, Iterator
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import sparse

from clearing.audit.findings import Flags, Floats, Ints, Sparse
from clearing.audit.grid import Grid, numbers, weights
from clearing.audit.holdings import carries, holder_and_product, parts_of, whole_strip
from schemas import Case, Flowgate
from schemas.orders import Product

_TYPES = ("energy", "reactive", "bilateral", "obligation", "option", "flowgate")


class Columns:
    """The orders in the case's order, then the holdings.

    A holding that stays on the network is an order without a price. Any other has no quantity.
    """

    def __init__(
        self, case: Case, grid: Grid, curtails: bool = False, scheduled: Collection[str] = ()
    ) -> None:
        """With `curtails`, an offer without a price is read as one at the floor.

        The `scheduled` orders stand for a day's linked ones, and are never cut.
        """
        self.case, self.grid = case, grid
        self.products: tuple[Product, ...] = case.orders + case.holdings
        self.order_count = len(case.orders)
        self._fields = [each.__dict__ for each in self.products]
        self.ids: list[str] = self._of_orders("id")
        self.participants: list[str] = self._of_all("participant")
        self.held = np.arange(len(self.products)) >= self.order_count
        self._type = self._numbered("type", {name: at for at, name in enumerate(_TYPES)})
        self.node = self._numbered("node", {None: -1, **grid.node_at})

        quantity_mw = np.array(self._of_all("quantity"), np.float64)
        self.held_mw = quantity_mw[self.held]
        buys = [side == "buy" for side in self._of_orders("side")]
        self.sign = np.where(np.concatenate([buys, self.held_mw >= 0]), 1.0, -1.0)
        self.carried = np.full(len(case.holdings), carries(case))
        self.partial = np.zeros_like(self.held)
        self.partial[self.held] = [not whole_strip(case, each) for each in case.holdings]
        self.quantity_mw = np.abs(quantity_mw)
        self.quantity_mw[self.held] *= self.carried

        price = self._numbers("price", np.nan)
        self.firm = np.isnan(price)
        bound = np.where(self.sign > 0, case.terms.price_cap, case.terms.price_floor)
        self.price = np.where(self.firm, bound * self.is_type("energy"), price)
        rise = np.nan_to_num(self._numbers("price_end", np.nan) - price)
        # An order too small for a result to show counts as flat, since its slope may overflow.
        self.slope = rise / np.where(self.quantity_mw > 1e-7, self.quantity_mw, np.inf)
        self.minimum_mw = self._numbers("min_quantity", 0.0)
        offers = self.is_type("energy") & (self.sign < 0) & ~self.held & (self.minimum_mw == 0)
        self.must_run = self.firm & offers & curtails
        if curtails and scheduled:
            self.must_run[: len(self.ids)] &= np.array(
                [each not in scheduled for each in self.ids], bool
            )
        self.firm &= ~self.must_run

    def _of_all(self, field: str) -> list[Any]:
        return list(map(itemgetter(field), self._fields))

    def _of_orders(self, field: str) -> list[Any]:
        return list(map(itemgetter(field), self._fields[: self.order_count]))

    def _numbered(self, field: str, number_of: dict[Any, int]) -> Ints:
        values = map(number_of.__getitem__, map(itemgetter(field), self._fields))
        return np.fromiter(values, np.intp, len(self._fields))

    def _numbers(self, field: str, absent: float) -> Floats:
        held = np.full(len(self.case.holdings), absent)
        return np.concatenate([numbers(self._of_orders(field), absent), held])

    def is_type(self, *types: str) -> Flags:
        return np.array([each in types for each in _TYPES], np.bool_)[self._type]

    def name(self, at: int) -> str:
        if at < self.order_count:
            return f"order {self.ids[at]!r}"
        return f"holding {at - self.order_count + 1} (of {self.participants[at]!r})"

    @cached_property
    def priority(self) -> Floats:
        """Lower goes first. An offer without a price is ahead of every other order."""
        rank = np.unique(self._numbers("priority", np.inf), return_inverse=True)[1]
        return np.asarray(rank - len(rank) * self.must_run, np.float64)

    @cached_property
    def domestic_bids(self) -> Flags:
        """The energy bids in domestic zones, without `pricing: zonal`."""
        zonal = np.ones(len(self.products), np.bool_)
        zonal[: self.order_count] = [each == "zonal" for each in self._of_orders("pricing")]
        domestic: Flags = self.grid.of_nodes("external")[self.node] == 0
        return self.is_type("energy") & (self.sign > 0) & domestic & ~zonal

    @cached_property
    def regular(self) -> Flags:
        """The bids that pay the uniform price, which only `uppo` has."""
        if self.case.terms.design != "uppo":
            return np.zeros_like(self.held)
        return self.domestic_bids & ~np.array(self._of_all("virtual"), np.bool_)

    @cached_property
    def paths(self) -> Sparse:
        """Columns by nodes: the MW withdrawn by one MW bought."""
        energy = np.flatnonzero(self.is_type("energy"))
        shape = (len(self.products), self.grid.node_count)
        paths = sparse.csr_array((np.ones(len(energy)), (energy, self.node[energy])), shape=shape)
        if self.is_type("bilateral", "obligation", "option").any():
            paths = paths + self._spread("sink") - self._spread("source")
        return paths

    def _spread(self, field: str) -> Sparse:
        """Columns by nodes: the weights of one end. Most ends are one node, and are read faster."""
        points, node_at = self._of_all(field), self.grid.node_at
        node = np.array([node_at[each] if isinstance(each, str) else -1 for each in points])
        plain, shape = np.flatnonzero(node >= 0), (len(points), len(node_at))
        hubs = weights([each.items() if isinstance(each, dict) else () for each in points], node_at)
        return hubs + sparse.csr_array((np.ones(len(plain)), (plain, node[plain])), shape=shape)

    def injections(self, chosen: Ints) -> Sparse:
        """Nodes by these columns: the MW injected by one MW accepted. An option injects none."""
        paths = self.paths[chosen]
        scale = -self.sign[chosen] * ~self.is_type("option")[chosen]
        paths.data *= np.repeat(scale, np.diff(paths.indptr))
        return paths.T

    @cached_property
    def by_period(self) -> list[list[int]]:
        """Each different set of columns that some period of a strip carries by itself."""
        holdings, periods = self.case.holdings, self.case.terms.periods
        own: dict[str | None, list[int]] = {name: [] for name in periods or [None]}
        for at in np.flatnonzero(self.partial[self.held] & self.carried).tolist():
            own[holdings[at].period].append(at)
        distinct = {
            tuple((holder_and_product(holdings[at]), holdings[at].quantity) for at in held): held
            for held in own.values()
        }
        return [[self.order_count + at for at in held] for held in distinct.values()]

    def flowgates(self) -> Iterator[tuple[int, Flowgate]]:
        """Each part of each flowgate right, with its column."""
        for at in np.flatnonzero(self.is_type("flowgate")).tolist():
            for part in parts_of(self.products[at]):
                yield at, part

    def value(self, accepted_mw: Floats) -> Floats:
        """The area under each order's price, negative for a sale."""
        return self.sign * accepted_mw * (self.price + self.slope * accepted_mw / 2)
