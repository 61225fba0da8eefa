from flows.close_gate import close_gate
from tests.flows.floor import in_seconds, listing


def closed(floor):
    return [name for name, each in floor.state.live.items() if each.status == "closed"]


def test_a_stage_closes_only_the_gates_near_the_runs_scheduled_time(floor, run_flow):
    for number, (name, minutes) in enumerate({"near": 5, "twin": 5, "far": 65}.items()):
        floor.do(listing(name, periods=[number], gate=in_seconds(60 * minutes)))
    floor.do(listing("other stage", "real_time", [3], gate=in_seconds(300)))
    assert run_flow(close_gate, in_seconds(-3600), stage="day_ahead").result() == []
    assert run_flow(close_gate, stage="day_ahead").result() == closed(floor) == ["near", "twin"]
    assert run_flow(close_gate, stage="day_ahead").result() == []


def test_a_refusal_or_a_mistake_fails_the_run_and_closes_nothing(floor, run_flow):
    floor.do(listing("a"))
    for parameters, code in [
        ({"auction": "b"}, "unknown_auction"),
        ({"stage": "day-ahaed"}, "unknown_stage"),
        ({"auction": "a", "stage": "day_ahead"}, "invalid_event"),
        ({"auction": "a", "market": "another"}, "other_market"),
    ]:
        ending = run_flow(close_gate, **parameters)
        assert ending.is_failed() and code in ending.message
    assert closed(floor) == []
