"""Deciding a registration of units, and making a unit of an offer and its registered terms."""

from clearing.day.unit_admission import faults_in_terms
from clearing.wording import listed
from flows.market.increments import check_increments
from flows.market.state import State
from flows.sequencer.desk import Desk
from schemas import InputError, Unit
from schemas.inputs import RegisterUnits
from schemas.orders import OPERATOR
from schemas.result import Notice
from schemas.units import UnitOffer, UnitTerms


def decide_units(desk: Desk, sender: str, event: RegisterUnits) -> tuple[Notice, ...]:
    """Journal the whole event and return its warnings, or raise an InputError."""
    state, owner = desk.state, event.participant or sender
    if sender not in (owner, OPERATOR):
        raise InputError("wrong_participant", f"{sender!r} cannot act for {owner!r}")
    if owner not in state.participants:
        raise InputError("unknown_participant", f"{owner!r} is not registered")
    known = state.units_of(owner)
    for name in event.retire:
        _terms_of(state, owner, name)
    _check_terms(state, event.units)
    after = (known.keys() - event.retire) | {terms.id for terms in event.units}
    if len(after) > max(len(known), most := state.market.limits.linked_orders_per_auction):
        raise InputError("too_many_units", f"a participant may have {most:,} units")
    changed = {*event.retire, *(each.id for each in event.units if each != known.get(each.id))}
    if changed:
        desk.journal(event.model_copy(update={"participant": owner}))
    return tuple(
        Notice(
            code="offer_keeps_terms",
            message=f"In {name!r}, the offer of {listed(offered)} keeps its earlier terms",
        )
        for name in state.live
        if (offered := _offered(state, name, owner, changed))
    )


def offered_unit(state: State, offer: UnitOffer) -> Unit:
    return Unit.model_validate(dict(_terms_of(state, offer.participant, offer.id)) | dict(offer))


def _terms_of(state: State, participant: str, name: str) -> UnitTerms:
    if (terms := state.units_of(participant).get(name)) is None:
        raise InputError("unknown_unit", f"{participant!r} has registered no unit {name!r}")
    return terms


def _check_terms(state: State, units: tuple[UnitTerms, ...]) -> None:
    networks = [state.base_network, *(series.network for series in state.market.stages)]
    networks += (auction.listing.network for auction in state.live.values())
    distinct = {id(each): each for each in networks if each}.values()
    nodes = {node.id for each in distinct for node in each.nodes}
    for terms in units:
        faults = [*faults_in_terms(terms)]
        if terms.node not in nodes:
            faults.append(("unknown_node", f"there is no node {terms.node!r}"))
        for code, cause in faults:
            raise InputError(code, f"unit {terms.id!r} is refused: {cause}")
        check_increments(state.market, terms)


def _offered(state: State, auction: str, participant: str, names: set[str]) -> list[str]:
    own = state.books[auction].orders.get(participant, {})
    return [repr(name) for name in sorted(names) if isinstance(own.get(name), Unit)]
