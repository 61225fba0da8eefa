import os
from contextlib import ExitStack

import pytest

from flows.log import LogSettings, open_log
from flows.prefect_server import HOST, free_port, running_server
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


@pytest.fixture(scope="session")
def prefect_url(tmp_path_factory):
    """One real Prefect server for the test process: a new one takes many seconds to start."""
    if url := os.environ.get("PREFECT_API_URL"):
        yield url
        return
    url = f"http://{HOST}:{free_port()}/api"
    with running_server(tmp_path_factory.mktemp("prefect"), url) as prefect:
        prefect.wait_until_up()
        yield url


@pytest.fixture
def gateclose(prefect_url, tmp_path):
    """The command, on an empty embedded log."""
    return Gateclose(LogSettings(data_dir=tmp_path / "log"), prefect_url, tmp_path)
