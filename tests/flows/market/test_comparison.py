"""Which figures of two results are compared."""

from flows.market.comparison import changes
from schemas import Result


def day(price=30.0, ratio=1.0, surplus=5.0, mw=4.0, flow=7.0):
    block = {"ratio": ratio, "surplus": surplus, "surplus_in_full": surplus, "paradoxical": False}
    periods = {"1": Result(prices={"A": price}, flows={"AB": flow})}
    return Result(periods=periods, blocks={"k": block}, schedules={"store": {"1": mw}})


def test_a_days_prices_ratios_and_schedules_bind_and_its_flows_do_not():
    assert changes(day(), day(surplus=5.1, flow=8.0)) == []
    found = changes(day(), day(price=31.0, ratio=0.0, mw=4.000001))
    assert [(str(change), change.is_last_digits) for change in found] == [
        ("periods.1.prices.A was 30.0 and is now 31.0", False),
        ("blocks.k.ratio was 1.0 and is now 0.0", False),
        ("schedules.store.1 was 4.0 and is now 4.000001", True),
    ]
