import re
from datetime import UTC, datetime

from flows.monitoring.run_report import artifact_key, price_rows, story
from schemas import Case, Result
from schemas.journal import Closed
from tests.flows.floor import NETWORK


def test_a_day_is_told_and_tabled_period_by_period():
    periods = {
        "1": Result(prices={"A": 20, "B": 20}),
        "2": Result(
            prices={"A": 20, "B": 200}, uniform_price=100, scarce_zones=["B"], rationed={"b": 20}
        ),
    }
    block = {"ratio": 0, "surplus": 0, "surplus_in_full": 5, "paradoxical": True}
    day = Result(periods=periods, blocks={"k": block})
    case = Case(format=1, network=NETWORK, auction={"id": "day", "design": "uppo"})
    closure = Closed.model_construct(time=datetime(2040, 1, 1, tzinfo=UTC), orders=2)
    assert list(story(closure, case, day))[2:5] == [
        "1: The price is 20.",
        "2: Prices run from 20 to 200. Buyers pay 100. Short of supply: B, with 20.0 MW rationed.",
        "Blocks accepted: 0 of 1. Rejected at a gain: 1.",
    ]
    assert list(price_rows(day))[1:] == [
        {"period": "1", "node": "B", "price": 20},
        {"period": "2", "node": "A", "price": 20, "uniform price": 100},
        {"period": "2", "node": "B", "price": 200, "uniform price": 100},
    ]


def test_any_names_give_keys_that_prefect_takes_and_keeps_apart():
    keys = {artifact_key("M.1", name) for name in ("a b", "A_b", "a-b", "語", "é", "x" * 128)}
    assert len(keys) == 6 and all(re.fullmatch(r"[a-z0-9-]{1,255}", key) for key in keys)
