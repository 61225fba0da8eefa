import os
from contextlib import ExitStack

import pytest

from flows.log import LogSettings, open_log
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
def gateclose(prefect_url, tmp_path):
    """The command, on an empty embedded log."""
    return Gateclose(LogSettings(data_dir=tmp_path / "log"), prefect_url, tmp_path)
