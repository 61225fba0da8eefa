"""Bilateral contracts clear at zonal prices beside the uniform one. Values are worked by hand."""

import pytest

from schemas import Order
from tests.clearing.tiny import bid, cleared, line, offer
from tests.clearing.uppo.test_search import outcome
from tests.clearing.zonal_books import shuffled, zonal_case

BOOK = [
    offer("hydro", "A", 20, 300),
    offer("gas", "B", 50, 300),
    bid("town", "A", 80, 100),
    bid("city", "B", 90, 200),
]


def contract(price, quantity, source="A", sink="B"):
    terms = {"type": "bilateral", "side": "buy", "price": price, "quantity": quantity}
    return {"id": "c", "participant": "C", "source": source, "sink": sink} | terms


@pytest.mark.parametrize(("price", "mw"), [(None, 40), (31, 40), (29, 0)])
@pytest.mark.parametrize("rule", ["generation_and_rent", "generation"])
def test_a_contract_competes_for_the_line_and_pays_its_rent(price, mw, rule):
    result = cleared(
        "AB", [line("AB", 60)], [*BOOK, contract(price, 40)], "uppo", cost_recovery=rule
    )
    assert (result.awards["c"], result.order_prices["c"]) == (mw, 30)
    assert (result.awards["hydro"], result.awards["gas"]) == (160 - mw, 140 + mw)
    rent = 60 * 30
    assert result.uniform_price == (40 if rule == "generation_and_rent" else 40 - rent / 300)


@pytest.mark.parametrize(("price", "rationed_mw"), [(None, 180), (500, 140)])
def test_under_scarcity_only_a_contract_without_a_price_goes_before_regular_bids(
    price, rationed_mw
):
    orders = [BOOK[0], *BOOK[2:], contract(price, 40)]
    result = cleared("AB", [line("AB", 60)], orders, "uppo", price_cap=500)
    assert result.search.truncated == {"city": 200 - rationed_mw}


@pytest.mark.parametrize("meshed", [False, True])
def test_books_with_contracts_pass_the_audits_own_search(meshed):
    for seed in range(12):
        case = zonal_case(seed, "uppo", ties=seed % 2, meshed=meshed, scarce=seed % 3 == 0)
        first, *_, last = [node.id for node in case.network.nodes] * 2
        added = Order(**contract([None, 5, 30, 60][seed % 4], 10, first, last))
        case = case.model_copy(update={"orders": (*case.orders, added)})
        assert outcome(case) == outcome(shuffled(case, seed)), seed
