"""A few seeds of faults on the embedded log, which four processes and their runs share."""

import random

import pytest

from flows.log import Message
from schemas.events import PRICES
from tests.faults.faults import Fault, draw
from tests.faults.trial import live_market
from tests.faults.verdict import judge

pytestmark = pytest.mark.server

SEEDS = {
    1: ["run killed", "sequencer killed", "run killed"],
    2: ["disk full", "sequencer frozen", "Prefect killed"],
}


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    with live_market(tmp_path_factory.mktemp("faults"), brokers=0) as trial:
        yield trial


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_is_lost_and_nothing_comes_twice(trial, seed):
    chance = random.Random(seed)
    faults = [draw(chance, kind) for kind in SEEDS[seed]]
    assert list(trial.periods_with(chance, faults)) == faults
    judge(trial)


def test_two_workers_share_the_missed_gates_and_one_dies(trial):
    """tests/flows/live/test_main_loop.py has them share a whole day."""
    since = len(trial.rig.lines)
    with trial.fault(Fault("worker killed", "audited")):
        day = trial.outage(random.Random(3), periods=8)
    judge(trial)
    assert day[0].on_time == list(range(len(day[0].events)))
    takers = {line["source"] for line in trial.rig.lines[since:] if line["event"] == "run taken"}
    assert takers == set(trial.rig.workers)


def test_the_verdict_notices_a_result_that_comes_twice(trial):
    if not trial.scripts:
        trial.outage(random.Random(4), periods=1)
    repeated = trial.rig.log.last(PRICES)
    trial.rig.log.append([Message(PRICES, repeated.value, repeated.key)])
    with pytest.raises(AssertionError, match="Prices not published exactly once"):
        judge(trial)
