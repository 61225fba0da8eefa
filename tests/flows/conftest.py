import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from functools import partial

import pytest

from flows.log import LogSettings, open_log
from gateclose.cli import main
from tests.flows.clock import Clock
from tests.flows.commands import Gateclose
from tests.flows.floor import Floor

os.environ.setdefault("DO_NOT_TRACK", "1")  # for the tests that import Prefect themselves


@pytest.fixture
def open_floor(tmp_path):
    """Makes a live market on the embedded log, or on the log that settings name."""
    with ExitStack() as stack:

        def make(settings=None, **fields):
            log = stack.enter_context(open_log(settings or LogSettings(data_dir=tmp_path / "log")))
            floor = Floor(log, **fields)
            stack.callback(lambda: floor.sequencer.close())
            return floor

        yield make


@pytest.fixture
def floor(open_floor):
    return open_floor()


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


@pytest.fixture
def command_for(tmp_path, capfd):
    """Makes the command, run in this process while a floor's sequencer runs in a thread."""

    def run(floor, *words, answered=True):
        stop = threading.Event()
        sequencer = threading.Thread(target=floor.until, args=(stop.is_set,))
        sequencer.start() if answered else None
        capfd.readouterr()
        try:
            return main([*map(str, words), f"--data-dir={tmp_path / 'log'}"]), capfd.readouterr()
        finally:
            stop.set()
            sequencer.join() if answered else None

    return lambda floor: partial(run, floor)


@pytest.fixture
def gateclose(prefect_url, tmp_path):
    """The command, on an empty embedded log."""
    return Gateclose(LogSettings(data_dir=tmp_path / "log"), prefect_url, tmp_path)


@pytest.fixture
def prefect(prefect_url, tmp_path):
    """A client of the shared server, at which this process is pointed meanwhile."""
    from prefect.client.orchestration import get_client
    from prefect.settings import temporary_settings

    from flows.orchestration.runs import hand_over_records

    quiet = {"cloud.enable_orchestration_telemetry": False}
    with (
        temporary_settings({"api.url": prefect_url, "home": tmp_path, **quiet}),
        get_client(sync_client=True) as client,
    ):
        yield client
        hand_over_records()


@pytest.fixture
def run_flow(floor, prefect):
    """Runs one of the operator's flows on the floor, as if it were scheduled for a time."""
    from prefect.states import Scheduled

    from flows.auction import Site
    from flows.market.journal import Follower
    from flows.orchestration.runs import execute

    def run(flow, at=None, **parameters):
        site = Site(floor.log, lambda name: Follower(floor.log, name))
        parameters = {"market": "test", **parameters}
        made = prefect.create_flow_run(
            flow, parameters=parameters, state=Scheduled(scheduled_time=at)
        )
        with ThreadPoolExecutor(1) as pool:
            ending = pool.submit(copy_context().run, execute, site, flow, made)
            floor.until(ending.done)
        return ending.result()

    return run
