"""What the reader of a result would not expect, each with its cause.

The solvers add notices of their own. These are the ones that hold for every design: a price
beyond the auction's bounds, an auction with no trade, and input that had no effect.
"""

from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

import numpy as np

from clearing.book import Book
from clearing.networks.dc import Grid
from clearing.numerics.arrays import Flags, Floats, published
from clearing.outcome import Outcome
from clearing.wording import counted, limit_text, listed, price_text
from schemas import Auction, Line, Node
from schemas.base import Model
from schemas.result import Notice

_PUBLIC = (
    *("price_above_cap", "price_below_floor", "no_trade", "no_losses", "input_ignored"),
    *("angle_limit_exceeded", "outage_splits_grid", "limits_raised", "charge_without_node"),
    *("time_limit", "gap_not_reached", "local_optimum", "burning_repaired", "energy_burnt"),
    *("losses_covered", "no_energy_for_losses", "revenue_inadequate", "theorem_1_violated"),
    *("link_direction_fixed", "nesting_"),
)
"""The codes, or how they begin, of the notices that never name an order or give its terms."""

_AC_NODE_FIELDS = ("voltage_min", "voltage_max", "shunt_conductance", "shunt_susceptance")
_AC_LINE_FIELDS = ("resistance", "charging", "angle_range")
_HALF_A_CENT = 0.005
_LIMITS_NAMED = 3


def notices_on(auction: Auction, grid: Grid, book: Book, outcome: Outcome) -> tuple[Notice, ...]:
    """Every notice of one cleared period, the solver's own first."""
    outages = grid.outages.notices if grid.network.contingencies else ()
    return (
        *outages,
        *(notice for notice in outcome.notices if notice not in outages),
        *_beyond_bounds(auction, grid, book, outcome),
        *_no_trade(auction, book, outcome),
        *_ignored_input(auction, grid, book),
        *_exceeded_angles(auction, grid, outcome),
        *_ignored_pricing(auction, grid, book),
    )


