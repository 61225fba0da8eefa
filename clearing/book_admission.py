"""One auction's checks of an order of any kind, for whoever takes orders one at a time."""

from clearing.admission import Admission
from clearing.day.admission import LinkedAdmission
from clearing.networks.dc import Grid
from schemas import Auction, Order
from schemas.book import AnyOrder, periods_of


class BookAdmission:
    """What passes here will not fail the auction, unless through its family or its holdings."""

    def __init__(self, auction: Auction, grid: Grid) -> None:
        self._auction, self._network = auction, grid.network
        self._whole = Admission(auction, grid)
        self._linked = LinkedAdmission(auction, grid.network)
        self._by_period: dict[str, Admission] = {}

    def check(self, order: AnyOrder) -> None:
        """Raise an InputError that names the order and the cause, or return."""
        if not isinstance(order, Order):
            self._linked.check(order)
            return
        self._whole.check(order)
        # A path or a flowgate may exist in only some periods of a day.
        if order.node is None and self._auction.is_day:
            for period in periods_of(order):
                self._during(period).check(order)

    def _during(self, period: str) -> Admission:
        if period not in self._by_period:
            network = self._network.during([period])
            is_same = network is self._network
            own = self._whole if is_same else Admission(self._auction, Grid(network))
            self._by_period[period] = own
        return self._by_period[period]
