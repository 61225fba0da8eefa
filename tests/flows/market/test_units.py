"""Units and reserves in the running market: from day to day, and into real time."""

import json
import random
from datetime import date
from itertools import pairwise

import pytest

from flows.log import Message
from flows.market.calendar import check_calendar, delivering
from flows.market.journal import SNAPSHOTS, Follower, published, snapshot
from flows.market.replay import cleared
from schemas import InputError
from schemas.events import GATES, PRICES, decode
from schemas.inputs import CancelAuction, CloseGate, NetworkUpdate, Orders, RerunAuction
from schemas.outputs import Gate, Prices
from schemas.units import UnitState
from tests.flows.floor import bid, market, offer, period
from tests.flows.market.test_day import STAGE, replays
from tests.flows.market.test_samples import SAMPLES, restore
from tests.flows.units import (
    SPINNING,
    by_period,
    close,
    costs,
    day,
    real_time,
    register,
    reserve,
    trade,
)

STARTS = [{"cost": 100}, {"hours_off": 4, "cost": 900}]


def output(result, name="coal"):
    return list(result.schedules[name].values())


def initial(floor, auction):
    [(case, _)] = cleared(floor.log, auction)
    return case.units[0].initial


def voided(floor, participant="gen"):
    return {each.order: each.code for each in floor.awards(participant)[-1].voided}


def from_snapshot(floor):
    with Follower(floor.log) as follower:
        follower.catch_up()
        floor.log.append([Message(SNAPSHOTS, snapshot(follower.state, follower.offset))])
    with Follower(floor.log) as restored:
        assert restored.offset == follower.offset
        assert (restored.state.runs, restored.state.fleets) == (
            follower.state.runs,
            follower.state.fleets,
        )
    floor.restart()


@pytest.mark.parametrize("interruption", [lambda floor: floor.restart(), from_snapshot])
def test_a_day_starts_where_the_last_one_ended(floor, interruption):
    register(floor, hours_up=4, ramp_down=25)
    assert output(trade(floor, day("mon", 0), [0, 100, 100], costs())) == [0, 100, 100]
    interruption(floor)
    # At 90 it is dearer than gas, but owes two more hours and falls by only 25 MW in each.
    tuesday = trade(floor, day("tue", 3), [100] * 3, costs(price=90))
    assert initial(floor, "tue") == UnitState(on=True, output=100, hours=2)
    assert output(tuesday) == [75, 50, 0]
    last = floor.awards("gen")[-1]
    assert last.commitments == {"coal": (period(3), period(4))}
    assert last.schedules == {"coal": by_period(3, 75, 50, 0)}
    assert [(e.kind, e.order, e.amount) for e in last.lines if e.amount] == [
        ("make_whole", "coal", 125 * 30)
    ]
    assert replays(floor)


@pytest.mark.parametrize("tuesday", ["not offered", "cancelled", "failed", "never opened"])
def test_a_unit_is_off_through_a_day_without_its_schedule(floor, tuesday):
    register(floor)
    trade(floor, day("mon", 0), [100, 100, 0], costs(start_costs=STARTS))
    if tuesday == "not offered":
        trade(floor, day("tue", 3), [100] * 3)
    elif tuesday != "never opened":
        close(floor, day("tue", 3), [100] * 3, costs())
    close(floor, day("wed", 6), [100] * 3, costs(start_costs=STARTS))
    if tuesday == "failed":
        floor.fail("tue")
    if "tue" in floor.state.live:
        assert "wed" not in floor.state.next_in_line()
        floor.do(CancelAuction(auction="tue"))
    assert floor.clear("wed").cost == 900 + 300 * 20
    assert initial(floor, "wed") == UnitState(hours=4)
    assert replays(floor)


def test_a_day_with_units_waits_for_the_day_before_and_its_rerun(floor):
    register(floor)
    floor.do(day("mon", 0))
    close(floor, day("tue", 3), [100] * 3, costs())
    close(floor, day("wed", 6), [100] * 3)
    assert floor.state.next_in_line().keys() == {"mon", "wed"}
    floor.submit("mon", costs())
    floor.submit("mon", bid("d", node="A", period=period(2)))
    floor.do(CloseGate(auction="mon"))
    floor.fail("mon")
    assert "tue" not in floor.state.next_in_line()
    floor.do(RerunAuction(auction="mon"))
    floor.clear("mon"), floor.clear("tue")
    assert initial(floor, "tue") == UnitState(on=True, output=100, hours=1)


def test_an_earlier_day_that_opens_after_the_gate_changes_nothing(floor):
    register(floor)
    close(floor, day("tue", 3), [100] * 3, costs())
    trade(floor, day("mon", 0), [100] * 3, costs())
    floor.clear("tue")
    assert initial(floor, "tue") == UnitState()
    assert replays(floor)


