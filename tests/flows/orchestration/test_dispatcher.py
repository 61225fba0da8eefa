"""The dispatcher on a real Prefect server with no worker, one look at a time."""

import secrets

import pytest
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter
from prefect.settings import PREFECT_API_DEFAULT_LIMIT, temporary_settings

from flows.market.submission import message
from flows.orchestration import dispatcher
from flows.orchestration.dispatcher import Dispatcher, wanted_runs
from flows.orchestration.worker import AHEAD_TAG
from schemas.inputs import CancelAuction, CloseGate
from tests.flows.floor import in_seconds, listing


class Pool:
    def __init__(self, floor, client):
        self.floor, self.client = floor, client
        self.dispatcher = Dispatcher(floor.log, "test", f"t{secrets.token_hex(4)}", 10)

    def look(self):
        """Let the dispatcher act once, and return the runs that then wait for a worker."""
        self.dispatcher.want(wanted_runs(self.floor.state, self.floor.sequencer.now_ms(), 0))
        self.dispatcher._tick(self.client)
        own = DeploymentFilter(id={"any_": [self.dispatcher._deployment]})
        runs = self.client.read_flow_runs(deployment_filter=own)
        return sorted((run for run in runs if run.state.is_scheduled()), key=lambda run: run.name)


@pytest.fixture
def pool(floor, prefect_url, tmp_path, monkeypatch):
    monkeypatch.setattr(dispatcher, "_PAUSE_AFTER_A_RUN_S", 0)
    with (
        temporary_settings({"api.url": prefect_url, "home": tmp_path}),
        get_client(sync_client=True) as client,
    ):
        yield Pool(floor, client)


def close_many(floor, count):
    names = [f"a{number:03}" for number in range(count)]
    opened = [listing(name, periods=[number]) for number, name in enumerate(names)]
    floor.log.append([message(each) for each in opened + [CloseGate(auction=n) for n in names]])
    floor.sequencer.drain()


def names(runs):
    return [run.name for run in runs]


def test_a_run_deleted_in_prefect_is_replaced(pool, floor):
    close_many(floor, 1)
    [deleted] = pool.look()
    pool.client.delete_flow_run(deleted.id)
    [run] = pool.look()
    assert (run.name, run.id == deleted.id) == ("a000", False)
    assert [each.id for each in pool.look()] == [run.id]


def test_a_run_made_in_prefect_with_no_auction_holds_up_nothing(pool, floor):
    pool.look()
    for parameters in ({}, {"auction": ["a000"], "attempt": {}}):
        deployment = pool.dispatcher._deployment
        pool.client.create_flow_run_from_deployment(deployment, parameters=parameters)
    close_many(floor, 1)
    assert names(pool.look()) == ["a000"]


def test_a_backlog_wants_no_more_runs_than_prefect_lists(floor):
    close_many(floor, 210)
    wanted = list(wanted_runs(floor.state, 0, 0))
    assert wanted == [(f"a{number:03}", 1) for number in range(100)]
    assert len(wanted) + dispatcher.RUNS_AHEAD_MAX < PREFECT_API_DEFAULT_LIMIT.value()


def test_a_backlog_is_scheduled_in_turn_and_its_runs_do_not_pile_up(pool, floor, monkeypatch):
    monkeypatch.setattr(dispatcher, "RUNS_MAX", 2)
    close_many(floor, 3)
    assert names(pool.look()) == ["a000", "a001"]
    floor.do(listing("near", periods=[9], gate=in_seconds(50)))
    assert names(pool.look()) == ["a000", "a001", "near"]
    floor.do(CloseGate(auction="near"))  # its gate is the earliest, so it takes another's place
    assert names(pool.look()) == ["a000", "near"]
    floor.do(CancelAuction(auction="a000"))
    floor.clear("near")
    assert names(pool.look()) == ["a001", "a002"]


def test_a_run_still_untaken_at_its_gate_needs_a_slot(pool, floor):
    floor.do(listing("a", gate=in_seconds(50)))
    [ahead] = pool.look()
    floor.do(CloseGate(auction="a"))
    [run] = pool.look()
    assert (run.id, AHEAD_TAG in ahead.tags) == (ahead.id, True)
    assert set(run.tags) == set(ahead.tags) - {AHEAD_TAG}
