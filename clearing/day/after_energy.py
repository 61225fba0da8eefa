"""Reserves that clear after energy, on the capacity that it left: the manuals' reserve market."""

from dataclasses import replace

import numpy as np

from clearing.day.builder import Builder
from clearing.day.period_rows import PeriodRows
from clearing.day.pricing import ValidDuals
from clearing.day.program import DayProgram
from clearing.day.reserves import add_offers, add_requirements
from clearing.day.schedules import DayOutcome, ties_of, with_reserves
from clearing.period import load_period
from schemas import Case, InputError, Network, Node


def with_reserves_after(case: Case, energy: DayOutcome) -> DayOutcome:
    auction, grids = case.terms, [period.grid for period in energy.periods]
    linked = Builder(auction, grids[0].node_ids)
    resources = {offer.resource for offer in case.reserve_offers}
    for name, period, outcome in zip(auction.periods, energy.periods, energy.outcomes, strict=True):
        book = period.book
        spare_mw = np.where(
            book.sign > 0, outcome.accepted_mw, book.quantity_mw - outcome.accepted_mw
        )
        for order, mw in zip(book.ids, spare_mw.tolist(), strict=False):
            if order in resources:
                linked.headroom[order, name] = [([], max(mw, 0.0))]
    add_offers(linked, case.reserve_offers)
    flows_mw = [outcome.flows_mw for outcome in energy.outcomes]
    requirements = add_requirements(linked, case.reserve_requirements, grids, flows_mw)

    # With energy out of it, each period is a network of nodes alone, with no orders.
    nodes = Network(nodes=tuple(Node(id=name) for name in grids[0].node_ids))
    terms = auction.model_copy(
        update={"periods": (), "design": "standard", "model": "dc", "announced": None}
    )
    empty = load_period(Case(format=1, network=nodes, auction=terms))
    program = DayProgram(linked, [PeriodRows(empty) for _ in grids], requirements)
    none = np.zeros(0, bool)
    optimum = program.solve(program.least, program.most)
    if optimum is None:
        message = "the offers cannot meet a reserve requirement that has no shortage_price"
        raise InputError("infeasible_reserves", message)
    duals = ValidDuals(program, optimum).lowest(auction.price_floor)
    values = ties_of(program, none, no_loss=False).values()
    assert values is not None  # There is no limit left to add.
    outcomes = [
        with_reserves(each, program, at, values, program, duals)
        for at, each in enumerate(energy.outcomes)
    ]
    welfare = energy.linked_welfare - float(program.cost @ values)
    return replace(energy, outcomes=outcomes, linked_welfare=welfare)