def public(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Those that every participant may read. A code that is not listed stays with the operator."""
    return tuple(notice for notice in notices if notice.code.startswith(_PUBLIC))


def beside_linked(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """A period's notices in a day with linked orders. Its own book lacks those that got no MW."""
    more = " That is of the period's own orders. Every order that links periods was rejected in it."
    return tuple(
        each.model_copy(update={"message": each.message + more})
        if each.code == "no_trade"
        else each
        for each in notices
    )


def _beyond_bounds(auction: Auction, grid: Grid, book: Book, outcome: Outcome) -> Iterator[Notice]:
    """The floor and the cap bind energy orders alone, so a book without any gets no notice."""
    if not (book.is_type("energy") & ~book.held).any():
        return
    for code, bound, way in (
        ("price_above_cap", auction.price_cap, 1),
        ("price_below_floor", auction.price_floor, -1),
    ):
        excess = way * (outcome.prices - bound)
        beyond = np.flatnonzero(excess >= _HALF_A_CENT)
        if not len(beyond):
            continue
        worst_first = beyond[np.argsort(-published(excess[beyond]), kind="stable")]
        places = [f"{grid.node_ids[at]} ({price_text(outcome.prices[at])})" for at in worst_first]
        causes = " ".join(_price_causes(auction, grid, book, outcome, way)) or (
            "Orders that must be taken in full, or that link several periods, have set it."
        )
        message = (
            f"The price is {'above the cap' if way > 0 else 'below the floor'} of "
            f"{price_text(bound)} at {listed(places)}. The bounds hold for orders, not for prices. "
            + causes
        )
        yield Notice(code=code, message=message)


def _price_causes(
    auction: Auction, grid: Grid, book: Book, outcome: Outcome, way: int
) -> Iterator[str]:
    model = auction.model_on(grid.network)
    if auction.design == "charges":
        yield "Each node's price is the one energy price less its announced charge."
        return
    # A limit between freely trading zones only parts prices that orders have set.
    loop_flows = outcome.binding and not grid.exchanges_freely
    if loop_flows:
        dearest = sorted(outcome.binding, key=lambda limit: -limit.shadow_price)
        limits = [f"{limit_text(each)} at {price_text(each.shadow_price)}" for each in dearest]
        yield (
            f"One more MW {'taken out' if way > 0 else 'put in'} there would load limits that are "
            "full, and making room for it would move several MW elsewhere. "
            f"The highest shadow prices are those of {listed(limits, most=_LIMITS_NAMED)}."
        )
    if model == "ac":
        yield "Marginal losses, and limits on voltages and reactive power, are part of the price."
    elif model == "losses":
        yield "Marginal losses are part of the price."
    if not loop_flows and not (book.is_type("energy") | book.held).all():
        yield "Orders for other products than energy, which have no such bounds, can set it."
    uniform = outcome.published.get("uniform_price")
    if way > 0 and uniform is not None and uniform >= auction.price_cap:
        yield (
            "The uniform price must recover what purchases cost at these prices, "
            "and that has taken it to the cap."
        )


def _no_trade(auction: Auction, book: Book, outcome: Outcome) -> Iterator[Notice]:
    explained = any(notice.code == "no_energy_for_losses" for notice in outcome.notices)
    if not explained and not published(outcome.accepted_mw[: len(book.ids)]).any():
        cause = _why_no_trade(auction, book, outcome)
        message = f"Nothing was traded: {cause}. No trade stands behind these prices."
        yield Notice(code="no_trade", message=message)


def _why_no_trade(auction: Auction, book: Book, outcome: Outcome) -> str:
    """It gives no order's price or size, since every participant reads it."""
    live = ~book.held & (book.quantity_mw > 0)
    bids, offers = live & (book.sign > 0), live & (book.sign < 0)
    if not live.any():
        return "the book is empty"
    if book.is_type("energy", "reactive")[live].all():
        energy = book.is_type("energy")
        if not (bids & energy).any() or not (offers & energy).any():
            return f"the book has no {'offer' if (bids & energy).any() else 'bid'} for energy"
        if book.price[bids & energy].max() < book.price[offers & energy].min():
            return "every bid is below every offer"
    gains = book.sign * (book.price - outcome.order_prices) >= 0
    if (gains & live & (book.minimum_mw > 0)).any():
        return "the orders that could trade have minimum quantities that do not fit"
    if not book.is_type("energy", "reactive")[live].all():
        return "the network has no room for any order at that order's price"
    if auction.design == "uppo":
        return "within the network's limits, no trade lets one uniform price recover its cost"
    if auction.design == "charges":
        return "no bid meets an offer, once the announced charges and the network are counted"
    return "the network cannot bring any offer to a bid at a price that both accept"


def _ignored_input(auction: Auction, grid: Grid, book: Book) -> Iterator[Notice]:
    model = auction.model_on(grid.network)
    if model == "losses" and not grid.network.has_losses:
        message = "The model is losses, but no line has a loss, so the auction cleared without any."
        yield Notice(code="no_losses", message=message)
    has_minimums = bool(book.minimum_mw.any())
    free = [grid.lines[at] for at in np.flatnonzero(grid.free).tolist()]
    reasons = {
        f"The model {model}": _unread_by_model(model, grid),
        "A line without reactance": _given(free, Line, ("tap", *_AC_LINE_FIELDS * (model == "ac"))),
        f"The design {auction.design}": _unread_by_design(auction),
        "An order with min_quantity is always made whole, and": (
            ["commitment_pricing"] * (auction.commitment_pricing == "no_loss" and has_minimums)
        ),
        "A network without contingencies": (
            [] if grid.network.contingencies else _given(grid.lines, Line, ("emergency_limit",))
        ),
    }
    if said := [f"{who} ignores {'; '.join(unread)}." for who, unread in reasons.items() if unread]:
        yield Notice(code="input_ignored", message=" ".join(said))


def _unread_by_model(model: str, grid: Grid) -> list[str]:
    if model == "ac":
        return _given([line for line in grid.lines if line.reactance is not None], Line, ("loss",))
    losses = ("loss", "loss_share") if model == "dc" else ()
    of_lines = _given(grid.lines, Line, (*losses, *_AC_LINE_FIELDS))
    return of_lines + _given(grid.nodes, Node, _AC_NODE_FIELDS)


def _unread_by_design(auction: Auction) -> list[str]:
    terms: tuple[str, ...] = () if auction.design == "uppo" else ("cost_recovery",)
    if auction.design in ("uppo", "charges"):  # They have no indivisible orders to search among.
        terms += ("gap", "time_limit_s", "commitment_pricing")
    return [term for term in terms if getattr(auction, term) != Auction.model_fields[term].default]


def _given(parts: Sequence[Line | Node], kind: type[Model], fields: Iterable[str]) -> list[str]:
    """For each field that some of these lines or nodes set, its name and theirs."""
    # A large grid sets few of them, and reading one field of every line takes a millisecond.
    ever_set = set().union(*map(attrgetter("__pydantic_fields_set__"), parts))
    found = []
    for field in filter(ever_set.__contains__, fields):
        default = kind.model_fields[field].default
        if ids := [each["id"] for each in map(vars, parts) if each[field] != default]:
            found.append(f"{field} on {counted(len(ids), kind.__name__.lower())} ({listed(ids)})")
    return found


def _exceeded_angles(auction: Auction, grid: Grid, outcome: Outcome) -> Iterator[Notice]:
    """Only the model `ac` holds a line to its `angle_range`."""
    ranges = {line["angle_range"] for line in map(vars, grid.lines)} - {None}
    if not ranges or auction.model_on(grid.network) == "ac":
        return
    degrees = published(_degrees_across(grid, outcome))
    always_allowed = (degrees >= max(low for low, _ in ranges)) & (
        degrees <= min(high for _, high in ranges)
    )
    exceeded = [
        f"{line.id} has {degrees[at]:.1f} degrees across it, outside {bounds[0]:g} to {bounds[1]:g}"
        for at in np.flatnonzero(~always_allowed & ~grid.free).tolist()
        if (bounds := (line := grid.lines[at]).angle_range)
        and not bounds[0] <= degrees[at] <= bounds[1]
    ]
    if exceeded:
        message = (
            f"Angle limits are not enforced in this model: {listed(exceeded, '; ')}. "
            "For a grid file, --angle-limits enforces them."
        )
        yield Notice(code="angle_limit_exceeded", message=message)


def _degrees_across(grid: Grid, outcome: Outcome) -> Floats:
    """By line: the voltage angle at its start less that at its end."""
    susceptance = np.where(grid.free, np.inf, grid.susceptance)
    degrees: Floats = np.degrees(
        (outcome.flows_mw[: len(grid.lines)] - grid.shift_mw) / susceptance
    )
    for name, chosen in (outcome.published.get("phase_shifts") or {}).items():
        at = grid.element_index[name]
        degrees[at] += chosen - grid.lines[at].phase_shift
    return degrees


def _ignored_pricing(auction: Auction, grid: Grid, book: Book) -> Iterator[Notice]:
    """Only a physical bid for energy in a domestic zone under `uppo` can pay the uniform price."""
    ignored: Flags = book.asks_uniform
    if ignored.any() and auction.design == "uppo":
        domestic_bid = book.is_type("energy") & (book.sign > 0) & ~grid.external[book.node]
        ignored = ignored & (book.virtual | ~domestic_bid)
    if ids := [repr(book.ids[at]) for at in np.flatnonzero(ignored).tolist()]:
        message = (
            f"`pricing: uniform` is ignored on {counted(len(ids), 'order')} ({listed(ids)}): "
            "only physical bids in domestic zones pay a uniform price, and only under uppo."
        )
        yield Notice(code="order_terms_ignored", message=message)