def test_real_time_keeps_the_commitment_and_ramps_from_its_own_dispatch(floor):
    register(floor, ramp_up=20, ramp_down=30)
    ahead = trade(floor, day("mon", 0, 5), [60, 80, 100, 70, 0], costs(start_costs=STARTS))
    assert output(ahead) == [60, 80, 100, 70, 0]
    assert output(trade(floor, real_time(0), [45])) == [45]
    assert floor.awards("gen")[-1].payment == -15 * 20
    close(floor, real_time(1), [200])
    close(floor, real_time(2), [200])
    assert floor.state.next_in_line().keys() == {"rt1"}
    from_snapshot(floor)
    assert [output(floor.clear(name)) for name in ("rt1", "rt2")] == [[65], [85]]
    # It is to stop next, which it can from 70 MW. Then it stays off, however dear gas is.
    assert [output(trade(floor, real_time(n), [200])) for n in (3, 4)] == [[70], [0]]
    assert replays(floor)


def test_real_time_takes_new_costs_and_goes_by_the_day_ahead_after_a_cancelled_period(floor):
    register(floor, ramp_down=30)
    trade(floor, day("mon", 0), [100] * 3, costs())
    trade(floor, real_time(0), [50])
    floor.do(real_time(1))
    floor.do(CancelAuction(auction="rt1"))
    result = trade(floor, real_time(2), [100], costs(price=90))
    assert (output(result), result.make_whole) == ([70], {})


def test_real_time_starts_a_unit_without_a_schedule_only_under_make_whole(floor):
    register(floor)
    assert not trade(floor, real_time(0), [100], costs()).schedules
    assert voided(floor) == {"coal": "needs_make_whole"}
    started = trade(floor, real_time(1, terms={"design": "jetra"}), [100], costs())
    assert output(started) == [100]


def test_real_time_that_cannot_link_clears_without_the_units(floor):
    register(floor)
    trade(floor, day("mon", 0), [100] * 3, costs())
    assert trade(floor, real_time(0, terms={"design": "uppo"}), [100]).periods is None


def test_an_indivisible_order_clears_beside_the_units_in_real_time(floor):
    register(floor)
    trade(floor, day("mon", 0), [100] * 3, costs())
    whole = offer("whole", "trader", 50, 30, min_quantity=50)
    assert output(trade(floor, real_time(0), [160], whole)) == [100]


def test_a_held_unit_that_nobody_can_take_is_void_and_the_others_run(floor):
    register(floor, hours_up=9)
    register(floor, "trader", node="B", minimum_output=150, maximum_output=150, hours_up=9)
    both = costs(), costs(participant="trader")
    trade(floor, day("mon", 0), [100] * 3, *both, bid("b", periods=[*by_period(0, 1, 1, 1)]))
    # The line takes only 100 MW of the 150, although there are bids for all of it.
    tuesday = trade(floor, day("tue", 3), [300] * 3, *both)
    assert output(tuesday, "coal@gen") == [100] * 3
    assert voided(floor, "trader") == {"coal": "output_not_taken"}
    assert floor.awards("gen")[-1].schedules.keys() == {"coal"}
    trade(floor, real_time(3), [0])
    assert voided(floor) == {"coal": "output_not_taken"}
    trade(floor, real_time(4), [100])
    assert initial(floor, "rt4") == UnitState(hours=1)
    assert replays(floor)


def test_new_terms_hold_from_the_next_offer_and_keep_the_state(floor):
    register(floor)
    close(floor, day("mon", 0), [100] * 3, costs())
    [warning] = register(floor, maximum_output=70).warnings
    assert (warning.code, "'mon'" in warning.message) == ("offer_keeps_terms", True)
    assert output(floor.clear("mon")) == [100] * 3
    assert output(trade(floor, day("tue", 3), [100] * 3, costs())) == [70] * 3
    assert initial(floor, "tue") == UnitState(on=True, output=70, hours=3)


def test_what_has_become_invalid_is_void(floor):
    register(floor, node="B")
    floor.do(day("mon", 0, reserve_requirements=[SPINNING]))
    backed = reserve(participant="gen", profile=by_period(0, 10), resource="peak")
    assert not floor.submit("mon", backed, costs(), offer("peak", period=period(0))).refusals
    floor.do(Orders(auction="mon", cancel=["peak"]), "gen")
    floor.do(NetworkUpdate(network={"nodes": [{"id": "A"}]}))
    floor.do(CloseGate(auction="mon"))
    assert floor.clear("mon").periods[period(0)].reserve_prices == {"spin": 500}
    assert voided(floor) == {"coal": "unknown_node", "spare": "unknown_resource"}
    assert replays(floor)


