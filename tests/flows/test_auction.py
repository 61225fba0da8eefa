"""The flow itself, in this process and on a real Prefect server, with faults put into its steps."""

import json
from datetime import datetime, timedelta

import pytest

from clearing import stage
from flows.auction import Site
from flows.market.journal import Follower, published
from flows.market.publication import take_auction
from flows.market.replay import cleared, replay
from flows.monitoring import steps
from flows.orchestration.runs import hand_over_records, run_here
from schemas import InputError
from schemas.inputs import CloseGate, Orders
from schemas.outputs import Prices
from tests.clearing.test_second_route import spoil_the_usual_route
from tests.flows.commands import ask_prefect, eventually
from tests.flows.floor import CONGESTED, listing
from tests.flows.units import close, costs, day, register


@pytest.fixture
def run(floor, prefect):
    floor.do(listing("a"))
    floor.do(Orders(auction="a", submit=CONGESTED))
    floor.do(CloseGate(auction="a"))
    live, site = floor.state.live["a"], Site(floor.log, lambda name: Follower(floor.log, name))

    def run():
        ending = run_here(prefect, site, "test", live)
        floor.sequencer.drain()
        return ending, list(published(floor.log, "prices", Prices))

    return run


def test_a_result_that_fails_its_audit_is_not_published(run, floor, monkeypatch):
    settle = stage.settle

    def overpaying(problem, outcome):
        result = settle(problem, outcome)
        more = result.payments | {"gen": result.payments["gen"] + 1}
        return result.model_copy(update={"payments": more})

    monkeypatch.setattr(stage, "settle", overpaying)
    ending, prices = run()
    assert (ending.is_failed(), prices, floor.awards("gen")) == (True, [], [])
    assert floor.state.live["a"].failure.code == "audit_failed"


def test_the_plain_route_publishes_what_the_usual_one_lost(run, floor, monkeypatch):
    spoil_the_usual_route(monkeypatch)
    ending, prices = run()
    assert (ending.result(), len(prices)) == ("published", 1)
    assert [result.route for _, result in cleared(floor.log)] == ["plain"]
    assert [each.difference for each in replay(floor.log)] == [None]


def test_a_unit_goes_on_from_day_to_day_and_is_void_where_nobody_can_take_it(floor, prefect):
    register(floor, hours_up=9, ramp_down=25)
    site = Site(floor.log, lambda name: Follower(floor.log, name))
    for at, (name, mw, price) in enumerate([("mon", 100, 20), ("tue", 100, 90), ("wed", 10, 90)]):
        close(floor, day(name, 2 * at, 2), [mw] * 2, costs(price=price))
        assert run_here(prefect, site, "test", floor.state.live[name]).result() == "published"
        floor.sequencer.drain()
    schedules = [
        [*each.schedules["coal"].values()] for each in floor.awards("gen") if each.schedules
    ]
    assert schedules == [[100, 100], [75, 50]]
    assert [each.code for each in floor.awards("gen")[-1].voided] == ["output_not_taken"]
    assert [each.difference for each in replay(floor.log)] == [None] * 3


def test_a_runs_log_shows_the_progress_of_a_search(floor, prefect, prefect_url):
    register(floor)
    close(floor, day("mon", 0, 2), [100] * 2, costs(price=20))
    site = Site(floor.log, lambda name: Follower(floor.log, name))
    ending = run_here(prefect, site, "test", floor.state.live["mon"])
    own = {"flow_run_id": {"any_": [str(ending.state_details.flow_run_id)]}}
    hand_over_records()
    lines = [each["message"] for each in ask_prefect(prefect_url, "logs", logs=own)]
    assert any(line.startswith("Best schedule") and line.endswith("gap 0.000%") for line in lines)


def test_a_fault_in_a_solver_fails_the_auction_by_name(run, floor, monkeypatch):
    monkeypatch.setattr(stage, "solve", lambda *_: 1 / 0)
    assert run()[1] == []
    assert floor.state.live["a"].failure.code == "internal_error"


def test_of_three_runs_one_is_fenced_one_publishes_and_one_finds_it_done(run, floor, monkeypatch):
    solve = stage.solve

    def overtaken(*arguments):
        take_auction(floor.log, "a").close()
        return solve(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(stage, "solve", overtaken)
        ending, prices = run()
    assert (ending.is_failed(), prices, floor.state.live["a"].status) == (True, [], "closed")
    assert [(ending.result(), len(prices)) for ending, prices in (run(), run())] == [
        ("published", 1),
        ("nothing to do", 1),
    ]


def test_prefect_hears_of_quick_steps_only_after_the_publication(run, floor, monkeypatch):
    told = []

    def tell(task, _, state):
        told.append((task.name, state.name, len([*floor.log.read("prices")])))

    monkeypatch.setattr(steps, "SLOW", timedelta(hours=1))
    monkeypatch.setattr(steps, "emit_task_run_state_change_event", tell)
    run()
    names = ("load book", "detect scarcity", "solve", "settle", "audit", "publish")
    assert told == [(name, "Completed", 1) for name in names]


def test_a_slow_step_shows_while_it_runs_and_a_failed_one_says_why(run, prefect_url, monkeypatch):
    from prefect.runtime import flow_run

    own, seen = {}, []

    def tasks():
        found = ask_prefect(prefect_url, "task_runs", sort="EXPECTED_START_TIME_ASC", **own)
        return {each["name"]: each for each in found}

    def stuck(*_):
        own["flow_runs"] = {"id": {"any_": [flow_run.id]}}
        eventually(lambda: "solve" in tasks())
        seen.extend((name, each["state_name"]) for name, each in tasks().items())
        raise InputError("infeasible", "no luck")

    monkeypatch.setattr(steps, "SLOW", timedelta(seconds=0.1))
    monkeypatch.setattr(stage, "solve", stuck)
    run()
    assert seen == [
        ("load book", "Completed"),
        ("detect scarcity", "Completed"),
        ("solve", "Running"),
    ]
    eventually(lambda: tasks()["solve"]["state_name"] == "Failed")
    solve = tasks()["solve"]
    start, end = (datetime.fromisoformat(solve[each]) for each in ("start_time", "end_time"))
    assert ("no luck" in solve["state"]["message"], end - start > steps.SLOW) == (True, True)


def test_a_runs_log_tells_its_story_and_its_prices_have_a_key(run, prefect_url):
    own = {"flow_run_id": {"any_": [str(run()[0].state_details.flow_run_id)]}}
    hand_over_records()
    lines = [each["message"] for each in ask_prefect(prefect_url, "logs", logs=own)]
    [first] = [
        at for at, line in enumerate(lines) if line.endswith("3 orders and 0 held positions.")
    ]
    # The load pays 150 x 50, and the generators get 100 x 20 + 50 x 50.
    assert lines[first + 2 : first + 6] == [
        "150.0 MW of energy were traded. Prices run from 20 to 50. Congested: A-B (forward).",
        "Participants pay 7,500.00 and receive 4,500.00.",
        "The operator's surplus is 3,000.00.",
        "The audit passed, and the result is published.",
    ]
    [table] = ask_prefect(prefect_url, "artifacts", artifacts=own)
    assert table["key"].startswith("prices-test-a-")
    assert json.loads(table["data"]) == [{"node": "A", "price": 20}, {"node": "B", "price": 50}]
