from flows.log import Message
from flows.replay_day import replay_day
from tests.flows.floor import CONGESTED, listing


def test_only_the_days_results_are_replayed_and_a_difference_fails_the_run(floor, run_flow):
    for number in (0, 23, 24):
        floor.trade(listing(f"a{number}", periods=[number]), CONGESTED)
    twice = floor.log.last("prices")
    floor.log.append([Message("prices", twice.value, twice.key)])
    assert run_flow(replay_day, day="2040-01-01").result() == 2
    ending = run_flow(replay_day, day="2040-01-02")
    assert ending.is_failed() and "these differ: a24" in ending.message