def test_reserves_are_priced_and_published(floor):
    register(floor)
    spare = reserve(profile=by_period(0, 20, 20))
    opened = day("mon", 0, 2, reserve_requirements=[SPINNING])
    result = trade(floor, opened, [150, 50], costs(reserve={"spinning": {"price": 1}}), spare)
    # First coal gives up 60 - 20 on each of the last 10 MW. Then it has room to spare.
    prices = [each.reserve_prices for each in published(floor.log, PRICES, Prices)]
    assert prices == [{"spin": 41}, {"spin": 1}]
    assert floor.awards("gen")[-1].reserves == {"coal": by_period(0, 10, 30)}
    assert floor.awards("trader")[-1].reserves == {"spare": by_period(0, 20, 0)}
    assert result.payments["load"] == -(150 * 60 + 50 * 20 + 30 * 41 + 30 * 1)
    for name, payment in result.payments.items():
        assert sum(line.amount for each in floor.awards(name) for line in each.lines) == payment
    assert next(published(floor.log, GATES, Gate)).reserve_requirements[0].id == "spin"
    assert replays(floor)


@pytest.mark.parametrize("design", ["standard", "jetra", "uppo"])
def test_one_period_takes_reserve_offers_backed_by_ids_that_others_use_too(floor, design):
    opened = real_time(0, terms={"design": design}, reserve_requirements=[SPINNING])
    own = offer("peak", price=70), offer("peak", "trader", 1, 80)
    backed = reserve(participant="gen", profile=by_period(0, 50), resource="peak")
    trade(floor, opened, [100], *own, backed)
    awards = floor.awards("gen")[-1]
    assert (awards.reserves, awards.payment) == ({"spare": by_period(0, 30)}, 30 * 7)
    assert replays(floor)


def test_a_stage_requires_reserve_by_the_local_hour():
    hourly = SPINNING | {"quantity": list(range(24))}
    stage = STAGE | {"commitment_pricing": "make_whole", "prices_from": "relaxation"}
    rome = market(time_zone="Europe/Rome", stages=[stage | {"reserve_requirements": [hourly]}])
    check_calendar(rome)
    [long_day] = delivering(rome, date(2026, 10, 25))
    assert list(long_day.reserve_requirements[0].quantity.values()) == [0, 1, 2, *range(2, 24)]
    assert long_day.terms.prices_from == "relaxation"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"reserve_requirements": [SPINNING | {"quantity": [1, 2]}]}, "not one or 24"),
        ({"reserve_requirements": [SPINNING | {"nodes": ["C"]}]}, "unknown node 'C'"),
        ({"reserve_requirements": [SPINNING, SPINNING]}, "2 requirements are called"),
        ({"prices_from": "relaxation"}, "no_loss"),
    ],
)
def test_a_stage_that_would_fail_at_its_gate_is_refused(fields, cause):
    with pytest.raises((InputError, ValueError), match=cause):
        check_calendar(market(stages=[STAGE | fields]))


@pytest.mark.parametrize("seed", range(3))
def test_least_times_and_ramps_hold_across_days_and_the_state_stays_small(floor, seed):
    rng, ahead, dispatched = random.Random(seed), [], []
    register(floor, hours_up=4, hours_down=2, ramp_up=25, ramp_down=25)
    for first in range(0, 12, 3):
        offered = costs(price=rng.choice([10, 90]))
        ahead += output(trade(floor, day(f"day{first}", first), [150] * 3, offered))
        for number in range(first, first + 3):
            dispatched += output(trade(floor, real_time(number), [rng.uniform(100, 200)]))
    assert [*map(bool, dispatched)] == [*map(bool, ahead)]
    pattern = "".join("1" if mw else "0" for mw in [0, 0, *ahead])
    assert "1" in pattern
    assert not any(short in pattern for short in ("010", "0110", "01110", "101"))
    for mw in (ahead, dispatched):
        assert all(abs(a - b) <= 25 + 1e-6 for a, b in pairwise(mw) if a and b)
    assert len(floor.state.runs) == 2


@pytest.mark.parametrize("without", [None, SNAPSHOTS])
def test_stored_units_replay_and_go_on(open_floor, tmp_path, without):
    records = [json.loads(line) for line in (SAMPLES / "units.jsonl").read_text().splitlines()]
    assert all(decode(json.dumps(each["event"]).encode()) for each in records if "event" in each)
    floor = open_floor(restore(tmp_path / "old", without, records))
    assert floor.state.units_of("gen")["coal"].hours_up == 4
    assert replays(floor)
    # It rises by 20 from the 45 MW of real time, and falls by 25 from the 80 of the day ahead.
    assert (output(floor.clear("rt1")), output(floor.clear("tue"))) == ([65], [55, 40])
