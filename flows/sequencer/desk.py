"""What every decision works with: the state, the transaction being gathered, and some caches."""

from collections import defaultdict

from clearing.book_admission import BookAdmission
from clearing.networks.dc import Grid
from flows.market.cases import holdings_of
from flows.market.fold import apply
from flows.market.outbox import Outbox
from flows.market.state import Live, State
from flows.sequencer.clocks import Clocks
from flows.sequencer.credit import Exposures
from schemas import InputError, Position, Rules
from schemas.envelope import Data
from schemas.events import JOURNAL
from schemas.inputs import NetworkUpdate, OpenAuction
from schemas.journal import Decided, Progress


class Desk:
    def __init__(self, state: State, market: str, clocks: Clocks) -> None:
        self.state = state
        self.market = market
        self.clocks = clocks
        self.outbox = Outbox(market)
        self.exposures = Exposures(state)
        self.version = 0
        """Rises with every change but one to a book."""
        self._holdings: dict[str, dict[str, list[Position]]] = {}
        self._admissions: dict[str, tuple[Grid, BookAdmission]] = {}

    def journal(self, entry: Data, auction: str | None = None) -> None:
        """Write an entry, and fold it at once so that the next decision sees it."""
        self.outbox.add(JOURNAL, entry, auction)
        self.fold(entry)

    def fold(self, entry: Data) -> None:
        apply(self.state, entry)
        if isinstance(entry, Decided | Progress):
            return
        self.version += 1
        self.exposures.forget_settled()
        self._holdings.clear()
        kept = () if isinstance(entry, NetworkUpdate) else self.state.live
        self._admissions = {name: each for name, each in self._admissions.items() if name in kept}

    def live(self, name: str) -> Live:
        """The auction of this name, or the refusal that says what became of it."""
        if name in self.state.live:
            return self.state.live[name]
        if self.state.ended.get(name) == "cancelled":
            raise InputError("auction_cancelled", f"auction {name!r} was cancelled")
        if name in self.state.ended:
            raise InputError("gate_closed", f"auction {name!r} has closed and cleared")
        raise InputError("unknown_auction", f"no auction {name!r} is open")

    def rules(self, listing: OpenAuction) -> Rules:
        return listing.rules or self.state.market.rules

    def holdings(self, listing: OpenAuction, participant: str) -> list[Position]:
        """What it holds for an auction's periods, by the results so far."""
        if listing.auction not in self._holdings:
            network, rules = self.state.network_of(listing), self.rules(listing)
            own = self._holdings[listing.auction] = defaultdict(list)
            for position in holdings_of(self.state, listing, network, rules):
                own[position.participant].append(position)
        return self._holdings[listing.auction][participant]

    def admission(self, listing: OpenAuction) -> BookAdmission:
        if listing.auction not in self._admissions:
            network = self.state.network_of(listing)
            grids = (grid for grid, _ in self._admissions.values() if grid.network is network)
            grid = next(grids, None) or Grid(network)
            self._admissions[listing.auction] = grid, BookAdmission(listing.terms, grid)
        return self._admissions[listing.auction][1]
