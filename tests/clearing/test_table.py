"""A loaded case carries its orders as arrays too, and nobody may be able to tell."""

import copy
import pickle
import warnings

import pytest

from clearing.table import tabulate
from gateclose import clear, load_case
from schemas import Case, Order
from tests.support import CASES

FILES = ["uppo/search-002.json", "sequence/four-stages.json"]
FIELDS = {"price": 7.0, "quantity": 3.0, "node": "N", "side": "sell", "participant": "P", "id": "o"}


@pytest.mark.parametrize(
    "order",
    [
        Order(**FIELDS),
        Order.model_construct(**FIELDS),
        Order(**FIELDS | {"price": 1, "node": "M"}).model_copy(update=FIELDS),
        pickle.loads(pickle.dumps(Order(**FIELDS))),
    ],
)
def test_fields_are_read_by_name_however_the_order_was_made(order):
    table = tabulate([order], by_id=True)
    assert (table.ids, table.labels["node"].values) == (["o"], ["N"])
    assert (table.numbers["price"][0], table.numbers["quantity"][0]) == (7, 3)


def test_an_order_with_a_stray_field_is_not_read_askew():
    with pytest.raises(TypeError, match="other fields"):
        tabulate([Order(**FIELDS).model_copy(update={"prize": 9})], by_id=True)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda case: pickle.loads(pickle.dumps(case))])
def test_a_loaded_case_is_like_a_built_one(name, copied):
    built = Case.model_validate_json((CASES / name).read_text())
    loaded = copied(load_case(CASES / name))
    with warnings.catch_warnings(action="error"):
        assert loaded.model_dump_json(exclude_unset=True) == built.model_dump_json(
            exclude_unset=True
        )
    assert loaded == built
    assert clear(loaded) == clear(loaded) == clear(built)


def test_a_case_with_other_orders_does_not_keep_the_old_arrays():
    case = load_case(CASES / FILES[0])
    fewer = case.model_copy(update={"orders": case.orders[1:]})
    assert set(clear(fewer).awards) == {order.id for order in case.orders[1:]}
